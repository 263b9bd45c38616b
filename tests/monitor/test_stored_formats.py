"""What a user stored with format 1 still opens, and its study still gives every output key."""

import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import monitor

SAMPLE = Path(__file__).parent / "format_1"
STORED = json.loads((SAMPLE / "result" / "summary.json").read_text())


def keys(value, path=""):
    if not isinstance(value, dict):
        return {path}
    return {path}.union(*(keys(item, f"{path}/{key}") for key, item in value.items()))


def test_the_stored_study_gives_every_stored_key_and_the_same_exact_figures():
    summary = monitor.run(SAMPLE / "study.toml").summary
    assert keys(STORED) - keys(summary) == {"/files"}  # which `save` adds
    assert summary["adjustment"]["M"]["mean"] == pytest.approx(STORED["adjustment"]["M"]["mean"])
    assert summary["total"]["basis_value"] == pytest.approx(STORED["total"]["basis_value"])


def test_the_stored_assumption_is_a_basis():
    stored = pd.read_csv(SAMPLE / "result" / "assumption.csv").set_index(["sex", "age"])
    rates = monitor.read_basis(SAMPLE / "result" / "assumption.csv").rates(70, 2024)
    assert rates.sel(group="F").item() == pytest.approx(stored.loc[("F", 70), "q"])


def test_the_stored_draws_open():
    with xr.open_datatree(SAMPLE / "result" / "results.nc") as stored:
        assert stored.attrs["format"] == 1
        assert stored["liabilities"]["expected"].mean().item() == pytest.approx(STORED["total"]["mean"])
