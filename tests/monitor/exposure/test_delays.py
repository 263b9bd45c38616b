from datetime import date

import numpy as np
import pandas as pd
import pytest

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.table import LifeTable
from monitor.exposure.delays import ReportingDelay
from tests.monitor.exposure.studies import DATED, observe, total

START, EXTRACT = date(2021, 1, 1), date(2023, 12, 31)


def test_the_curve_allows_for_delays_that_cannot_yet_be_seen():
    random = np.random.default_rng(1)
    died = np.datetime64(EXTRACT) - random.integers(0, 500, 40_000)
    delays = random.integers(0, 400, died.size)
    seen = died + delays <= np.datetime64(EXTRACT)
    curve = ReportingDelay.estimate(died[seen], (died + delays)[seen], EXTRACT)
    np.testing.assert_allclose(curve.within, np.arange(1, 401) / 400, atol=0.015)
    assert np.mean(delays[seen] < 200) > 0.65, "the plain share is far above the true half"


def test_the_curve_by_hand():
    # Delays of 0, 1 and 2 days for old deaths, and 0 and 1 for deaths on the eve of the extract.
    died = np.datetime64(EXTRACT) - np.repeat([9, 9, 9, 1, 1], 6)
    curve = ReportingDelay.estimate(died, died + np.repeat([0, 1, 2, 0, 1], 6), EXTRACT)
    np.testing.assert_allclose(curve.within, [1 / 3, 2 / 3, 1])


def test_a_curve_that_the_data_cannot_give_is_refused():
    died = np.datetime64(EXTRACT) - np.repeat([100, 1], 20)
    with pytest.raises(InputError, match="only recent deaths were reported quickly"):
        ReportingDelay.estimate(died, died + np.repeat([50, 0], 20), EXTRACT)
    with pytest.raises(InputError, match="at least 30 deaths"):
        ReportingDelay.estimate(died[:5], died[:5], EXTRACT)


def test_both_allowances_remove_the_bias_of_late_deaths():
    random, lives = np.random.default_rng(2), 100_000
    death = np.datetime64(START) + (365.25 * random.exponential(1 / 0.03, lives)).astype(int)
    report = death + random.exponential(90, lives).astype(int)
    known, blank = report <= np.datetime64(EXTRACT), np.datetime64("NaT")
    dates = {"death_date": np.where(known, death, blank), "report_date": np.where(known, report, blank)}
    census = pd.DataFrame(dates).assign(birth_date="1950-05-05", entry_date=str(START))
    basis = Basis(LifeTable(np.full(120, -np.expm1(-0.03))))

    def last_year(**keys):
        experience = observe(census, basis=basis, end=EXTRACT, **keys).experience.between(2023)
        return total(experience, "deaths") / total(experience, "expected")

    assert last_year() < 0.8
    assert last_year(late_deaths="delay-curve") == pytest.approx(1, abs=0.05)
    assert last_year(late_deaths="cut-off", cut_off_months=9) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("extract", "end"),
    [
        (None, date(2022, 12, 31)),
        (date(2023, 9, 15), date(2023, 3, 15)),
        (date(2024, 6, 1), date(2023, 6, 30)),
    ],
)
def test_the_cut_off_counts_back_from_the_extract(extract, end):
    keys = {"end": date(2023, 6, 30), "late_deaths": "cut-off", "extract_date": extract}
    assert observe(DATED, "1950-01-01,2020-01-01,,alive", **keys).end == end
