"""The conjugate models, scenario sets and laws from a study file, with credibility and [compare]."""

import subprocess
import sys

import pytest

import monitor
from tests.support import ROOT, shared

GRID = {"shapes": [8, 9, 10], "scales": [88, 90, 92, 94]}
TABLE = {"name": "a", "table": "soa:3534"}


def study(example="gompertz", **changes):
    return monitor.load_study(ROOT / "examples" / f"{example}.toml", study={"draws": 200}, **changes)


@pytest.mark.parametrize(
    ("update", "title"),
    [
        ({"model": "poisson-gamma", "form": "probability", "forgetting": 0.9}, "Credibility and the prior"),
        ({"model": "beta-binomial", "prior_cv": 0.5}, "The update at each age"),
        ({"model": "scenarios", "weibull": GRID}, "The weights of the scenarios"),
        ({"model": "makeham", "method": "maximum-likelihood"}, "The fitted Makeham law"),
    ],
)
def test_each_model_values_a_liability_and_reports(update, title):
    result = monitor.run(study(update=update))
    pensions = result.summary["liabilities"]["pensions"]
    assert 0.98 < pensions["mean"] / pensions["basis_value"] < 1.08
    assert pensions["variance"]["level"] > 0
    assert result.mortality.improves
    assert result.summary["credibility"]["groups"].keys() == {"F", "M"}
    assert len(result.plot(title if "prior" not in title else "updated assumption").axes) >= 2
    assert title in [section.title for found in result.findings for section in found.sections]


@pytest.mark.parametrize("law", ["gompertz", "makeham"])
def test_maximum_likelihood_keeps_the_level_of_the_data_and_owns_up_to_a_constant_near_zero(law):
    result = monitor.run(study(update={"model": law, "method": "maximum-likelihood"}, liability=None))
    men = result.update.experience.totals("group").sel(group="M")
    ratio = float(men["deaths"] / men["expected"])
    assert result.summary["adjustment"]["M"]["mean"] == pytest.approx(ratio, abs=0.005)
    assert ("For men and women the constant is within two" in result.html()) == (law == "makeham")


def test_a_law_is_fitted_to_the_lives_of_a_census_unless_years_are_weighted():
    lives, cells = (
        monitor.run(study(experience=keys)).update for keys in ({}, {"year_weights": {2020: 0.999}})
    )
    assert "individual lives" in lives.method
    assert "individual lives" not in cells.method
    gap = lives.to_dataframe()["estimate"] - cells.to_dataframe()["estimate"]
    assert (gap.abs() < 0.2 * lives.to_dataframe()["standard_error"]).all()


def test_tables_are_weighed_and_models_compared():
    result = monitor.run(study("scenarios"))
    weights = result.summary["scenarios"]["M"]["weights"]
    assert weights["As it stands"]["prior"] == pytest.approx(0.3)
    assert weights["As it stands"]["posterior"] < 0.01
    scores = result.summary["comparison"]
    assert scores.keys() == {"scenarios", "poisson-gamma", "beta-binomial (prior_cv = 0.2)"}
    assert scores["scenarios"]["elpd"] == pytest.approx(result.update.leave_one_out().sum())
    assert [row["prior_weight"] for row in result.summary["prior_sensitivity"]["M"]] == [0.5, 2]
    assert "Leave-one-out comparison" in result.html()
    labels = result.plot("Other models").axes[0].get_yticklabels()
    assert [label.get_text().replace("\n", " ") for label in labels] == list(scores)


def test_closed_forms_import_neither_pymc_nor_arviz():
    script = (
        "import sys, monitor; "
        "monitor.run(monitor.load_study(sys.argv[1], liability=None, interest=None)).summary; "
        "print(sorted({'pymc', 'pytensor', 'arviz', 'nutpie'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, ROOT / "examples" / "scenarios.toml"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "[]"


def test_one_factor_does_not_describe_the_uk_pensioners():
    result = monitor.run(
        monitor.load_study(shared("studies/uk_pensioners.toml"), update={"model": "poisson-gamma"})
    )
    assert result.summary["adjustment"]["all"]["mean"] == pytest.approx(0.74, abs=0.005)
    assert any("One factor does not describe the deaths by year" in answer for answer in result.answers)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"update": {"model": "scenarios"}}, "either"),
        ({"update": {"model": "scenarios", "scenario": [TABLE, TABLE]}}, "2 scenarios are named 'a'"),
        ({"update": {"model": "scenarios", "weibull": GRID | {"weights": [[1]]}}}, "a row for each shape"),
        ({"update": {"model": "gompertz", "priors": {"slop": {}}}}, "no prior 'slop'"),
        ({"update": {"model": "weibull", "priors": {"constant": {}}}}, "only the Makeham law"),
        ({"update": {"model": "poisson-gamma", "chain_length": 50}}, "need method"),
        ({"compare": {"models": ["gompretz"]}}, "gompertz"),
        ({"compare": {"models": [{"model": "poisson-gamma", "prior_vc": 1}]}}, "prior_cv"),
        (
            {"update": {"model": "poisson-gamma"}, "compare": {"models": ["poisson-gamma"]}},
            "only the study's own",
        ),
    ],
)
def test_bad_settings_are_refused_before_any_fit(changes, message):
    with pytest.raises(monitor.InputError, match=message):
        monitor.check(study(**changes))
