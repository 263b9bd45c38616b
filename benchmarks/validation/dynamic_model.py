"""Calibration of the dynamic model, and how often a liability's 95% interval holds the simulated truth.

python benchmarks/validation/dynamic_model.py [REPLICATIONS]

Each replication draws a scheme of 20 to 300,000 expected deaths from the model's priors, fits it, and values
its annuities. The simulator is written from the documented equations and shares none of the model's code.
The Poisson-Gamma model is valued on its own schemes, and then on these, whose level moves.
"""

import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.validation.calibration import calibrate, calibrated
from models.bayes.dynamic import Dynamic
from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.sampling import Sampler
from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.laws import Gompertz
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives

AGES, YEARS, HORIZON = np.arange(60, 101), np.arange(2019, 2025), 70
GROUPING = Grouping.of({"sex": ["F", "M"]})
SHARES = np.array([0.3, 0.7])
BASIS = Basis(Gompertz(88, 10).table())
DISCOUNT = FlatRate(0.03).scenarios()
SAMPLER = Sampler(draws=200, tune=100, chains=2, target_accept=0.8, retries=0)
RANKED = (
    "level",
    "drift",
    "age_sd",
    "group_sd",
    "cohort_sd",
    "walk_sd",
    "shock_sd",
    "duplication",
    "dispersion",
)
DRAWS = 400


@dataclass(frozen=True)
class Scheme:
    experience: Experience
    mortality: AdjustedScenarios
    truth: dict


def exposed(expected_deaths):
    """Exposure and expected deaths by group, age and year, in a scheme that doubles in size."""
    exposure = (
        SHARES[:, None, None] * np.exp(-(((AGES[:, None] - 68) / 14) ** 2)) * np.linspace(1, 2, YEARS.size)
    )
    expected = exposure * BASIS.force(AGES, YEARS)[0]
    return exposure * expected_deaths / expected.sum(), expected * expected_deaths / expected.sum()


def path(drift, step_sd, random, half_life=Dynamic.drift_half_life):
    """A walk over the years seen and to come, from zero in the last year seen."""
    past = np.cumsum(np.append(0, random.normal(drift, step_sd, YEARS.size - 1)))
    faded = drift * half_life / np.log(2) * (1 - 0.5 ** (np.arange(1, HORIZON + 1) / half_life))
    return np.concatenate([past - past[-1], faded + np.cumsum(random.normal(0, step_sd, HORIZON))])


def cohorts(sd, random):
    """By age and year, white noise over the years of birth smoothed to a correlation of exp(−d² / 36)."""
    born = np.arange(YEARS.size + HORIZON) + (AGES[-1] - AGES)[:, None]
    kernel = np.exp(-(np.arange(-12, 13) ** 2) / 18)
    noise = random.normal(0, sd, born.max() + kernel.size)
    return np.convolve(noise, kernel / np.linalg.norm(kernel), "valid")[born]


def dynamic_scheme(expected_deaths, random):
    exposure, expected = exposed(expected_deaths)
    truth = {name: float(prior.draw(random)) for name, prior in Dynamic().priors.items()}
    by_age = expected.sum(axis=(0, 2)) / expected.sum()
    decades = (AGES[:, None] - by_age @ AGES) / 10
    distance = np.sqrt(5) * np.abs(AGES[:, None] - AGES) / 20
    covariance = truth["age_sd"] ** 2 * (1 + distance + distance**2 / 3) * np.exp(-distance)
    shape = random.multivariate_normal(np.zeros(AGES.size), covariance)
    group, slope, drift = (
        (effects - SHARES @ effects)[:, None, None]
        for effects in (random.normal(0, truth[f"group{part}_sd"], 2) for part in ("", "_slope", "_drift"))
    )
    elapsed = np.minimum(np.arange(YEARS.size + HORIZON) - (YEARS.size - 1), 0)
    logs = truth["level"] + (shape - by_age @ shape)[:, None] + group + slope * decades + drift * elapsed
    logs += path(truth["drift"], truth["walk_sd"], random) + random.normal(0, truth["shock_sd"], elapsed.size)
    logs += decades * path(truth["slope_drift"], truth["slope_walk_sd"], random)
    logs += cohorts(truth["cohort_sd"], random)
    mean = expected * np.exp(logs[..., : YEARS.size])
    excess = truth["duplication"] + truth["dispersion"] ** 2 * mean
    deaths = random.negative_binomial(mean / excess, 1 / (1 + excess))
    nearest = np.eye(AGES.size)[np.clip(np.arange(131) - AGES[0], 0, AGES.size - 1)]
    factor = BilinearFactor(GROUPING, nearest[None, None], logs[None], int(YEARS[0]))
    return Scheme(experience(deaths, exposure, expected), AdjustedScenarios(BASIS, factor), truth)


def steady_scheme(expected_deaths, random):
    exposure, expected = exposed(expected_deaths)
    factors = random.gamma(100, 1 / 100, 2)
    deaths = random.poisson(expected * factors[:, None, None])
    mortality = AdjustedScenarios(BASIS, BilinearFactor.flat([factors], GROUPING))
    return Scheme(experience(deaths, exposure, expected), mortality, {})


def experience(deaths, exposure, expected):
    return Experience.from_arrays(deaths, exposure, expected, ages=AGES, years=YEARS, grouping=GROUPING)


def liability_against_truth(update, scheme, number):
    """The value given the true rates, and the cost of one real run-off, each beside its forecast."""
    annuities = Annuities(Lives.of(np.repeat(np.arange(60, 90, 3), 40), start=2025.0, sex=["F", "M"] * 200))
    mortality = update.scenarios(BASIS, draws=DRAWS, seed=number)
    forecast = annuities.simulate(mortality, DISCOUNT, draws=DRAWS, seed=2 * number)
    real = annuities.simulate(scheme.mortality, DISCOUNT, draws=1, seed=2 * number + 1)
    return {
        "expected value": (real.expected[0], forecast.expected),
        "run-off cost": (real.values[0], forecast.values),
    }


def size(random):
    return np.exp(random.uniform(np.log(20), np.log(300_000)))


def dynamic_replicate(random, number):
    scheme, model = dynamic_scheme(size(random), random), Dynamic()
    tree = SAMPLER.sample(model.compiled(scheme.experience), seed=number)
    posterior = tree["posterior"]
    pairs = {
        name: (
            scheme.truth[name],
            posterior[name] if name in posterior else posterior["effect"].sel(term=name),
        )
        for name in RANKED
    }
    return pairs | liability_against_truth(model.restore(scheme.experience, tree), scheme, number)


def conjugate_replicate(simulate, random, number):
    scheme = simulate(size(random), random)
    return liability_against_truth(PoissonGamma(prior_cv=0.1).fit(scheme.experience), scheme, number)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 400
    for title, replicate, replications in (
        ("Dynamic", dynamic_replicate, count),
        ("Poisson-Gamma, on steady schemes", partial(conjugate_replicate, steady_scheme), 4 * count),
        ("Poisson-Gamma, on moving schemes", partial(conjugate_replicate, dynamic_scheme), count),
    ):
        table = calibrate(replicate, replications, seed=1)
        error = np.sqrt(0.95 * 0.05 / replications)
        verdict = "calibrated" if calibrated(table) else "NOT CALIBRATED"
        print(f"\n{title}: {verdict} in {replications} replications")
        print(
            f"{table.round(3).to_string()}\nA coverage of 95% has a standard error of {error:.1%}.",
            flush=True,
        )
