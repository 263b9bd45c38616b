"""Whether fitted deaths describe the actual ones: Pearson's test by age, by year and cell by cell."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import chdtrc

from models.arrays import Floats
from models.bayes.counts import Counts
from models.bayes.diagnostics import tail_check
from models.bayes.verdict import Check

SMALLEST_MEAN = 5
"""Neighbouring cells are pooled until this many deaths are fitted, so that the chi-square law holds."""


def prior_check(prior: Counts, deaths: Floats, groups: tuple[str, ...]) -> Check:
    """The two-sided `prior` predictive probability of the most surprising group, by Bonferroni's rule."""
    lower = prior.at_most(deaths)
    upper = 1 - lower + np.exp(prior.log_probability(deaths))
    tails = np.where(prior.mean > 0, np.minimum(lower, upper), 1.0)
    whose = f" of group {groups[tails.argmin()]}" if len(groups) > 1 else ""
    advice = (
        f"The deaths{whose} lie far outside what the prior allows, so it holds the result too close to the "
        "table. Raise `prior_cv`, or choose a table nearer to these lives."
    )
    return tail_check(
        "Total deaths against the prior (p-value)", min(1.0, float(2 * tails.size * tails.min())), advice
    )


def pearson_checks(
    deaths: Floats, fitted: Floats, variance: Floats, *, subject: str, parameters: Mapping[str, int]
) -> Iterator[Check]:
    """A check for each pattern that the data are large enough to show.

    The arrays are by group, age and year. `parameters` names the patterns to test ("age", "year", "age and
    year") with the number that each group's fit has spent on them. `subject` names the model in the advice.
    """
    figures = np.stack([deaths, fitted, variance], axis=-1)
    by_cell = figures.transpose(0, 2, 1, 3).reshape(len(figures), -1, 3)
    patterns = {"age": figures.sum(axis=2), "year": figures.sum(axis=1)}
    if min(deaths.shape[1:]) > 1:
        patterns["age and year"] = by_cell
    for pattern, spent in parameters.items():
        tested = [pools for pools in map(_pooled, patterns.get(pattern, ())) if len(pools) > spent]
        if not tested:
            continue
        actual, mean, spread = np.concatenate(tested).T
        statistic, freedom = np.sum((actual - mean) ** 2 / spread), len(actual) - spent * len(tested)
        advice = (
            f"{subject} does not describe the deaths by {pattern}: they scatter around it "
            f"{np.sqrt(statistic / freedom):.1f} times as widely as chance allows, so its intervals are too "
            'narrow. Use model = "dynamic", which lets mortality differ by age and drift over time.'
        )
        yield tail_check(f"Deaths by {pattern} (p-value)", float(chdtrc(freedom, statistic)), advice)


def _pooled(figures: Floats) -> Floats:
    """Sums of consecutive rows (deaths, fitted, variance), each with enough fitted deaths."""
    starts, fitted = [0], 0.0
    for row, mean in enumerate(figures[:, 1].tolist()):
        fitted += mean
        if fitted >= SMALLEST_MEAN:
            starts.append(row + 1)
            fitted = 0.0
    # The remainder joins the last full pool.
    return np.add.reduceat(figures, starts[:-1]) if len(starts) > 1 else figures[:0]
