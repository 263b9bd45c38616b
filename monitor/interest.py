"""The section `[interest]`. A new model is one class here and one line in `MODELS`."""

from abc import abstractmethod

from models.interest.discount import FlatRate, InterestModel
from monitor.context import Context
from monitor.settings import Settings

MODELS = {"flat": "monitor.interest:FlatSettings"}


def default_model(table: dict[str, object]) -> str:
    """The model that a section without the key `model` means."""
    return "flat"


class InterestSettings(Settings):
    model: str

    @abstractmethod
    def read(self, context: Context) -> InterestModel: ...


class FlatSettings(InterestSettings):
    rate: float

    def read(self, context: Context) -> InterestModel:
        return FlatRate(self.rate)
