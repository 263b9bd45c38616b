"""Coordinates in which the family's posterior is nearly a standard normal, whatever the population's size.

The change of variables is exact. Laplace's approximation only chooses it, so an error in that
approximation costs speed, never accuracy.
"""

import numpy as np

from models.arrays import Floats
from models.bayes.compiling import Density
from models.bayes.population.graph import prior_data
from models.bayes.population.laplace import Laplace


class Shrinking:
    """coefficients = trend + r × wiggle + √r × (z @ root), where r depends on the volatilities.

    r is a coefficient's variance given all the others, over what it is at the most likely volatilities.
    One that the data fix has r near 1 (it is centred); one that they do not scales with its volatility
    (it is non-centred). So large and small populations both escape the funnel.
    """

    def __init__(self, laplace: Laplace) -> None:
        prior, mode = laplace.prior, laplace.coefficients
        self.data = prior_data(prior)
        lines = self.data["line"][self.data["line"].any(axis=1)]
        self.trend = (lines @ mode / (lines**2).sum(axis=1)) @ lines
        self.wiggle = mode - self.trend
        self.seen = np.diag(laplace.information).copy()
        self.known = self.seen + self._precision(laplace.volatility[..., : prior.sources].ravel() ** 2)
        precision, size = laplace.information + prior.precision(laplace.volatility), prior.basis.shape[1]
        blocks = [slice(first, first + size) for first in range(0, mode.size, size)]
        self.root = np.stack([np.linalg.inv(np.linalg.cholesky(precision[own, own])) for own in blocks])
        self.coefficients = slice(-mode.size, None)
        self.scores = slice(-mode.size - self.data["median"].size, -mode.size)

    def to_model(self, point: Floats) -> Floats:
        return self._forward(point)[0]

    def pull_back(self, density: Density) -> Density:
        def pulled(point: Floats) -> tuple[float, Floats]:
            with np.errstate(all="ignore"):  # the sampler tries wild points while it tunes
                moved, squares, precision, scale, scatter = self._forward(point)
                value, gradient = density(moved)
                own, shrinkage = gradient[self.coefficients], scale * scale
                by_log_shrinkage = own * (shrinkage * self.wiggle + scatter / 2) + 0.5
                by_variance = by_log_shrinkage * precision**2 * shrinkage / self.known
                gradient[self.scores] += (
                    by_variance @ self.data["variance"] * 2 * squares * self.data["spread"]
                )
                own[:] = (self.root @ (own * scale).reshape(len(self.root), -1, 1)).ravel()
                return value + float(np.log(scale).sum()), gradient

        return pulled

    def _forward(self, point: Floats) -> tuple[Floats, ...]:
        squares = (self.data["median"] * np.exp(self.data["spread"] * point[self.scores])) ** 2
        precision = self._precision(squares)
        shrinkage = self.known / (self.seen + precision)
        scale, moved = np.sqrt(shrinkage), point.copy()
        scatter = scale * (point[self.coefficients].reshape(len(self.root), 1, -1) @ self.root).ravel()
        moved[self.coefficients] = self.trend + shrinkage * self.wiggle + scatter
        return moved, squares, precision, scale, scatter

    def _precision(self, squares: Floats) -> Floats:
        return 1 / (self.data["variance"] @ squares + self.data["fixed_variance"])
