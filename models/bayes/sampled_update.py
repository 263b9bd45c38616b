"""What the small PyMC models have in common: from a model to its stored draws, and back to an update."""

from abc import abstractmethod
from functools import cached_property

import xarray as xr

from models.arrays import Floats
from models.bayes.cell_update import CellUpdate
from models.bayes.diagnostics import diagnose
from models.bayes.predictive import posterior_rows
from models.bayes.sampling import Sampler, with_log_likelihood
from models.bayes.update import SampledModel
from models.bayes.verdict import Diagnostics
from models.mortality.experience import Experience
from models.randomness import generator
from models.results import summarise


class CellModel(SampledModel):
    """A PyMC model whose data are a few sums, so that its cost does not grow with the number of lives."""

    sampler: Sampler

    @abstractmethod
    def data(self, experience: Experience) -> dict[str, Floats]:
        """The values of the model's `pm.Data`, by name."""

    @abstractmethod
    def restore(self, experience: Experience, tree: xr.DataTree) -> CellUpdate: ...

    def sample(self, experience: Experience, *, seed: int = 0) -> xr.DataTree:
        return self.scored(experience, self.sampler.sample(self.build(experience), seed=seed))

    def scored(self, experience: Experience, tree: xr.DataTree) -> xr.DataTree:
        """A sampler's draws, with each cell's log likelihood and leave-one-out score."""
        update = self.restore(experience, tree)
        return with_log_likelihood(tree, update.pointwise(tree["posterior"].to_dataset()), update.observed())


class SampledUpdate(CellUpdate):
    """Listed first among an update's bases, this puts a sampler's draws in the place of its own."""

    tree: xr.DataTree

    @cached_property
    def _stored(self) -> xr.Dataset:
        posterior = self.tree["posterior"].to_dataset()
        chains = [posterior.sel(chain=chain, drop=True) for chain in posterior["chain"].values]
        return xr.concat(chains, "draw").drop_vars("draw")

    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        return self._stored.isel(
            draw=posterior_rows(self._stored.sizes["draw"], draws, generator(seed, "rows"))
        )

    @cached_property
    def diagnostics(self) -> Diagnostics:
        sampled = diagnose(self.tree)
        return Diagnostics(sampled.sampler, self._fit_checks() + sampled.fit)

    def adjustment(self) -> xr.Dataset:
        return summarise(self.adjustment_draws())

    def to_datatree(self) -> xr.DataTree:
        return self.tree
