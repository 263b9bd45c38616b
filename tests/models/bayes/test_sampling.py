"""The sampler, on one small model whose answers are known."""

import os

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from models.bayes.compiling import compile_model
from models.bayes.diagnostics import diagnose, loo_summary
from models.bayes.sampling import Sampler, with_log_likelihood
from models.errors import InputError, MonitorError

pytestmark = pytest.mark.sampler

OBSERVED = np.array([0.3, -0.8, 1.2, 0.1, 0.9, -0.2, 0.5, 1.6])


@pytest.fixture(scope="module")
def compiled():
    import pymc as pm

    with pm.Model(coords={"sign": ["plus", "minus"]}) as model:
        mean = pm.Normal("mean", 0, 1)
        pm.Deterministic("signed", mean * np.array([1, -1]), dims="sign")
        pm.Potential("fit", -((pm.Data("observed", OBSERVED) - mean) ** 2).sum() / 2)
    return compile_model(model)


@pytest.fixture(scope="module")
def tree(compiled):
    tree = Sampler().sample(compiled, seed=1)
    observed = xr.DataArray(OBSERVED, dims="case")
    pointwise = -((observed - tree["posterior"]["mean"]) ** 2 + np.log(2 * np.pi)) / 2
    return with_log_likelihood(tree, pointwise, observed)


def test_the_posterior_is_the_exact_one(tree):
    draws = tree["posterior"]["mean"]
    assert [float(draws.mean()), float(draws.std())] == pytest.approx([OBSERVED.sum() / 9, 1 / 3], abs=0.025)
    assert (tree["posterior"]["signed"].sel(sign="minus") == -draws).all()
    assert diagnose(tree).passed


def test_loo_agrees_with_really_leaving_each_one_out(tree):
    exact = stats.norm((OBSERVED.sum() - OBSERVED) / 8, np.sqrt(1 + 1 / 8)).logpdf(OBSERVED)
    assert tree["loo"]["elpd"].values == pytest.approx(exact, abs=0.04)
    assert loo_summary(tree)["unreliable"] == 0


def test_the_tree_survives_netcdf_and_opens_in_arviz(tree, tmp_path):
    import arviz as az

    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "tree.nc", engine="h5netcdf") as stored:
        assert diagnose(stored) == diagnose(tree)
    loo = az.loo(az.from_netcdf(tmp_path / "tree.nc"), pointwise=True)
    assert float((loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i).sum()) == pytest.approx(
        loo_summary(tree)["elpd"], abs=0.01
    )


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(compiled, monkeypatch, capfd):
    def draws(cores, seed):
        for name in ("cpu_count", "process_cpu_count"):
            monkeypatch.setattr(os, name, lambda: cores, raising=False)
        return Sampler(50, 50, retries=0).sample(compiled, seed=seed)["posterior"]["mean"].values

    assert np.array_equal(draws(1, 7), draws(4, 7))
    assert not np.array_equal(draws(1, 7), draws(1, 8))
    assert capfd.readouterr().out == ""


def test_new_data_need_no_new_compilation(compiled):
    tree = Sampler(300, 100, retries=0).sample(compiled.with_data(observed=np.full(99, 3.0)))
    assert float(tree["posterior"]["mean"].mean()) == pytest.approx(2.97, abs=0.02)
    with pytest.raises(InputError, match="no data 'deaths'; it has observed"):
        compiled.with_data(deaths=[1])


def test_short_chains_fail_their_checks_and_are_lengthened(compiled):
    assert not diagnose(Sampler(50, 100, retries=0).sample(compiled)).passed
    tree = Sampler(50, 100, retries=5).sample(compiled)
    assert diagnose(tree).passed
    assert tree["posterior"].sizes["draw"] == 50 * 2 ** (tree["convergence"].attrs["attempts"] - 1) > 50


def test_divergences_fail_the_checks_and_bring_smaller_steps(compiled):
    reckless = {"draws": 200, "tune": 100, "target_accept": 0.01}
    assert not diagnose(Sampler(**reckless, retries=0).sample(compiled)).sampler[0].passed
    assert diagnose(Sampler(**reckless, retries=1).sample(compiled)).sampler[0].passed


def test_a_model_that_cannot_start_gives_one_message(compiled):
    with pytest.raises(MonitorError, match="The sampler stopped"):
        Sampler(10, 10, chains=2).sample(compiled.with_data(observed=[np.nan]))
