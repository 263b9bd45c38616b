"""Simulation-based calibration of the Bayesian ageing model.

python benchmarks/validation/phase_type.py [REPLICATIONS]
"""

import sys
from dataclasses import replace

import numpy as np
from calibration import calibrate, calibrated
from scipy.special import expit

from models.bayes.compiling import compile_model
from models.bayes.phase_type import PhaseTypeModel
from models.mortality.experience import Experience
from models.mortality.laws import Gompertz
from models.phase_type.distribution import PhaseType

AGES = np.arange(60, 91)
EXPOSURE = 1500 * np.exp(-0.08 * (AGES - 60))


def main(replications):
    expected = (EXPOSURE * Gompertz(82, 12).table().force[AGES])[:, None]
    experience = Experience.from_arrays(expected, EXPOSURE[:, None], expected, ages=AGES, years=[2020])
    model = PhaseTypeModel(states=100)
    sampler = replace(model.sampler, draws=250, tune=200, chains=2, retries=0)
    data, compiled = model.data(experience), compile_model(model.build(experience))
    ageing, decades = (2 * data["ageing"] / data["highest"]).item(), data["decades"][0]

    def replicate(random, number):
        truth = {name: prior.draw(random) for name, prior in model.priors.items()}
        tilt = np.log(truth["level"]) + truth["slope"] * decades + truth["curve"] * decades**2
        life = PhaseType.bidiagonal(ageing, 2 * expit(data["logits"][0] + tilt))
        deaths = random.poisson(EXPOSURE * life.scenarios().forces[0, :, AGES].T)
        posterior = sampler.sample(compiled.with_data(deaths=deaths), seed=number)["posterior"]
        return {name: (value, posterior[name].values) for name, value in truth.items()}

    table = calibrate(replicate, replications)
    print(table.round(3), f"\nCalibrated over {replications} replications: {calibrated(table)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
