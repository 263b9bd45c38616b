"""Which further terms make the dynamic model predict better, judged away from the backtest's years.

python benchmarks/validation/dynamic_candidates.py [FOLDER OF REAL DATA]

Each candidate is scored by its mean log score a cell, one year ahead, less that of the default model.
It is supported if it gains 0.01, and two standard errors, on the pensioners' other years or on the nations;
loses at most 0.01 on the other of the two; and loses at most 0.005 on stable small schemes. The simulated
transfers show how well the screen can see turnover. The `PROMISING` ones are scored again, on further
national years with longer histories. The `FOLLOW_UPS` were suggested by those scores, so under the same rule
they are judged on national years of their own. None of the backtest's five years is predicted.

The likelihood is Gaussian about a pilot fit, and the scales are integrated by importance sampling.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

sys.path.insert(0, str(Path(__file__).parents[2]))

from benchmarks.validation.national_samples import AGES, WINDOW, fold, nations
from models.bayes.dynamic import SCALES, DynamicPriors
from models.bayes.dynamic_terms import Design
from models.bayes.predictive import count_log_probability
from models.bayes.priors import HalfNormal, Normal

PENSIONER_YEARS = (*range(1986, 1995), 1996, 1998, 2000, 2002)
NATIONAL_YEARS = (1970, 1978, 1986, 1994, 2006, 2014)
FURTHER_YEARS = (1972, 1974, 1976, 1980, 1982, 1984, 1988, 1990, 1992, 2008, 2010, 2012, 2016, 2018)
FOLLOW_UP_YEARS = (*range(1971, 1994, 2), *range(2007, 2018, 2))
PRIORS = DynamicPriors()
SHARED = ("age_sd", "cohort_sd", "walk_sd", "slope_walk_sd", "shock_sd", "duplication", "dispersion")
CANDIDATES = {
    "none": HalfNormal(1),
    "no cohorts": HalfNormal(1),
    "single cohorts": HalfNormal(0.03),
    "single ages": HalfNormal(0.03),
    "changing drift": HalfNormal(0.005),
    "falling drift": HalfNormal(1),
    "sloping shocks": HalfNormal(0.02),
    "moving curvature": HalfNormal(0.01),
    "turnover in steps": HalfNormal(0.15),
    "turnover in shocks": HalfNormal(0.15),
    "turnover in cells": HalfNormal(0.15),
    "heavy tails": HalfNormal(1),
}
"""Each has one more scale, with this prior, which is idle where it is 1."""
GRADIENTS = dict.fromkeys(("volatility by year", "dispersion by year", "dispersion by age"), Normal(0, 0.5))
"""The logarithm of a scale changes by this much a decade."""
FOLLOW_UPS = ("changing drift + single cohorts", *GRADIENTS)
PROMISING = ("changing drift", "single cohorts", "falling drift")
FREEDOM = 4
USUAL_DRIFT = -0.015
ROUNDS = (100, 100, 100, 200)


def pensioners(folder):
    rows = pd.read_csv(folder / "cmi_male_pensioners_1983-2003.csv")
    cells = [rows.pivot(index="age", columns="year", values=v).loc[AGES] for v in ("deaths", "exposure")]
    return [fold(*(part.loc[:, :year].values for part in cells)) for year in PENSIONER_YEARS]


def transfers(random):
    """Eight simulated contributors with levels of their own, each of which may join or leave in any year."""
    force = np.exp((AGES[:, None] - 85) / 10) / 10
    lives = 2500 * np.exp(-10 * force)
    present = np.cumsum(random.random((8, WINDOW + 1)) < 0.15, axis=1) % 2 == 0
    present[0] = True
    factor = random.lognormal(0, 0.15, 8) @ present * random.lognormal(0, 0.02, WINDOW + 1)
    return fold(random.poisson(lives * force * factor), lives * present.sum(axis=0))


def turnover(cells):
    """The share of exposure that ageing and deaths do not explain: by cell, and net by year."""
    exposure, expected = cells["exposure"].values[0], cells["expected"].values[0]
    force = expected / exposure
    carried = exposure.copy()
    carried[1:, 1:] = exposure[:-1, :-1] * np.exp(-(force[:-1, :-1] + force[1:, 1:]) / 2)
    gap, larger = exposure - carried, np.maximum(exposure, carried)
    return np.abs(gap / larger).ravel(), np.abs((gap * force).sum(axis=0) / (larger * force).sum(axis=0))


def further_loadings(candidate, design):
    """By cell and effect, the loadings of the effects that a candidate adds."""
    elapsed, decades = design.times - design.times[0], design.decades[AGES, None]
    born, since = (design.times - AGES[:, None]).ravel(), elapsed[:, None] - elapsed[:-1]
    curvature = decades**2 - design.age_mix[0] @ decades**2
    return {
        "single cohorts": born[:, None] == np.unique(born),
        "single ages": np.kron(np.eye(AGES.size), np.ones((elapsed.size, 1))),
        "changing drift": np.tile(np.maximum(since, 0), (AGES.size, 1)),
        "sloping shocks": np.kron(decades, np.eye(elapsed.size)),
        "moving curvature": np.kron(curvature, since > 0),
    }.get(candidate, np.empty((born.size, 0)))


def variances(candidate, design, scales, extra, random):
    """The prior variance of each of the model's own effects, by draw."""
    _, unit, scale_of = PRIORS.of_effects(design)
    table = np.column_stack([scales.get(name, np.ones(extra.size)) for name in (*SCALES, "fixed")])
    variance = (unit * table[:, scale_of]) ** 2
    moved = (extra[:, None] * turnover(design.experience.cells)[1]) ** 2
    if candidate == "no cohorts":
        variance[:, design.columns("cohort")] = 1e-12
    if candidate == "turnover in steps":
        variance[:, design.columns("step")] += moved[:, 1:]
        variance[:, design.columns("slope step")] += moved[:, 1:] / 4
    if candidate == "turnover in shocks":
        variance[:, design.columns("shock")] += moved
    if candidate == "volatility by year":
        growth = np.exp(2 * extra[:, None] * (design.times - design.times.mean()) / 10)
        for name, years in (("step", growth[:, 1:]), ("slope step", growth[:, 1:]), ("shock", growth)):
            variance[:, design.columns(name)] *= years
    if candidate == "heavy tails":
        wild = design.columns("step", "shock")
        variance[:, wild] *= FREEDOM / random.chisquare(FREEDOM, (extra.size, wild.sum()))
    return variance


