import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numba
import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.interest.discount import DiscountScenarios, FlatRate, InterestModel
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.laws import DeMoivre
from models.mortality.scenarios import AGES, StaticScenarios, force_of
from models.mortality.table import LifeTable
from models.valuation.annuity.portfolio import Annuities
from models.valuation.expectancy import annuity_factors, life_expectancy
from models.valuation.lives import Lives
from tests.models.valuation.plain import START, contract_moments, improving, survival_curve, uncertain
from tests.support import assert_matches, cases

NO_INTEREST = FlatRate(0).scenarios()
CURVE = DiscountScenarios(np.linspace(0.01, 0.04, 20))
WITHIN_YEAR = ["constant-force", "uniform"]


def mixed_book(count, seed=0, frequencies=(1, 2, 4, 12)):
    """Every feature, in every combination that chance brings up."""
    random = np.random.default_rng(seed)
    lives = Lives.of(
        random.uniform(45, 95, count),
        sex=random.choice(["M", "F"], count),
        duration=random.uniform(0, 5, count),
        start=START,
    )
    options = {
        "frequency": frequencies,
        "timing": ["advance", "arrears"],
        "deferral": [0, 0, 0, 5 / 12, 3, 7.5],
        "revaluation": [0, 0.02],
        "escalation": [0, 0.03, -0.01],
        "guarantee": [0, 0, 5, 10],
        "term": [np.inf, np.inf, np.inf, 3, 20],
        "reversion": [0, 0, 0.5, 1],
        "married": [1, 0.7],
    }
    terms = {name: random.choice(values, count) for name, values in options.items()}
    spouses = lives.spouses(lives.age + random.uniform(-4, 8, count))
    return Annuities(lives, random.lognormal(0, 0.5, count), spouses=spouses, **terms)


@dataclass(frozen=True)
class EitherRate(InterestModel):
    """One of two flat rates, evenly."""

    description = "1% or 5%"
    paths = DiscountScenarios(np.log1p([[0.01], [0.05]]))

    def scenarios(self, *, draws=1, seed=0):
        return DiscountScenarios(self.paths.forces[np.arange(draws) % 2], self)

    def mean(self, times):
        return self.paths.factors(times).mean(axis=0)

    def second_moment(self, times):
        return self.paths.factors(times).T @ self.paths.factors(times) / 2


@pytest.mark.parametrize("case", cases("monitoring", "annuity_pv"))
def test_reference_cases(case):
    given = case["inputs"]
    odds = given["G"] * given["H"] ** np.arange(120)
    mortality, weights = Basis(LifeTable([*(odds / (1 + odds)), 1])), np.ones(1)
    if "shape" in given:
        law = stats.gamma(given["shape"], scale=1 / given["rate"])
        factors = np.linspace(*law.ppf([1e-12, 1 - 1e-12]), 60)
        weights = law.pdf(factors) / law.pdf(factors).sum()
        mortality = AdjustedScenarios(mortality, BilinearFactor.flat(factors), form="probability")
    book = Annuities(Lives(np.full(given["lives"], given["entry_age"])), given["benefit"], timing="arrears")
    discount = FlatRate(given["interest"]).scenarios()
    means, process = book.expected(mortality, discount), weights @ book.process_variance(mortality, discount)
    systematic = weights @ (means - weights @ means) ** 2
    parts = {"process_variance": process, "systematic_variance": systematic}
    assert_matches(case, {"mean": weights @ means, "variance": process + systematic, **parts})


@pytest.mark.parametrize(("duration", "expected"), [(0, 2.98), (None, 2.33), (np.inf, 2.33)])
def test_select_duration_is_kept(duration, expected):
    table = LifeTable([0.3, 0.4, 0.5, 1], 60, select=[[0.1, 0.2]], first_select_age=60)
    assert Annuities(Lives(60, duration=duration)).expected(Basis(table), NO_INTEREST) == pytest.approx(
        [expected]
    )


def test_years_since_selection_count():
    basis = Basis(DeMoivre(100).table(), within_year="uniform")
    books = [
        Annuities(Lives(60, duration=20), frequency=365, term=10, timing=t) for t in ("advance", "arrears")
    ]
    assert np.mean([book.expected(basis, NO_INTEREST) for book in books]) == pytest.approx(8.75)


