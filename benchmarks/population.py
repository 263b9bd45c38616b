"""Lee-Carter on England and Wales males aged 55 to 89: maximum likelihood, and effective draws a second.

    python benchmarks/population.py [FOLDER]

The textbook model is what one would first write in PyMC: Dirichlet loadings, a non-centred random walk and
PyMC's own sampler. It takes a few minutes. Both samplers are timed in processor seconds, tuning included and
compilation left out, on the worst effective sample size among a, b and k.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr
from peers import run_peer
from timing import best_time, show

from models.bayes.population.maximum import maximum_likelihood
from models.bayes.population.model import SAMPLER, PopulationModel
from models.bayes.sampling import convergence
from monitor.inputs.population import read_population

PEER = """
import json, sys, timeit
import numpy as np, pystmomo
data = np.load(sys.argv[1])
arrays = [data[name] for name in ("deaths", "exposure", "ages", "years")]
fit = lambda: pystmomo.lc().fit(*arrays, wxt=np.ones(data["deaths"].shape))  # or it drops cohorts
print(json.dumps([min(timeit.repeat(fit, number=1, repeat=20)), fit().fitted_rates.tolist()]))
"""
NAMES = ["age_effect", "loading", "period_index"]


def against_pystmomo(population):
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "fit.py", Path(folder) / "data.npz"
        script.write_text(PEER)
        arrays = {"deaths": population.deaths[0], "exposure": population.exposure[0]}
        np.savez(data, **arrays, ages=population.ages, years=population.years)
        theirs, rates = json.loads(run_peer("pystmomo", script, data))
    ours, fit = best_time(lambda: maximum_likelihood(population), 20)
    np.testing.assert_allclose(np.exp(fit.parameters.predictor()), rates, rtol=1e-3)
    detail = f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms"
    show("Maximum likelihood against pystmomo", theirs / ours, at_least=1, detail=detail)


def textbook(population):
    import pymc as pm
    import pytensor.tensor as pt

    deaths, exposure = population.deaths[0], population.exposure[0]
    with pm.Model():
        level = pm.Normal("level", np.log(deaths / exposure)[:, 0], 1)
        loading = pm.Dirichlet("loading", np.ones(len(deaths)))
        steps = pm.Normal("drift", 0, 2) + pm.HalfNormal("sd", 2) * pm.Normal("z", shape=deaths.shape[1] - 1)
        index = pt.concatenate([[0.0], steps.cumsum()])
        pm.Poisson("deaths", exposure * pt.exp(level[:, None] + pt.outer(loading, index)), observed=deaths)
        pm.Deterministic("age_effect", level + loading * index.mean())
        pm.Deterministic("period_index", index - index.mean())
        options = {"chains": 2, "cores": 1, "step": pm.NUTS(), "random_seed": 1, "progressbar": False}
        pm.sample(2, tune=2, compute_convergence_checks=False, **options)
        started = time.process_time()
        trace = pm.sample(500, tune=500, compute_convergence_checks=False, **options)
    return time.process_time() - started, xr.Dataset({name: trace["posterior"][name] for name in NAMES})


def ours(population):
    """Everything but compilation is timed: the starting fit, sampling and the diagnostics."""
    model = PopulationModel("lee-carter", "poisson", changing_drift=False)
    replace(model, sampler=replace(SAMPLER, draws=10, tune=10, retries=0)).sample(population)
    started = time.process_time()
    posterior = model.sample(population, seed=1)["posterior"].to_dataset()
    return time.process_time() - started, posterior[NAMES].squeeze(["group", "term"], drop=True)


def against_the_textbook(population):
    speeds, rates = [], []
    for seconds, posterior in (ours(population), textbook(population)):
        size = float(convergence(posterior)["ess_bulk"].min())
        print(f"  {size:,.0f} effective draws in {seconds:.1f} s", flush=True)
        age_effect, loading, index = (posterior[name].mean(["chain", "draw"]).values for name in NAMES)
        speeds.append(size / seconds)
        rates.append(age_effect[:, None] + np.outer(loading, index))
    np.testing.assert_allclose(*rates, atol=0.005)
    detail = f"{speeds[0]:,.0f} against {speeds[1]:.2f} a second"
    show("Effective draws against the textbook model", speeds[0] / speeds[1], at_least=100, detail=detail)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data")
    england = read_population(folder / "ew_male_1961-2011.csv", ages=(55, 89))
    against_pystmomo(england)
    against_the_textbook(england)
