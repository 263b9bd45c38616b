"""Every day is counted once and none is lost, however the extracts arrive."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import monitor
from tests.monitor.history.schemes import (
    NEXT_YEAR_END,
    QUARTER_END,
    START,
    YEAR_END,
    cells,
    census,
    deaths,
    deaths_until,
    grouped,
    history_of,
    members,
    said,
    stored,
    unreported,
)


@pytest.fixture(scope="module")
def first_archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    monitor.update(census(YEAR_END), folder)
    return stored(folder)


@pytest.fixture
def history(tmp_path, first_archive):
    """A history that holds 2022 and 2023."""
    (tmp_path / "history.zip").write_bytes(first_archive)
    return tmp_path


@pytest.mark.parametrize("forgetting", [1, 0.8])
def test_ten_yearly_updates_equal_one(tmp_path, forgetting):
    years, model = range(2010, 2020), {"update": {"forgetting": forgetting}}
    for year in years:
        last = monitor.update(grouped(cells([year], lives=200), **model), tmp_path)
    once = monitor.run(grouped(cells(years, lives=200), **model))
    assert history_of(last)["updates"] == 10
    np.testing.assert_allclose(
        [last.update.shape, last.update.rate], [once.update.shape, once.update.rate], 1e-12
    )


@pytest.mark.parametrize("start", [START, date(2024, 1, 1), date(2023, 7, 1), date(2023, 11, 15)])
def test_cumulative_new_and_overlapping_extracts_all_give_the_cells_of_one_run(history, start):
    result = monitor.update(census(date(2024, 5, 20), start=start), history)
    once = monitor.run(census(date(2024, 5, 20)))
    xr.testing.assert_allclose(result.update.experience.cells, once.update.experience.cells, rtol=1e-9)
    assert history_of(result)["restatements"] == []
    assert ("covers only part of 1 October 2023" in said(result)) == (start.day == 15)


def test_the_same_extract_again_changes_nothing_even_in_another_order(history):
    before = stored(history)
    result = monitor.update(census(YEAR_END, members().sample(frac=1, random_state=0)), history)
    assert not result.recorded
    assert stored(history) == before


def test_late_reported_deaths_replace_their_periods_and_are_shown(tmp_path):
    table = members()
    late = table.index[table["exit_date"].between("2023-12-01", "2023-12-31")]
    monitor.update(census(YEAR_END, unreported(table, late)), tmp_path)
    result = monitor.update(census(QUARTER_END), tmp_path)
    (change,) = history_of(result)["restatements"]
    assert (change["start"], change["end"]) == ("2023-10-01", "2023-12-31")
    assert change["deaths"] - change["deaths_before"] == len(late) > 0
    assert change["exposure"] < change["exposure_before"]
    assert deaths(result) == deaths_until(QUARTER_END)
    assert "restates 1 earlier period" in said(result)


@pytest.mark.parametrize("cumulative", [True, False])
def test_late_deaths_before_the_start_are_pointed_out_with_a_remedy_that_works(tmp_path, cumulative):
    table = members()
    late = table.index[table["exit_date"].between("2023-12-01", "2023-12-31")]
    quarter = table["exit_date"].between("2023-10-01", "2023-12-31").sum()
    monitor.update(census(YEAR_END, unreported(table, late)), tmp_path)
    sent = table if cumulative else table[~(table["exit_date"] < "2023-12-01")]
    text = said(monitor.update(census(QUARTER_END, sent, start=date(2024, 1, 1)), tmp_path))
    listed = quarter if cumulative else len(late)
    assert f"lists {listed} deaths where the history has {quarter - len(late)}," in text
    assert "set `start = 2023-10-01`" in text
    mended = monitor.update(census(QUARTER_END, start=date(2023, 10, 1)), tmp_path)
    assert deaths(mended) == deaths_until(QUARTER_END)
    assert "Before its `start`" not in said(mended)


def test_deaths_outside_the_ages_of_the_study_are_not_taken_for_late_ones(tmp_path):
    keys = {"experience": {"ages": [72, 84]}}
    assert deaths(monitor.update(census(YEAR_END, **keys), tmp_path)) < 0.8 * deaths_until(YEAR_END)
    result = monitor.update(census(QUARTER_END, start=date(2024, 1, 1), **keys), tmp_path)
    assert "Before its `start`" not in said(result)


def test_a_file_without_its_past_deaths_cannot_erase_them(history):
    table, before = members(), stored(history)
    recent = table[~(table["exit_date"] <= pd.Timestamp(YEAR_END))]
    with pytest.raises(monitor.InputError, match="set `start = 2024-01-01`"):
        monitor.update(census(QUARTER_END, recent), history)
    assert stored(history) == before
    result = monitor.update(census(QUARTER_END, recent, start=date(2024, 1, 1)), history)
    assert deaths(result) == deaths_until(QUARTER_END)
    forced = monitor.update(census(QUARTER_END, recent, monitoring={"accept_fewer_deaths": True}), history)
    assert deaths(forced) == deaths_until(QUARTER_END, recent)


def test_an_old_file_under_a_new_date_is_pointed_out(history):
    table = members()
    stale = unreported(table, table["exit_date"] > pd.Timestamp(YEAR_END))
    assert "If the file is out of date" in said(monitor.update(census(QUARTER_END, stale), history))


def test_years_that_a_grouped_file_lacks_are_kept_though_the_study_starts_before_them(tmp_path):
    keys = {"experience": {"start": date(2020, 1, 1)}}
    monitor.update(grouped(cells([2020, 2021]), **keys), tmp_path)
    result = monitor.update(grouped(cells([2022]), **keys), tmp_path)
    assert deaths(result) == cells([2020, 2021, 2022])["deaths"].sum()


def test_a_gap_is_named_and_an_older_extract_fills_it_but_replaces_nothing(history):
    result = monitor.update(census(NEXT_YEAR_END, start=date(2024, 4, 1)), history)
    assert history_of(result)["gaps"] == [{"start": "2024-01-01", "end": "2024-03-31"}]
    assert result.summary["experience"]["start"] == "2022-01-01"
    assert "no experience for 1 January 2024 to 31 March 2024" in said(result)
    table = members()
    older = census(QUARTER_END, unreported(table, table.index[table["exit_date"] < "2023-01-01"][:3]))
    result = monitor.update(older, history)
    assert deaths(result) == deaths_until(NEXT_YEAR_END)
    assert history_of(result)["gaps"] == []
    assert history_of(result)["updates"] == 2
    assert "the record was kept" in said(result)
    before = stored(history)
    assert not monitor.update(older, history).recorded
    assert stored(history) == before


def test_a_yearly_row_replaces_the_quarters_within_it(tmp_path):
    table = cells([2020])
    quarterly = pd.concat(
        [table.assign(quarter=quarter, exposure=500, deaths=table["deaths"] // 4) for quarter in (1, 2)]
    )
    monitor.update(grouped(quarterly), tmp_path)
    result = monitor.update(grouped(table), tmp_path)
    assert deaths(result) == table["deaths"].sum()
    assert len(history_of(result)["periods"]) == 1


def test_groups_may_come_and_go(tmp_path):
    def extract(year, regions):
        table = pd.concat([cells([year]).assign(region=region) for region in regions])
        return grouped(table, experience={"by": ["region"]})

    monitor.update(extract(2020, ["north", "south"]), tmp_path)
    result = monitor.update(extract(2021, ["east", "south"]), tmp_path)
    first, second = (cells([year])["deaths"].sum() for year in (2020, 2021))
    totals = result.update.experience.totals("group")["deaths"].to_series().to_dict()
    assert totals == {"north": first, "south": first + second, "east": second}
    assert history_of(result)["line"] == 1
    predicted = result.to_dataframe("Periods").dropna().set_index("group")["predicted"]
    assert predicted["south"] == pytest.approx(first, rel=0.02)
    assert not {"east", "all"} & set(predicted.index)


def test_new_deaths_are_predicted_by_the_posterior_from_before_they_were_seen(tmp_path):
    earlier = monitor.update(grouped(cells([2020], lives=100)), tmp_path).update
    result = monitor.update(grouped(cells([2020, 2021], lambda year, sex: 1 + (year - 2020), 100)), tmp_path)
    row = result.to_dataframe("Periods").dropna().set_index("group").loc["M"]
    law = stats.nbinom(earlier.shape[0], earlier.rate[0] / (earlier.rate[0] + row["expected"]))
    assert row["predicted"] == pytest.approx(law.mean(), rel=0.01)
    np.testing.assert_allclose([row["lower"], row["upper"]], law.ppf([0.05, 0.95]), atol=1)
    assert row["deaths"] > row["upper"]


@pytest.mark.parametrize(
    ("reason", "change"),
    [
        ("basis", {"basis": {"table": {"M": "soa:830", "F": "soa:829"}}}),
        ("grouping", {"experience": {"by": []}}),
        ("ages", {"experience": {"ages": [60, 90]}}),
    ],
)
def test_another_way_of_counting_starts_a_new_line_and_the_old_can_be_taken_up_again(history, reason, change):
    start = date(2024, 1, 1)
    result = monitor.update(census(QUARTER_END, start=start, **change), history)
    summary = history_of(result)
    assert (summary["line"], summary["line_started_by"], summary["updates"]) == (2, [reason], 1)
    assert summary["periods"][0]["start"] == "2024-01-01"
    assert f"The old line keeps {deaths_until(YEAR_END)} deaths" in said(result)
    assert deaths(monitor.update(census(QUARTER_END, start=start), history)) == deaths_until(QUARTER_END)


@pytest.mark.parametrize(
    "model",
    [{"prior_cv": 0.3}, {"model": "beta-binomial"}, {"model": "gompertz", "method": "maximum-likelihood"}],
)
def test_another_model_starts_a_new_line_on_the_same_deaths(history, model):
    result = monitor.update(census(QUARTER_END, start=date(2024, 1, 1), update=model), history)
    assert history_of(result)["line_started_by"] == ["model"]
    assert deaths(result) == deaths_until(QUARTER_END)
    assert history_of(result)["periods"][-1]["predicted"] is None
    later = monitor.update(census(date(2024, 6, 30), start=date(2024, 4, 1), update=model), history)
    period = history_of(later)["periods"][-1]
    assert period["predicted"] == pytest.approx(period["expected"], rel=0.25)


def test_a_seed_a_default_written_out_or_a_new_liability_keeps_the_line(history):
    study = census(YEAR_END, liability={}, study={"seed": 5, "draws": 120}, update={"prior_cv": 0.1})
    summary = monitor.update(study, history).summary
    assert (summary["history"]["line"], summary["history"]["updates"]) == (1, 2)
    assert summary["movement"]["membership"] == summary["liabilities"]["pensions"]["mean"]


def test_data_without_dates_are_refused(tmp_path):
    with pytest.raises(monitor.InputError, match="no dates or years"):
        monitor.update(grouped(cells([2020]).drop(columns="year")), tmp_path / "history")
    assert not (tmp_path / "history").exists()


@pytest.mark.parametrize(("rows", "whom"), [("sex == 'M'", "women"), ("age >= 78", "men")])
def test_some_rows_of_a_period_cannot_erase_the_others(tmp_path, rows, whom):
    table = cells([2020])
    monitor.update(grouped(table), tmp_path)
    before, lost = stored(tmp_path), table["deaths"].sum() - table.query(rows)["deaths"].sum()
    with pytest.raises(monitor.InputError, match=f"has {lost:,} of their deaths, above all for {whom}"):
        monitor.update(grouped(table.query(rows)), tmp_path)
    assert stored(tmp_path) == before


def test_deaths_that_move_to_another_group_are_not_lost(tmp_path):
    for region in ("north", "south"):
        study = grouped(cells([2020]).assign(region=region), experience={"by": ["region"]})
        result = monitor.update(study, tmp_path)
        assert deaths(result) == cells([2020])["deaths"].sum()
        assert {row["group"] for row in history_of(result)["path"]} >= {region, "all"}


def test_a_small_scheme_cannot_lose_its_deaths_one_at_a_time(tmp_path):
    table, day = members().iloc[:250], date(2022, 3, 31)
    assert deaths(monitor.update(census(day, table), tmp_path)) == 1
    with pytest.raises(monitor.InputError, match="set `start = 2022-04-01`"):
        monitor.update(census(date(2022, 6, 30), table[~(table["exit_date"] <= pd.Timestamp(day))]), tmp_path)


def test_members_of_a_group_that_the_extract_lacks_are_valued_on_its_history(tmp_path):
    def study(table):
        lives = pd.DataFrame({"age": 70, "sex": "M", "amount": [1, 3], "region": ["north", "south"]})
        books = {"interest": {"rate": 0.03}, "liability": [{"name": "pensions", "file": lives}]}
        return grouped(table, experience={"by": ["region"]}, **books)

    first = pd.concat(
        [cells([2020], lambda year, sex: 2).assign(region="north"), cells([2020]).assign(region="south")]
    )
    second = cells([2021]).assign(region="south")
    monitor.update(study(first), tmp_path)
    once = monitor.run(study(pd.concat([first, second])))
    assert monitor.update(study(second), tmp_path).total.mean == pytest.approx(once.total.mean)


def test_a_group_cannot_take_the_name_of_the_total(tmp_path):
    with pytest.raises(monitor.InputError, match='"all" in the column region'):
        monitor.update(grouped(cells([2020]).assign(region="all"), experience={"by": ["region"]}), tmp_path)


def test_recorded_days_after_a_new_cut_off_are_said_to_be_used(history):
    result = monitor.update(census(YEAR_END, experience={"late_deaths": "cut-off"}), history)
    assert deaths(result) == deaths_until(YEAR_END)
    assert "ends on 30 June 2023, but the history runs to 31 December 2023" in said(result)


def test_a_corrected_old_year_is_told_which_valuation_date_to_give(tmp_path):
    monitor.update(grouped(cells([2020, 2021])), tmp_path)
    corrected = cells([2020], seed=1)
    assert "`valuation_date = 2021-12-31`" in said(monitor.update(grouped(corrected), tmp_path))
    result = monitor.update(grouped(corrected, study={"valuation_date": date(2021, 12, 31)}), tmp_path)
    assert deaths(result) == corrected["deaths"].sum() + cells([2021])["deaths"].sum()


def monthly(months):
    return pd.concat([cells([2021], lives=200, seed=month).assign(month=month) for month in months])


def test_a_missing_month_is_a_gap_that_its_own_rows_can_fill(tmp_path):
    result = monitor.update(grouped(monthly([1, 3])), tmp_path)
    assert history_of(result)["gaps"] == [{"start": "2021-02-01", "end": "2021-02-28"}]
    filled = monitor.update(grouped(monthly([2]), study={"valuation_date": date(2021, 3, 31)}), tmp_path)
    assert history_of(filled)["gaps"] == []
    assert deaths(filled) == monthly([1, 2, 3])["deaths"].sum()


def test_a_file_that_lacks_a_recorded_month_cannot_erase_it(tmp_path):
    monitor.update(grouped(monthly([1, 2, 3])), tmp_path)
    before, lost = stored(tmp_path), monthly([2])["deaths"].sum()
    with pytest.raises(monitor.InputError, match=f"no rows for part .* so {lost} of their deaths"):
        monitor.update(grouped(monthly([1, 3, 4])), tmp_path)
    assert stored(tmp_path) == before