@pytest.mark.parametrize(("escalation", "expected"), [(0, 2.71), (0.1, 1 + 0.9 * 1.1 + 0.81 * 1.21)])
def test_a_mortality_multiplier_survives_escalation(escalation, expected):
    halved = AdjustedScenarios(Basis(LifeTable([0.2] * 9, 60)), BilinearFactor.flat(0.5), form="probability")
    assert Annuities(Lives(60), term=3, escalation=escalation).expected(halved, NO_INTEREST) == pytest.approx(
        [expected]
    )


def test_the_standard_ultimate_life_table():
    """Dickson, Hardy and Waters: Makeham's law with A = 0.00022, B = 2.7e-6 and c = 1.124, at 5%."""
    forces = 0.00022 + 2.7e-6 * 1.124**AGES * 0.124 / np.log(1.124)
    mortality, discount, lives = StaticScenarios(forces[None, None]), FlatRate(0.05).scenarios(), Lives(65)
    assert Annuities(lives).expected(mortality, discount) == pytest.approx([13.5498], abs=5e-5)
    assert Annuities(lives, term=10).expected(mortality, discount) == pytest.approx([7.8435], abs=5e-5)
    last_survivor = Annuities(lives, spouses=lives, reversion=1).expected(mortality, discount)
    assert last_survivor == pytest.approx([2 * 13.5498 - 11.6831], abs=1.5e-4)


@pytest.mark.parametrize("within_year", WITHIN_YEAR)
def test_exact_moments_agree_with_a_list_of_every_outcome(within_year):
    basis, book = improving(within_year, select=True), mixed_book(40, frequencies=(1, 1, 2, 4, 4, 12))
    names = "amount frequency timing deferral revaluation escalation guarantee term reversion married"
    each = []
    for life in range(len(book)):
        member, spouse = (
            survival_curve(basis, lives.grouping.labels[lives.group[life]], lives.age[life], duration)
            for lives, duration in ((book.lives, book.lives.duration[life]), (book.spouses, None))
        )
        terms = {name: getattr(book, name)[life] for name in names.split()}
        each.append(contract_moments(member, spouse, lambda times: CURVE.factors(times)[0], terms))
    mean, variance, yearly = map(sum, zip(*each, strict=True))
    moments = book.exact_moments(basis, CURVE)
    assert (moments.mean, moments.variance["process"]) == pytest.approx((mean, variance), rel=1e-10)
    np.testing.assert_allclose(book.cash_flows(basis)[0, :12], yearly, rtol=1e-10)


def test_exact_moments_under_uncertain_interest():
    basis, book, law = improving(), mixed_book(30, frequencies=(1, 4)), EitherRate()
    means, variances = book.expected(basis, law.paths), book.process_variance(basis, law.paths)
    moments = book.exact_moments(basis, law.scenarios(draws=100))
    assert moments.mean == pytest.approx(means.mean(), rel=1e-12)
    assert moments.variance == pytest.approx({"process": variances.mean(), "interest": means.var()}, rel=1e-9)
    assert book.exact_moments(basis, law.paths) is None
    assert book.exact_moments(uncertain(basis, 2), CURVE) is None


@pytest.mark.parametrize(("within_year", "tolerance"), [("constant-force", 3e-6), ("uniform", 3e-5)])
def test_expected_values_of_many_draws_agree_with_each_draw_alone(within_year, tolerance):
    mortality, book = uncertain(improving(within_year, select=True), 70), mixed_book(150)
    discount = DiscountScenarios(0.03 + np.random.default_rng(2).normal(0, 0.003, (70, 40)).cumsum(axis=1))
    together = book.expected(mortality, discount)
    for draw in (0, 33, 69, together.argmin(), together.argmax()):
        factor = mortality.factor
        alone = replace(
            mortality,
            factor=replace(factor, loadings=factor.loadings[[draw]], indices=factor.indices[[draw]]),
        )
        exact = book.expected(alone, DiscountScenarios(discount.forces[draw]))
        assert together[draw] == pytest.approx(exact[0], rel=tolerance)


