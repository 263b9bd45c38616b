from dataclasses import replace
from types import SimpleNamespace

import pytest

import monitor
from models.errors import InputError
from models.interest.ar1 import AR1
from monitor.analyses.hedge import HedgeSettings
from monitor.findings import Findings
from monitor.pipeline import evaluate
from monitor.report import words
from monitor.trend.settings import Trend
from tests.hedges import LAST_YEAR, random_walk
from tests.studies import STUDY, write_study
from tests.support import ROOT

OWN_INDEX = '[hedge]\nindex = "portfolio"\ninstruments = ["swap"]\n'


class Walk(Trend):
    to_dataframe = _draw = None

    def basis(self, basis):
        return basis or monitor.read_basis("soa:3534")

    def scenarios(self, basis, context):
        return random_walk(self.basis(basis), context.draws, context.seed, pasts=100)

    def findings(self, result):
        return Findings()


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return monitor.check(write_study(tmp_path_factory.mktemp("hedge"), STUDY + OWN_INDEX))


@pytest.fixture(scope="module")
def with_trend(inputs):
    return evaluate(replace(inputs, population=SimpleNamespace(fit=lambda _: Walk(), last_year=LAST_YEAR)))


def test_a_population_index_removes_the_trend_risk_and_leaves_the_rest(with_trend):
    found, parts = HedgeSettings().analyse(with_trend), with_trend.total.variance
    hedges = found.summary["hedge"]["instruments"]
    swap, errors = hedges["swap"], hedges["swap"]["standard_errors"]
    ceiling = parts["trend"] / sum(parts.values())
    assert abs(swap["variance_reduction"] - ceiling) < 3 * errors["variance_reduction"] < ceiling
    assert swap["basis_risk"] == pytest.approx(parts["level"] ** 0.5, rel=0.1)
    assert hedges["bond"]["variance_reduction"] == pytest.approx(swap["variance_reduction"])
    assert 0 < hedges["call"]["variance_reduction"] < swap["variance_reduction"]
    assert f"would remove {swap['variance_reduction']:.0%} of the variance" in found.answers[0]
    assert swap["mean"] == with_trend.total.mean


def test_the_terms_are_followed_and_the_loading_shows_in_the_mean(with_trend):
    terms = {"ages": [70], "term": 20, "expiry": 12, "loading": {"put": 0.2}}
    found = HedgeSettings(instruments=["put", "bond"], **terms).analyse(with_trend)
    put, bond = found.summary["hedge"]["instruments"].values()
    assert [(row["age"], row["years"]) for row in put["positions"] + bond["positions"]] == [
        (70, 12),
        (70, 20),
    ]
    assert put["mean"] - with_trend.total.mean == pytest.approx(put["cost"])
    assert put["cost"] == pytest.approx(-put["price"] * 0.2 / 0.8) and bond["cost"] == 0
    assert found.answers[0].startswith("Puts sold") and "after a cost of" in found.answers[0]


def test_interest_is_named_among_what_a_swap_leaves(with_trend):
    result = evaluate(replace(with_trend.inputs, interest=AR1(0.04, 0.8, 0.003)))
    blocks = HedgeSettings(instruments=["swap"]).analyse(result).sections[0].blocks
    sd = words.money(result.total.variance["interest"] ** 0.5)
    assert any(f"Uncertain interest, which alone is {sd}" in str(block) for block in blocks)


def test_a_worthless_hedge_is_called_so(with_trend):
    found = HedgeSettings(instruments=["call"], expiry=1, strike=2).analyse(with_trend)
    assert "would not measurably reduce" in found.answers[0]
    assert found.sections[0].blocks[-1] == "None of the contracts is worth holding."


def test_an_index_on_the_portfolio_is_labelled_as_a_best_case(inputs, tmp_path):
    result = evaluate(inputs)
    swap = result.summary["hedge"]["instruments"]["swap"]
    assert swap["basis_risk"] < 0.1 * result.total.variance["level"] ** 0.5 < swap["sd"]
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for phrase in ("a best case, which cannot be traded", "nobody can observe", "very few draws"):
        assert phrase in page


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (STUDY + "[hedge]", r"needs a \[trend\].*portfolio"),
        (STUDY.split("[interest]")[0] + OWN_INDEX, "needs a .*liability"),
        (
            STUDY.split("[experience]")[0]
            + "[basis]"
            + STUDY.split("[basis]")[1].split("[update]")[0]
            + "[interest]"
            + STUDY.split("[interest]")[1]
            + OWN_INDEX,
            "fixed table",
        ),
        (STUDY + OWN_INDEX + "loading = 3", "Write 3% as 0.03"),
        (STUDY + OWN_INDEX + "term = 10\nexpiry = 11", "after the `term`"),
        (STUDY + OWN_INDEX + "ages = [70, 30]", "has 30, but the portfolio has no rates below age 50"),
        (STUDY.replace("400", "100") + OWN_INDEX, "at least 200"),
    ],
    ids=["no trend", "no liability", "fixed table", "loading", "expiry", "age", "draws"],
)
def test_a_bad_section_is_refused_before_anything_is_fitted(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        monitor.check(write_study(tmp_path, study))


@pytest.mark.parametrize("model", ["", 'model = "intensity"\ncohorts = [1935, 1950]\nyears = [2005, 2024]'])
def test_an_age_that_the_population_lacks_is_refused_before_anything_is_fitted(tmp_path, model):
    file = (ROOT / "examples" / "data" / "simulated_population.csv").as_posix()
    study = f"{STUDY}[trend]\nfile = '{file}'\nsex = 'both'\n{model}\n[hedge]\nages = "
    monitor.check(write_study(tmp_path, study + "[65]"))
    with pytest.raises(InputError, match="has 20, but the population has no rates below"):
        monitor.check(write_study(tmp_path, study + "[20, 65]"))
