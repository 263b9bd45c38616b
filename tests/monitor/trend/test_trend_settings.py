"""`[trend]` and `[one_year]` without the sampler."""

from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure

import monitor
from models.bayes.population.family import STRUCTURES
from models.bayes.population.model import PopulationModel
from models.errors import InputError
from monitor import trend
from monitor.backtesting import BacktestSettings
from monitor.context import Context
from monitor.trend.backtest import fold_periods
from monitor.trend.family import FamilyTrend
from monitor.trend.limits import joint_limits
from tests.populations import long_table, simulated
from tests.studies import STUDY, write_study

POPULATION = simulated(ages=(50, 95), years=(1960, 2024), sexes=2).population
TABLE = long_table(POPULATION)


def read(table=TABLE, **keys):
    return monitor.check({"study": {"name": "Trend"}, "trend": {"file": table, **keys}}).population


def test_the_study_and_the_library_offer_the_same_models():
    assert set(STRUCTURES) <= set(trend.MODELS)
    assert read().model == PopulationModel()


def test_default_ages_years_and_sexes():
    data = read()
    assert "men and women aged 55 to 89 in 1975 to 2024" in data.description
    assert data.history.first_year == 1960 and data.grouping.labels == ("M", "F")
    assert (
        "of women aged 60 to 95 in 1960" in read(sex="female", ages=[60, 95], years=[1960, 2000]).description
    )


def test_an_open_age_group_is_never_fitted_as_one_age():
    table = TABLE[TABLE["age"] <= 85].astype({"age": str}).replace({"age": {"85": "85+"}})
    assert read(table).population.last_age == read(table, ages=[60, 85]).population.last_age == 84


def test_a_pandemic_at_full_weight_is_pointed_out():
    assert "year_weights = { 2020 = 0, 2021 = 0 }" in read().description
    assert not read(year_weights={"2020": 1}).warnings and not read(years=[1980, 2019]).warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "lee_carter"}, "lee-carter"),
        ({"years": [1950, 2000]}, "has the years 1960 to 2024"),
        ({"ages": [89, 55]}, "lowest first"),
        ({"years": [2020, 2022]}, "at least 5 ages and 5 years"),
        ({"year_weights": {"2202": 0}}, "names 2202"),
        ({"year_weights": {"2020": 15}}, "year_weights"),
        ({"priors": {"drift": {"distribution": "half-normal", "scale": 0.01}}}, "same kind as LogNormal"),
        ({"priors": {"long_term_drift": {"distribution": "normal", "mean": -1.5, "sd": 1}}}, "write 1% as"),
        ({"jump_off": "actual"}, "'fitted' or 'observed'"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        read(**keys)


def test_an_incomplete_last_year_does_not_pass_for_improvement():
    def with_share(share):
        return TABLE.assign(deaths=TABLE["deaths"] * np.where(TABLE["year"] == 2024, share, 1))

    assert "deaths of 2024 are only 4" in read(with_share(0.5)).description
    with pytest.raises(InputError, match="exposure but no deaths in 2024"):
        read(with_share(0))
    assert not read(with_share(0), year_weights={"2020": 1, "2024": 0}).warnings


def test_the_populations_own_rates_reach_down_to_its_youngest_age():
    data = read(ages=[60, 69], years=[2010, 2019])
    fitted = FamilyTrend(data, data.model.approximate(data.population, draws=100))
    force = fitted.population_scenarios(Context(draws=10)).central().force([49, 52, 65], 2019)[0, :, :, 0]
    recent = POPULATION.select((52, 52), (2015, 2019))
    assert np.isnan(force[:, 0]).all()
    np.testing.assert_allclose(force[:, 1], recent.rates.mean(axis=(1, 2)))
    np.testing.assert_allclose(force[:, 2], fitted.fit.basis().force(65, 2019).ravel())


def test_a_trend_shows_itself_as_its_fit_does():
    data = read(ages=[60, 69], years=[2010, 2019])
    fitted = FamilyTrend(data, data.model.approximate(data.population, draws=100))
    assert fitted.to_dataframe().equals(fitted.fit.to_dataframe())
    assert fitted._repr_html_() == fitted.fit._repr_html_()
    (axes,) = fitted.plot(Figure().add_subplot()).axes
    assert axes.get_ylabel() == "Force of mortality at age 64"


@pytest.mark.parametrize(
    ("table", "year", "phrase"),
    [
        (TABLE, 2030, "end 6 years before"),
        (TABLE, 2020, "hindsight"),
        (TABLE[TABLE["sex"] == "M"], 2024, "mortality of one population is applied to every life"),
    ],
)
def test_what_is_doubtful_in_the_joint_with_a_portfolio_is_said(table, year, phrase):
    data, context = read(table), Context(valuation_date=date(year, 12, 31))
    result = SimpleNamespace(inputs=SimpleNamespace(basis=None), liabilities=["pensions"], context=context)
    _, limit = joint_limits(data, data.people, result)
    assert phrase in limit


def test_folds_see_only_the_past():
    periods = fold_periods(POPULATION, BacktestSettings())
    spans = [(seen.first_year, seen.last_year, later.first_year, later.last_year) for seen, later in periods]
    assert spans == [(1965, 1994, 1995, 2004), (1975, 2004, 2005, 2014), (1985, 2014, 2015, 2024)]
    for origin in (1980, 2024):
        with pytest.raises(InputError, match="origins from 1989 to 2023"):
            fold_periods(POPULATION, BacktestSettings(origins=[origin], window=30))


def test_one_year_with_a_portfolio_update_alone(tmp_path):
    year = monitor.run(write_study(tmp_path, STUDY + "\n[one_year]\nlevel = 0.95\n")).summary["one_year"]
    assert set(year["parts"]) == {"process", "level"}
    assert year["parts"]["process"]["value_at_risk"] < year["value_at_risk"] < year["run_off"]


def test_one_year_needs_a_liability():
    with pytest.raises(InputError, match=r"\[\[liability\]\]"):
        monitor.check({"study": {"name": "Trend"}, "trend": {"file": TABLE}, "one_year": {}})
