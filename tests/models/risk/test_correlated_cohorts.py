from functools import cache

import numpy as np
import pytest

from models.errors import InputError
from models.phase_type.clock import GammaClock
from models.risk.correlated_cohorts import correlated_cohorts
from tests.models.phase_type.reference import reference_model
from tests.support import assert_matches, cases

METHODS = ("I", "II", "III", "IV")
LIVES, SHARED, VARIANCE, PATHS = 6, 4, 3.0, 20_000


@cache
def pair(model="SW1911M", age=65, younger=5):
    model = reference_model(model)
    return model.at_age(age), model.at_age(age - younger)


def cohorts(method, times, both=None, lives=LIVES, shared=SHARED, variance=VARIANCE):
    extra = {"III": {}, "IV": {"shared": shared}}.get(method, {"clock": GammaClock(variance)})
    return correlated_cohorts(*(both or pair()), times, lives=lives, method=method, **extra)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", cases("phase_type", "hedge"))
def test_reference_cases(case, method):
    given = case["inputs"]
    both = pair(given["model"], given["x"], given["y"])
    found = cohorts(method, given["t"], both, given["N0"], given["k"], given["mu"])
    (own, shared), (_, other) = found.covariance[0]
    actual = {"var_NA": own, "var_NB": other, "cov": shared, "N_star": found.holding(given["delta"])[0]}
    assert_matches(case | {"expected": case["expected"][method]}, actual)


@cache
def lifetimes():
    """By cohort, path and life, from jumps between the 200 states: no matrix exponential is involved."""
    return [
        life.sample(draws=PATHS * LIVES, seed=seed).reshape(PATHS, LIVES) for seed, life in enumerate(pair())
    ]


def simulated(method, time):
    random, lived = np.random.default_rng(7), lifetimes()
    clock = random.gamma(time / VARIANCE, VARIANCE, PATHS)
    own, other = ((spans > time).mean() for spans in lived)
    if method == "I":
        return [(spans > clock[:, None]).sum(axis=1) for spans in lived]
    if method == "II":
        return [LIVES * (1 - np.searchsorted(np.sort(spans, None), clock) / spans.size) for spans in lived]
    if method == "III":
        alive = (lived[0] > time).sum(axis=1)
        return alive, alive * other / own
    common = random.poisson(SHARED * own, PATHS)
    return [common + random.poisson((LIVES - SHARED) * chance, PATHS) for chance in (own, other)]


@pytest.mark.parametrize("method", METHODS)
def test_moments_and_holdings_over_time_agree_with_simulated_lives(method):
    times, coupon = [5, 15, 25], 0.8
    exact = cohorts(method, times)
    table = exact.to_dataframe(coupon)
    for row, time in enumerate(times):
        alive, index = simulated(method, time)
        np.testing.assert_allclose([alive.mean(), index.mean()], exact.mean[row], rtol=0.02)
        np.testing.assert_allclose(np.cov(alive, index), exact.covariance[row], rtol=0.06)
        coupons = coupon * index / LIVES
        assert np.polyfit(coupons, alive, 1)[0] == pytest.approx(table["holding"][time], rel=0.04)
        left = (alive - table["holding"][time] * coupons).std()
        assert left == pytest.approx(table["hedged_sd"][time], abs=0.03 * alive.std())


def test_any_other_holding_leaves_more_variance():
    found = cohorts("I", np.arange(1, 41), lives=1000)
    least = found.hedged_variance(found.holding())
    for factor in (0, 0.9, 1.1):
        assert (found.hedged_variance(factor * found.holding()) > least).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "need a `clock`"),
        ({"method": "V"}, "not 'V'"),
        ({"method": "III", "clock": GammaClock(1)}, "no other takes one"),
        ({"method": "IV"}, "`shared`"),
        ({"method": "IV", "shared": 11}, "from 0 to 10"),
        ({"method": "III", "times": 0}, "above zero"),
        ({"method": "III", "lives": 0.5}, "whole number"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        correlated_cohorts(*pair("five_state"), **({"times": 10, "lives": 10} | options))