def test_draws_in_which_death_becomes_certain_earlier_stay_close():
    factors, book = np.linspace(0.5, 2, 12), mixed_book(150)
    scaled = [
        AdjustedScenarios(improving(), BilinearFactor.flat(z), form="probability")
        for z in (factors, *factors)
    ]
    alone = [book.expected(mortality, CURVE)[0] for mortality in scaled[1:]]
    np.testing.assert_allclose(book.expected(scaled[0], CURVE), alone, rtol=3e-5)


def assert_standard_normal(scores):
    assert abs(scores.mean()) < 3.5 / scores.size**0.5
    assert abs((scores**2).mean() - 1) < 3.5 * (scores**2).std() / scores.size**0.5


@pytest.mark.parametrize("within_year", WITHIN_YEAR)
@pytest.mark.parametrize("kind", ["mixed", "yearly", "arrears", "monthly"])
def test_simulated_moments_agree_with_exact_ones(kind, within_year):
    basis, book, draws = improving(within_year, select=True), mixed_book(100, frequencies=(1, 12)), 3_000
    plain = {"yearly": {}, "arrears": {"timing": "arrears", "escalation": 0.02}, "monthly": {"frequency": 12}}
    book = book if kind == "mixed" else Annuities(book.lives, book.amount, **plain[kind])
    exact, simulated = book.exact_moments(basis, CURVE), book.simulate(basis, CURVE, draws=draws, seed=1)
    assert_standard_normal((simulated.values - exact.mean) / exact.sd)
    np.testing.assert_allclose(simulated.expected, exact.mean)
    paid, expected = simulated.payments[:, :45], book.cash_flows(basis)[0, :45]
    assert np.all(np.abs(paid.mean(axis=0) - expected) <= 4 * paid.std(axis=0) / draws**0.5 + 1e-9)


def test_each_simulation_follows_its_own_draw_of_the_assumptions():
    mortality, discount = uncertain(improving(), 150, spread=0.3), EitherRate().scenarios(draws=150)
    book = Annuities(Lives.of(np.linspace(60, 90, 400), sex="F", start=START), guarantee=np.arange(400) % 2)
    simulated = book.simulate(mortality, discount, draws=150, seed=4)
    np.testing.assert_array_equal(simulated.expected, book.expected(mortality, discount))
    sd = book.process_variance(mortality, discount) ** 0.5
    assert simulated.expected.std() > 5 * sd.mean()
    assert_standard_normal((simulated.values - simulated.expected) / sd)


def test_a_certain_lifetime_gives_exactly_the_payments_of_the_contract():
    """The member dies at 63 and the spouse at 66, both just after the birthday."""
    basis = Basis({"M": LifeTable([0] * 13 + [1], 50), "F": LifeTable([0] * 16 + [1], 50)})
    lives = Lives.of([60.1], sex="M")
    terms = {"deferral": 1, "revaluation": 0.25, "escalation": 0.1, "guarantee": 3, "reversion": 0.5}
    book = Annuities(lives, 80, frequency=2, spouses=lives.spouses(59.9), **terms)
    paid = book.simulate(basis, NO_INTEREST, draws=2, seed=0).payments
    expected = [0, 100, 110, 121, 133.1 / 2, 146.41 / 2, 161.051 / 4]
    np.testing.assert_allclose(np.trim_zeros(paid[1], "b"), expected)
    np.testing.assert_allclose(np.trim_zeros(book.cash_flows(basis)[0], "b"), expected)


def test_a_seed_gives_the_same_values_on_any_number_of_threads_and_callers():
    mortality, book = uncertain(improving(), 200), mixed_book(50, frequencies=(1, 4))

    def values(threads, seed=7):
        numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))  # for this thread only
        return replace(book).simulate(mortality, CURVE, draws=200, seed=seed).values

    with ThreadPoolExecutor(3) as pool:
        one, several, other_seed = pool.map(values, (1, 4, 2), (7, 7, 8))
    np.testing.assert_array_equal(one, several)
    assert not np.any(one == other_seed)


