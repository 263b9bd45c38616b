"""What makes a posterior stale. A stand-in takes the place of the draws, which the cache never reads."""

import tomllib

import pytest
import xarray as xr

import monitor
from monitor import cache
from monitor.cache import PosteriorCache
from monitor.context import Context
from tests.studies import STUDY, members

DRAWS = xr.DataTree.from_dict({"posterior": xr.Dataset({"level": ("draw", [0.5, 1.5])})})


def steps(folder, **changes):
    """What a run of the default model would say while it gets its posterior."""
    study = tomllib.loads(STUDY) | {"update": {}, "liability": None}
    study["experience"]["file"] = members()[:500]
    inputs, said = monitor.check(monitor.load_study(study, **changes)), []
    context = Context(seed=inputs.context.seed, cache=PosteriorCache(folder), progress=said.append)
    assert context.posterior("fit", lambda: DRAWS, inputs.model, inputs.observed.experience).equals(DRAWS)
    return said


@pytest.mark.parametrize(
    ("changes", "step"),
    [
        ({"interest": {"rate": 0.03}, "study": {"draws": 200, "name": "Other"}}, "Reusing"),
        ({"study": {"seed": 4}}, "Sampling"),
        ({"study": {"valuation_date": "2024-12-30"}}, "Sampling"),
        ({"basis": {"multiplier": 1.001}}, "Sampling"),
        ({"experience": {"year_weights": {2020: 0.5}}}, "Sampling"),
        ({"update": {"chain_length": 123}}, "Sampling"),
        ({"update": {"priors": {"walk_sd": {"distribution": "half-normal", "scale": 0.123}}}}, "Sampling"),
    ],
)
def test_a_posterior_is_reused_only_if_all_that_bears_on_it_is_the_same(tmp_path, changes, step):
    assert steps(tmp_path) == ["Sampling the fit"]
    assert steps(tmp_path, **changes) == [f"{step} the fit"]


def test_a_damaged_file_is_sampled_again(tmp_path):
    steps(tmp_path)
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:500])
    assert steps(tmp_path) + steps(tmp_path) == ["Sampling the fit", "Reusing the fit"]


def test_only_its_own_files_are_pruned(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "KEPT", 2)
    (tmp_path / "mine.nc").write_text("mine")
    for ingredients in range(4):
        PosteriorCache(tmp_path).store(ingredients, DRAWS)
    assert len(list(tmp_path.iterdir())) == 3 and (tmp_path / "mine.nc").exists()
