import json
import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import monitor
from models.errors import InputError
from models.mortality.laws import Gompertz
from models.mortality.table import LifeTable
from monitor.report.sections import contracts
from monitor.study import load_study
from tests.support import ROOT, shared

CLAIMS = pd.DataFrame(
    {"age": [40.0, 50.5], "state": ["Sick", "well"], "benefit": [100, 300], "count": [3, 1]}
)
BENEFIT = {"state": "sick", "amount": "benefit"}
SPELLS = pd.DataFrame(
    {
        "state": "sick",
        "to": ["well", "", "lapsed", "well"],
        "birth_date": "1980-01-01",
        "entry_date": ["2020-01-01", "2020-12-01", "2020-03-01", "2020-12-22"],
        "exit_date": ["2020-01-10", "", "2020-03-01", "2021-02-01"],
    }
)


def study(kind, file, **keys):
    sections = {"study": {"draws": 200, "valuation_date": "2020-12-31"}, "interest": {"rate": 0.0}}
    sections |= {"basis": {"table": Gompertz(86, 10).table()}} if kind == "life" else {}
    return sections | {"liability": [{"name": "book", "kind": kind, "file": file, **keys}]}


def claims(file=CLAIMS, **keys):
    return study(
        "multistate", file, **{"rates": {"sick_to_well": 0.5}, "term": 3, "payment": [BENEFIT]} | keys
    )


def source(sections):
    return monitor.check(sections).books["book"].source


def example(name, **changes):
    return monitor.run(
        load_study(ROOT / "examples" / f"{name}.toml", study={"draws": 300}, **changes), cache=False
    )


def test_death_benefits_hedge_pensions_and_their_premiums_ignore_the_update():
    result, unchanged = example("life"), example("life", experience=None, update=None)
    parts = [valuation.variance["level"] for valuation in result.liabilities.values()]
    assert result.total.variance["level"] < 0.5 * min(parts)
    assert any("natural hedge" in str(answer) for answer in result.answers)
    assert result.liabilities["assurances"].basis_value == pytest.approx(
        unchanged.liabilities["assurances"].mean
    )
    assert result.liabilities["assurances"].mean < result.liabilities["assurances"].basis_value


def test_an_equivalence_premium_leaves_nothing_to_reserve():
    policies = pd.DataFrame({"age": [30.2, 45.0], "yearly": [20, 10], "wife": [27, 50]})
    keys = {
        "pension": "yearly",
        "retirement_age": 65,
        "spouse_pension": 12,
        "spouse_age": "wife",
        "frequency": 4,
    }
    keys |= {
        "premium": "equivalence",
        "pricing_rate": 0,
        "expenses": {"initial": 5, "yearly": 1, "of_premium": 0.1},
    }
    summary = monitor.run(study("life", policies, **keys)).summary["liabilities"]["book"]
    assert summary["mean"] == pytest.approx(0, abs=1e-8)
    assert summary["payments"]["Initial expenses"] == pytest.approx(10)


def test_a_policy_in_force_pays_its_premiums_on_its_anniversaries():
    policy = pd.DataFrame({"age": [50.0], "entry_date": "2010-07-01", "matures": "2022-07-01"})
    sections = study(
        "life", policy, death_benefit=1000, maturity_benefit=1000, end_date="matures", premium=70
    )
    alive = Gompertz(86, 10).table().survival(50, 0.5)
    assert monitor.run(sections).total.mean == pytest.approx(1000 - 70 * alive)


@pytest.mark.parametrize(
    ("entry", "frequency", "left"),
    [
        ("2011-12-20", 1, 9),
        ("2011-12-31", 1, 10),
        ("2012-01-10", 1, 10),
        ("2011-12-20", 12, 119),
        ("2012-01-01", 12, 120),
    ],
)
def test_a_premium_paid_just_before_the_valuation_date_is_not_counted_again(entry, frequency, left):
    policy = pd.DataFrame({"age": [50.0], "entry_date": entry})
    keys = {"death_benefit": 1, "term": 10, "premium": frequency, "frequency": frequency}
    immortal = {"basis": {"table": LifeTable([0.0] * 100 + [1])}}
    assert monitor.run(study("life", policy, **keys) | immortal).total.mean == pytest.approx(-left)


def test_nor_is_a_pension_paid_on_a_recent_birthday():
    sections = study("life", pd.DataFrame({"age": [70.02]}), pension=1, retirement_age=65)
    alive = [Gompertz(86, 10).table().survival(70.02, year) for year in range(1, 60)]
    assert monitor.run(sections).total.mean == pytest.approx(sum(alive))


