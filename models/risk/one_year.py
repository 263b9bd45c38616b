"""One-year value-at-risk: how far the best estimate can move once one more year of deaths is known.

The definition is to simulate the year, refit and revalue (Richards, Currie and Ritchie, 2012). The refitted
best estimate is E[V | the year's data], and the draws at hand already hold the joint law of V and those
data. So one linear Bayes update (Hartigan, 1969), with its moments from the draws, serves for every path:

    E[V | deaths] ≈ E V + Cov(V, m) (Cov m + R)⁻¹ (deaths − E m),

where m is each cell's expected deaths given the draw, and the diagonal R is their variance about m.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from models.arrays import Floats, draw_count
from models.errors import InputError
from models.interest.discount import DiscountScenarios
from models.mortality.population import Outlook
from models.mortality.scenarios import MortalityScenarios
from models.results import Axes, Displayed, draw_histograms
from models.risk import measures
from models.risk.first_year import first_year
from models.risk.measures import Estimate
from models.valuation.liability import Liability, common_draws, held_central

__all__ = ["OneYear", "one_year"]

LEVEL = 0.995


@dataclass(frozen=True, eq=False, repr=False)
class OneYear(Displayed):
    """The change over the year in payments made plus the best estimate, by draw and valued now, in `parts`:

    "process" from who dies, "level" from the update on those deaths, and "trend" from the update on the
    population's. `news` holds the deaths behind those two updates, and `gain_error` is the Monte Carlo
    error of their sd, in money.
    """

    parts: dict[str, Floats]
    news: dict[str, Outlook]
    gain_error: float

    @cached_property
    def losses(self) -> Floats:
        return np.sum(list(self.parts.values()), axis=0)

    def value_at_risk(self, level: float = LEVEL, part: str | None = None) -> Estimate:
        """The quantile of the loss, or of one of its parts on its own."""
        losses = self.losses if part is None else self.parts[part]
        found = measures.quantile(losses, level)
        revision = self.parts["level"] + self.parts["trend"]
        if part == "process" or not (revision.any() and losses.any()):
            return found
        # An error in the gain moves the sd of a loss in proportion to its correlation with the revision.
        moved = ndtri(level) * self.gain_error * np.corrcoef(losses, revision)[0, 1]
        return Estimate(found.value, float(np.hypot(found.standard_error, moved)))

    def to_dataframe(self, level: float = LEVEL) -> pd.DataFrame:
        figures = {part or "total": self.value_at_risk(level, part) for part in (*self.parts, None)}
        rows = [(name, figure.value, figure.standard_error) for name, figure in figures.items()]
        return pd.DataFrame(rows, columns=["part", "value_at_risk", "standard_error"]).set_index("part")

    def _draw(self, axes: Axes) -> None:
        mark = (f"Value-at-risk at {LEVEL:.1%}", self.value_at_risk().value)
        draw_histograms(axes, {"Loss": self.losses}, "Loss over the year", mark)

    def __repr__(self) -> str:
        return f"<OneYear: value-at-risk at {LEVEL:.1%} of {self.value_at_risk()!r}>"


def one_year(
    liabilities: Liability | Sequence[Liability],
    mortality: MortalityScenarios,
    discount: DiscountScenarios,
    *,
    draws: int,
    seed: int,
    population: Outlook | None = None,
) -> OneYear:
    """The one-year loss from mortality alone: interest and a liability's own assumptions stay central.

    `population` is its next year of data in the same futures as `mortality`; without it the trend is not
    re-estimated. The lives' own deaths update the level, if that is uncertain.
    """
    draw_count(draws, 2)
    common_draws(draws, mortality.draws, 1 if population is None else len(population.deaths))
    books = list(map(held_central, [liabilities] if isinstance(liabilities, Liability) else liabilities))
    discount, central, nothing = discount.central(), mortality.central(), np.zeros(draws)
    strains = [book.death_strains(central, discount) for book in books if hasattr(book, "death_strains")]
    if not strains and population is None:
        raise InputError("A one-year view needs a population's outlook, or a liability on individual lives.")
    values = sum((book.expected(mortality, discount) for book in books), nothing)
    parts = dict.fromkeys(("process", "level", "trend"), nothing)
    news = {} if population is None else {"trend": population}
    if strains:
        year = first_year(strains, mortality, draws=draws, seed=seed)
        # Once the deaths are known, what a draw expected of them no longer matters.
        parts["process"], values = year.strain - year.expected_strain.mean(), values - year.expected_strain
        news |= {"level": year.outlook} if "level" in mortality.sources else {}
    revised, error = revisions(values, list(news.values()))
    return OneYear(parts | dict(zip(news, revised, strict=True)), news, error)


def revisions(values: Floats, news: list[Outlook]) -> tuple[list[Floats], float]:
    """Each source's term in E[value | all the deaths] − E[value] by draw, and the error of their sum's sd."""
    if not news:
        return [], 0.0
    expected, deaths = np.hstack([one.expected for one in news]), np.hstack([one.deaths for one in news])
    # The noise is at least Poisson's, less a little for the oldest; the floor steadies nearly empty cells.
    centre = expected.mean(axis=0)
    noise = np.sqrt(np.maximum(((deaths - expected) ** 2).mean(axis=0), centre / 2 + 1e-12))
    signal = (expected - centre) / noise
    covariance = signal.T @ signal / len(signal) + np.eye(noise.size)
    gain = np.linalg.solve(covariance, signal.T @ (values - values.mean()) / len(signal))
    terms, fitted = (deaths - centre) * (gain / noise), signal @ gain
    # The gain solves an estimating equation, so each draw's influence on it gives its error.
    influence = fitted * (values - values.mean() - fitted)
    error = influence.std() / np.sqrt(len(signal) * (gain @ covariance @ gain)) if gain.any() else 0.0
    edges = np.cumsum([one.deaths.shape[1] for one in news])[:-1]
    return [part.sum(axis=1) for part in np.hsplit(terms, edges)], float(error)
