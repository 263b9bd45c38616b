from dataclasses import replace

import numpy as np
import pytest

import monitor
from models.errors import InputError
from models.risk.valuation import Valuation
from models.valuation.liability import ValueDraws
from monitor.analyses.capital import PROFITABLE, CapitalSettings
from monitor.report import words
from tests.studies import STUDY, write_study


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    study = write_study(tmp_path_factory.mktemp("capital"), STUDY + "[capital]\nassets = 1000\nhorizon = 5")
    return monitor.run(study, cache=False)


def test_the_figures_come_from_the_studys_own_draws(result):
    values = result.total.values
    assets = float(np.quantile(values, 0.8))
    found = CapitalSettings(assets=assets, horizon=5).analyse(result)
    capital = found.summary["capital"]
    assert capital["running_out"]["probability"] == capital["hindsight"]["probability"] == 0.2
    assert capital["running_out"]["assets_needed"] == pytest.approx(result.total.quantile(0.995).value)
    assert values.mean() < capital["failure"]["assets_needed"] < capital["hindsight"]["assets_needed"]
    (answer,) = found.answers
    assert answer.tone == "warning" and "the chance that they run out is 20.0%" in answer.text
    assert answer.text.endswith(f"20.0% and {words.money(capital['hindsight']['assets_needed'])}.")
    assert found.sheets["Capital"]["running_out_probability"].is_monotonic_increasing


def test_the_report_claims_no_certainty_and_states_its_assumptions(result, tmp_path):
    assert result.summary["capital"]["failure"]["probability"] == 1
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    for phrase in ("above 99.", "discounted at: 4% a year", "nobody could know", "very few draws"):
        assert phrase in page


def test_a_horizon_beyond_the_last_payment_asks_only_that_the_assets_last(result):
    capital = CapitalSettings(assets=result.total.mean, horizon=130, target=2).analyse(result).summary
    assert capital["capital"]["failure"] == capital["capital"]["running_out"]


def test_a_book_of_income_needs_no_assets_and_says_what_that_assumes(result):
    draws = result.total.draws
    income = Valuation(ValueDraws(-draws.payments, -draws.discounted, -draws.expected), {}, 0.0)
    found = CapitalSettings(assets=0).analyse(replace(result, liabilities={"premiums": income}))
    failure = found.summary["capital"]["failure"]
    assert failure["probability"] == failure["assets_needed"] == 0
    assert failure["standard_errors"]["probability"] < 0.01
    assert found.sections[0].blocks[1].text == PROFITABLE


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (STUDY.split("[interest]")[0] + "[capital]\nassets = 1", "needs a .*liability"),
        (STUDY + "[capital]\nassets = 1\ntarget = 105", "Write 105% as 1.05"),
        (STUDY + "[capital]\nhorizon = 5", "assets"),
    ],
)
def test_a_bad_section_is_refused_before_anything_is_fitted(tmp_path, study, message):
    with pytest.raises(InputError, match=message):
        monitor.check(write_study(tmp_path, study))