def test_a_retirement_age_stops_only_the_premiums_of_policies_with_a_pension():
    policies = pd.DataFrame({"age": [60.0, 60.0], "cover": [1, None], "yearly": [None, 1]})
    keys = {"death_benefit": "cover", "pension": "yearly", "retirement_age": 65, "premium": 1, "term": 20}
    payments = monitor.run(study("life", policies, **keys)).summary["liabilities"]["book"]["payments"]
    alive = [Gompertz(86, 10).table().survival(60, year) for year in range(20)]
    assert payments["Premiums"] == pytest.approx(-sum(alive) - sum(alive[:5]))


def test_cover_that_has_already_ended_gets_a_warning():
    for sections in (study("life", CLAIMS, death_benefit=5, end_age=45), claims(end_age=45)):
        assert any("Nothing is left to be paid: row 2" in text for text in monitor.check(sections).warnings)
    assert not monitor.check(claims()).warnings


@pytest.mark.parametrize(("steps", "warning"), [({}, True), ({"steps": 365}, False)])
def test_the_report_says_how_many_short_stays_go_unseen(steps, warning):
    rates, grant = (
        {"well_to_sick": 0.1, "sick_to_well": 4},
        {"name": "Grant", "entering": "sick", "amount": 1},
    )
    result = monitor.run(claims(CLAIMS[["age"]][:1], state="well", rates=rates, payment=[grant], **steps))
    falling_sick = 0.1 * (3 * 4 / 4.1 + 0.1 / 4.1**2)
    assert result.total.mean / falling_sick == pytest.approx(0.85 if warning else 1, abs=0.01)
    assert ("about 15% of “Grant” is left out" in str(result.answers), "left out" in str(result.answers)) == (
        warning,
        warning,
    )


def test_a_death_benefit_that_would_reach_the_lapsed_gets_a_warning():
    def warnings(**more):
        rates, death = {"sick_to_well": 1, "well_to_lapsed": 0.1, "death": 0.01}, {"entering": "dead"}
        return monitor.check(claims(rates=rates, payment=[BENEFIT, death | {"amount": 9} | more])).warnings

    assert "is paid even to lives who are lapsed" in warnings()[0]
    assert not warnings(leaving=["sick", "well"])


def test_independent_groups_are_no_natural_hedge():
    random = np.random.default_rng(1)
    for _ in range(10):
        effects = {name: SimpleNamespace(effects={"level": random.normal(size=500)}) for name in "ab"}
        assert not contracts._hedge("a", SimpleNamespace(liabilities=effects))


def test_claims_by_hand_from_a_rate_or_a_file_of_probabilities():
    by_hand = 300 * sum(math.exp(-0.5 * year) for year in range(3))
    table = pd.DataFrame({"Age": ["20-44", "45+"], "Sick to well": -math.expm1(-0.5)})
    for keys in ({}, {"rates": {}, "intensities": {"file": table, "probabilities": True}}):
        assert monitor.run(claims(**keys)).total.mean == pytest.approx(by_hand)


def test_the_example_learns_its_transitions_and_reports_them(tmp_path):
    result = example("multistate")
    result.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())["liabilities"]["income protection"]
    sickness = summary["transitions"]["healthy to sick"]
    assert sickness["lower"] < 1.2 < sickness["upper"]
    assert summary["variance"]["transitions"] > 0 == summary["variance"]["level"]
    assert sum(summary["variance"].values()) == pytest.approx(summary["sd"] ** 2)
    assert "by the time in the state" in (tmp_path / "out" / "report.html").read_text()


def test_dated_spells_count_both_days_and_stop_at_the_valuation_date():
    experience = source(claims(experience={"file": SPELLS, "censored": "lapsed"})).experience
    assert experience.events.sum() == 1
    assert experience.exposure.sum() * 365.25 == pytest.approx(10 + 31 + 1 + 10)


def test_counts_and_panels_run_as_studies():
    counts = pd.DataFrame(
        {"from": "sick", "to": "well", "age": ["40-44", "45"], "events": [9, 7], "exposure": 6}
    )
    result = monitor.run(claims(experience={"file": counts, "data": "counts"}))
    factor = result.summary["liabilities"]["book"]["transitions"]["sick to well"]
    assert factor["mean"] == pytest.approx((4 + 16) / (4 + 6), rel=0.02)
    visits = pd.DataFrame(
        {"id": np.repeat(range(20), 2), "age": [40, 41] * 20, "state": ["sick", "well"] * 20}
    )
    result = monitor.run(claims(experience={"file": visits, "data": "panel"}))
    assert result.total.mean < result.total.basis_value and result.summary["diagnostics"]["passed"]
    assert b"Pairs of visits" in result.files()["report.html"]


