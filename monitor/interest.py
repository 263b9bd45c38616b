"""The section `[interest]`. A new model is one class here and one line in `MODELS`."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, model_validator

from models.interest.ar1 import AR1, fit_ar1
from models.interest.curve import RateSchedule
from models.interest.discount import FlatRate, InterestModel
from models.interest.tree import BinomialTree
from monitor.context import Context
from monitor.findings import Findings
from monitor.inputs.reader.options import ReadOptions, Source
from monitor.report.sections import interest
from monitor.settings import Settings

if TYPE_CHECKING:
    from monitor.result import Result

MODELS = {
    "flat": "monitor.interest:FlatSettings",
    "curve": "monitor.interest:CurveSettings",
    "schedule": "monitor.interest:ScheduleSettings",
    "ar1": "monitor.interest:AR1Settings",
    "tree": "monitor.interest:TreeSettings",
}
TELLING_KEYS = {
    "tree": ("volatility",),
    "ar1": ("phi", "sigma", "long_run"),
    "schedule": ("rates",),
    "curve": ("file", "curve"),
}


def default_model(table: dict[str, object]) -> str:
    """The model that a section without the key `model` means."""
    return next((model for model, keys in TELLING_KEYS.items() if table.keys() & keys), "flat")


class InterestSettings(Settings):
    """The keys are described in docs/interest.md."""

    model: str

    @abstractmethod
    def read(self, context: Context) -> InterestModel: ...

    def findings(self, result: "Result") -> Findings:
        return interest.findings(result)


class RateFile(ReadOptions):
    """The keys of a file of rates."""

    file: Source | None = None
    unit: Literal["percent", "decimal"] | None = None
    compounding: Literal["annual", "continuous"] = "annual"

    @model_validator(mode="after")
    def _has_its_file(self) -> Self:
        of_file = sorted(self.model_fields_set & {*CurveFile.model_fields} - {"file"})
        if of_file and self.file is None:
            raise ValueError(f"`{of_file[0]}` describes a file, but there is no `file`.")
        return self


class CurveFile(RateFile):
    curve: str | None = None

    def read_curve(self, context: Context) -> InterestModel:
        from monitor.inputs.curves import read_curve

        return read_curve(self, context)


class FlatSettings(InterestSettings):
    rate: float

    def read(self, context: Context) -> InterestModel:
        return FlatRate(self.rate)

    def findings(self, result: "Result") -> Findings:
        return Findings()


class CurveSettings(CurveFile, InterestSettings):
    file: Source

    def read(self, context: Context) -> InterestModel:
        return self.read_curve(context)


class ScheduleSettings(InterestSettings):
    rates: list[float] = Field(min_length=1)

    def read(self, context: Context) -> InterestModel:
        return RateSchedule(self.rates)


class AR1Settings(RateFile, InterestSettings):
    rate: float | None = None
    phi: float | None = None
    sigma: float | None = None
    long_run: float | None = None

    @model_validator(mode="after")
    def _given_or_estimated(self) -> Self:
        if self.file is None and None in (self.rate, self.phi, self.sigma):
            raise ValueError("AR(1) needs `rate`, `phi` and `sigma`, or else a `file` of past rates.")
        if self.file is not None and (self.phi, self.sigma) != (None, None):
            raise ValueError("`phi` and `sigma` are estimated from the `file`. Give them or it, not both.")
        return self

    def read(self, context: Context) -> InterestModel:
        if self.rate is None or self.phi is None or self.sigma is None:
            from monitor.inputs.curves import read_past_rates

            return fit_ar1(read_past_rates(self, context), rate=self.rate, long_run=self.long_run)
        return AR1(self.rate, self.phi, self.sigma, self.long_run)


class TreeSettings(CurveFile, InterestSettings):
    volatility: float
    rate: float | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.rate is None) == (self.file is None):
            raise ValueError("a tree is fitted either to a flat `rate` or to the curve in a `file`.")
        return self

    def read(self, context: Context) -> InterestModel:
        curve = self.read_curve(context) if self.rate is None else FlatRate(self.rate)
        return BinomialTree(curve, self.volatility)
