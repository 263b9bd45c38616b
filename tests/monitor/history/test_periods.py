"""Predictions beside periods whose exposure has since been restated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import monitor
from monitor.history import store
from monitor.history.migrations import migrated
from monitor.history.periods import period_table
from monitor.history.records import History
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


def periods_after(folder, *studies):
    for study in studies:
        result = monitor.update(study, folder)
    return period_table(result.history.lines[-1]).dropna().set_index("group")


@pytest.mark.parametrize(("past", "lives"), [(50, 2000), (2000, 2000), (20, 40)])
def test_a_scaled_prediction_is_the_one_that_the_whole_exposure_would_have_had(tmp_path, past, lives):
    first, so_far, whole = (
        cells([2020], lives=past),
        cells([2021], lives=lives / 2),
        cells([2021], lives=lives),
    )
    men = periods_after(tmp_path, *map(grouped, (first, so_far, whole))).loc["M"]
    shape, rate = 100 + first.query("sex == 'M'")["deaths"].sum(), 100 + men["expected"] * past / lives
    law = stats.nbinom(shape, rate / (rate + men["expected"]))
    assert men["predicted"] == pytest.approx(law.mean(), rel=0.01)
    assert [men["lower"], men["upper"]] == pytest.approx(law.ppf([0.05, 0.95]), abs=0.2 * law.std())


def test_a_group_that_arrives_later_scales_the_total_and_not_the_other_group(tmp_path):
    year = cells([2021])
    men = periods_after(tmp_path, grouped(cells([2020])), grouped(year.query("sex == 'M'"))).loc["M"]
    periods = periods_after(tmp_path, grouped(year))
    assert periods.loc["M"].equals(men) and "F" not in periods.index
    total = periods.loc["all"]
    assert total["predicted"] / total["expected"] == pytest.approx(men["predicted"] / men["expected"])


def test_under_a_delay_curve_a_prediction_grows_with_the_deaths_reported(tmp_path):
    table = members()
    delays = np.random.default_rng(1).exponential(60, len(table)).round()
    table["report_date"] = table["exit_date"] + pd.to_timedelta(delays, "D")

    def study(day):
        known = unreported(table, table["report_date"] > str(day))
        known["report_date"] = known["report_date"].where(known["exit_date"].notna())
        return census(day, known, experience={"late_deaths": "delay-curve"})

    early = periods_after(tmp_path, study(YEAR_END), study(QUARTER_END)).loc["all"]
    later = periods_after(tmp_path, study(NEXT_YEAR_END)).loc["all"].iloc[0]
    assert later["expected"] > 1.5 * early["expected"]
    assert later["predicted"] / later["expected"] == pytest.approx(
        early["predicted"] / early["expected"], rel=0.01
    )
    assert later["lower"] <= later["deaths"] <= later["upper"]


def test_a_renamed_group_leaves_the_total_as_it_was(tmp_path):
    def study(years, name):
        regions = pd.concat([cells(years).assign(region="North"), cells(years, seed=1).assign(region=name)])
        return grouped(regions, experience={"by": ["sex", "region"]})

    before = periods_after(tmp_path, study([2020], "West"), study([2020, 2021], "West"))
    after = periods_after(tmp_path, study([2020, 2021], "Wales"))
    assert after.loc["all"].equals(before.loc["all"])
    assert len(after) == len(before) - 2


def test_the_first_format_s_missing_exposure_is_recovered_when_a_group_came_later(tmp_path):
    year = cells([2021])
    periods_after(tmp_path, grouped(cells([2020])), grouped(year.query("sex == 'M'")), grouped(year))
    (line,) = store.read(tmp_path).lines
    entries = [
        replace(entry, predictions=tuple(replace(each, exposure=0.0) for each in entry.predictions))
        for entry in line.entries
    ]
    (recovered,) = migrated(History((replace(line, entries=tuple(entries)),)), 1).lines
    assert recovered.entries == line.entries
