import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.errors import InputError
from models.phase_type.ageing import swedish_1911
from models.phase_type.longevity import DeathRateCut, shifted
from models.valuation.pension.pensioners import Pensioners
from tests.models.phase_type.reference import cyclic
from tests.support import assert_matches, cases

LIFE = swedish_1911().at_age(65)
LEVELS = [0.005, 0.05, 0.5, 0.95, 0.995]


def pensioners(given, poisson):
    life = swedish_1911().at_age(given["R"])
    health = shifted(swedish_1911().at_age(given.get("health_age", given["R"])), given.get("state_shift", 0))
    shock = DeathRateCut(given["eps"], given["K"]) if "eps" in given else None
    return Pensioners(life, 1 / given["v"] - 1, given["N"], poisson, health, shock)


@pytest.mark.parametrize("case", cases("phase_type", "post_base", "post_health", "post_state", "post_cut"))
def test_reference_moments(case):
    fixed, poisson = (pensioners(case["inputs"], kind).moments(100) for kind in (False, True))
    assert_allclose(fixed["mean"], poisson["mean"])
    for year, expected in case["expected"]["by_time"].items():
        one, other = fixed.loc[int(year)], poisson.loc[int(year)]
        actual = {"mean": one["mean"], "var_deterministic": one["sd"] ** 2, "var_poisson": other["sd"] ** 2}
        assert_matches(case | {"expected": expected}, actual)


@pytest.mark.parametrize("case", cases("phase_type", "post_poisson_quantiles"))
def test_reference_quantiles(case):
    quantiles = pensioners(case["inputs"], True).distribution(15).quantile(case["inputs"]["probabilities"])
    assert_allclose(quantiles, case["expected"], atol=case["tolerance"]["abs"], rtol=0)


@pytest.mark.parametrize("case", cases("phase_type", "printed_horizons"))
def test_printed_horizons(case):
    fund = Pensioners(LIFE, 1 / case["inputs"]["v"] - 1, 1000)
    horizons = [fund.horizon(tolerance) for tolerance in case["inputs"]["eps"]]
    assert_allclose(horizons, case["expected"], atol=case["tolerance"]["abs"], rtol=0)
    assert_allclose(horizons, case["recomputed_value"])


def test_fft_and_panjer_agree_where_the_first_probability_underflows():
    fund = Pensioners(LIFE, 0.1, 60, poisson=True, health=shifted(LIFE, 25))
    fft, panjer = (fund.distribution(40, method=method, step=0.1) for method in ("fft", "panjer"))
    assert np.exp(-60 * 40) == 0
    assert fft.mean < 0
    assert panjer.probabilities.sum() == pytest.approx(1)
    assert_allclose(fft.cdf(fft.values + 0.01), panjer.cdf(fft.values + 0.01), atol=1e-10)


@pytest.mark.parametrize(("arrivals", "poisson"), [(0.3, True), (1, False), (200, False), (20_000, True)])
def test_the_distribution_has_the_exact_moments(arrivals, poisson):
    fund = Pensioners(LIFE, 0.04, arrivals, poisson, shock=DeathRateCut(0.2, 3))
    law, (mean, sd) = fund.distribution(8), fund.moments(8).iloc[-1]
    assert_allclose([law.mean, law.sd], [mean, sd], rtol=1e-4)
    if arrivals > 10_000:
        assert_allclose(law.quantile(LEVELS), fund.normal_quantile(8, LEVELS), atol=0.01 * sd, rtol=0)


@pytest.mark.parametrize("poisson", [False, True])
def test_the_distribution_is_that_of_simulated_pensioners(poisson):
    fund, draws, years = Pensioners(cyclic(), 0.05, 2, poisson), 20_000, 10
    counts = np.random.default_rng(0).poisson(2, (draws, years)) if poisson else np.full((draws, years), 2)
    draw, arrival = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), years)
    payments = np.minimum(np.ceil(cyclic().sample(draws=draw.size, seed=1)), years - arrival)
    profit = np.bincount(draw, 1.05**-arrival * (fund.price - (1 - 1.05**-payments) * 21), draws)
    below = (profit[:, None] <= fund.distribution(years).quantile(LEVELS)).mean(axis=0)
    assert np.all(np.abs(below - LEVELS) < 4 * np.sqrt(np.multiply(LEVELS, np.subtract(1, LEVELS)) / draws))


def test_a_certain_profit_stays_at_one_point():
    fund = Pensioners(LIFE, 0.04, 10)
    assert_allclose(fund.distribution(1).quantile([0.01, 0.99]), 10 * (fund.price - 1), rtol=1e-3)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda: Pensioners(LIFE, 0.04, 2.5), "must be whole"),
        (lambda: Pensioners(LIFE, 0.04, 10).distribution(5, method="panjer"), "for Poisson arrivals"),
        (lambda: Pensioners(LIFE, 0.04, 1e4, True).distribution(5, method="panjer"), "larger `step`"),
        (lambda: Pensioners(LIFE, 0.04, 10).moments(0), "at least 1"),
        (lambda: Pensioners(LIFE, 0.04, 10).normal_quantile(5, 99.5), "between 0 and 1"),
    ],
)
def test_bad_input_is_explained(work, message):
    with pytest.raises(InputError, match=message):
        work()