def cell_variances(candidate, design, dispersion, extra):
    """The variance of each cell's own rate, by draw."""
    churn = turnover(design.experience.cells)[0] * (candidate == "turnover in cells")
    decades = {
        "dispersion by year": np.tile(design.times - design.times.mean(), AGES.size) / 10,
        "dispersion by age": np.repeat(design.decades[AGES], design.times.size),
    }.get(candidate, 0)
    return (dispersion[:, None] * np.exp(extra[:, None] * decades)) ** 2 + (extra[:, None] * churn) ** 2


def score(candidate, experience):
    """The mean log score of the last year, given the others."""
    design, random = Design(experience), np.random.default_rng(1)
    own = (design.by_group_and_age[:, None] * design.by_year).reshape(-1, len(design.labels))
    own += design.by_cohort[design.cohorts.ravel()]
    added = {part: further_loadings(part, design) for part in candidate.split(" + ")}
    loadings = np.hstack([own, *added.values()])
    deaths, expected = experience.cells["deaths"].values.ravel(), design.expected.ravel()
    if candidate == "falling drift":
        expected = expected * np.tile(np.exp(USUAL_DRIFT * (design.times - design.times[0])), AGES.size)
    past = np.tile(design.times < design.times[-1], AGES.size)
    seen, unseen, pilot = loadings[past], loadings[~past], np.zeros(past.sum())
    for _ in range(8):
        fitted = expected[past] * np.exp(pilot)
        working, weighted = pilot + deaths[past] / fitted - 1, own[past].T * fitted
        pilot = own[past] @ np.linalg.solve(
            weighted @ own[past] + 400 * np.eye(own.shape[1]), weighted @ working
        )
    priors = [getattr(PRIORS, name) for name in SHARED] + [(CANDIDATES | GRADIENTS)[part] for part in added]
    centre, covariance = np.zeros(len(priors)), np.eye(len(priors))
    for draws in ROUNDS:
        # Scales are drawn as normal scores of their priors.
        proposal = stats.multivariate_normal(centre, covariance)
        points = proposal.rvs(draws, random)
        levels = special.ndtr(points.T).clip(1e-9, 1 - 1e-9)
        drawn = [prior.quantile(level) for prior, level in zip(priors, levels, strict=True)]
        scales, extra = dict(zip((*SHARED, *added), drawn, strict=True)), drawn[-1]
        further = [np.tile(scales[part][:, None] ** 2, columns.shape[1]) for part, columns in added.items()]
        variance = np.hstack([variances(candidate, design, scales, extra, random), *further])
        square = cell_variances(candidate, design, scales["dispersion"], extra)
        weight = 1 / ((1 + scales["duplication"][:, None]) / fitted + square[:, past])
        precision = np.array(
            [(seen.T * w) @ seen + np.diag(1 / v) for w, v in zip(weight, variance, strict=True)]
        )
        pull = (weight * working) @ seen
        mode = np.linalg.solve(precision, pull[..., None])[..., 0]
        twice = np.log(weight).sum(1) - weight @ working**2 + (pull * mode).sum(1) - np.log(variance).sum(1)
        logs = (twice - np.linalg.slogdet(precision)[1] - (points**2).sum(1)) / 2 - proposal.logpdf(points)
        heat = next(h for h in 0.7 ** np.arange(40) if (special.softmax(h * logs) ** 2).sum() < 1 / 20)
        centre = special.softmax(heat * logs) @ points
        covariance = 1.2 * np.cov(points.T, aweights=special.softmax(heat * logs)) + 0.02 * np.eye(
            len(priors)
        )
    sd = np.sqrt((unseen.T * np.linalg.solve(precision, unseen.T[None])).sum(axis=1))
    nodes, masses = np.polynomial.hermite_e.hermegauss(21)
    means = expected[~past] * np.exp(mode @ unseen.T + sd * nodes[:, None, None])
    excess = scales["duplication"][:, None] + square[:, ~past] * means
    chances = np.exp(count_log_probability(deaths[~past], means, excess))
    return np.log(np.einsum("n,d,ndc->c", masses / masses.sum(), special.softmax(logs), chances)).mean()


