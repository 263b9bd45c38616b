"""A probability of death for each group and age, in closed form (Pitacco, 2014).

deaths | Q ~ Binomial(lives, Q) and Q ~ Beta(a, b) give Q | deaths ~ Beta(a + deaths, b + survivors).
The prior has a = 1 / prior_cv² and b = a (1 − q*) / q*: its mean is the base table's q*, it is worth a
deaths at every age, and it exists however near q* is to 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betaincinv

from models.arrays import Booleans, Floats, Integers, positive
from models.bayes.cell_checks import pearson_checks, prior_check
from models.bayes.cell_update import KEPT_DRAWS, ExactUpdate, central_law, central_scores
from models.bayes.counts import NegativeBinomial, PolyaCounts, binomial_log_probability
from models.bayes.update import UpdatingModel
from models.bayes.verdict import Check
from models.mortality.experience import Experience, ExposureKind
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.scenarios import AGES, MortalityScenarios, q_of
from models.randomness import generator
from models.results import INTERVAL

__all__ = ["BetaBinomial", "BetaBinomialUpdate"]

MARGIN = 1e-9
"""A beta law cannot have a mean of exactly 0 or 1."""


@dataclass(frozen=True)
class BetaBinomial(UpdatingModel):
    """Independent beta priors around the table, whose coefficient of variation is `prior_cv` √(1 − q*)."""

    prior_cv: float = 0.10

    def __post_init__(self) -> None:
        positive("prior_cv", self.prior_cv)

    def prior(self, q: Floats) -> tuple[Floats, Floats]:
        a = np.full(q.shape, self.prior_cv**-2.0)
        return a, a * (1 - q) / q

    def fit(self, experience: Experience, *, seed: int = 0) -> "BetaBinomialUpdate":
        return BetaBinomialUpdate(self, experience, seed)


@dataclass(frozen=True, eq=False, repr=False)
class BetaBinomialUpdate(ExactUpdate):
    """Q is the probability over all the years of experience; Q / q* carries it to any other year."""

    model: BetaBinomial
    experience: Experience
    seed: int = 0

    @property
    def exposure_kind(self) -> ExposureKind:
        return "initial"

    @cached_property
    def by_age(self) -> xr.Dataset:
        """By group and age: weighted `deaths`, `lives` and `expected`, then `base_q`, `a` and `b`."""
        experience = self.experience.initial()
        cells, weight, base_q = experience.cells, experience.weight, _base_q(experience)
        figures = cells[["deaths", "expected"]].assign(
            lives=cells["deaths"].copy(data=_lives(experience, base_q))
        )
        totals = (figures * weight).sum("year")
        a, b = self.model.prior(base_q)
        survivors = totals["lives"] - totals["deaths"]
        return totals.assign(base_q=(("group", "age"), base_q), a=a + totals["deaths"], b=b + survivors)

    @property
    def seen(self) -> Booleans:
        """The groups and ages of which something was learnt."""
        return self.by_age["expected"].values > 0

    def to_dataframe(self) -> pd.DataFrame:
        """For each group and age that was seen, the data and the mean, sd and interval of its q."""
        rows = self.by_age.to_dataframe(["group", "age"]).query("expected > 0").reset_index()
        a, b, tail = rows["a"], rows["b"], (1 - INTERVAL) / 2
        rows = rows.assign(mean=a / (a + b), sd=np.sqrt(a * b / (a + b + 1)) / (a + b))
        return rows.assign(lower=betaincinv(a, b, tail), upper=betaincinv(a, b, 1 - tail))

    @property
    def method(self) -> str:
        return (
            "Beta-Binomial updating (Pitacco, 2014), in closed form. Each group and age has its own "
            "probability of death, with binomial deaths on initial exposure and a beta prior that is centred "
            f"on the base table and worth {self.model.prior_cv**-2:.4g} deaths. Its ratio to the table holds "
            "for all future years, and ages without data keep their prior. Ages are independent: none learns "
            "from its neighbours, and their errors offset one another in a liability, so the model "
            "understates the risk that the whole table is too heavy or too light."
        )

    def _fit_checks(self) -> tuple[Check, ...]:
        experience, ages = self.experience.initial(), self.by_age
        deaths, lives, base_q = (ages[name].values for name in ("deaths", "lives", "base_q"))
        prior, weight = PolyaCounts(*self.model.prior(base_q), lives), experience.weight.values
        by_age = pearson_checks(
            *(figure[..., None] for figure in (deaths, prior.mean, prior.variance)),
            subject="The prior at each age",
            parameters={"age": 0},
        )
        crude = (deaths / np.maximum(lives, MARGIN))[..., None]
        fitted = weight * _lives(experience, base_q) * crude
        by_year = pearson_checks(
            weight * experience.cells["deaths"].values,
            fitted,
            np.maximum(fitted * (1 - crude), MARGIN),
            subject="One probability for each age",
            parameters={"year": 1},
        )
        mean = prior.mean.sum(axis=1)
        # A sum of independent ages is close to the negative binomial law with the same moments.
        shape = (mean**2 + MARGIN) / np.maximum(prior.variance.sum(axis=1) - mean, MARGIN + 1e-6 * mean)
        total = prior_check(
            NegativeBinomial(shape, shape, mean), deaths.sum(axis=1), experience.grouping.labels
        )
        return (*by_age, *by_year, total)

    def with_prior_weight(self, weight: float) -> "BetaBinomialUpdate":
        return BetaBinomial(self.model.prior_cv / weight**0.5).fit(self.experience, seed=self.seed)

    def adjustment_draws(self, *, prior: bool = False) -> xr.DataArray:
        random, base_q = generator(self.seed, "prior factor"), self.by_age["base_q"].values
        factors = random.beta(*self.model.prior(base_q), (KEPT_DRAWS, *base_q.shape)) / base_q
        if not prior:
            factors[:, self.seen] = self._parameters(KEPT_DRAWS, self.seed)["q"].values / base_q[self.seen]
        weights = np.where(self.seen.any(axis=1, keepdims=True), self.by_age["expected"].values, 1.0)
        return self._by_group((factors * weights).sum(axis=2) / weights.sum(axis=1))

    def scenarios(self, base: MortalityScenarios, *, draws: int, seed: int) -> MortalityScenarios:
        grouping, cells = self.experience.grouping, self.experience.cells
        joined = grouping.join(base.grouping)
        table = q_of(base.central().force(AGES, cells["year"].values[-1]))[
            0, joined.within(base.grouping), :, 0
        ]
        table = np.stack(
            [table[joined.within(grouping) == group].mean(axis=0) for group in range(len(grouping))]
        )
        base_q = np.clip(np.nan_to_num(table, nan=MARGIN), MARGIN, 1 - MARGIN)
        factors = (
            generator(seed, "unseen ages").beta(*self.model.prior(base_q), (draws, *base_q.shape)) / base_q
        )
        groups, places = np.nonzero(self.seen)
        learnt = self._parameters(draws, seed)["q"].values / self.by_age["base_q"].values[self.seen]
        factors[:, groups, np.minimum(cells["age"].values[places], AGES[-1])] = learnt
        factor = BilinearFactor.flat(np.maximum(factors, np.finfo(float).tiny), grouping)
        return AdjustedScenarios(base, factor, form="probability")

    def _parameters(self, draws: int, seed: int) -> xr.Dataset:
        a, b = (self.by_age[name].values[self.seen] for name in "ab")
        q = generator(seed, "probabilities").beta(a, b, (draws, a.size))
        return xr.Dataset({"q": (("draw", "group_age"), q)}, {"group_age": self.labels})

    @property
    def labels(self) -> list[str]:
        """A name such as "M 65" for each group and age that was seen."""
        groups, ages = self.experience.grouping.labels, self.by_age["age"].values
        return [f"{groups[group]} {ages[place]}" for group, place in np.argwhere(self.seen)]

    def _predictive(self, experience: Experience) -> PolyaCounts:
        return self._law_and_base(experience)[0]

    def _central_predictive(self, experience: Experience) -> NegativeBinomial:
        return central_law(experience, *_factor_and_cv(*self._law_and_base(self._restated(experience))))

    def _law_and_base(self, experience: Experience) -> tuple[PolyaCounts, Floats]:
        known = self.by_age.reindex(age=experience.cells["age"].values, fill_value=0)
        seen = known["expected"].values > 0
        base_q = np.where(seen, known["base_q"].values, _base_q(experience))
        a, b = np.where(seen, [known["a"].values, known["b"].values], self.model.prior(base_q))
        return PolyaCounts(a[..., None], b[..., None], _lives(experience, base_q)), base_q

    def _mean_deaths(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        q = np.tile(self.by_age["base_q"].values, (parameters.sizes["draw"], 1, 1))
        q[:, self.seen] = parameters["q"].values
        return q[..., None] * self._predictive(experience).lives

    def _simulate(
        self, parameters: xr.Dataset, experience: Experience, random: np.random.Generator
    ) -> Integers:
        law, draws = self._predictive(experience), parameters.sizes["draw"]
        # Rounding at random keeps the mean of a fractional number of lives.
        lives = (law.lives + random.random((draws, *law.lives.shape))).astype(np.int64)
        return random.binomial(lives, random.beta(law.a, law.b, (draws, *law.a.shape)))

    def _log_likelihood(self, parameters: xr.Dataset, experience: Experience) -> Floats:
        lives = self._predictive(experience).lives
        q = self._mean_deaths(parameters, experience) / np.where(lives > 0, lives, 1)
        return binomial_log_probability(experience.cells["deaths"].values, lives, q)

    def _left_out(self) -> PolyaCounts:
        experience = self.experience.initial()
        law, deaths = self._predictive(experience), experience.cells["deaths"].values
        weight = experience.weight.values * self.seen[..., None]
        return replace(law, a=law.a - weight * deaths, b=law.b - weight * (law.lives - deaths))

    def comparable_scores(self) -> Floats:
        return central_scores(
            self.experience, *_factor_and_cv(self._left_out(), self.by_age["base_q"].values)
        )


def _factor_and_cv(law: PolyaCounts, base_q: Floats) -> tuple[Floats, Floats]:
    total = law.a + law.b
    return law.a / total / base_q[..., None], np.sqrt(law.b / law.a / (total + 1))


def _base_q(experience: Experience) -> Floats:
    """The base table's q by group and age, averaged over the years with exposure as weights."""
    expected, exposure = (experience.cells[name].values.sum(axis=2) for name in ("expected", "exposure"))
    return np.clip(expected / np.where(exposure > 0, exposure, 1), MARGIN, 1 - MARGIN)


def _lives(experience: Experience, base_q: Floats) -> Floats:
    """The lives that would give each cell's expected deaths at `base_q`, which allows for improvement.

    Someone who joins during a year of age and dies is exposed for less than a year, but is still one life.
    """
    cells = experience.cells
    return np.maximum(cells["expected"].values / base_q[..., None], cells["deaths"].values)
