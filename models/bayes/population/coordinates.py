"""Coordinates in which the family's posterior is nearly a standard normal, whatever the population's size.

The change of variables is exact. Laplace's approximation only chooses it, so an error in that
approximation costs speed, never accuracy.
"""

import numpy as np

from models.arrays import Floats
from models.bayes.compiling import Density
from models.bayes.population.graph import prior_data
from models.bayes.population.laplace import Laplace, stretch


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


class Bending(Shrinking):
    """For a free loading, whose product with the index is known far better than either factor.

    Beside a cohort effect, the index can be stretched by a ratio ρ while the loading flattens to match.
    That ridge is a curve, and the loading's coefficients are made to follow it: one with the information p
    has its mean multiplied by s²ρ and its spread by s, where s² = (1 + p) / (1 + pρ²).
    """

    def __init__(self, laplace: Laplace) -> None:
        super().__init__(laplace)
        prior, mode, level = laplace.prior, laplace.coefficients, laplace.prior.series[0]
        places = np.arange(mode.size).reshape(prior.groups, -1) - mode.size
        self.index, self.loading = places[0, level.place], places[:, prior.loading_place].ravel()
        self.direction, self.unstretched = stretch(prior, mode), mode[self.index]
        self.centre, self.information = mode[self.loading], self.seen[self.loading]
        self.tangent = self.centre * (1 - self.information) / (1 + self.information)

    def to_model(self, point: Floats) -> Floats:
        return self._bent(super().to_model(point))[0]

    def pull_back(self, density: Density) -> Density:
        def straightened(point: Floats) -> tuple[float, Floats]:
            moved, ratio, scale, offset = self._bent(point)
            value, gradient = density(moved)
            own, narrowing = (
                gradient[self.loading],
                ratio * scale**2 * self.information / (1 + self.information),
            )
            slope = self.centre * scale**2 * (1 - 2 * ratio * narrowing) - scale * (
                narrowing * offset + self.tangent
            )
            gradient[self.index] += (own @ slope - narrowing.sum()) * self.direction
            gradient[self.loading] = own * scale
            return value + float(np.log(scale).sum()), gradient

        return super().pull_back(straightened)

    def _bent(self, point: Floats) -> tuple[Floats, float, Floats, Floats]:
        ratio, moved = 1 + (point[self.index] - self.unstretched) @ self.direction, point.copy()
        scale = np.sqrt((1 + self.information) / (1 + self.information * ratio**2))
        offset = point[self.loading] - self.centre - self.tangent * (ratio - 1)
        moved[self.loading] = self.centre * scale**2 * ratio + scale * offset
        return moved, float(ratio), scale, offset


def coordinates_for(laplace: Laplace) -> Shrinking:
    return Bending(laplace) if laplace.prior.design.structure.free_loading else Shrinking(laplace)
