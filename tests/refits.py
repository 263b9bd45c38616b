"""The one-year loss by its definition: add a path's deaths to the data, refit both models, and revalue."""

from dataclasses import replace

import numpy as np

from models.bayes.poisson_gamma import PoissonGamma
from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.laws import Gompertz
from models.risk.one_year import one_year
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives

AGES, LIVES, RATE = np.array([62, 67, 72, 77]), 4000, 0.03


def compare(fit_trend, population, draws, levels, refit_draws=None, seed=1):
    """The shortcut, its losses on the paths at some of its quantiles, and the losses by full refits.

    `fit_trend(population, draws=, seed=)` gives a fit; if it is None, there is only the portfolio's update.
    Each refit has a seed of its own, so that their Monte Carlo errors average out over the paths.
    """
    last, discount = population.last_year, FlatRate(RATE).scenarios()
    table = Basis(Gompertz(87, 10).table(), base_year=last)
    exposure = np.zeros((AGES[-1] - AGES[0] + 1, 2))
    exposure[AGES - AGES[0], 0] = 4 * LIVES
    deaths = np.round(exposure * table.force(range(AGES[0], AGES[-1] + 1), last)[0, 0])

    def updated(population, **futures):
        trend = fit_trend and fit_trend(population, **futures)
        base = trend.basis(table) if trend else table
        cells = {"ages": np.arange(AGES[0], AGES[-1] + 1), "years": [last, last + 1]}
        experience = Experience.from_arrays(
            deaths, exposure, exposure * base.force(*cells.values())[0], **cells
        )
        future = trend.scenarios(table, **futures) if trend else table
        return PoissonGamma(prior_cv=0.1).fit(experience).scenarios(future, **futures), trend

    mortality, trend = updated(population, draws=draws, seed=seed)
    book = Annuities(Lives(np.repeat(AGES, LIVES), start=last + 1))
    outlook = trend and trend.outlook(draws=draws, seed=seed)
    year = one_year(book, mortality, discount, draws=draws, seed=seed, population=outlook)
    today = book.expected(mortality, discount).mean()

    def refitted(path):
        died = year.news["level"].deaths[path]
        deaths[AGES - AGES[0], 1], exposure[AGES - AGES[0], 1] = died, LIVES - died / 2
        longer = population
        if trend:
            longer = replace(
                population,
                deaths=np.append(population.deaths, outlook.deaths[path].reshape(1, -1, 1), axis=2),
                exposure=np.append(population.exposure, population.exposure[..., -1:], axis=2),
            )
        survivors = Annuities(Lives(AGES + 1, start=last + 2), LIVES - died)
        revised, _ = updated(longer, draws=refit_draws or draws, seed=seed + 1 + int(path))
        reserve = survivors.expected(revised, discount).mean()
        return AGES.size * LIVES + reserve / (1 + RATE) - today

    paths = np.argsort(year.losses)[(np.array(levels) * draws).astype(int)]
    return year, year.losses[paths], np.array([refitted(path) for path in paths])
