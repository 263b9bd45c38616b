from itertools import product

import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.risk.failure.annual import cutoff
from models.risk.failure.claims import AnnualClaims, PoissonClaims
from models.risk.failure.probability import capital_needed, failure_probability, premium_needed
from tests.support import assert_matches, cases

SIZES = {1: 0.5, 2: 0.3, 3: 0.2}
CLAIMS = PoissonClaims(1, SIZES)
TERMS = {"capital": 3, "premium": 2, "horizon": 4, "target": 2}
CHECKS = ("queue", "ignatov-kaishev", "appell")
SMALL = ("zero", "ruin", "target", "claim", "large", "constant", "unreachable")
GEOMETRIC = stats.geom(0.55, loc=-1)


def solved(inputs, method="auto", claims=None):
    if inputs["model"] == "poisson_lattice":
        sizes = {float(size): chance for size, chance in inputs["claim_pmf"].items()}
        claims = PoissonClaims(inputs["claim_rate"], sizes)
    elif inputs["model"] == "poisson_exponential":
        claims = PoissonClaims(inputs["claim_rate"], stats.expon(scale=inputs["claim_mean"]))
    terms = {"capital": inputs["u"], "premium": inputs.get("c", 1), "horizon": inputs["T"]}
    found = failure_probability(claims, **terms, target=inputs["w"], method=method)
    return {"failure": found.probability, "success": 1 - found.probability}


@pytest.mark.parametrize("method", ["auto", "queue"])
@pytest.mark.parametrize("case", cases("failure", *SMALL, "non_integer"))
def test_lattice_cases(case, method):
    assert_matches(case, solved(case["inputs"], method))


@pytest.mark.parametrize("method", ["ignatov-kaishev", "appell"])
@pytest.mark.parametrize("case", cases("failure", *SMALL))
def test_lattice_cases_by_polynomials(case, method):
    assert_matches(case, solved(case["inputs"], method))


@pytest.mark.parametrize("case", cases("failure", "tiny", "exp"))
def test_tiny_probabilities_and_exponential_claims(case):
    assert_matches(case, solved(case["inputs"]))


@pytest.mark.parametrize("case", cases("failure", "discrete_a", "discrete_b", "discrete_c"))
def test_annual_cases(case):
    claims = AnnualClaims(dict(enumerate(case["inputs"]["annual_claim_pmf_from_zero"])))
    assert_matches(case, solved(case["inputs"], claims=claims))


@pytest.mark.parametrize("case", cases("failure", "discrete_truncated"))
def test_truncated_annual_cases(case):
    inputs = case["inputs"]
    truncated = solved(inputs, claims=AnnualClaims(GEOMETRIC, inputs["epsilon"]))["failure"]
    largest = cutoff(GEOMETRIC.pmf(np.arange(60)), inputs["epsilon"])
    whole = solved(inputs, claims=AnnualClaims(GEOMETRIC))
    assert_matches(case, whole | {"cutoff_k": largest, "failure_upper_bound": truncated})


@pytest.mark.parametrize(("capital", "target", "truncation"), [*product((0, 5, 30), (0, 9), (0.001, 0.05))])
def test_the_truncation_bounds_hold(capital, target, truncation):
    terms = {"capital": capital, "premium": 1.3, "horizon": 10, "target": target}
    lower, upper = failure_probability(AnnualClaims(GEOMETRIC, truncation), **terms).bounds
    true = failure_probability(AnnualClaims(GEOMETRIC), **terms).probability
    assert lower - 1e-14 <= true <= upper + 1e-14
    assert upper - lower <= 10 * truncation


def test_all_exact_methods_agree_on_random_small_cases():
    random = np.random.default_rng(1)
    for _ in range(40):
        sizes = dict(zip([0, 0.5, 1, 2.5], random.dirichlet(np.ones(4)), strict=True))
        claims = PoissonClaims(random.uniform(0.2, 2), sizes)
        terms = {name: random.uniform(0.8, 1.8) for name in ("premium", "horizon")}
        terms |= {"capital": random.choice([0, 0.3, 1, 1.5, 1.85]), "target": random.choice([0, 0.5, 1.3])}
        methods = CHECKS[:2] if terms["capital"] % 0.5 else CHECKS
        found = [failure_probability(claims, **terms, method=name).probability for name in ("seal", *methods)]
        assert np.ptp(found) < 1e-11


