"""Studies of real portfolios, against figures from a separate calculation."""

import pytest

import monitor
from tests.support import shared


def totals(summary, group):
    return [summary["experience"]["groups"][group][name] for name in ("deaths", "exposure", "expected")]


def test_canadian_annuitants():
    summary = monitor.run(shared("studies/canadian_annuitants.toml")).summary
    assert totals(summary, "M") == pytest.approx([1286, 50984, 1315.6], rel=1e-3)
    assert totals(summary, "F") == pytest.approx([464, 52864, 625.0], rel=1e-3)
    for sex, mean, sd in [("M", 0.9791, 0.0263), ("F", 0.7779, 0.0328)]:
        assert summary["adjustment"][sex]["mean"] == pytest.approx(mean, rel=1e-3)
        assert summary["adjustment"][sex]["sd"] == pytest.approx(sd, rel=0.03)
    annuities = summary["liabilities"]["annuities"]
    assert [annuities["basis_value"], annuities["mean"]] == pytest.approx([268325, 279055], rel=1e-3)
    assert annuities["sd"] == pytest.approx(2077, rel=0.03)
    parts = {"process": 424743, "level": 3889990, "trend": 0, "interest": 0}
    assert annuities["variance"] == pytest.approx(parts, rel=0.06)
    assert summary["diagnostics"]["passed"]


@pytest.mark.sampler
def test_uk_pensioners():
    summary = monitor.run(shared("studies/uk_pensioners.toml")).summary
    assert totals(summary, "all") == pytest.approx([337307, 5606054, 456424], rel=1e-3)
    assert summary["adjustment"]["all"]["mean"] == pytest.approx(0.56, abs=0.02)
    assert summary["diagnostics"]["passed"]


@pytest.mark.sampler
def test_french_insured():
    summary = monitor.run(shared("studies/french_insured.toml")).summary
    assert totals(summary, "M") == pytest.approx([268, 113503, 508.5], rel=2e-3)
    assert totals(summary, "F") == pytest.approx([20, 17600, 30.6], rel=2e-3)
    assert any("Repeated ids" in warning for warning in summary["warnings"])
    assert summary["diagnostics"]["passed"]
