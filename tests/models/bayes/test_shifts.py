from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.validation import alerts as study
from models.bayes import shifts
from models.bayes.shifts import ShiftTest, thresholds
from models.errors import InputError


def quarters(count, **options):
    starts = 2010 + np.arange(count) / 4
    return ShiftTest(starts, starts + 0.25, **options)


def test_without_seasons_or_shocks_the_evidence_is_a_mixture_of_poisson_likelihood_ratios():
    deaths, expected = np.array([31, 22, 17, 12, 15]), np.array([25.0, 24, 23, 22, 21])
    later = 0.8 / (1 + np.arange(1, 6) / 40)
    weights = -np.diff(later, prepend=1)
    evidence = np.exp(quarters(5, yearly_shock=0, season=0).log_evidence(deaths, expected))
    for look, (way, sign) in product(range(5), enumerate([-1, 1])):
        ratios = stats.poisson.pmf(deaths, np.exp(sign * shifts.SHIFTS)[:, None] * expected)
        ratios /= stats.poisson.pmf(deaths, expected)
        plain = sum(weights[onset] * ratios[:, onset : look + 1].prod(1).mean() for onset in range(look + 1))
        assert evidence[look, way] == pytest.approx(plain, rel=1e-5)


def test_the_forward_filter_agrees_with_the_backward_one():
    test, deaths = quarters(9), np.array([560, 480, 430, 505, 470, 390, 350, 410, 480])
    null = test.log_likelihoods(deaths, 500, np.zeros(1))
    np.testing.assert_allclose(null, null[0, 0])
    ratios = test.log_likelihoods(deaths, 500, -shifts.SHIFTS) - null + test._log_onsets[:, None]
    mixed = special.logsumexp(ratios) - np.log(shifts.SHIFTS.size)
    assert test.log_evidence(deaths, 500)[-1, 0] == pytest.approx(mixed)


def test_under_the_null_the_mean_evidence_is_the_weight_of_the_onsets_so_far():
    """Summed exactly over the outcomes of two periods, whose chances come from SciPy's negative binomial."""
    test, counts, expected = quarters(2, yearly_shock=0.1), np.arange(30), 2.0
    (amplitudes, amplitude_weights), (nodes, node_weights) = shifts._AMPLITUDES, shifts._SHOCKS
    variance, shape = 0.1**2 * 4 / 3, 1 / 0.075**2
    chances = []
    for start in (0, 0.25):
        winter = np.cos(2 * np.pi * (start + (np.arange(1000) + 0.5) / 4000 - 0.08)).mean()
        mean = (
            expected
            * (1 + 0.15 * amplitudes[:, None] * winter)
            * np.exp(variance**0.5 * nodes - variance / 2)
        )
        chances.append(stats.nbinom.pmf(counts[:, None, None], shape, shape / (shape + mean)))
    onward = stats.norm.pdf(nodes, nodes[:, None] / 2, 0.75**0.5)
    onward /= onward.sum(axis=1, keepdims=True)
    joint = np.einsum(
        "s,j,asj,jk,bsk->ab", np.exp(amplitude_weights), np.exp(node_weights), chances[0], onward, chances[1]
    )
    outcomes = np.stack(np.meshgrid(counts, counts, indexing="ij"), axis=-1)
    mean_evidence = np.einsum("ab,abd->d", joint, np.exp(test.log_evidence(outcomes, expected)[:, :, -1]))
    np.testing.assert_allclose(mean_evidence, 1 - 0.8 / 1.05, rtol=1e-5)


@pytest.mark.parametrize("groups", [1, 2, 30])
def test_the_tests_share_the_false_alarm_rate(groups):
    assert (2 / thresholds(groups, 0.05)).sum() == pytest.approx(0.05)


@pytest.mark.parametrize("scheme", [study.NULLS[1], *study.NULLS[4:6]], ids=lambda scheme: scheme.name)
def test_at_most_one_history_in_twenty_has_a_false_alarm_in_forty_looks(scheme):
    assert study.false_alarms(scheme, 150) <= 0.05


def test_a_test_that_ignored_seasons_and_shocks_would_always_cry_wolf():
    deaths, expected = study.LARGE.simulate(10, seed=1)
    evidence = quarters(40, yearly_shock=0, season=0).log_evidence(deaths, expected)
    assert np.all(evidence.max(axis=(1, 2, 3)) > np.log(160))


@pytest.mark.parametrize(("factor", "most"), [(0.9, 16), (0.8, 4), (1.2, 4)])
def test_a_late_shift_is_found_within_a_few_times_the_delay_of_an_informed_cusum(factor, most):
    delays = study.delays(study.LARGE, factor, 30, rate=0.005, calibration=2000)
    assert delays["CUSUM at 5%"] <= delays["CUSUM, same rate"] <= delays["alerts"] <= most


def test_a_shift_is_dated_and_sized_apart_from_the_season():
    deaths = 5000 * np.resize(study.SEASONS, 25) * np.where(np.arange(25) >= 18, 0.75, 1)
    shift = quarters(25).shift(deaths, 5000, "low")
    assert shift.onset == 18
    assert shift.factor == pytest.approx(0.75, abs=0.01)
    assert quarters(25).shift(deaths, 5000, "low", latest=10).onset == 10
    assert 0.68 < shift.lower < 0.75 < shift.upper < 0.82


def test_after_a_passing_excess_the_test_starts_afresh_and_finds_a_lasting_one():
    deaths = np.full(40, 5000.0)
    deaths[8:10], deaths[30:] = 8000, 6250
    _, (low, (passing, lasting)) = quarters(40).watch(deaths, np.full(40, 5000.0), threshold=80)
    assert (low, passing.raised, passing.ended) == ([], 8, 10)
    assert (lasting.first, lasting.ended) == (11, None)
    assert 30 <= lasting.raised <= 33


@pytest.mark.parametrize("deaths", [0, 5e7])
def test_extreme_counts_give_finite_figures(deaths):
    test = quarters(6)
    assert np.isfinite(test.log_evidence(np.full(6, deaths), [1e6, 0, 1e6, 1e6, 1e6, 1e6])).all()
    assert np.isfinite(test.shift(np.full(6, deaths), 1e6, "high" if deaths else "low").factor)


def test_periods_must_not_overlap_or_differ_in_number_from_the_counts():
    with pytest.raises(InputError, match="after the period before"):
        ShiftTest(np.array([2020, 2020.2]), np.array([2020.25, 2020.5]))
    with pytest.raises(InputError, match="one for each period"):
        quarters(3).log_evidence([1, 2], [1, 2])
