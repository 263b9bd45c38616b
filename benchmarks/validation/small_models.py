"""Simulation-based calibration of the conjugate models and the laws in PyMC, on simulated data.

python benchmarks/validation/small_models.py [REPLICATIONS [MODEL ...]]
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.validation.calibration import calibrate, calibrated
from models.bayes.age_profile import AgeProfile
from models.bayes.compiling import compile_model
from models.bayes.conjugate_pymc import SampledBetaBinomial, SampledPoissonGamma
from models.bayes.law_curve import LAWS
from models.bayes.law_model import SampledLaw, prepared
from models.bayes.sampling import Sampler
from models.mortality.experience import Experience
from models.mortality.laws import Gompertz
from models.mortality.lifetimes import Lifetimes

AGES = np.arange(60, 95)
LIVES = 2000
YEARS = 5
SAMPLER = Sampler(draws=200, tune=200, chains=2, retries=0)


def experience(deaths=0.0, kind="central", exposure=300.0):
    table = Gompertz(88, 10)
    rate = table.forces()[AGES] if kind == "central" else table.table().q[AGES]
    arrays = (np.reshape(values, (-1, 1)) for values in (deaths, exposure, exposure * rate))
    return Experience.from_arrays(*arrays, ages=AGES, years=2020, exposure_kind=kind)


def poisson_gamma(model, random):
    factor = random.gamma(model.model.prior_shape, 1 / model.model.prior_rate)
    deaths = random.poisson(factor * experience().cells["expected"].values)
    return {"adjustment": factor}, model.data(experience(deaths))


def beta_binomial(model, random):
    q = random.beta(*model.model.prior(Gompertz(88, 10).table().q[AGES]))
    return {"q": q[-1]}, model.data(experience(random.binomial(300, q), "initial"))


def law(model, random):
    curve = prepared(model, experience())[1]
    truth = {name: getattr(model.priors, name).draw(random, 1) for name in curve.parameters}
    lives = simulated_lives(
        LAWS[model.law](**curve.usual(truth)), random.uniform(AGES[0], AGES[-1] - YEARS, LIVES), YEARS, random
    )
    profile = AgeProfile.of_lives(lives, 1, AGES)
    return {name: value[0] for name, value in truth.items()}, {
        "deaths": profile.deaths,
        "exposure": profile.exposure,
    }


def simulated_lives(law, entry, years, random):
    """Lives followed for `years`. Each dies when its hazard has added up to an exponential number."""
    limit = random.exponential(size=entry.size)
    alive, dead = np.zeros(entry.size), np.full(entry.size, float(years))
    for _ in range(30):
        middle = (alive + dead) / 2
        reached = law.cumulative_hazard(entry, middle) >= limit
        alive, dead = np.where(reached, alive, middle), np.where(reached, middle, dead)
    return Lifetimes(entry, entry + dead, law.cumulative_hazard(entry, years) >= limit)


CASES = {
    "poisson-gamma": (SampledPoissonGamma(), poisson_gamma, "central"),
    "beta-binomial": (SampledBetaBinomial(), beta_binomial, "initial"),
    **{name: (SampledLaw(name), law, "central") for name in ("gompertz", "makeham", "weibull")},
}


@cache
def compiled(name):
    """The Weibull model is the Gompertz model with other data, so one compilation serves both."""
    model, _, kind = CASES[name]
    if name == "weibull":
        return compiled("gompertz").with_data(**model.data(experience()))
    return compile_model(model.build(experience(kind=kind)))


def calibration(name, replications):
    model, simulate, _ = CASES[name]

    def replicate(random, number):
        truth, data = simulate(model, random)
        posterior = SAMPLER.sample(compiled(name).with_data(**data), seed=number)["posterior"]
        return {variable: (value, posterior[variable].values[..., -1]) for variable, value in truth.items()}

    return calibrate(replicate, replications, seed=1)


if __name__ == "__main__":
    replications = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    for name in sys.argv[2:] or CASES:
        table = calibration(name, replications)
        verdict = "calibrated" if calibrated(table) else "NOT CALIBRATED"
        print(f"\n{name}: {verdict} in {replications} replications")
        print(table.round(3).to_string(), flush=True)
