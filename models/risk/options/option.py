"""European calls and puts on the share of a cohort that survives."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from models.arrays import Floats, draw_count, finite, require, whole
from models.errors import InputError
from models.mortality.laws import Law
from models.mortality.scenarios import OLDEST_AGE
from models.mortality.table import LifeTable, one_of
from models.results import Axes, Displayed, draw_intervals, figure_table
from models.risk.options import lognormal, pde
from models.risk.options.hazard import Accrual, Hazard, payoffs
from models.risk.options.simulation import simulated_payoffs
from models.risk.options.tree import Kind, Replication, branches, replicate

__all__ = ["MortalityOption", "OptionPrices"]

Method = Literal["pde", "simulation", "tree", "levy", "vorst", "weighted-vorst"]
FIGURES = ("call", "put", "underlying")
TOLERANCE = 1e-6
TREE_STEPS = 16
STEPS_A_YEAR = 4
FEWEST_STEPS = 48
MOST_HAZARD = 500


@dataclass(frozen=True, repr=False)
class OptionPrices(Displayed):
    """Prices for a notional of 1. A simulation gives the `standard_errors` of the first three, by name."""

    call: float
    put: float
    underlying: float
    strike: float
    method: str
    standard_errors: dict[str, float] = field(default_factory=dict)

    def to_dataframe(self) -> pd.DataFrame:
        return figure_table(
            {name: (getattr(self, name), self.standard_errors.get(name, 0.0)) for name in FIGURES}
        )

    def _draw(self, axes: Axes) -> None:
        draw_intervals(axes, self.to_dataframe().loc[["call", "put"]], "Price for a notional of 1", mark=0)

    def __repr__(self) -> str:
        return self._tabled(f"OptionPrices: by {self.method}, at a strike of {self.strike:.5g}")


@dataclass(frozen=True, eq=False)
class MortalityOption:
    """Options on S, the share of a large cohort now aged `age` that is alive after `term` years.

    The call pays (S − strike)⁺ and the put (strike − S)⁺; without a `strike` it is the mean of S. The force
    is that of `mortality` times a geometric Brownian motion with no drift and the given `volatility`
    (Iwanik, 2006, section 6.3). `rate` is the annual effective rate of interest. For an option already in
    force, `survived` is the share alive now and `factor` the motion's level: see `after`.
    """

    mortality: Law | LifeTable
    age: float
    term: float
    volatility: float
    _: KW_ONLY
    strike: float | None = None
    rate: float = 0.0
    accrual: Accrual = "continuous"
    survived: float = 1.0
    factor: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.mortality, Law | LifeTable):
            raise InputError("The mortality of an option must be a law, such as Gompertz, or a LifeTable.")
        if isinstance(self.mortality, Law) and any(map(np.ndim, self.mortality.parameters.values())):
            raise InputError("An option needs one value of each parameter of its law.")
        one_of("`accrual`", self.accrual, Accrual)
        for name in ("age", "term", "volatility", "strike", "rate", "survived", "factor"):
            if name != "strike" or self.strike is not None:
                if (number := finite(f"`{name}`", getattr(self, name))).ndim:
                    raise InputError(f"`{name}` must be one number. Make an option for each.")
                object.__setattr__(self, name, float(number))
        self._check_ranges()

    def _check_ranges(self) -> None:
        require("`age`", self.age, self.age >= 0, "zero or more")
        ends = 0 < self.term <= OLDEST_AGE - self.age
        require("`term`", self.term, ends, f"above zero and end by age {OLDEST_AGE}")
        require("`volatility`", self.volatility, 0 <= self.volatility <= 2, "from 0 to 2 (write 10% as 0.1)")
        require("`rate`", self.rate, abs(self.rate) < 1, "between -1 and 1 (write 4% as 0.04)")
        require("`survived`", self.survived, 0 < self.survived <= 1, "above 0 and at most 1")
        require("`factor`", self.factor, self.factor > 0, "above zero")
        if self.strike is not None:
            require("`strike`", self.strike, 0 <= self.strike <= 1, "a share of the cohort, from 0 to 1")
        if self.accrual == "annual":
            whole("With annual accrual, `term`", self.term)
        if not replace(self._hazard, accrual="continuous").mean < MOST_HAZARD:
            raise InputError(f"On this mortality nobody reaches age {self.age + self.term:g}. Lower `term`.")

    def after(self, years: float, *, survived: float, factor: float) -> "MortalityOption":
        """The same option `years` later, given the share of the first cohort alive and the factor then."""
        require("The years passed", years, 0 <= years < self.term, f"from 0 to below the term, {self.term:g}")
        require("`survived`", survived, survived <= self.survived, f"at most {self.survived:g}")
        age, term = self.age + years, self.term - years
        return replace(self, age=age, term=term, strike=self._strike, survived=survived, factor=factor)

    def price(
        self,
        method: Method = "pde",
        *,
        tolerance: float = TOLERANCE,
        steps: int | None = None,
        draws: int = 100_000,
        seed: int = 0,
    ) -> OptionPrices:
        """The call, the put and the underlying, with no premium for risk.

        `tolerance` is the error allowed to the PDE. `steps` divide the term in a tree or a simulation.
        """
        one_of("`method`", method, Method)
        require("`tolerance`", tolerance, tolerance > 0, "above zero")
        draw_count(draws, 4)
        hazard, strike = self._hazard, self._strike / self.survived
        scale, errors = self.survived * (1 + self.rate) ** -self.term, {}
        if hazard.certain:
            paid = payoffs(np.exp(-hazard.mean), strike)
        elif method == "pde":
            paid = pde.expected_payoffs(hazard, strike, tolerance)
        elif method == "simulation":
            steps = _steps(steps, max(FEWEST_STEPS, round(STEPS_A_YEAR * self.term)))
            paid, noise = simulated_payoffs(hazard, strike, steps, int(draws), seed)
            errors = dict(zip(FIGURES, (scale * noise).tolist(), strict=True))
        elif method == "tree":
            survival, fall = branches(hazard, _steps(steps, TREE_STEPS))
            paid = payoffs(survival, strike)
            while paid.ndim > 1:
                paid = np.squeeze((1 - fall) * paid[::2] + fall * paid[1::2])
        else:
            paid = self._approximate(method, strike)
        call, put, underlying = (scale * paid).tolist()
        return OptionPrices(call, put, underlying, self._strike, method, errors)

    def replication(self, kind: Kind = "call", *, steps: int | None = None) -> Replication:
        """The holdings of the underlying and of bonds that replicate the option on a binomial tree."""
        survival, fall = branches(self._hazard, _steps(steps, TREE_STEPS))
        discount = (1 + self.rate) ** (-self.term / np.log2(survival.size))
        outcomes = self.survived * survival
        return replicate(outcomes, self._strike, probability=fall, discount_factor=discount, kind=kind)

    def _approximate(self, method: str, strike: float) -> Floats:
        if method != "weighted-vorst":
            moments = (lognormal.levy if method == "levy" else lognormal.vorst)(self._hazard)
            return lognormal.lognormal_payoffs(*moments, strike)
        # Moving survival by its error in the mean is the same as moving the strike.
        moments = lognormal.weighted_vorst(self._hazard)
        error = lognormal.lognormal_payoffs(*moments, strike)[2] - self._mean_survival
        return lognormal.lognormal_payoffs(*moments, strike + error) - [0, 0, error]

    @cached_property
    def _hazard(self) -> Hazard:
        return Hazard(self.mortality, self.age, self.term, self.volatility, self.factor, self.accrual)

    @cached_property
    def _mean_survival(self) -> float:
        if self._hazard.certain:
            return float(np.exp(-self._hazard.mean))
        return float(pde.expected_payoffs(self._hazard, 0.0, TOLERANCE)[2])

    @property
    def _strike(self) -> float:
        return self.survived * self._mean_survival if self.strike is None else self.strike


def _steps(steps: int | None, usual: int) -> int:
    if steps is None:
        return usual
    whole("`steps`", steps, 1, 10_000)
    return int(steps)
