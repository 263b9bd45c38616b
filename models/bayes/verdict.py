"""Whether a posterior can be trusted, and whether its model describes the data."""

from dataclasses import astuple, dataclass

import pandas as pd

from models.plots import ALERT, UPDATED
from models.results import Axes, Displayed

__all__ = ["Check", "Diagnostics"]


@dataclass(frozen=True)
class Check:
    """One figure against its `rule`, such as "at most 1.01", with what a failure means and what to do."""

    name: str
    value: float
    rule: str
    passed: bool
    advice: str = ""


@dataclass(frozen=True, repr=False)
class Diagnostics(Displayed):
    """Checks of the `sampler` (none for a closed form) and of the model's `fit` to the data."""

    sampler: tuple[Check, ...] = ()
    fit: tuple[Check, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the draws represent the posterior. A poor fit does not change this: see `fits`."""
        return all(check.passed for check in self.sampler)

    @property
    def fits(self) -> bool:
        return all(check.passed for check in self.fit)

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each check, of the `kind` "sampler" or "fit"."""
        rows = [(kind, *astuple(check)) for kind in ("sampler", "fit") for check in getattr(self, kind)]
        return pd.DataFrame(rows, columns=["kind", "check", "value", "rule", "passed", "advice"])

    def _shown(self) -> pd.DataFrame:
        return self.to_dataframe().drop(columns="advice")

    def _draw(self, axes: Axes) -> None:
        """The checks have no common scale, so each is a line of text beside a mark for its verdict."""
        checks = (*self.sampler, *self.fit)
        for row, check in enumerate(checks):
            axes.plot(0, row, "o" if check.passed else "X", color=UPDATED if check.passed else ALERT, ms=7)
            axes.text(0.04, row, f"{check.name}: {check.value:,.4g} ({check.rule})", va="center")
        axes.set(xlim=(-0.03, 1), ylim=(max(len(checks), 8), -1))
        axes.set_axis_off()

    def __repr__(self) -> str:
        failed = [check for check in (*self.sampler, *self.fit) if not check.passed]
        headline = f"Diagnostics: {len(failed)} of {len(self.sampler) + len(self.fit)} checks failed"
        return "\n".join([self._tabled(headline), *dict.fromkeys(check.advice for check in failed)])