def test_a_thousand_claims_and_a_capital_of_a_thousand_do_not_underflow():
    """With unit claims, Prabhu's probability at a whole ct is P(N < ct) − λ/c P(N < ct − 1)."""
    levels = np.arange(1001, 2100)
    left = (2100 - levels) / 1.1
    recovery = stats.poisson.cdf(2099 - levels, left) - stats.poisson.cdf(2098 - levels, left) / 1.1
    crossing = stats.poisson.pmf(levels, (levels - 1000) / 1.1)
    expected = stats.poisson.sf(2099, 1000) + crossing @ recovery
    found = failure_probability(PoissonClaims(1000, 1), capital=1000, premium=1100, horizon=1)
    assert found.method == "seal"
    assert 0 < expected < 1e-100
    assert found.probability == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_long_horizon_gives_the_classical_probability_of_ruin():
    found = failure_probability(PoissonClaims(1, stats.expon()), capital=5, premium=2, horizon=300)
    assert found.probability == pytest.approx(np.exp(-2.5) / 2, rel=1e-8)


@pytest.mark.parametrize(
    "claims",
    [
        CLAIMS,
        PoissonClaims([0.3, 1, 2.5], SIZES),
        PoissonClaims(1, stats.gamma(0.4, scale=4)),
        PoissonClaims(1, stats.gamma(90, scale=0.02)),
        PoissonClaims(1, stats.lognorm(1)),
        AnnualClaims(stats.poisson(1.8)),
    ],
)
def test_simulation_agrees_with_the_exact_method(claims):
    exact = failure_probability(claims, **TERMS)
    simulated = failure_probability(claims, **TERMS, method="simulation")
    assert exact.method != "simulation"
    assert abs(simulated.probability - exact.probability) < 3.5 * simulated.standard_error < 0.006


def test_rounded_sizes_enclose_the_true_probability():
    true = failure_probability(PoissonClaims(1, stats.expon(scale=1.5)), **TERMS).probability
    rounded = failure_probability(PoissonClaims(1, stats.weibull_min(1, scale=1.5)), **TERMS)
    assert true - 0.005 < rounded.bounds[0] < true < rounded.bounds[1] < true + 0.005
    assert rounded.probability == pytest.approx(true, abs=1e-5)


def test_posterior_draws_give_the_negative_binomial_without_premiums():
    rates = stats.gamma(20, scale=0.5).ppf((np.arange(4000) + 0.5) / 4000)
    found = failure_probability(PoissonClaims(rates, 1), capital=15, premium=0, horizon=1)
    np.testing.assert_allclose(found.by_draw, stats.poisson.sf(15, rates), rtol=1e-7)
    assert found.probability == pytest.approx(stats.nbinom.sf(15, 20, 2 / 3), rel=1e-3)


def test_widely_spread_draws_keep_their_order_and_their_digits():
    rates = np.random.default_rng(0).lognormal(0, 1.5, 300)
    found = failure_probability(PoissonClaims(rates, SIZES), **TERMS).by_draw
    each = [failure_probability(PoissonClaims(rate, SIZES), **TERMS).probability for rate in rates[:20]]
    np.testing.assert_allclose(found[:20], each, rtol=1e-7)


@pytest.mark.parametrize(
    "claims",
    [CLAIMS, PoissonClaims([0.9, 1, 1.1], SIZES), PoissonClaims(1, stats.expon()), AnnualClaims(SIZES)],
)
@pytest.mark.parametrize(("unknown", "solve"), [("capital", capital_needed), ("premium", premium_needed)])
def test_the_amount_needed_is_the_least_that_serves(claims, unknown, solve):
    terms = {name: value for name, value in TERMS.items() if name != unknown}
    amount = solve(claims, 0.02, **terms).value
    assert failure_probability(claims, **terms, **{unknown: amount}).probability <= 0.02
    assert failure_probability(claims, **terms, **{unknown: amount * (1 - 1e-6)}).probability > 0.02
    simulated = solve(claims, 0.02, **terms, method="simulation", draws=40_000)
    assert abs(simulated.value - amount) <= 4 * simulated.standard_error + 1e-6


