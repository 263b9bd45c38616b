"""Checks for what the dynamic model would otherwise absorb in silence.

Its effects follow a wild level or year, and its dispersion grows to cover a wild cell, so replicated deaths
look like the actual ones. Only a comparison with the prior, or with the other years and cells, shows them.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import erfc

from models.arrays import Floats
from models.bayes.diagnostics import tail_check
from models.bayes.dynamic_factor import Parameters
from models.bayes.dynamic_likelihood import excess_variance
from models.bayes.dynamic_terms import Design
from models.bayes.predictive import count_tail, posterior_rows
from models.bayes.priors import Normal
from models.bayes.verdict import Check
from models.mortality.experience import CELL
from models.randomness import generator

CELL_DRAWS = 100
YEAR_REPLICATES = 40_000
"""Enough to find a p-value near the limit of 0.005 to within a tenth of it, however short the chains."""
FEWEST_YEARS = 4
"""Among fewer, no year can stand out."""


def outlier_checks(design: Design, parameters: Parameters, level: Normal) -> Iterator[Check]:
    standardised = (parameters["effect"][:, design.columns("level")] - level.mean) / level.sd
    advice = "Mortality is too far from the table for the prior. Check the table and the unit of exposure."
    yield tail_check(
        "Prior p-value of the level", float(erfc(np.abs(standardised) / np.sqrt(2)).mean()), advice
    )
    if design.times.size >= FEWEST_YEARS:
        yield from _year_checks(design, parameters)
    if (design.weight == 1).any():
        yield _cell_check(design, parameters)


def _year_checks(design: Design, parameters: Parameters) -> Iterator[Check]:
    """Both look at the walk and the shocks together: the data show that sum well, and its parts poorly."""
    random, years = generator(0, "dynamic years"), design.experience.cells["year"].values
    rows = posterior_rows(len(parameters["effect"]), YEAR_REPLICATES, random)
    steps, shocks = (parameters["effect"][:, design.columns(name)][rows] for name in ("step", "shock"))
    new_steps = random.normal(0, parameters["walk_sd"][rows, None], steps.shape)
    new_shocks = random.normal(0, parameters["shock_sd"][rows, None], shocks.shape)
    levels = np.array([_levels(steps, shocks), _levels(new_steps, new_shocks)])
    line = np.vander(design.times - design.times[-1], 2)
    p_value, place = _standing_out(*(levels - levels @ line @ np.linalg.pinv(line)))
    advice = f"{years[place]} is unlike the other years. Check its data, or lower it in `year_weights`."
    yield tail_check("Predictive p-value of the largest shock", p_value, advice)
    p_value, place = _standing_out(*np.diff(levels))
    advice = (
        f"The level jumps in {years[place + 1]}, which distorts the drift and widens every forecast. Look "
        "for a change of membership or of records, and consider starting the study after it."
    )
    yield tail_check("Predictive p-value of the largest jump", p_value, advice)


def _levels(steps: Floats, shocks: Floats) -> Floats:
    return shocks + np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))


def _standing_out(fitted: Floats, replicated: Floats) -> tuple[float, int]:
    """How often a replicate has a year as far from its others as the fit has, and which year that is.

    Both are by draw and year. A draw is measured by its own spread, as a wild year inflates the scale.
    """
    actual, by_chance = (
        np.abs(each - each.mean(axis=1, keepdims=True)) / each.std(axis=1, keepdims=True)
        for each in (fitted, replicated)
    )
    return float(np.mean(by_chance.max(axis=1) >= actual.max(axis=1))), int(actual.mean(axis=0).argmax())


def _cell_check(design: Design, parameters: Parameters) -> Check:
    """The two-sided probability of the most surprising cell of full weight, by Bonferroni's rule."""
    used, deaths = design.weight == 1, design.experience.cells["deaths"]
    rows = np.linspace(0, len(parameters["effect"]) - 1, CELL_DRAWS).astype(np.int64)
    drawn = {name: values[rows] for name, values in parameters.items()}
    means = design.expected[used] * np.exp([design.log_factor(effects)[used] for effects in drawn["effect"]])
    tails = count_tail(deaths.values[used], means, excess_variance(drawn, means))
    worst = tails.argmin()
    cell = deaths[tuple(np.argwhere(used)[worst])]
    group, age, year = (cell[dim].item() for dim in CELL)
    where = f"age {age}" + (f" in {year}" if design.experience.dated else "")
    where += f" (group {group})" if len(deaths) > 1 else ""
    advice = (
        f"The deaths at {where} are {cell.item():,.0f}, where the model expects "
        f"{means[:, worst].mean():,.1f}. Check that cell's deaths and exposure."
    )
    return tail_check(
        "Predictive p-value of the worst cell", min(1.0, 2 * tails.size * float(tails[worst])), advice
    )
