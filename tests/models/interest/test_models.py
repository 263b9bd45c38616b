import itertools

import numpy as np
import pytest

from models.errors import InputError
from models.interest.ar1 import AR1, fit_ar1
from models.interest.curve import RateSchedule, YieldCurve
from models.interest.discount import DiscountScenarios, FlatRate
from models.interest.tree import BinomialTree
from tests.support import assert_matches, cases
from tests.xia import interest_model

CURVE = YieldCurve([1, 5, 20], [0.02, 0.03, 0.035])
RANDOM = [AR1(0.03, 0.8, 0.008, long_run=0.05), AR1(0.04, -0.5, 0.02), BinomialTree(CURVE, 0.03)]


@pytest.mark.parametrize("case", cases("disability", "discount_moments"))
def test_reference_moments(case):
    model, times = interest_model(case["inputs"]["interest"]), case["inputs"]["times"]
    mean = model.mean(times)
    assert_matches(case, {"mean": mean, "covariance": model.second_moment(times) - np.outer(mean, mean)})


@pytest.mark.parametrize("case", cases("disability", "tree_nodes"))
def test_reference_nodes(case):
    tree = interest_model(case["inputs"]["interest"])
    for year, rates in zip(case["inputs"]["years"], case["expected"]["rates_low_to_high"], strict=True):
        np.testing.assert_allclose(tree.rates(year), rates, rtol=case["tolerance"]["rel"])


def test_the_lattice_passes_equal_every_path_enumerated():
    tree, times = BinomialTree(CURVE, 0.2), [7.25, 0, 3, 0.5, 7.75, 3, 9.9]
    nodes = np.cumsum([(0, *ups) for ups in itertools.product((0, 1), repeat=9)], axis=1)
    rates = np.column_stack([tree.rates(year)[nodes[:, year]] for year in range(10)])
    factors = DiscountScenarios(np.log1p(rates)).factors(times)
    np.testing.assert_allclose(tree.mean(times), factors.mean(axis=0), rtol=1e-13)
    np.testing.assert_allclose(tree.second_moment(times), factors.T @ factors / len(factors), rtol=1e-13)


@pytest.mark.parametrize("volatility", [0, 0.08, 0.9])
def test_the_tree_meets_its_curve_for_a_whole_lifetime(volatility):
    tree, years = BinomialTree(CURVE, volatility), np.arange(132)
    np.testing.assert_allclose(tree.mean(years), CURVE.mean(years), rtol=1e-11)
    assert np.isfinite(tree.second_moment(years)).all()
    assert np.isfinite(tree.scenarios(draws=50).central().forces).all()


@pytest.mark.parametrize("model", RANDOM, ids=repr)
def test_paths_have_the_exact_moments(model):
    times = [1.5, 10, 40.25, 130, 135]
    factors = model.scenarios(draws=20_000, seed=3).factors(times)
    products = factors[:, :, None] * factors[:, None, :]
    for sample, exact in ((factors, model.mean(times)), (products, model.second_moment(times))):
        assert np.all(np.abs(sample.mean(axis=0) - exact) < 4 * sample.std(axis=0) / np.sqrt(len(sample)))


@pytest.mark.parametrize("model", RANDOM, ids=repr)
def test_more_draws_extend_the_same_paths(model):
    np.testing.assert_array_equal(
        model.scenarios(draws=5, seed=1).forces, model.scenarios(draws=9, seed=1).forces[:5]
    )
    assert not np.array_equal(
        model.scenarios(draws=5, seed=1).forces, model.scenarios(draws=5, seed=2).forces
    )


def test_a_curve_meets_its_points_and_keeps_forward_rates_level_elsewhere():
    np.testing.assert_allclose(CURVE.mean([1, 5, 20]), [1.02**-1, 1.03**-5, 1.035**-20])
    forward = CURVE.forward_rates(130)
    np.testing.assert_allclose(forward[1:5], (1.03**5 / 1.02) ** (1 / 4) - 1)
    np.testing.assert_allclose(forward[5:], (1.035**20 / 1.03**5) ** (1 / 15) - 1)


def test_a_schedule_compounds_year_by_year():
    expected = [1.01**-0.5, 1 / 1.01 / 0.99, 1 / 1.01 / 0.99 / 1.05**8]
    np.testing.assert_allclose(RateSchedule([0.01, -0.01, 0.05]).mean([0.5, 2, 10]), expected)


def test_the_estimator_is_the_regression_on_the_year_before():
    rates = np.expm1(AR1(0.06, 0.9, 0.01).scenarios(draws=1, seed=4).forces[0])
    deviations = np.log1p(rates) - np.log(1.06)
    (slope,), (squares,), *_ = np.linalg.lstsq(deviations[:-1, None], deviations[1:])
    fit = fit_ar1(rates, long_run=0.06)
    assert (fit.phi, fit.sigma, fit.rate) == pytest.approx((slope, np.sqrt(squares / 129), rates[-1]))


def test_the_estimator_recovers_the_parameters_within_its_standard_error():
    fits = [fit_ar1(np.expm1(path)) for path in AR1(0.05, 0.6, 0.01).scenarios(draws=200, seed=5).forces]
    phi, sigma, level, error = np.array([(f.phi, f.sigma, f.long_run, f.standard_error) for f in fits]).T
    assert phi.mean() == pytest.approx(0.6 - (1 + 3 * 0.6) / 131, abs=0.015)  # Kendall's (1954) bias
    assert (sigma.mean(), level.mean()) == pytest.approx((0.01, 0.05), rel=0.02)
    assert error.mean() == pytest.approx(phi.std(), rel=0.15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FlatRate(4), "write 4% as 0.04"),
        (lambda: RateSchedule([]), "list of numbers"),
        (lambda: YieldCurve([2, 1], [0.01, 0.02]), "longer than the one before"),
        (lambda: YieldCurve([1, 2], [0.01]), "each of the 2 maturities"),
        (lambda: AR1(0.04, 1.0, 0.01), "reverts"),
        (lambda: AR1(0.04, 0.9, -0.01), "sigma must be"),
        (lambda: AR1(0.04, 0.995, 0.05), "explode"),
        (lambda: AR1(0.04, 0.9, 0.01).mean([-1]), "zero or more"),
        (lambda: BinomialTree(FlatRate(0.04), 8), "8% is 0.08"),
        (lambda: BinomialTree(0.04, 0.1), "such as FlatRate"),
        (lambda: BinomialTree(RateSchedule([0.01, -0.002]), 0.1), "-0.2% in year 2"),
        (lambda: fit_ar1([0.03, 0.04]), "10 years or more"),
        (lambda: fit_ar1([0.03] * 12), "do not vary"),
        (lambda: fit_ar1(0.01 * 1.2 ** np.arange(12), long_run=0.0), "do not revert"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
