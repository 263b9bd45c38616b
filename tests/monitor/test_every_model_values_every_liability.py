"""Each source of mortality against each kind of liability, on members who outlive their table."""

import tomllib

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
QUICK = {"chain_length": 100}
POPULATION = {"file": ROOT / "examples/data/simulated_population.csv", "sex": "male", "years": [2005, 2019]}
CANDIDATES = [{"name": f"{share}", "table": TABLES, "multiplier": share} for share in (0.7, 0.75, 0.8, 1.0)]
MODELS = [
    pytest.param({"update": {"model": "poisson-gamma"}}, id="poisson-gamma"),
    # Each age learns alone from its few deaths, so only a wide prior lets this model move.
    pytest.param({"update": {"model": "beta-binomial", "prior_cv": 0.5}}, id="beta-binomial"),
    pytest.param({"update": {"model": "scenarios", "scenario": CANDIDATES}}, id="scenarios"),
    *(
        pytest.param({"update": {"model": law, "method": "maximum-likelihood"}}, id=law)
        for law in ("gompertz", "makeham", "weibull")
    ),
    pytest.param({"update": {"model": "dynamic", **QUICK}}, id="dynamic", marks=SAMPLED),
    pytest.param({"update": {"model": "phase-type", **QUICK}}, id="phase-type", marks=SAMPLED),
    # The age-period-cohort models differ by a line each, so the default stands for them all.
    pytest.param({"trend": POPULATION | {"ages": [65, 84], **QUICK}}, id=trend.DEFAULT, marks=SAMPLED),
    pytest.param(
        {"trend": POPULATION | {"model": "intensity", "cohorts": [1940, 1943], **QUICK}},
        id="intensity",
        marks=SAMPLED,
    ),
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
        **{"group": "M", "seats": 100, "entry_ages": [55, 58], "retirement_age": 65, "states": 100},
        **{"salary": 40_000, "pension": 10_000, "technical_rate": 0.04, "years": 25},
    },
    "health": {
        "file": LIVES,
        "states": 100,
        "costs": pd.DataFrame({"age": [60, 75, 90], "cost": [1000, 2000, 4000]}),
    },
}


def study(**sections):
    settings = tomllib.loads(STUDY)
    settings["study"]["draws"] = DRAWS
    settings["experience"]["file"] = members()
    return monitor.load_study(settings, **{"liability": None} | sections)


@pytest.fixture(scope="module")
def on_the_table():
    books = [{"name": kind, "kind": kind, **keys} for kind, keys in KINDS.items()]
    return monitor.run(study(experience=None, update=None, liability=books))


@pytest.fixture(scope="module", params=MODELS)
def mortality(request):
    return monitor.run(study(**request.param)).mortality


def test_no_model_or_kind_is_left_out():
    assert set(KINDS) == set(liabilities.KINDS)
    assert {model.id for model in MODELS} >= {*updates.MODELS, trend.DEFAULT, "intensity"}


@pytest.mark.parametrize("kind", KINDS)
def test_lighter_mortality_moves_the_value_the_right_way(mortality, on_the_table, kind):
    liability, discount = on_the_table.portfolios[kind], on_the_table.discount
    valuation = value(liability, mortality, discount, draws=DRAWS, seed=1)
    luck = measures.mean(valuation.values - valuation.draws.expected)
    assert abs(luck.value) < 4 * luck.standard_error
    assert {source for source in ("level", "trend") if valuation.variance[source] > 0} == mortality.sources
    assert sum(valuation.variance.values()) == pytest.approx(valuation.sd**2)
    # The members die at 75% of the table, so the value must move some way towards that basis.
    table = on_the_table.liabilities[kind].mean
    truth = np.mean(
        liability.expected(AdjustedScenarios(on_the_table.base, BilinearFactor.flat(0.75)), discount)
    )
    assert (truth > table) == (kind != "life")
    assert (valuation.mean - table) / (truth - table) > 0.2