def test_memory_does_not_grow_with_lives_times_draws():
    book, basis = Annuities(Lives.of(np.linspace(70, 90, 20_000), sex="M", start=START)), improving()
    book.simulate(basis, CURVE, draws=1, seed=0)
    tracemalloc.start()
    book.simulate(basis, CURVE, draws=2_000, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 2_000 / 2  # half a byte for each lifetime


def test_a_death_strain_is_the_change_in_value_between_dying_and_living():
    book = Annuities(Lives([60, 61]), [1, 10], spouses=Lives([61, 61]), reversion=[0.5, 0], timing="arrears")
    strains = book.death_strains(Basis(LifeTable([0.2, 0.5, 1], 60)), NO_INTEREST)
    # Alive, the first member has 1.5 to come; dead, half of the spouse's 0.5. She is paid if he dies, 1 in 5.
    np.testing.assert_allclose(strains.strain, [0.25 - 1.5, -10, -0.5 * 0.2], atol=1e-9)
    np.testing.assert_allclose(strains.q, [0.2, 0.5, 0.5])


def test_nothing_to_pay_is_worth_nothing():
    mortality, lives = uncertain(improving(), 10), Lives.of([70, 119.5], sex="M", start=START)
    for book in (Annuities(lives, 0), Annuities(lives, term=0), Annuities(lives, deferral=70)):
        simulated = book.simulate(mortality, CURVE, draws=10, seed=0)
        assert not simulated.values.any() and not simulated.expected.any()
        assert book.exact_moments(improving(), CURVE).sd == 0


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"amount": -1}, "amount must be zero or more, not -1"),
        ({"amount": [1, 2, 3]}, "one for each of the 2"),
        ({"frequency": 2.5}, "whole number of payments"),
        ({"timing": "due"}, '"advance" or "arrears", not "due"'),
        ({"escalation": 3}, "write 3% as 0.03"),
        ({"guarantee": np.nan}, "guarantee must be a finite number"),
        ({"term": "life"}, "term must be a number"),
        ({"reversion": 0.5}, "needs `spouses`"),
        ({"reversion": 50, "spouses": Lives([60, 60])}, "write 50% as 0.5"),
        ({"reversion": 0.5, "spouses": Lives([60])}, "one spouse for each"),
        ({"spouses": [60, 60]}, "as Lives"),
    ],
)
def test_impossible_terms_are_refused(terms, message):
    with pytest.raises(InputError, match=message):
        Annuities(Lives([60, 70]), **terms)


def test_the_draws_must_be_those_of_the_assumptions():
    with pytest.raises(InputError, match="20 draws, so simulate that many, not 10"):
        mixed_book(5).simulate(uncertain(improving(), 20), CURVE, draws=10, seed=0)


@pytest.mark.parametrize("within_year", WITHIN_YEAR)
def test_expectancies_and_factors_agree_with_the_survival_curve(within_year):
    mortality, times = uncertain(improving(within_year), 3), np.arange(0, 70, 1 / 240)
    curve = survival_curve(mortality, "F", 65.0, draw=1)(times)
    place = {"draw": 1, "group": "F", "age": 65}
    expectancy = life_expectancy(mortality, [65, 80], start=START).sel(place)
    assert expectancy == pytest.approx(np.trapezoid(curve, times), rel=1e-6)
    factor = annuity_factors(mortality, CURVE, [60, 65], start=START, frequency=12, timing="arrears").sel(
        place
    )
    assert factor == pytest.approx((curve * CURVE.factors(times)[0])[20::20].sum() / 12, rel=1e-9)


def test_a_period_expectancy_keeps_the_rates_of_its_year():
    basis = improving()
    frozen = StaticScenarios(basis.force(AGES, 2030)[..., 0], basis.grouping)
    period = life_expectancy(basis, [0, 65], start=2030.0, cohort=False)
    np.testing.assert_allclose(period, life_expectancy(frozen, [0, 65]))
    assert np.all(life_expectancy(basis, [0, 65], start=2030.0) > period)


def test_a_constant_force_gives_its_reciprocal():
    mortality = StaticScenarios(np.full((1, 1, AGES.size), force_of(1 - np.exp(-0.5))))
    assert life_expectancy(mortality, 20).item() == pytest.approx(2)


@pytest.mark.parametrize(
    ("age", "message"), [(50, "no rate at age 50"), (60.5, "whole"), (70, "nobody outlives")]
)
def test_an_expectancy_needs_a_whole_age_within_the_table(age, message):
    with pytest.raises(InputError, match=message):
        life_expectancy(Basis(LifeTable([0.1, 1], 60)), age, cohort=False)
