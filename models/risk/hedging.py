"""The holding of an instrument that leaves a liability least variance, judged on draws it has not seen."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.arrays import Floats, Integers, non_negative, require
from models.errors import InputError
from models.mortality.scenarios import MortalityScenarios
from models.randomness import generator
from models.results import Axes, Displayed, draw_histograms, figure_table
from models.risk.instruments import Instrument
from models.risk.measures import Estimate
from models.valuation.liability import ValueDraws

__all__ = ["Hedge", "hedge", "posterior_families"]

FEWEST_DRAWS = 200
FEWEST_FAMILIES = 50
RESAMPLES = 200


@dataclass(frozen=True, eq=False, repr=False)
class Hedge(Displayed):
    """`positions` has each contract's terms, unit `price`, best `notional` and its `standard_error`.

    `values` is each draw's liability after the hedge and its cost, with the notionals fitted on the other
    half of the draws, and `unhedged` is the same before it. `figures` describes the `values`:

    - `variance_reduction`, as a share; `fitted_reduction` is the same on the draws used for fitting;
    - `sd`, what remains, and `basis_risk`, the part that is not the chance of individual lives;
    - `quantile` and `quantile_reduction`, after the cost;
    - `price`, paid at the start, and `cost`, the loading within it, by which the mean rises.
    """

    positions: pd.DataFrame
    values: Floats
    figures: dict[str, Estimate]
    unhedged: Floats

    def to_dataframe(self) -> pd.DataFrame:
        """Every figure with its standard error."""
        return figure_table({name: astuple(figure) for name, figure in self.figures.items()})

    def _shown(self) -> pd.DataFrame:
        return self.positions

    def _draw(self, axes: Axes) -> None:
        draw_histograms(axes, {"Unhedged": self.unhedged, "Hedged": self.values}, "Present value")

    def __repr__(self) -> str:
        share = self.figures["variance_reduction"]
        return self._tabled(
            f"Hedge: variance falls by {share.value:.1%} (standard error {share.standard_error:.1%})"
        )


def hedge(
    liability: ValueDraws,
    instrument: Instrument,
    *,
    loading: float = 0.0,
    level: float = 0.995,
    families: ArrayLike | None = None,
    seed: int = 0,
) -> Hedge:
    """Minimise Var(V − Σ notional × payoff), with the contracts either all bought or all sold.

    Both arguments must come from the same draws. Draws with the same label in `families` stay in the same
    half, and are resampled together in the bootstrap that gives the standard errors.
    """
    draws, values = len(instrument.payoffs), liability.values
    if len(values) != draws:
        raise InputError(f"The liability has {len(values):,} draws and the index {draws:,}; use the same.")
    require("The number of draws for a hedge", draws, draws >= FEWEST_DRAWS, f"at least {FEWEST_DRAWS}")
    require("The level of a quantile", level, 0 < level < 1, "between 0 and 1")
    if np.ptp(values) <= 1e-12 * np.abs(values).max():
        raise InputError("The liability has the same value in every draw, so there is nothing to hedge.")
    charges = non_negative("The loading", loading) * instrument.leg
    trial = _Trial(values, np.broadcast_to(liability.expected, draws), instrument.payoffs, charges, level)
    random = generator(seed, "hedge")
    halves = _halves(np.arange(draws) if families is None else np.asarray(families), draws, random)
    first, second = (half.rows for half in halves)
    notionals, figures, hedged = trial.run(first, second)
    repeats = [trial.run(*(half.resampled(random) for half in halves))[:2] for _ in range(RESAMPLES)]
    errors = pd.DataFrame([own for _, own in repeats]).std()
    fair = instrument.payoffs.mean(axis=0).round(12)  # so that a swap's is exactly nothing
    positions = instrument.terms.assign(
        price=fair + np.where(notionals.sum() < 0, -charges, charges),
        notional=notionals,
        standard_error=np.std([own for own, _ in repeats], axis=0, ddof=1),
    )
    return Hedge(
        positions,
        hedged[np.argsort(np.concatenate([first, second]))],
        {name: Estimate(float(figure), float(errors[name])) for name, figure in figures.items()},
        values,
    )


def posterior_families(mortality: MortalityScenarios, year: int) -> Integers:
    """A label for each draw, shared by those that continue the same posterior draw.

    Such draws have their own futures but one past, so the first group's rates agree in a `year` of the
    data. With only a few pasts the law itself is discrete, and each draw then has its own label.
    """
    # Rounded, because the last bits of a matrix product can depend on a row's position.
    past = np.nan_to_num(mortality.force(np.arange(0, 101, 5), [year])[:, 0, :, 0]).round(13)
    by_age = [np.unique(forces, return_inverse=True)[1] for forces in past.T]
    # Ages without data can have simulated effects of their own, so the age with fewest pasts is the guide.
    usable = [labels for labels in by_age if labels.max() + 1 >= FEWEST_FAMILIES]
    return min(usable, key=np.max, default=np.arange(mortality.draws))


def best_notionals(target: Floats, payoffs: Floats) -> Floats:
    """Least squares with one sign. Cohorts move so closely that free signs give huge offsetting bets."""
    from scipy.optimize import nnls

    centred = payoffs - payoffs.mean(axis=0)
    sizes, axes = np.linalg.eigh(centred.T @ centred)
    # A payoff is of the order of 1, so a direction that varies by less than this is only rounding.
    kept = sizes > max(1e-12 * sizes[-1], 1e-22 * len(target))
    if not kept.any():
        return np.zeros(payoffs.shape[1])
    roots, axes = np.sqrt(sizes[kept]), axes[:, kept].T
    design, aim = roots[:, None] * axes, axes @ (centred.T @ (target - target.mean())) / roots
    (bought, missed), (sold, missed_if_sold) = nnls(design, aim), nnls(design, -aim)
    return bought if missed <= missed_if_sold else 0.0 - sold


@dataclass(frozen=True, eq=False)
class _Trial:
    values: Floats
    expected: Floats
    payoffs: Floats
    charges: Floats
    level: float

    def run(self, first: Integers, second: Integers) -> tuple[Floats, dict[str, float], Floats]:
        """The notionals on all these rows; the figures and values when each half hedges the other."""
        rows, cut = np.concatenate([first, second]), len(first)
        values, expected, payoffs = self.values[rows], self.expected[rows], self.payoffs[rows]
        fair = payoffs.mean(axis=0)
        gains = payoffs - fair
        # No index knows who dies, so a fit to the expected values has the same optimum and less noise.
        notionals, of_first, of_second = (
            best_notionals(expected[part], gains[part])
            for part in (slice(None), slice(cut), slice(cut, None))
        )
        gain = np.concatenate([gains[:cut] @ of_second, gains[cut:] @ of_first])
        cost = np.abs(notionals) @ self.charges
        hedged = values - gain + cost
        quantile = np.quantile(hedged, self.level)
        figures = {
            "variance_reduction": 1 - hedged.var() / values.var(),
            "fitted_reduction": 1 - (values - gains @ notionals).var() / values.var(),
            "sd": hedged.std(ddof=1),
            "basis_risk": (expected - gain).std(ddof=1),
            "quantile": quantile,
            "quantile_reduction": np.quantile(values, self.level) - quantile,
            "price": notionals @ fair.round(12) + cost,
            "cost": cost,
        }
        return notionals, figures, hedged


@dataclass(frozen=True, eq=False)
class _Half:
    """Some `rows` of the draws, and the `family` of each, numbered from 0."""

    rows: Integers
    family: Integers

    def resampled(self, random: np.random.Generator) -> Integers:
        count = int(self.family.max()) + 1
        times = np.bincount(random.integers(count, size=count), minlength=count)
        return np.repeat(self.rows, times[self.family])


def _halves(families: np.ndarray, draws: int, random: np.random.Generator) -> list[_Half]:
    if families.shape != (draws,):
        raise InputError(f"Give a family for each of the {draws:,} draws, not an array of {families.shape}.")
    labels, family = np.unique(families, return_inverse=True)
    require(
        "The number of families", labels.size, labels.size >= FEWEST_FAMILIES, f"{FEWEST_FAMILIES} or more"
    )
    number, side = np.divmod(random.permutation(labels.size)[family], 2)
    return [_Half(np.flatnonzero(side == half), number[side == half]) for half in (0, 1)]
