"""Deaths and exposure gathered at a few exact ages, which is all that the likelihood of a smooth law needs.

Within a year of age such a law is a cubic to about one part in ten million. Each death and each stretch of
exposure can therefore be shared among four ages in that year, after which

    log likelihood = Σ deaths × ln μ(age) − Σ exposure × μ(age)

costs the same for a million lives as for a hundred.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre, polynomial

from models.arrays import Floats, Integers
from models.mortality.experience import Experience
from models.mortality.lifetimes import Lifetimes

NODES = (legendre.leggauss(4)[0] + 1) / 2
SHARES = legendre.leggauss(4)[1] / 2
_LAGRANGE = np.linalg.inv(polynomial.polyvander(NODES, 3))


@dataclass(frozen=True, eq=False, repr=False)
class AgeProfile:
    """`deaths` and central `exposure` by group, whole age and node, for consecutive `whole_ages`."""

    whole_ages: Integers
    deaths: Floats
    exposure: Floats

    @property
    def ages(self) -> Floats:
        return self.whole_ages[:, None] + NODES

    @classmethod
    def of_lives(cls, lives: Lifetimes, groups: int, whole_ages: Integers) -> "AgeProfile":
        """`whole_ages` must cover every spell."""
        shape = (groups, whole_ages.size)

        def gathered(ages: Floats, group: Integers, powers: range) -> Floats:
            """Σ fraction^power over these ages, by group, whole age and power."""
            whole = np.clip(np.floor(ages), whole_ages[0], whole_ages[-1])
            cell = group * whole_ages.size + (whole - whole_ages[0]).astype(np.int64)
            sums = [np.bincount(cell, (ages - whole) ** power, groups * whole_ages.size) for power in powers]
            return np.stack(sums, axis=-1, dtype=np.float64).reshape(*shape, -1)

        deaths = gathered(lives.exit_age[lives.died], lives.group[lives.died], range(4)) @ _LAGRANGE
        # Exposure is that up to the exit less that up to the entry: part of one year and all earlier ones.
        net = gathered(lives.exit_age, lives.group, range(5)) - gathered(
            lives.entry_age, lives.group, range(5)
        )
        whole_years = -net[..., :1].cumsum(axis=1)
        return cls(whole_ages, deaths, (net[..., 1:] / np.arange(1, 5)) @ _LAGRANGE + whole_years * SHARES)

    @classmethod
    def of(cls, experience: Experience, improvement: Floats) -> "AgeProfile":
        """From the lives where they are known, or else from cells. `improvement` scales each cell's force."""
        cells, weight = experience.cells, experience.weight.values
        deaths, exposure = (weight * cells[name].values for name in ("deaths", "exposure"))
        improved = (exposure * improvement).sum(axis=2, keepdims=True)
        if not has_lives(experience):
            return cls(cells["age"].values, deaths.sum(axis=2, keepdims=True) * SHARES, improved * SHARES)
        assert experience.lifetimes is not None
        profile = cls.of_lives(experience.lifetimes, len(experience.grouping), cells["age"].values)
        total = exposure.sum(axis=2, keepdims=True)
        return replace(
            profile,
            exposure=profile.exposure * np.divide(improved, total, out=np.ones(total.shape), where=total > 0),
        )


def has_lives(experience: Experience) -> bool:
    """Whether the spells say all that the cells say. They know nothing of weights or of late reports."""
    lives, cells = experience.lifetimes, experience.cells
    if lives is None or (experience.weight < 1).any():
        return False
    from_lives = (lives.died.sum(), (lives.exit_age - lives.entry_age).sum())
    return bool(np.allclose(from_lives, (cells["deaths"].sum(), cells["exposure"].sum()), rtol=1e-3))
