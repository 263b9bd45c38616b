from dataclasses import replace

import numpy as np
import pytest

from models.errors import InputError
from models.mortality.experience import CELL, Experience
from models.mortality.groups import Grouping
from models.mortality.lifetimes import Lifetimes


def test_conversion_moves_half_a_year_for_each_death_and_comes_back():
    central = Experience.from_arrays([10, 0], [95, 0], [95 * 0.1, 0], ages=[70], years=[2020, 2021])
    initial = central.initial()
    assert initial.exposure_kind == "initial" and initial.initial() is initial
    np.testing.assert_allclose(initial.cells["exposure"], [[[100, 0]]])
    np.testing.assert_allclose(initial.cells["expected"], [[[100 * (1 - np.exp(-0.1)), 0]]])
    np.testing.assert_allclose(initial.central().cells["expected"], central.cells["expected"])


@pytest.mark.parametrize("counts", [(1, 0.3, 0.01), (5, 5, 5)])
def test_initial_exposure_with_no_central_equivalent_is_refused(counts):
    with pytest.raises(InputError, match="to be made central"):
        Experience.from_arrays(*counts, ages=[70], years=[2020], exposure_kind="initial").central()


def test_ratios_have_the_tabulated_poisson_limits_and_split_by_any_column():
    grouping = Grouping.of({"sex": "MF", "band": ["low", "high"]})
    deaths = np.reshape([4, 6, 0, 0], (4, 1, 1))
    experience = Experience.from_arrays(deaths, 100, 5, ages=[70], years=[2020], grouping=grouping)
    rows = experience.ratios("sex")
    assert rows["sex"].tolist() == ["M", "F"]
    np.testing.assert_allclose(
        rows[["ratio", "lower", "upper"]], [[1, 0.4795, 1.8390], [0, 0, 0.3689]], atol=1e-4
    )
    assert experience.ratios("band", "year")["deaths"].tolist() == [4, 6]
    with pytest.raises(InputError, match="not by 'region'"):
        experience.ratios("region")
    with pytest.raises(InputError, match="no amounts"):
        experience.ratios(amounts=True)


def test_intervals_by_amounts_cover_the_truth_when_pensions_differ():
    random, trials = np.random.default_rng(1), 2000
    amounts, chance = random.lognormal(8, 1, 1000), 0.1
    by_amount = {
        "amount_deaths": random.poisson(chance, (trials, amounts.size)) @ amounts,
        "amount_exposure": amounts.sum(),
        "amount_expected": chance * amounts.sum(),
        "amount_squared_expected": chance * amounts @ amounts,
    }
    experience = Experience.from_arrays(100, 1000, 100, ages=[70], years=np.arange(trials))
    cells = {name: (CELL, np.broadcast_to(values, (1, 1, trials))) for name, values in by_amount.items()}
    rows = replace(experience, cells=experience.cells.assign(cells)).ratios("year", amounts=True)
    assert 0.94 < np.mean((rows["lower"] < 1) & (rows["upper"] > 1)) < 0.975


def test_lifetimes_are_clipped_to_calendar_years():
    lifetimes = Lifetimes([60, 70], [62.5, 70.5], [True, True], [0, 1], [2018.5, 2021], [2021, 2021.5])
    early, late = lifetimes.between(2019, 2020), lifetimes.between(2021)
    assert (early.entry_age.tolist(), early.exit_age.tolist(), early.died.tolist()) == (
        [60.5],
        [62.5],
        [True],
    )
    assert late.group.tolist() == [1]
    assert not lifetimes.between(None, 2019).died.any()


@pytest.mark.parametrize(
    "spells", [([60], [59], [0]), ([60], [61], [2]), ([60, 61], [62], [0]), ([np.nan], [1], [0])]
)
def test_impossible_lifetimes_are_refused(spells):
    with pytest.raises(InputError):
        Lifetimes(*spells)
