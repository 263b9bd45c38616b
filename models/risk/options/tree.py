"""A binomial tree of survival, and the portfolio that replicates an option on it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models import arrays
from models.arrays import Floats
from models.errors import InputError
from models.mortality.table import one_of
from models.results import Axes, Displayed, draw_bands
from models.risk.options.hazard import Hazard, payoffs

__all__ = ["Replication", "replicate"]

Kind = Literal["call", "put"]
MOST_STEPS = 20


@dataclass(frozen=True, eq=False, repr=False)
class Replication(Displayed):
    """By step and node: the prices of the option and the underlying, and the holdings for the next step.

    Node i leads to nodes 2i and 2i + 1. A bond pays 1 at maturity. The holdings cost the option's `value`
    and are worth its value one step later, whichever way mortality moves.
    """

    value: tuple[Floats, ...]
    underlying: tuple[Floats, ...]
    units: tuple[Floats, ...]
    bonds: tuple[Floats, ...]

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each node before maturity."""
        steps = [
            pd.DataFrame({name: part[step] for name, part in vars(self).items()})
            for step in range(len(self.units))
        ]
        return pd.concat(dict(enumerate(steps)), names=["step", "node"])

    def _draw(self, axes: Axes) -> None:
        """The option against its underlying, at the nodes of each step."""
        nodes = [
            pd.DataFrame({"mean": value}, asset)
            for value, asset in zip(self.value, self.underlying, strict=True)
        ]
        steps = {f"Step {step}": rows.sort_index() for step, rows in enumerate(nodes)}
        draw_bands(axes, pd.concat(steps, names=["step", "underlying"]), "Value of the option")

    def __repr__(self) -> str:
        return (
            f"<Replication: {self.value[0][0]:.6g} buys {self.units[0][0]:.6g} of the underlying "
            f"and {self.bonds[0][0]:.6g} bonds>"
        )


def replicate(
    outcomes: ArrayLike,
    strike: float,
    *,
    probability: float = 0.5,
    discount_factor: float = 1.0,
    kind: Kind = "call",
) -> Replication:
    """Work back from the 2ⁿ `outcomes` of survival, with units = Δ option / Δ underlying (Iwanik's 6.7).

    At each step the second branch has the pricing `probability`, and `discount_factor` is the value of 1
    due a step later.
    """
    one_of("`kind`", kind, Kind)
    survival = arrays.probability("An outcome of survival", outcomes)
    if survival.ndim != 1 or survival.size < 2 or survival.size & (survival.size - 1):
        raise InputError(f"A binomial tree has 2, 4, 8, ... outcomes, not {survival.size}.")
    chance = float(arrays.probability("The probability of a branch", probability))
    discount, bond = float(arrays.positive("The discount factor of a step", discount_factor)), 1.0
    paid = payoffs(survival, float(arrays.non_negative("The strike", strike)))
    values, assets = [paid[:, 0 if kind == "call" else 1]], [survival]
    units: list[Floats] = []
    bonds: list[Floats] = []
    while values[0].size > 1:
        value, asset = values[0].reshape(-1, 2), assets[0].reshape(-1, 2)
        move = asset[:, 1] - asset[:, 0]
        units.insert(0, np.divide(value[:, 1] - value[:, 0], move, out=np.zeros(move.size), where=move != 0))
        bonds.insert(0, (value[:, 0] - units[0] * asset[:, 0]) / bond)
        values.insert(0, discount * value @ [1 - chance, chance])
        assets.insert(0, discount * asset @ [1 - chance, chance])
        bond *= discount
    return Replication(tuple(values), tuple(assets), tuple(units), tuple(bonds))


def branches(hazard: Hazard, steps: int) -> tuple[Floats, float]:
    """Survival on every path of a factor that moves by exp(± b √h), and the chance of a fall.

    That chance keeps the factor's mean. Survival depends on the whole path, so the tree does not recombine.
    """
    count = hazard.span if hazard.accrual == "annual" else steps
    if not 1 <= count <= MOST_STEPS:
        raise InputError(
            f'The tree doubles at each step, so takes 1 to {MOST_STEPS}, not {count:g}. Use method="pde".'
        )
    step, weights = hazard.nodes(steps)
    rise = np.exp(hazard.volatility * np.sqrt(step))
    factor, accrued = np.ones(1), weights[:1]
    for weight in weights[1:]:
        factor = np.outer(factor, [rise, 1 / rise]).ravel()
        accrued = accrued.repeat(2) + weight * factor
    return np.exp(-accrued), float(rise / (1 + rise))
