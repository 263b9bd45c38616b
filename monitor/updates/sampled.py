"""The keys of the models that can be fitted either with the sampler or without it."""

from typing import Self

from pydantic import Field, model_validator

from models.bayes.sampling import Sampler
from monitor.updates.base import UpdateSettings


class OptionallySampled(UpdateSettings):
    method: str
    chain_length: int = Field(Sampler.draws, ge=10)
    target_accept: float = Field(Sampler.target_accept, gt=0, lt=1)

    @property
    def sampler(self) -> Sampler:
        return Sampler(draws=self.chain_length, target_accept=self.target_accept)

    @model_validator(mode="after")
    def _sampler_is_used(self) -> Self:
        if self.method != "mcmc" and self.sampler != Sampler():
            raise ValueError('`chain_length` and `target_accept` need method = "mcmc".')
        return self
