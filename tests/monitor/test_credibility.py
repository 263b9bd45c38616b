"""What the report says of the prior when a sampler's draws cannot be reweighted far."""

from types import SimpleNamespace

import numpy as np
import pytest

import monitor
from monitor import credibility
from tests.monitor.history.schemes import cells, grouped


def findings(factor):
    """Of a closed form offered as draws, so that the right answer is known."""
    update = monitor.run(grouped(cells([2020], lambda year, sex: factor, lives=100))).update
    draws = update.adjustment_draws().values
    drawn = SimpleNamespace(
        experience=update.experience,
        adjustment=update.adjustment,
        adjustment_draws=update.adjustment_draws,
        log_prior_draws=lambda: 100 * (np.log(draws) - draws),
    )
    found = credibility.findings(SimpleNamespace(update=drawn))
    return update, found.summary["prior_sensitivity"]["M"], found.sections[0].blocks[-2:]


def test_milder_weights_stand_in_and_agree_with_a_refit():
    update, rows, (grid, verdict) = findings(0.45)
    assert [(row["prior_weight"], row["reliable"]) for row in rows] == [(0.8, True), (1.25, True)]
    for row in rows:
        refit = update.with_prior_weight(row["prior_weight"]).adjustment()["mean"].sel(group="M")
        assert row["mean"] == pytest.approx(float(refit), abs=1e-3)
    assert list(grid.rows) == ["Group", "Prior's weight × 0.8", "As fitted", "Prior's weight × 1.25"]
    assert verdict.text.startswith("The prior matters for men")


def test_a_refit_is_asked_for_when_even_those_fail():
    _, rows, (grid, verdict) = findings(8)
    assert not any(row["reliable"] for row in rows)
    assert set(grid.rows["Prior's weight × 1.25"]) == {"needs a refit"}
    assert "cannot show every change" in verdict.text
