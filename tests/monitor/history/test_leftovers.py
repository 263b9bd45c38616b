"""A study that is only partly moved on to the next quarter."""

import pytest

import monitor
from monitor import pipeline
from tests.monitor.history.schemes import (
    QUARTER_END,
    YEAR_END,
    cells,
    census,
    grouped,
    members,
    said,
    unreported,
)


def test_an_end_that_was_left_behind_is_pointed_out(tmp_path):
    def update(day, end):
        return said(monitor.update(census(day, experience={"end": end}), tmp_path))

    assert "`end`" not in update(YEAR_END, YEAR_END)
    for _ in range(2):  # the same command gives the same report
        assert "`end` under [experience] is still 31 December 2023" in update(QUARTER_END, YEAR_END)
    assert "`end`" not in update(QUARTER_END, QUARTER_END)


def test_a_liability_left_on_the_old_extract_is_pointed_out(tmp_path):
    new = members()
    old = unreported(new, new["exit_date"] > str(YEAR_END))
    monitor.update(census(YEAR_END, old, liability={}), tmp_path)
    stale = monitor.update(census(QUARTER_END, new, liability={"file": old}), tmp_path)
    assert "unchanged since the update as at 31 December 2023" in said(stale)
    assert "unchanged since" not in said(monitor.update(census(QUARTER_END, new, liability={}), tmp_path))


def test_a_misnamed_group_is_refused_before_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(pipeline, "evaluate", lambda inputs: pytest.fail("it was fitted"))
    with pytest.raises(monitor.InputError, match="`reference` names 'men'"):
        monitor.update(census(YEAR_END, monitoring={"reference": {"men": 0.9}}), tmp_path)


@pytest.mark.parametrize("method", ["cut-off", "delay-curve"])
def test_an_extract_date_that_was_left_behind_is_pointed_out(tmp_path, method):
    table = members()
    table = unreported(table, table["exit_date"] > str(YEAR_END))
    table["report_date"] = table["exit_date"]
    keys = {"experience": {"late_deaths": method, "extract_date": YEAR_END}}
    assert "no later deaths" not in said(monitor.update(census(YEAR_END, table, **keys), tmp_path))
    assert "remove `extract_date`" in said(monitor.update(census(QUARTER_END, table, **keys), tmp_path))


@pytest.mark.parametrize("experience", [{}, {"end": QUARTER_END}])
def test_grouped_data_without_a_later_row_are_pointed_out(tmp_path, experience):
    monitor.update(grouped(cells([2023])), tmp_path)
    stale = grouped(cells([2023]), study={"valuation_date": QUARTER_END}, experience=experience)
    assert "experience still ends on 31 December 2023" in said(monitor.update(stale, tmp_path))
