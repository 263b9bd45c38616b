"""A real cluster of worker processes, on loopback only."""

import json
import os
import socket
import sys
from functools import partial

import numpy as np
import pytest

from models.blocks import spread, spreading
from models.errors import InputError
from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.laws import Gompertz
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives
from monitor.cluster import on_cluster
from tests.studies import STUDY, command, write_study

distributed = pytest.importorskip("distributed")

DRAWS = 5_000
LOOPBACK = {
    "host": "127.0.0.1",
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    "silence_logs": 50,
}


@pytest.fixture(scope="module")
def simulate():
    random = np.random.default_rng(1)
    book = Annuities(Lives(random.uniform(60, 90, 200)), random.uniform(1, 9, 200), frequency=12)
    factor = BilinearFactor.flat(random.gamma(100, 1 / 100, DRAWS))
    mortality = AdjustedScenarios(Basis(Gompertz(88, 10).table()), factor)
    return partial(book.simulate, mortality, FlatRate(0.03).scenarios(), draws=DRAWS, seed=5)


@pytest.fixture(scope="module")
def in_process(simulate):
    return simulate()


@pytest.fixture(scope="module")
def client(in_process):  # so that the workers find the kernels compiled
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def assert_same(actual, expected):
    for name in ("payments", "discounted", "expected"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name), name)


def test_values_on_a_cluster_equal_those_in_process(client, simulate, in_process):
    with on_cluster(client.scheduler.address):
        assert os.getpid() not in spread(lambda _: os.getpid(), range(4))
        assert_same(simulate(), in_process)
    assert spread(lambda _: os.getpid(), [0]) == [os.getpid()]


def test_work_within_a_piece_stays_on_its_worker(client):
    with on_cluster(client):
        (processes,) = spread(lambda _: {os.getpid(), *spread(lambda _: os.getpid(), range(8))}, [0])
    assert len(processes) == 1
    assert client.status == "running"


def test_a_workers_error_arrives_as_it_was_raised(client):
    with on_cluster(client), pytest.raises(InputError, match="An age must be zero or more"):
        spread(Lives, [-1.0])


def test_a_worker_killed_mid_run_loses_nothing(client, simulate, in_process, tmp_path):
    killed = tmp_path / "killed"

    def on_cluster_with_a_death(function, pieces):
        def work(piece):
            outcome = function(piece)
            if piece == pieces[2] and not killed.exists():
                killed.touch()
                os._exit(1)  # with the shared data, the results that it holds, and this piece
            return outcome

        with on_cluster(client):
            return spread(work, pieces)

    with spreading(on_cluster_with_a_death):
        assert_same(simulate(), in_process)
    assert killed.exists()


def test_the_shared_data_survive_the_loss_of_every_worker_that_holds_them(client, tmp_path):
    data, killed = np.arange(1e6), tmp_path / "killed"

    def work(piece):
        if not killed.exists():
            killed.touch()
            os._exit(1)
        return data[piece]

    with on_cluster(client):
        assert spread(work, [7]) == [7.0]  # one piece, so only its worker had the data


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler answers at {address}"):
            on_cluster(address, timeout=0.2).__enter__()


def test_a_scheduler_without_workers_is_not_waited_on_for_ever():
    with (
        distributed.LocalCluster(n_workers=0, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as idle,
        pytest.raises(InputError, match="has no workers"),
    ):
        on_cluster(idle, timeout=0.2).__enter__()


@pytest.mark.parametrize("scheduler", ["", 8786])
def test_what_is_no_address_is_refused(scheduler):
    with pytest.raises(InputError, match="a Dask client or an address"):
        on_cluster(scheduler).__enter__()


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"mortality-monitor\[dask\]"):
        on_cluster(object()).__enter__()


@pytest.mark.parametrize("job", ["run", "backtest", "update"])
def test_the_command_gives_the_same_results_with_a_scheduler(client, job, tmp_path):
    study, summaries = write_study(tmp_path, STUDY + "[one_year]\n"), []
    for name, flags in {"here": [], "there": ["--scheduler", client.scheduler.address]}.items():
        history = ["--history", tmp_path / f"history {name}"] if job == "update" else []
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        assert command(job, study, "--out", tmp_path / name, *history, *flags) == 0
        tasks = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) - before
        assert (tasks > 0) == bool(flags)
        summaries.append(json.loads((tmp_path / name / "summary.json").read_text("utf-8")))
    assert summaries[0] == summaries[1]
    assert ("backtest" if job == "backtest" else "one_year") in summaries[1]
