import tomllib

import numpy as np
import pytest

import monitor
from models.errors import InputError
from tests.studies import TABLES, members
from tests.support import ROOT

FUND = {"name": "fund", "kind": "pension-fund", "seats": 500, "technical_rate": 0.03, "years": 20}


def study(basis=None, **keys):
    sections = {"study": {"draws": 100}, "interest": {"rate": 0.03}, "liability": [FUND | keys]}
    return sections if basis is None else sections | {"basis": {"table": basis}}


@pytest.fixture(scope="module")
def example():
    folder = ROOT / "examples"
    settings = tomllib.loads((folder / "pension_fund.toml").read_text("utf-8"))
    settings["study"]["draws"] = 200
    settings["experience"]["file"] = str(folder / settings["experience"]["file"])
    return monitor.run(settings)


def test_lighter_observed_mortality_raises_the_contribution_rate(example):
    figures = example.summary["liabilities"]["open section"]
    rate = figures["contribution_rate"]
    assert example.summary["adjustment"]["M"]["mean"] < 0.9
    assert rate["charged"] == pytest.approx(rate["basis"])
    assert rate["basis"] < rate["lower"] < rate["mean"] < rate["upper"]
    assert figures["basis_value"] < figures["mean"] < figures["stressed"]
    assert figures["mismatch"] < 0.01


def test_assumption_risk_shows_in_the_value_at_risk(example):
    figures = example.summary["liabilities"]["open section"]
    mean, at_risk = (figures["profit"][key] for key in ("mean", "value_at_risk"))
    year = np.argmin(at_risk["Ia"])
    shortfall = {name: mean[name][year] - at_risk[name][year] for name in ("Ia", "Ia_central")}
    assert shortfall["Ia"] > 1.3 * shortfall["Ia_central"] > 0
    assert at_risk["Ia_shock"][year] < at_risk["Ia"][year] < at_risk["IIa"][year]
    assert figures["variance"]["level"] > figures["variance"]["process"] > 0


def test_the_draws_and_their_centre_share_one_fit(example):
    fund = example.portfolios["open section"]
    assert fund.seats(example.mortality.central()) is fund.seats(example.mortality)


def test_the_report_has_the_fund_s_section(example, tmp_path):
    example.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for words in (
        "Contribution rates",
        "in its 95% band",
        "99.5% value-at-risk",
        "States of health",
        "breaks even",
    ):
        assert words in page


@pytest.mark.parametrize("basis", [None, "soa:3534"])
def test_a_fund_needs_no_experience(basis):
    result = monitor.run(study(basis, replacement_rate=0, market={"rates": [0.03]}))
    figures = result.summary["liabilities"]["fund"]
    assert figures["mean"] == pytest.approx(figures["basis_value"])
    assert figures["variance"]["level"] == figures["contribution_rate"]["sd"] == 0 < figures["sd"]
    assert np.isfinite(figures["profit"]["value_at_risk"]["III"]).all()


def test_a_higher_rate_charged_lowers_the_liability():
    low, high = (
        monitor.run(study(contribution_rate=rate)).summary["liabilities"]["fund"] for rate in (0.2, 0.4)
    )
    assert (low["contribution_rate"]["charged"], high["contribution_rate"]["charged"]) == pytest.approx(
        (0.2, 0.4)
    )
    assert high["mean"] < low["mean"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (study({"M": "soa:3534", "F": "soa:3533"}), "'fund'.*set `group` to"),
        (study(ageing="matched"), "needs mortality to match"),
        (study(states=300), "takes no `states`"),
        (study(technical_rate=3), "write 3% as 0.03"),
        (study(salary=40_000), "both `salary` and `pension`"),
        (study(surrender={"from_age": 30}), "either `rate`"),
        (study(market={"rates": [0.01, 0.03], "generator": [[0.9, 0.1], [0.1, 0.9]]}), "not a generator"),
        (study(expense_loading=0.9), "'fund'.*No contribution rate can pay"),
        (study("soa:3534", expense_loading=0.9), "'fund'.*No contribution rate can pay"),
        (study(retirement={"still_active": {10: 1, 60: 0.5, 70: 0.1}}), "at least the entry age"),
        (study(salary_growth=0.19, retirement={"rate": 0}, market={"rates": [0.03]}), "no long run"),
        (study(seats=10**30), "`seats` cannot be"),
        (study(shock={"share": -0.2}), "share"),
        (study(shock={"share": 0.2, "year": 2030}), "comes after the 20 `years`"),
    ],
)
def test_check_explains_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        monitor.check(settings)


@pytest.mark.parametrize("table", ["soa:3534", TABLES], ids=["unisex", "by sex"])
def test_the_experience_may_have_finer_groups_than_the_table(table):
    lives = members().assign(region=lambda rows: np.where(rows.index % 2, "north", "south"))
    experience = {"file": lives, "start": "2019-01-01", "end": "2024-12-31", "by": ["sex", "region"]}
    learning = {"experience": experience, "update": {"model": "poisson-gamma"}}
    fund = monitor.run(study(table, group="F/north", states=100) | learning).total
    alone = monitor.run(study(table["F"] if table is TABLES else table, states=100)).total
    assert fund.basis_value == pytest.approx(alone.mean) and fund.mean > fund.basis_value
