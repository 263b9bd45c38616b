from datetime import date

import numpy as np
import pandas as pd
import pytest

import monitor
from models.bayes.shifts import Spell
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from tests.monitor.history.schemes import YEAR_END, cells, census, grouped, said

YEARS = range(2010, 2020)


def men_live_longer(year, sex):
    return 0.75 if sex == "M" and year >= 2016 else 1


def named(result):
    return {(alert.group, alert.direction) for alert in result.alerts}


def test_the_basis_itself_raises_none(tmp_path):
    result = monitor.update(grouped(cells(YEARS)), tmp_path)
    assert result.summary["alerts"] == []
    assert result.answers[0].startswith("No alert")


def test_an_alert_says_who_since_when_how_large_and_what_it_costs(tmp_path):
    lives = pd.DataFrame({"age": [70, 75], "sex": ["M", "F"], "amount": [1000, 5000]})
    sections = {"interest": {"rate": 0.03}, "liability": [{"name": "pensions", "file": lives}]}
    result = monitor.update(grouped(cells(YEARS, men_live_longer), **sections), tmp_path)
    assert named(result) == {("all", "low"), ("M", "low")}
    alert = result.summary["alerts"][1]
    assert (alert["group"], alert["since"], alert["new"]) == ("M", "2016-01-01", True)
    assert "2016-12-31" <= alert["raised"] <= "2017-12-31"
    assert alert["lower"] < 0.75 < alert["upper"] < 0.85
    assert alert["evidence"] > alert["threshold"] == 160
    lighter = AdjustedScenarios(
        result.base, BilinearFactor.flat([[alert["factor"], 1]], result.base.grouping)
    )
    shifted = result.portfolios["pensions"].expected(lighter, result.discount)[0]
    assert alert["cost"] == pytest.approx(shifted - result.total.basis_value)
    assert result.answers[0].startswith("New alert: mortality is too low")
    assert result.answers[0].endswith(
        f"update. This alert includes a new one for men ({alert['factor']:.0%})."
    )


def test_an_alert_is_new_once_and_then_stands(tmp_path):
    def update(years):
        return monitor.update(grouped(cells(years, lambda year, sex: 1.4 if year >= 2013 else 1)), tmp_path)

    assert not update(range(2010, 2013)).alerts
    assert {(alert.direction, alert.new, alert.cost) for alert in update([2013]).alerts} == {
        ("high", True, None)
    }
    assert {alert.new for alert in update([2013]).alerts} == {True}
    assert {alert.new for alert in update([2014]).alerts} == {False}


def test_a_passing_excess_ends_its_alert_and_a_weight_of_zero_prevents_it(tmp_path):
    table = cells(YEARS, lambda year, sex: 1.4 if year == 2012 else 1)
    result = monitor.update(grouped(table), tmp_path)
    assert not result.alerts
    assert result.scan.spells[0] == (0, "high", Spell(first=0, raised=2, ended=3))
    assert not monitor.update(grouped(table, experience={"year_weights": {2012: 0}}), tmp_path).scan.spells


def test_the_reference_and_start_describe_the_assumption_in_use(tmp_path):
    def update(**keys):
        return monitor.update(grouped(cells(YEARS, men_live_longer), monitoring=keys), tmp_path)

    assert not update(reference={"M": 0.75}, start=date(2016, 1, 1)).scan.spells
    assert ("F", "high") in named(update(reference=0.75, start=date(2016, 1, 1)))
    assert "not yet running" in said(update(start=date(2020, 1, 1)))
    with pytest.raises(monitor.InputError, match="names 'men', but the groups are M, F"):
        update(reference={"men": 0.75})


def test_a_shift_is_not_dated_before_its_group_had_lives(tmp_path):
    old, new = cells([2018, 2019]), cells([2019], lambda year, sex: 0.5)
    table = pd.concat([old.assign(region="old"), new.assign(region="new")])
    alerts = monitor.update(grouped(table, experience={"by": ["region"]}), tmp_path).alerts
    assert [alert.since for alert in alerts if alert.group == "new"] == [date(2019, 1, 1)]


def test_a_year_without_weight_is_neither_counted_nor_said_to_be_tested(tmp_path):
    table = cells(range(2017, 2023), lambda year, sex: 1.8 if year == 2020 else 0.7)
    result = monitor.update(grouped(table, experience={"year_weights": {2020: 0}}), tmp_path)
    total = result.alerts[0]
    assert total.deaths == table.query("year != 2020")["deaths"].sum()
    assert total.deaths / total.expected == pytest.approx(total.factor, abs=0.03)
    keys = {"experience": {"year_weights": {2020: 0}}}
    steady = monitor.update(grouped(cells([2019, 2020]), **keys), tmp_path / "steady")
    assert "to 31 December 2019 (`year_weights` leaves out 2020)" in said(steady)
    idle = grouped(cells([2019, 2020]), monitoring={"start": date(2020, 1, 1)}, **keys)
    assert said(monitor.update(idle, tmp_path / "idle")).startswith("Alerts are not running")


def test_a_standing_alert_is_not_new_after_a_change_of_model(tmp_path):
    table = cells([2020, 2021], lambda year, sex: 0.6)
    assert monitor.update(grouped(table), tmp_path).alerts[0].new
    changed = monitor.update(grouped(table, update={"prior_cv": 0.2}), tmp_path)
    assert len(changed.history.lines) == 2
    assert changed.alerts and not any(alert.new for alert in changed.alerts)


def test_a_cost_measured_from_a_scaled_reference_says_so(tmp_path):
    result = monitor.update(census(YEAR_END, liability={}, monitoring={"reference": 2}), tmp_path)
    assert "of the assumption in use" in said(result)
    assert "the liabilities as valued on that assumption" in said(result)


def test_on_initial_exposure_the_cost_is_that_of_a_factor_on_q(tmp_path):
    life = {"name": "pension", "file": pd.DataFrame({"sex": ["M"], "age": [80], "amount": [1]})}
    table = cells([2020, 2021], lambda year, sex: 0.6)
    keys = {"experience": {"exposure_kind": "initial"}, "interest": {"rate": 0}, "liability": [life]}
    result = monitor.update(grouped(table, **keys), tmp_path)
    men = result.base.grouping.labels.index("M")
    q = -np.expm1(-result.base.force(np.arange(80, 120), [2022])[0, men, :, 0])
    shifted, in_use = (np.cumprod(1 - factor * q).sum() for factor in (result.alerts[0].factor, 1))
    assert result.alerts[0].cost == pytest.approx(shifted - in_use)
