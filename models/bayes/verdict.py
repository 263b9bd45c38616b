"""Whether a posterior can be trusted, and whether its model describes the data."""

from dataclasses import dataclass

__all__ = ["Check", "Diagnostics"]


@dataclass(frozen=True)
class Check:
    """One figure against its `rule`, such as "at most 1.01", with what a failure means and what to do."""

    name: str
    value: float
    rule: str
    passed: bool
    advice: str = ""


@dataclass(frozen=True)
class Diagnostics:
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
