import numpy as np
import pytest
from scipy import stats

from models.bayes.population.model import PopulationModel
from models.interest.discount import FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.laws import Gompertz
from models.mortality.population import Outlook
from models.mortality.table import LifeTable
from models.risk.first_year import first_year
from models.risk.one_year import one_year, revisions
from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import Lives
from models.valuation.strain import DeathStrains
from tests import refits
from tests.populations import simulated

TABLE, DISCOUNT = Basis(Gompertz(87, 10).table()), FlatRate(0.03).scenarios()


def test_strains_of_a_couple_by_hand():
    """With q = 0.2 and no interest, payments at times 1 and 2 are worth 1.8 to one who is alive at 1."""
    lives = Lives([60.0])
    book = Annuities(lives, term=3, spouses=lives.spouses(60.0), reversion=0.5)
    found = book.death_strains(Basis(LifeTable(np.full(120, 0.2))), FlatRate(0).scenarios())
    member = -((1 - 0.5 * 0.8) + 0.8 * (1 - 0.5 * 0.64))
    spouse = -0.5 * (0.2 + 0.8 * 0.36)
    np.testing.assert_allclose(found.strain, [member, spouse])
    np.testing.assert_allclose(found.q, 0.2)
    assert found.observed.tolist() == [True, False]


def test_each_person_dies_with_their_own_probability():
    q = np.array([0.02, 0.3, 0.1, 0.0, 1.0])
    people = DeathStrains(
        2.0 ** np.arange(5), q, np.array([70, 70, 70, 40, 90]), np.zeros(5, int), q < 0.25, None
    )
    mortality = AdjustedScenarios(TABLE, BilinearFactor.flat(np.tile([0.8, 1.25], 20_000)))
    year = first_year([people], mortality, draws=40_000, seed=1)
    died = (year.strain.astype(int)[:, None] >> np.arange(5)) & 1
    np.testing.assert_allclose(died[1::2].mean(axis=0), 1 - (1 - q) ** 1.25, atol=4 * 0.5 / np.sqrt(20_000))
    assert abs(np.corrcoef(died[::2, 1], died[::2, 2])[0, 1]) < 0.02
    np.testing.assert_array_equal(year.outlook.deaths.sum(axis=1), died[:, [0, 2, 3]].sum(axis=1))
    assert year.expected_strain[1] == pytest.approx((1 - (1 - q) ** 1.25) @ people.strain, rel=1e-3)


def test_on_a_known_table_the_loss_is_binomial():
    year = one_year(Annuities(Lives(np.full(5000, 80.0))), TABLE, DISCOUNT, draws=20_000, seed=0)
    q, reserve = TABLE.table.q[80], Annuities(Lives([81.0])).expected(TABLE, DISCOUNT)[0] / 1.03
    wanted = (5000 * q - stats.binom.ppf(0.005, 5000, q)) * reserve
    assert year.value_at_risk().value == pytest.approx(wanted, abs=1.01 * reserve)
    assert not year.parts["level"].any() and not year.parts["trend"].any()


def test_the_revision_is_the_conjugate_posterior_mean():
    random, exposure = np.random.default_rng(0), np.array([5.0, 20, 50])
    factor = random.gamma(100, 1 / 100, 100_000)
    deaths = random.poisson(factor[:, None] * exposure)
    (revision,), _ = revisions(factor, [Outlook(factor[:, None] * exposure, deaths)])
    np.testing.assert_allclose(1 + revision, (100 + deaths.sum(axis=1)) / 175, atol=0.004)


def test_the_standard_error_matches_the_spread_over_seeds():
    book, figures = Annuities(Lives(np.full(3000, 70.0))), []
    for seed in range(30):
        factors = np.random.default_rng(seed).gamma(400, 1 / 400, 1000)
        mortality = AdjustedScenarios(TABLE, BilinearFactor.flat(factors))
        figures.append(one_year(book, mortality, DISCOUNT, draws=1000, seed=seed).value_at_risk(0.95))
    spread = np.std([figure.value for figure in figures], ddof=1)
    assert np.mean([figure.standard_error for figure in figures]) == pytest.approx(spread, rel=0.35)


def test_the_shortcut_against_full_refits_of_the_level():
    population = simulated(ages=(60, 79)).population
    year, shortcut, refitted = refits.compare(None, population, 10_000, levels=(0.005, 0.5, 0.995))
    np.testing.assert_allclose(shortcut, refitted, atol=0.1 * year.losses.std())
    assert year.losses.std() > 1.5 * year.parts["process"].std()


def test_the_shortcut_against_full_refits_of_the_level_and_the_trend():
    """Paths scatter by 0.1 sd. Their mean in the tail has a bias of 2% and a Monte Carlo error of 3%."""
    population, levels = simulated(ages=(60, 79)).population, [0.5, *np.linspace(0.993, 0.997, 6)]
    year, shortcut, refitted = refits.compare(PopulationModel().approximate, population, 20_000, levels, 2000)
    np.testing.assert_allclose(shortcut, refitted, atol=0.35 * year.losses.std())
    assert shortcut[1:].mean() == pytest.approx(refitted[1:].mean(), rel=0.08)
    assert year.parts["trend"].std() > year.parts["level"].std()