def test_no_capital_is_needed_where_the_premium_is_ample():
    assert capital_needed(CLAIMS, 0.1, premium=100, horizon=1).value == 0


def test_sizes_without_a_common_unit_are_simulated():
    found = failure_probability(PoissonClaims(1, {1: 0.5, np.pi: 0.5}), **TERMS, draws=1000)
    assert found.method == "simulation"
    assert found.standard_error > 0


@pytest.mark.parametrize(
    ("claims", "changes", "instead"),
    [
        (CLAIMS, {"method": "ignatov-kaishev", "capital": 60}, "seal"),
        (PoissonClaims(1, 1), {"method": "ignatov-kaishev", "horizon": 96, "premium": 1}, "seal"),
        (PoissonClaims(1, 1), {"method": "appell", "capital": 30, "horizon": 20, "premium": 1.25}, "seal"),
        (CLAIMS, {"method": "appell", "capital": 2.5}, "seal"),
        (CLAIMS, {"method": "queue", "capital": 5000}, "seal"),
        (CLAIMS, {"method": "recursion"}, "seal"),
        (PoissonClaims([1, 2], SIZES), {"method": "queue"}, "seal"),
        (PoissonClaims(1e6, SIZES), {"method": "seal", "premium": 2e6}, "simulation"),
        (PoissonClaims(1, stats.lognorm(1)), {"method": "seal", "capital": 500}, "simulation"),
        (AnnualClaims(SIZES), {"method": "seal"}, "recursion"),
        (AnnualClaims(stats.expon()), {"method": "recursion"}, "simulation"),
    ],
)
def test_a_method_beyond_its_limits_names_another(claims, changes, instead):
    with pytest.raises(InputError, match=f'Use method="{instead}"'):
        failure_probability(claims, **TERMS | changes)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PoissonClaims(-1, 1), "above zero"),
        (lambda: PoissonClaims([], 1), "at least one draw"),
        (lambda: PoissonClaims(1, {1: 0.5, 2: 0.4}), "must be 1, not 0.9"),
        (lambda: PoissonClaims(1, [1, 2]), "not a list"),
        (lambda: PoissonClaims(1, stats.norm(5)), "below zero"),
        (lambda: AnnualClaims(stats.geom(1e-6)), "beyond 1,000,000 units"),
        (lambda: PoissonClaims(1, 0), "an amount above zero"),
        (lambda: failure_probability(SIZES, **TERMS), "PoissonClaims"),
        (lambda: failure_probability(CLAIMS, **TERMS | {"capital": -1}), "zero or more"),
        (lambda: failure_probability(CLAIMS, **TERMS | {"horizon": np.inf}), "finite"),
        (lambda: failure_probability(AnnualClaims(SIZES), **TERMS | {"horizon": 2.5}), "whole number"),
        (lambda: failure_probability(AnnualClaims(SIZES), capital=9, premium=0, horizon=1e7), "most 10,000"),
        (lambda: failure_probability(CLAIMS, capital=1, premium=1e300, horizon=1e10), "plus premiums"),
        (lambda: capital_needed(CLAIMS, "1%", premium=2, horizon=1), "must be a number"),
        (lambda: failure_probability(PoissonClaims(1e7, 1), **TERMS | {"premium": 2e7}), "Lower `draws`"),
        (lambda: capital_needed(CLAIMS, 0.995, premium=2, horizon=1), "1 in 200 is 0.005"),
        (lambda: capital_needed(CLAIMS, 1e-6, premium=2, horizon=1, method="simulation"), "10,000,000"),
        (lambda: capital_needed(AnnualClaims(SIZES, 0.01), 0.005, premium=2, horizon=1), "truncation"),
    ],
)
def test_bad_input_is_refused(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