def test_the_french_claims_give_recovery_by_duration_and_a_reserve():
    rows = pd.read_csv(shared("data/fr_temporary_disability_claims_sample.csv"), parse_dates=[5, 6, 7])
    sections = dict(load_study(ROOT / "benchmarks" / "validation" / "french_claims.toml").liabilities[0])
    sections["update"] = {"by_duration": sections["update"].by_duration}
    keys = {name: value for name, value in sections.items() if value is not None}
    result = monitor.run(
        {
            "study": {"draws": 300, "valuation_date": "2008-12-31"},
            "interest": {"rate": 0},
            "liability": [keys],
        }
    )
    crude = (
        result.inputs.books["open claims"]
        .source.experience.crude("duration")
        .set_index(["transition", "duration"])
    )
    begin, end = ((rows[name] - rows["OccurDate"]).dt.days for name in ("EntryDate", "ExitDate"))
    second_year = ((end + 1).clip(365.25, 730.5) - begin.clip(365.25, 730.5)).sum() / 365.25
    recovered = ((end + 1).between(365.25, 730.5) & (rows["JobComebackType"] == "recovered")).sum()
    assert crude.loc[("temporary to recovered", 1.0), "rate"] == pytest.approx(recovered / second_year)
    assert crude.groupby("transition", observed=True)["events"].sum().tolist() == [13_089, 356]
    assert result.summary["liabilities"]["open claims"]["lives"] == 531
    assert result.total.mean < result.total.quantile(0.995).value and result.total.variance["transitions"] > 0


def rates_file(**columns):
    return {"rates": {}, "intensities": {"file": pd.DataFrame({"age": range(40, 60)} | columns)}}


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        (claims(rates={"sick_to_well": -1}), "sick_to_well must be zero or more, not -1"),
        (claims(**rates_file(sick_to_well=-0.1)), "row .*sick_to_well.*the rate is negative"),
        (claims(**rates_file(recovery=0.1)), '"recovery" is not a transition'),
        (claims(**rates_file(sick_to_well=0.1), term=15), "row .*reaches age 60, which has no intensity"),
        (
            claims(
                rates={}, intensities=rates_file(sick_to_well=1.5)["intensities"] | {"probabilities": True}
            ),
            "1.5.*the probability is above 1",
        ),
        (claims(CLAIMS.assign(state="ill")), "ill.*the state is unknown. The states are sick, well"),
        (claims(payment=[BENEFIT | {"state": "ill"}]), "no state 'ill'"),
        (claims(payment=[BENEFIT | {"waiting": 0.5}]), "the time in the state is unknown"),
        (claims(payment=[BENEFIT | {"leaving": "sick"}]), "either in a `state`"),
        (claims(rates={"sick_to_well": {"mortality": 2}}), r"needs a \[basis\]"),
        (claims(experience={"file": SPELLS}), "lapsed.*`censored`"),
        (claims(update={}), "needs the data"),
        (
            study("life", CLAIMS[["age"]], death_benefit=5) | {"basis": {"table": LifeTable([0.5, 1], 40)}},
            "row .*the member is aged 50.5",
        ),
        (study("life", CLAIMS[["age"]], maturity_benefit=5), "never matures"),
        (study("life", CLAIMS[["age"]], death_benefit="cover"), "names a column"),
        (study("life", CLAIMS[["age"]], death_benefit=5, premium="equivalence"), "pricing_rate"),
        (study("life", CLAIMS[["age"]], death_benefit=5, life="both"), "spouse_age"),
    ],
)
def test_faults_are_named_by_check(sections, message):
    with pytest.raises(InputError, match=message):
        monitor.check(sections)


def test_the_mean_exceeds_the_central_value_by_the_convexity_of_the_gamma_posterior():
    counts = pd.DataFrame({"from": ["sick"], "to": "well", "age": 40, "events": 1, "exposure": 6})
    sections = claims(experience={"file": counts, "data": "counts"}, term=20)
    result, years = monitor.run(load_study(sections, study={"draws": 4000})), np.arange(20)
    shape, rate = 4 + 1, (4 + 3) / 0.5  # of the rate of recovery
    central, mean = np.exp(-shape / rate * years).sum(), ((1 + years / rate) ** -shape).sum()
    (reported,) = result.summary["liabilities"]["book"]["payments"].values()
    assert reported == pytest.approx(300 * central, rel=0.02)
    assert result.total.mean - reported == pytest.approx(300 * (mean - central), rel=0.1)
    assert contracts.NOT_LINEAR in result.html()
    assert contracts.NOT_LINEAR not in monitor.run(claims()).html()
