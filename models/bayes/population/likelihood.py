"""The law of a population's deaths, given the predictor η of each cell."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy.special import betaln, expit, gammaln, xlogy

from models.arrays import Floats, probability
from models.errors import InputError
from models.mortality.population import Population

Likelihood = Literal["poisson", "negative-binomial", "binomial"]

FEWEST_AGES = 5
FEWEST_YEARS = 5
NEVER_NONE = 20
"""Where so many deaths are expected, none is a gap in the data and not chance."""


def force_from(predictor: Floats, likelihood: Likelihood) -> Floats:
    return np.logaddexp(0, predictor) if likelihood == "binomial" else np.exp(predictor)


def predictor_from(force: Floats, likelihood: Likelihood) -> Floats:
    return np.log(np.expm1(force) if likelihood == "binomial" else force)


def year_weights(population: Population, weights: Mapping[int, float] | None) -> Floats:
    """The weight of each year of the population, which is 1 unless given."""
    return probability("The weight of a year", [(weights or {}).get(year, 1) for year in population.years])


@dataclass(frozen=True, eq=False, repr=False)
class Counts:
    """Deaths, the kind of exposure that the likelihood needs, and the power on each cell's likelihood.

    Poisson and negative binomial deaths have the mean m = exposure × exp(η), and the variance
    m + (noise × m)². Binomial deaths have logit q = η.
    """

    deaths: Floats
    exposure: Floats
    weight: Floats
    likelihood: Likelihood

    @classmethod
    def of(
        cls, population: Population, likelihood: Likelihood, weights: Mapping[int, float] | None = None
    ) -> "Counts":
        if likelihood not in get_args(Likelihood):
            known = ", ".join(get_args(Likelihood))
            raise InputError(f"There is no likelihood {likelihood!r}; choose from {known}.")
        usable = population.usable
        exposure = population.exposure_as("initial" if likelihood == "binomial" else "central")
        weight = usable * year_weights(population, weights)
        # An unused cell gets a harmless exposure, so that no logarithm of zero arises.
        return cls(population.deaths * usable, np.where(usable, exposure, 1), weight, likelihood)

    def group(self, position: int) -> "Counts":
        return Counts(self.deaths[position], self.exposure[position], self.weight[position], self.likelihood)

    def year(self, column: int) -> "Counts":
        own = np.s_[..., column : column + 1]
        return Counts(self.deaths[own], self.exposure[own], self.weight[own], self.likelihood)

    def padded(self) -> "Counts":
        """Half a death more in each cell, so that every estimate is finite."""
        return replace(self, deaths=self.deaths + 0.5, exposure=self.exposure + 1)

    def mean(self, predictor: Floats) -> Floats:
        return self.exposure * (expit(predictor) if self.likelihood == "binomial" else np.exp(predictor))

    def kernel(self, predictor: Floats, noise: Floats | float = 0.0) -> Floats:
        """The part of each cell's log density that depends on η."""
        if self.likelihood == "binomial":
            return self.deaths * predictor - self.exposure * np.logaddexp(0, predictor)
        mean = self.mean(predictor)
        if self.likelihood == "poisson":
            return self.deaths * predictor - mean
        return self.deaths * predictor - (self.deaths + noise**-2) * np.log1p(mean * noise**2)

    def constant(self, noise: Floats | float = 0.0) -> Floats:
        """The rest of it. The binomial coefficient is on rounded counts, as in StMoMo."""
        deaths = self.deaths
        if self.likelihood == "binomial":
            lives, deaths = np.round(self.exposure), np.round(deaths)
            return -np.log1p(lives) - betaln(deaths + 1, lives - deaths + 1)
        constant = deaths * np.log(self.exposure) - gammaln(deaths + 1)
        if self.likelihood == "poisson":
            return constant
        return constant + gammaln(deaths + noise**-2) - gammaln(noise**-2) + 2 * deaths * np.log(noise)

    def log_density(self, predictor: Floats, noise: Floats | float = 0.0) -> Floats:
        return self.kernel(predictor, noise) + self.constant(noise)

    def derivatives(self, predictor: Floats, noise: float = 0.0) -> tuple[Floats, Floats]:
        """The weighted score and Fisher's information in each cell's η."""
        mean = self.mean(predictor)
        if self.likelihood == "binomial":
            return self.weight * (self.deaths - mean), self.weight * mean * expit(-predictor)
        share = self.weight / (1 + mean * noise**2)
        return share * (self.deaths - mean), share * mean

    def residuals(self, predictor: Floats, noise: float = 0.0) -> Floats:
        """Signed roots of each cell's deviance."""
        deaths, mean = self.deaths, self.mean(predictor)
        half = xlogy(deaths, deaths / mean)
        if self.likelihood == "binomial":
            half += xlogy(self.exposure - deaths, (self.exposure - deaths) / (self.exposure - mean))
        elif self.likelihood == "poisson":
            half -= deaths - mean
        else:
            half -= (deaths + noise**-2) * np.log1p((deaths - mean) / (mean + noise**-2))
        return np.sign(deaths - mean) * np.sqrt(2 * np.maximum(half, 0))

    def simulate(self, predictor: Floats, noise: Floats | float, random: np.random.Generator) -> Floats:
        if self.likelihood == "binomial":
            return random.binomial(np.round(self.exposure).astype(np.int64), expit(predictor)).astype(float)
        mean = self.mean(predictor)
        if self.likelihood == "negative-binomial":
            mean = random.gamma(noise**-2, mean * noise**2)
        return random.poisson(mean).astype(float)

    def best_noise(self, predictor: Floats, leverage: float = 0.0) -> float:
        """The noise of highest likelihood, allowing for a mean `leverage` (Cox and Reid, 1987)."""
        from scipy.optimize import minimize_scalar

        if self.likelihood != "negative-binomial":
            return 0.0
        mean = self.mean(predictor)

        def loss(log_noise: float) -> float:
            noise = np.exp(log_noise)
            adjusted = self.log_density(predictor, noise) + leverage / 2 * np.log1p(mean * noise**2)
            return -float((self.weight * adjusted).sum())

        return float(np.exp(minimize_scalar(loss, bounds=(-7, 0.5), options={"xatol": 1e-3}).x))


def require_enough(population: Population, counts: Counts) -> None:
    """Refuse data from which no member of the family can be estimated."""
    years = int(counts.weight.any(axis=1).sum(axis=1).min())
    if population.ages.size < FEWEST_AGES or years < FEWEST_YEARS:
        raise InputError(
            f"A trend needs at least {FEWEST_AGES} ages and {FEWEST_YEARS} years with data and weight, not "
            f"{population.ages.size} and {years}; widen `ages` or `years`."
        )
    empty = (counts.weight * counts.deaths).sum(axis=2).min(axis=0) == 0
    if empty.any():
        age = population.ages[empty][0]
        open_ended = population.open_ended and age == population.last_age
        reason = "is an open age group" if open_ended else "has no deaths in the years that are fitted"
        raise InputError(f"Age {age} of the population {reason}; choose `ages` that leave it out.")
    deaths, exposure = counts.weight * counts.deaths, counts.weight * counts.exposure
    expected = exposure * (deaths.sum(axis=2) / exposure.sum(axis=2))[..., None]
    blank = ((deaths.sum(axis=1) == 0) & (expected.sum(axis=1) >= NEVER_NONE)).any(axis=0)
    if blank.any():
        raise InputError(
            f"The population has exposure but no deaths in {population.years[blank][0]}. Leave unknown "
            "deaths blank rather than 0, or give that year a weight of 0."
        )
