"""Each source of mortality against each kind of liability, on members who outlive their table."""

import tomllib
from functools import partial

import numpy as np
import pandas as pd
import pytest

import monitor
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.risk import measures
from models.risk.valuation import value
from monitor import liabilities, trend, updates
from tests.studies import STUDY, TABLES, members
from tests.support import ROOT

DRAWS = 100
SAMPLED = pytest.mark.sampler
QUICK = {"chain_length": 400}
"""Shorter chains fail their checks and are run again, which takes longer."""
POPULATION = {"file": ROOT / "examples/data/simulated_population.csv", "sex": "male", "years": [2005, 2019]}
CANDIDATES = [{"name": f"{share}", "table": TABLES, "multiplier": share} for share in (0.7, 0.75, 0.8, 1.0)]
TREND = POPULATION | {"ages": [65, 84], **QUICK}
INTENSITY = POPULATION | {"model": "intensity", "cohorts": [1940, 1943], **QUICK}
UPDATES = {
    "poisson-gamma": {},
    # Each age learns alone from its few deaths, so only a wide prior lets this model move.
    "beta-binomial": {"prior_cv": 0.5},
    "scenarios": {"scenario": CANDIDATES},
    **{law: {"method": "maximum-likelihood"} for law in ("gompertz", "makeham", "weibull")},
    "dynamic": QUICK,
    "phase-type": QUICK,
}
FAMILY = {
    "lee-carter": {},
    "cbd": {"likelihood": "binomial"},
    "apc": {"likelihood": "poisson"},
    "renshaw-haberman": {},
    "m7": {"jump_off": "observed"},
    "plat": {"sex": None},
}


def study(**sections):
    settings = tomllib.loads(STUDY)
    settings["study"]["draws"] = DRAWS
    settings["experience"]["file"] = members()
    return monitor.load_study(settings, **{"liability": None} | sections)


def from_study(update=None, **sections):
    """Studies with the same [trend] share its posterior, through the cache."""
    own = (
        {"experience": None, "update": None}
        if update is None
        else {"update": {"model": update} | UPDATES[update]}
    )
    return monitor.run(study(**own, **sections)).mortality


def by_laplace(model):
    """The sampler would need a compilation for each model, and gives a fit of the same form."""
    inputs = monitor.check(
        study(experience=None, update=None, trend=TREND | {"model": model} | FAMILY[model])
    )
    fit = inputs.population.model.approximate(inputs.population.population, draws=DRAWS)
    return fit.scenarios(inputs.basis, draws=DRAWS, seed=1)


def source(name, make, sampled=True):
    return pytest.param(make, id=name, marks=SAMPLED if sampled else ())


SOURCES = [
    *(source(name, partial(from_study, name), keys is QUICK) for name, keys in UPDATES.items()),
    *(source(name, partial(by_laplace, name), sampled=False) for name in FAMILY),
    source(trend.DEFAULT, partial(from_study, trend=TREND)),
    source("intensity", partial(from_study, trend=INTENSITY)),
    # An update joins a trend by multiplying it, or by replacing the table and keeping its improvement.
    source("trend and poisson-gamma", partial(from_study, "poisson-gamma", trend=TREND)),
    source("trend and dynamic", partial(from_study, "dynamic", trend=TREND)),
    source("trend and beta-binomial", partial(from_study, "beta-binomial", trend=TREND)),
    source("trend and scenarios", partial(from_study, "scenarios", trend=TREND)),
    source("intensity and gompertz", partial(from_study, "gompertz", trend=INTENSITY)),
    source("trend without a table", partial(from_study, "poisson-gamma", trend=TREND, basis=None)),
]

LIVES = pd.DataFrame(
    {"sex": ["M", "F", "M"], "age": [66.5, 70.25, 78.0], "count": [30, 20, 10], "amount": 1000}
)
FALLING_ILL = {"healthy_to_temporary": 0.03, "healthy_to_permanent": 0.01, "temporary_to_healthy": 0.5}
KINDS = {
    "annuity": {"file": LIVES},
    "life": {"file": LIVES, "death_benefit": 1000},
    "multistate": {
        "file": LIVES.assign(state="healthy"),
        "state": "state",
        "end_age": 100,
        "rates": {"healthy_to_care": 0.05, "care_to_dead": {"mortality": 2}},
        "payment": [{"name": "Care", "state": "care", "amount": 1000}],
    },
    "disability": {
        "file": LIVES.rename(columns={"count": "policies"}),
        "rates": FALLING_ILL | {"temporary_to_permanent": 0.05},
        **{"frequency": 1, "term": 10, "temporary": 1000, "permanent": 1000, "death": 0},
    },
    "pension-fund": {
        **{"group": "M", "seats": 100, "entry_ages": [55, 58], "retirement_age": 65, "states": 200},
        **{"salary": 40_000, "pension": 10_000, "technical_rate": 0.04, "years": 25},
    },
    "health": {
        "file": LIVES,
        "states": 200,
        "costs": pd.DataFrame({"age": [60, 75, 90], "cost": [1000, 2000, 4000]}),
    },
}


@pytest.fixture(scope="module")
def on_the_table():
    books = [{"name": kind, "kind": kind, **keys} for kind, keys in KINDS.items()]
    return monitor.run(study(experience=None, update=None, liability=books))


@pytest.fixture(scope="module", params=SOURCES)
def mortality(request):
    return request.param()


def test_no_model_or_kind_is_left_out():
    assert set(KINDS) == set(liabilities.KINDS)
    assert {each.id for each in SOURCES} >= {*updates.MODELS, *trend.MODELS}


@pytest.mark.parametrize("kind", KINDS)
def test_lighter_mortality_moves_the_value_the_right_way(mortality, on_the_table, kind):
    liability, discount = on_the_table.portfolios[kind], on_the_table.discount
    valuation = value(liability, mortality, discount, draws=DRAWS, seed=1)
    # Luck comes from counters that the seed fixes, so another chain moves it by far less than its margin.
    luck = measures.mean(valuation.values - valuation.draws.expected)
    assert abs(luck.value) < 4 * luck.standard_error
    assert {source for source in ("level", "trend") if valuation.variance[source] > 0} == mortality.sources
    assert sum(valuation.variance.values()) == pytest.approx(valuation.sd**2)
    # The members die at 75% of the table and the population improves, so the value must move that way.
    table = on_the_table.liabilities[kind].mean
    truth = np.mean(
        liability.expected(AdjustedScenarios(on_the_table.base, BilinearFactor.flat(0.75)), discount)
    )
    assert (truth > table) == (kind != "life")
    assert (valuation.mean - table) / (truth - table) > 0.2
