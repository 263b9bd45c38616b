"""One small, real instance of every kind of result."""

import numpy as np

from models.bayes.beta_binomial import BetaBinomial
from models.bayes.cost_curve import fit_costs
from models.bayes.credibility import credibility
from models.bayes.law_likelihood import fit_law
from models.bayes.law_model import MaximumLikelihoodLaw
from models.bayes.lifetime_mixture import LifetimeMixture, weibull_grid
from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.population.maximum import maximum_likelihood
from models.bayes.population.model import PopulationModel
from models.bayes.scenario_set import ScenarioSet
from models.bayes.transitions.gamma import GammaTransitions
from models.interest.ar1 import AR1
from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
from models.mortality.intensity.cohorts import CorrelatedIntensities
from models.mortality.intensity.diffusion import Intensity
from models.mortality.intensity.moments import moment_estimates
from models.mortality.laws import Gompertz
from models.mortality.lifetimes import Lifetimes
from models.multistate.experience import TransitionExperience
from models.multistate.paths import simulate_paths
from models.multistate.standard import danish_disability, long_term_disability
from models.phase_type.ageing import swedish_1911
from models.phase_type.bridge import Bridge, match
from models.phase_type.clock import GammaClock
from models.phase_type.fitting import fit_table
from models.risk.capital import funding
from models.risk.correlated_cohorts import correlated_cohorts
from models.risk.failure.claims import PoissonClaims
from models.risk.failure.probability import failure_probability
from models.risk.hedging import hedge
from models.risk.instruments import survivor_index
from models.risk.one_year import one_year
from models.risk.options.option import MortalityOption
from models.risk.valuation import value
from models.valuation.annuity.portfolio import Annuities
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.health.costs import AgeCosts
from models.valuation.health.decisions import Consumption
from models.valuation.health.yearly import YearlyCosts
from models.valuation.lives import Lives
from models.valuation.pension.long_run import LongRun
from models.valuation.pension.pensioners import Pensioners
from models.valuation.pension.plan import PensionPlan
from models.valuation.pension.projection import project
from models.valuation.pension.seats import Seats
from models.valuation.pension.simulation import simulate
from tests import populations
from tests.models.bayes.intensity.test_intensity_projection import known

LAW, FUTURES, FLAT = Gompertz(86, 10), {"draws": 400, "seed": 1}, FlatRate(0.03).scenarios()
BANDS = ("$5k to $10k", "<b>&more")


def experience(bands=BANDS):
    ages, grouping = np.arange(60, 90), Grouping.of({"band": bands} if bands else {})
    expected = np.broadcast_to(100 * LAW.forces()[ages, None], (len(grouping), ages.size, 3))
    deaths = np.random.default_rng(1).poisson(0.9 * expected)
    return Experience.from_arrays(
        deaths, 100, expected, ages=ages, years=range(2022, 2025), grouping=grouping
    )


def of_updates():
    seen, random = experience(), np.random.default_rng(1)
    ends = 86 + 10 * np.log(np.exp(-2.6) + random.exponential(size=300))
    mixture = LifetimeMixture(weibull_grid([8, 10], [82, 87]).values(), [0.1, 0.2, 0.3, 0.4])
    update, ages = PoissonGamma().fit(seen), random.integers(20, 80, 2000)
    yield from (seen, update, update.diagnostics, BetaBinomial().fit(seen), credibility(seen))
    yield ScenarioSet({"light": Gompertz(88, 10), "heavy": LAW}).fit(seen)
    yield MaximumLikelihoodLaw("gompertz").fit(seen)
    yield fit_law(Lifetimes(np.full(300, 60.0), ends, ends > 0), "gompertz")
    yield from (mixture, mixture.moments(65))
    yield fit_costs(ages, random.gamma(1, 20 * ages) * (random.random(2000) < 0.7))


def of_populations():
    men = populations.simulated().population
    yield from (men, maximum_likelihood(men, "lee-carter"), PopulationModel().approximate(men, draws=200))
    cohorts = CorrelatedIntensities([Intensity(start, 0.07, 0.004, 0.5) for start in (0.02, 0.03)], 0.5)
    paths, fit = cohorts.simulate(20, **FUTURES), known()
    yield from (paths, moment_estimates(paths.force[0], 0.5), fit, fit.panel)


def of_risks():
    basis, book = Basis(LAW.table()), Annuities(Lives([70.0] * 200, start=2025), 10_000)
    mortality = PoissonGamma().fit(experience(())).scenarios(basis, **FUTURES)
    valuation, index = (
        value(book, mortality, FLAT, basis=basis, **FUTURES),
        survivor_index(mortality, [65, 75], start=2025),
    )
    yield from (LAW.table(), basis, mortality, AR1(0.04, 0.8, 0.01).scenarios(**FUTURES))
    yield from (valuation, valuation.draws, book.exact_moments(basis, FLAT), funding(valuation.draws, FLAT))
    yield from (index, index.bond(FLAT), hedge(valuation.draws, index.swap(FLAT)))
    yield book.death_strains(basis, FLAT)
    yield one_year(book, mortality, FLAT, **FUTURES)
    yield failure_probability(PoissonClaims(4, {1: 0.5, 2: 0.5}), capital=10, premium=7, horizon=3)
    option = MortalityOption(LAW, age=65, term=20, volatility=0.1, rate=0.03)
    yield from (option.price("simulation", **FUTURES), option.replication(steps=3))


def of_states():
    model = danish_disability(recovery=0.2, death=LAW)
    seen = TransitionExperience.from_counts(
        model, ["active", "disabled"], ["disabled", "active"], [50, 50], [12, 30], [4000, 200]
    )
    update = GammaTransitions().fit(seen)
    yield from (seen, update, update.scenarios(**FUTURES), simulate_paths(model, 40, "active", 30, **FUTURES))
    model = long_term_disability(
        healthy_to_temporary=0.01,
        healthy_to_permanent=0.002,
        temporary_to_healthy=0.7,
        temporary_to_permanent=0.1,
        death=LAW,
    )
    policies = DisabilityPolicies(Lives([50]), model, term=10, temporary=1, permanent=2, death=30, count=2000)
    yield policies.risks(None, AR1(0.06, 0.9, 0.01))


def of_ageing():
    model, clock = swedish_1911(), GammaClock(3)
    lives, matched = [model.at_age(65), model.at_age(60)], match(Basis(LAW.table()), Bridge(states=200))
    yield from (
        model,
        fit_table(LAW.table(), 200),
        matched,
        matched.models,
        clock.moments(lives, [5, 10, 20]),
    )
    yield correlated_cohorts(*lives, [5, 10, 20], lives=100, clock=clock)
    yield AgeCosts([60, 70, 85], [[5000, 8000, 15_000], [5500, 9000, 18_000]], ends=[70, 80, 100])
    yield YearlyCosts(np.linspace(1, 5, 200)).distribution(lives[0], 0.03, term=10, cells=200)
    yield Consumption(lives[0], wealth=10, horizon=35, risk_aversion=3, rate=0.05, impatience=0.05)
    seats = Seats(PensionPlan(technical_rate=0.03), model)
    yield from (seats.contribution_rates(), project(seats, 20), simulate(seats, 20, draws=20, seed=1))
    yield from (LongRun(seats), Pensioners(lives[0], 0.04, arrivals=10).distribution(5))


def results():
    """By the name of their class."""
    kinds = (of_updates, of_populations, of_risks, of_states, of_ageing)
    return {type(result).__name__: result for kind in kinds for result in kind()}