def compare(title, folds, candidates=CANDIDATES):
    scores = pd.DataFrame(
        [{name: score(name, cells) for name in dict.fromkeys(["none", *candidates])} for cells in folds]
    )
    gains = scores.drop(columns="none").sub(scores["none"], axis=0).agg(["mean", "sem"]).T
    print(f"\n{title}: {len(scores)} years score {scores['none'].mean():.3f}\n{gains.round(4)}", flush=True)


if __name__ == "__main__":
    folder, random = Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data"), np.random.default_rng(1)
    every = [*CANDIDATES, *FOLLOW_UPS]
    compare("Pensioners, other years", pensioners(folder), every)
    compare("Nations, 16,000 deaths a year", nations(folder, 16_000, NATIONAL_YEARS, random))
    small = nations(folder, 100, NATIONAL_YEARS[1::2], random)
    compare("Stable small schemes, 100 deaths a year", small, every)
    compare("Simulated transfers", (transfers(random) for _ in range(12)))
    longer = nations(folder, 16_000, FURTHER_YEARS, np.random.default_rng(2), window=20)
    compare("Nations, from 20 years each", longer, PROMISING)
    fresh = nations(folder, 16_000, FOLLOW_UP_YEARS, np.random.default_rng(3), window=20)
    compare("Nations, the follow-ups' own years", fresh, FOLLOW_UPS)
