"""Each part of the movement, on a scheme in which only that part moves."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import monitor
from monitor.history import movement as movement_module
from monitor.history.records import PARTS
from monitor.report.sections.movement import findings
from tests.monitor.history.schemes import (
    NEXT_YEAR_END,
    QUARTER_END,
    YEAR_END,
    cells,
    census,
    grouped,
    members,
    unreported,
)

SETTLED = {"update": {"prior_cv": 1e-6}}
"""A prior that no deaths can move."""


def moved(folder, first, second):
    opening = monitor.update(first, folder).total.mean
    result = monitor.update(second, folder)
    movement = findings(result).summary["movement"]
    assert (movement["opening"], movement["closing"]) == (opening, result.total.mean)
    assert sum(movement[part] for part in PARTS) == pytest.approx(result.total.mean - opening, abs=1e-4)
    return movement


def assert_only(movement, *parts):
    for part in PARTS:
        assert (abs(movement[part]) > 1e-8 * movement["opening"]) == (part in parts), part


def closed():
    table = members()
    return table[table["entry_date"] <= pd.Timestamp(YEAR_END)]


def value(day, table, keys=None):
    """By a plain run on the table, with no update."""
    return monitor.run(census(day, table, liability=keys or {}, experience=None, update=None)).total.mean


def test_interest(tmp_path):
    movement = moved(
        tmp_path, census(YEAR_END, liability={}), census(YEAR_END, liability={}, interest={"rate": 0.03})
    )
    assert_only(movement, "interest")
    assert movement["interest"] > 0


def test_membership(tmp_path):
    fewer = census(YEAR_END, liability={"file": members().iloc[:2000]})
    assert_only(moved(tmp_path, fewer, census(YEAR_END, liability={})), "membership")


def test_the_assumption(tmp_path):
    reweighted = census(YEAR_END, liability={}, experience={"year_weights": {2022: 0}})
    assert_only(moved(tmp_path, census(YEAR_END, liability={}), reweighted), "assumption")


def test_deaths_reported_late(tmp_path):
    table = members()
    before = unreported(table, table["exit_date"].between("2023-11-01", "2023-12-31"))
    movement = moved(tmp_path, *(census(YEAR_END, each, liability={}, **SETTLED) for each in (before, table)))
    assert_only(movement, "deaths")
    assert movement["deaths"] == pytest.approx(value(YEAR_END, table) - value(YEAR_END, before))


def test_late_deaths_among_other_corrections_are_estimated_and_said_to_be(tmp_path):
    table = members()
    before = unreported(table, table["exit_date"].between("2023-07-01", "2023-12-31"))
    raised = table.assign(amount=table["amount"] * 1.05)
    studies = (
        census(YEAR_END, each, liability={}, monitoring={"accept_fewer_deaths": True}, **SETTLED)
        for each in (before, raised)
    )
    movement = moved(tmp_path, *studies)
    assert movement["deaths"] == pytest.approx(value(YEAR_END, table) - value(YEAR_END, before), rel=0.25)
    assert "reported since" in movement["liabilities"]["pensions"]["notes"][0]


@pytest.mark.parametrize("keys", [{}, {"frequency": 12, "timing": "arrears", "retirement_age": 66}])
def test_a_closed_scheme_has_no_movement_in_membership(tmp_path, keys):
    movement = moved(
        tmp_path, *(census(day, closed(), liability=keys, **SETTLED) for day in (YEAR_END, QUARTER_END))
    )
    assert_only(movement, "time", "deaths")


def test_time_is_the_recursion_of_a_reserve_and_deaths_are_the_release_beyond_it(tmp_path):
    """(V − payments)(1 + i) is the expected value a year on, and the dead release theirs."""
    table, keys = closed(), {"escalation": 0.02}
    raised = table.assign(amount=table["amount"] * 1.02)
    first, second = (
        census(YEAR_END, table, liability=keys, **SETTLED),
        census(NEXT_YEAR_END, raised, liability=keys, **SETTLED),
    )
    movement = moved(tmp_path, first, second)
    paid = table["amount"][~(table["exit_date"] <= pd.Timestamp(YEAR_END))].sum()
    expected = (movement["opening"] - paid) * 1.04
    # Across a leap day, exact ages rise by up to a day more or less than a year.
    assert movement["time"] == pytest.approx(expected - movement["opening"], abs=1e-4 * expected)
    assert movement["deaths"] == pytest.approx(
        value(NEXT_YEAR_END, raised, keys) - expected, abs=1e-4 * expected
    )
    assert_only(movement, "time", "deaths")


def test_the_spouses_whom_deaths_bring_into_the_file_are_not_new_members(tmp_path):
    table, keys = closed().assign(share=0.5), {"reversion": "share", "spouse_age_gap": 0}
    dead = table[table["exit_date"].between("2024-01-01", "2024-12-31")]
    widowed = dead.assign(
        member="S" + dead["member"],
        sex=dead["sex"].map({"M": "F", "F": "M"}),
        entry_date=dead["exit_date"],
        exit_date=pd.NaT,
        status="alive",
        amount=dead["amount"] / 2,
        share=0,
    )
    first = census(YEAR_END, table, liability=keys, **SETTLED)
    second = census(NEXT_YEAR_END, pd.concat([table, widowed]), liability=keys, **SETTLED)
    assert_only(moved(tmp_path, first, second), "time", "deaths")


def test_entrants_and_leavers_are_membership_and_not_deaths(tmp_path):
    table = members()
    leavers = table.index[table["exit_date"].isna() & (table["entry_date"] < "2023-01-01")][:50]
    staying = table.copy()
    table.loc[leavers, ["exit_date", "status"]] = [pd.Timestamp("2024-02-01"), "left"]
    movement = moved(
        tmp_path, *(census(day, table, liability={}, **SETTLED) for day in (YEAR_END, QUARTER_END))
    )
    unchanged = value(QUARTER_END, staying[staying["entry_date"] <= pd.Timestamp(YEAR_END)])
    assert movement["membership"] == pytest.approx(value(QUARTER_END, table) - unchanged, rel=1e-3)


def test_a_list_of_those_in_force_gets_estimates_and_says_so(tmp_path):
    def study(day):
        living = closed()[~(closed()["exit_date"] <= pd.Timestamp(day))]
        return census(day, closed(), liability={"file": living[["sex", "birth_date", "amount"]]}, **SETTLED)

    days = (YEAR_END, date(2024, 6, 30))
    estimated = moved(tmp_path / "list", *map(study, days))
    exact = moved(tmp_path / "census", *(census(day, closed(), liability={}, **SETTLED) for day in days))
    assert estimated["time"] == pytest.approx(exact["time"], rel=0.05)
    assert estimated["deaths"] == pytest.approx(exact["deaths"], abs=1e-3 * exact["opening"])
    assert "does not show who died" in estimated["liabilities"]["pensions"]["notes"][0]


def test_another_kind_of_liability_is_rolled_forward_on_its_expected_payments(tmp_path, monkeypatch):
    monkeypatch.setattr(movement_module, "AnnuityBook", type("Other", (), {}))
    keys = {"frequency": 12}
    movement = moved(
        tmp_path, *(census(day, closed(), liability=keys, **SETTLED) for day in (YEAR_END, NEXT_YEAR_END))
    )
    result = monitor.run(census(YEAR_END, closed(), liability=keys, **SETTLED))
    paid = result.portfolios["pensions"].cash_flows(result.base)[0, 0]
    assert movement["time"] == pytest.approx(0.04 * movement["opening"] - paid * np.sqrt(1.04), rel=0.01)
    assert movement["deaths"] == 0
    assert "Membership holds all else" in movement["liabilities"]["pensions"]["notes"][0]


def test_a_correction_at_the_same_date_does_not_hide_the_quarter(tmp_path):
    monitor.update(census(YEAR_END, liability={}), tmp_path)
    monitor.update(census(QUARTER_END, liability={}), tmp_path)
    result = monitor.update(census(QUARTER_END, liability={}, interest={"rate": 0.05}), tmp_path)
    (section,) = findings(result).sections
    whole = section.blocks[1].rows.set_index("")["Total"]
    assert "since the update as at 31 December 2023" in section.blocks[1].caption
    correction, quarter = findings(result).answers
    assert correction.startswith("Since the last update at this date") and "time and" not in correction
    assert quarter.startswith("Since the update as at 31 December 2023") and "time and payments −" in quarter
    assert section.blocks[0].formats["pensions"] == section.blocks[1].formats["Total"]
    section.blocks[2].draw(axes := Figure().add_subplot())
    assert [bar.get_width() for bar in axes.patches] == whole.iloc[1:-1].tolist()
    assert whole.drop("Closing").sum() == pytest.approx(result.total.mean)
    assert whole["Time and payments"] < 0 and whole["Interest"] < 0


def test_what_puts_a_closed_scheme_s_movement_in_membership_is_named(tmp_path):
    table, keys = closed(), {"escalation": 0.03}
    before = unreported(table, table["exit_date"] >= "2023-12-01")
    second = census(QUARTER_END, table, start=date(2024, 1, 1), liability=keys, **SETTLED)
    movement = moved(tmp_path, census(YEAR_END, before, liability=keys, **SETTLED), second)
    late = value(YEAR_END, table, keys) - value(YEAR_END, before, keys)
    accrued = movement["closing"] * (1.03 ** (91 / 366) - 1)
    assert movement["membership"] == pytest.approx(late - accrued, rel=2e-3)
    rises, fewer = movement["liabilities"]["pensions"]["notes"]
    assert "a year's increase" in rises and "released in membership" in fewer


def test_deaths_that_a_pension_increase_moves_to_another_band_are_not_late(tmp_path):
    table = closed()
    bands = {"by": ["sex", "amount"], "bands": {"amount": [round(table["amount"].median())]}}
    raised = table.assign(amount=table["amount"] * 1.2)
    studies = (census(YEAR_END, each, liability={}, experience=bands, **SETTLED) for each in (table, raised))
    movement = moved(tmp_path, *studies)
    assert_only(movement, "membership")
    assert movement["membership"] == pytest.approx(0.2 * movement["opening"])


@pytest.mark.parametrize("cleared", [0, np.nan])
def test_deaths_still_release_reserves_when_their_amounts_are_cleared(tmp_path, cleared):
    def study(day, amount):
        table = closed().assign(amount=np.where(closed()["exit_date"] <= pd.Timestamp(day), amount, 1000))
        return census(day, table, liability={}, **SETTLED)

    exact, estimated = (
        moved(tmp_path / str(amount), study(YEAR_END, amount), study(NEXT_YEAR_END, amount))
        for amount in (1000, cleared)
    )
    released = value(
        NEXT_YEAR_END, unreported(closed(), closed()["exit_date"] > str(YEAR_END)).assign(amount=1000)
    )
    released -= exact["closing"]
    assert estimated["deaths"] == pytest.approx(exact["deaths"], abs=0.1 * released)
    assert "with their pensions" in estimated["liabilities"]["pensions"]["notes"][0]


def test_late_deaths_after_the_cut_off_are_deaths_and_not_membership(tmp_path):
    table, cut_off = closed().assign(amount=1000), {"late_deaths": "cut-off"}
    before = unreported(table, table["exit_date"] >= "2023-08-01")
    first, second = (
        census(day, each, liability={}, experience=cut_off, **SETTLED)
        for day, each in ((YEAR_END, before), (QUARTER_END, table))
    )
    movement, late = moved(tmp_path, first, second), value(YEAR_END, table) - value(YEAR_END, before)
    assert abs(movement["membership"]) < 0.2 * abs(late)
    (note,) = movement["liabilities"]["pensions"]["notes"]
    assert "after the last cut-off" in note


def test_members_removed_beside_late_deaths_are_not_all_taken_for_dead(tmp_path):
    table, keys = closed(), {"liability": {}, "experience": {"late_deaths": "cut-off"}, **SETTLED}
    fewer = table.drop(table.index[table["exit_date"].isna()][:500])
    movement = moved(tmp_path, census(YEAR_END, table, **keys), census(QUARTER_END, fewer, **keys))
    removed = value(QUARTER_END, fewer) - value(QUARTER_END, table)
    assert movement["membership"] == pytest.approx(removed, rel=0.1)
    assert "released in membership" in movement["liabilities"]["pensions"]["notes"][-1]


@pytest.mark.parametrize("joins", [True, False])
def test_the_past_deaths_of_a_section_that_joins_or_leaves_are_not_late(tmp_path, joins):
    tables = [closed().iloc[:2000], closed()][:: 1 if joins else -1]
    keys = {"liability": {}, "monitoring": {"accept_fewer_deaths": True}, **SETTLED}
    movement = moved(tmp_path, *(census(YEAR_END, table, **keys) for table in tables))
    assert_only(movement, "membership")
    assert "a section joins or leaves" in movement["liabilities"]["pensions"]["notes"][0]


def test_the_error_of_simulating_interest_stays_out_of_the_assumption(tmp_path):
    def movement(seed):
        keys = {"liability": {}, "interest": {"phi": 0.9, "sigma": 0.01}, "study": {"seed": seed}, **SETTLED}
        return moved(
            tmp_path / str(seed), *(census(day, closed(), **keys) for day in (YEAR_END, QUARTER_END))
        )

    one, other = movement(1), movement(2)
    assert abs(one["opening"] / other["opening"] - 1) > 1e-3
    for each in (one, other):
        assert_only(each, "time", "deaths", "interest")
    assert one["time"] == pytest.approx(other["time"])


def test_rows_for_the_year_to_date_show_the_same_deaths_as_quarters(tmp_path):
    lives = {"name": "pensions", "file": closed()[["sex", "birth_date", "amount"]]}
    quarters = [cells([2024], lambda year, sex, q=q: q, lives=500).assign(quarter=q) for q in (1, 2)]

    def study(count, *keys):
        rows = pd.concat(quarters[:count]).groupby(["year", "sex", "age", *keys], as_index=False)
        return grouped(
            rows[["deaths", "exposure"]].sum(),
            study={"valuation_date": (QUARTER_END, date(2024, 6, 30))[count - 1]},
            interest={"rate": 0.04},
            liability=[lives],
            **SETTLED,
        )

    by_quarter = moved(tmp_path / "quarters", study(1, "quarter"), study(2, "quarter"))
    assert by_quarter["deaths"] < -1e-3 * by_quarter["opening"]
    assert moved(tmp_path / "year", study(1), study(2))["deaths"] == pytest.approx(by_quarter["deaths"])
