"""A test for a lasting shift in mortality whose false-alarm rate holds however often one looks.

Under the null, the deaths of a period are Poisson with mean

    expected × (1 + amplitude × winter) × shock × noise,

where `winter` is the period's mean of a cosine that peaks at the end of January. The amplitude is drawn
once. ln(shock) is autoregressive, and half of it wears off in a quarter, so a bad year may start at any time.
The noise is gamma, and new in each period. Under the alternative the mean is also multiplied by a
factor from some period onwards. The evidence is the likelihood ratio mixed over that factor (Robbins, 1970)
and over the onset (Shiryaev, 1963). Under the null it is at most a martingale that starts from 1, so by
Ville's (1939) inequality it ever reaches 1 / α with probability at most α.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from models.arrays import Floats, finite, non_negative, require
from models.results import INTERVAL

DIRECTIONS = ("low", "high")
SHIFTS = np.array([0.07, 0.11, 0.16, 0.22, 0.3, 0.45, 0.8])
"""The sizes of ln(factor) that the alternative mixes, with equal weights, in each direction."""

WRONG_FROM_THE_START = 0.2
MEDIAN_ONSET = 10.0
"""Years. The weight of later onsets falls as 1 / time², so a late one costs only a logarithm of evidence."""

COLDEST = 0.08
SHOCK_HALF_LIFE = 0.25
NOISE = 0.75
"""The standard deviation of a quarter's noise, as a multiple of that of the yearly shock."""


def thresholds(groups: int, false_alarm_rate: float) -> Floats:
    """The evidence needed in either direction: first for the total, then for each of several groups.

    The total has half of the rate and the groups share the rest, so that all the tests together keep to it.
    """
    require("The false-alarm rate", false_alarm_rate, 0 < false_alarm_rate < 1, "between 0 and 1")
    shares = np.array([1.0] if groups == 1 else [0.5, *[0.5 / groups] * groups])
    return len(DIRECTIONS) / (false_alarm_rate * shares)


@dataclass(frozen=True)
class Shift:
    """The likeliest first period of a shift, and the mean and interval of its factor."""

    onset: int
    factor: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Spell:
    """The periods from which a test ran, in which it raised an alert, and in which that ended, if it has."""

    first: int
    raised: int
    ended: int | None


@dataclass(frozen=True, eq=False, repr=False)
class ShiftTest:
    """The test for periods from `starts` to `ends`: in rising calendar times.

    Shocks move the mean of many years as much as independent yearly ones with the standard deviation
    `yearly_shock` would. `season` is the standard deviation of the amplitude.
    """

    starts: Floats
    ends: Floats
    yearly_shock: float = 0.04
    season: float = 0.15

    def __post_init__(self) -> None:
        starts, ends = finite("A period's start", self.starts), finite("A period's end", self.ends)
        require("The number of periods", starts.size, 0 < starts.size == ends.size, "that of their ends")
        require("A period's end", ends, ends > starts, "after its start")
        require("A period's start", starts[1:], starts[1:] >= ends[:-1] - 1e-9, "after the period before")
        non_negative("yearly_shock", self.yearly_shock)
        require("season", self.season, 0 <= self.season < 0.5, "from 0 to below 0.5")
        vars(self).update(starts=starts, ends=ends)

    def log_evidence(self, deaths: ArrayLike, expected: ArrayLike) -> Floats:
        """ln(evidence) by any leading axes, period and direction (low, high), from counts by period."""
        deaths, expected = self._counts(deaths, expected)
        shifts = np.concatenate([[0], -SHIFTS, SHIFTS])
        # Log weights by shift, amplitude and the present shock. The first shift is the null.
        weights = np.full((*deaths.shape[:-1], shifts.size, *self._log_prior.shape), -np.inf)
        weights[..., 0, :, :] = self._log_prior
        evidence = np.empty((*deaths.shape, len(DIRECTIONS)))
        for period, onset in enumerate(self._log_onsets - np.log(SHIFTS.size)):
            weights[..., 1:, :, :] = np.logaddexp(weights[..., 1:, :, :], weights[..., :1, :, :] + onset)
            weights += self._log_likelihood(period, deaths[..., period], expected[..., period], shifts)
            by_shift = _log_sum(weights.reshape(*weights.shape[:-2], -1))
            by_direction = _log_sum(by_shift[..., 1:].reshape(*deaths.shape[:-1], len(DIRECTIONS), -1))
            evidence[..., period, :] = by_direction - by_shift[..., :1]
            weights = _log_product(weights, self._transitions[period])
        return evidence

    def after(self, first: int) -> "ShiftTest":
        """The test started afresh in the period `first`."""
        return replace(self, starts=self.starts[first:], ends=self.ends[first:])

    def watch(self, deaths: Floats, expected: Floats, threshold: float) -> tuple[Floats, list[list[Spell]]]:
        """For one series, ln(evidence) by period and direction, and the alerts in each direction.

        An alert ends when its evidence has fallen from its peak by the factor `threshold`. The test then
        starts afresh, so that a passing excess is not held against the years that follow.
        """
        evidence, limit = self.log_evidence(deaths, expected), np.log(threshold)
        spells: list[list[Spell]] = [[] for _ in DIRECTIONS]
        for way, own in enumerate(evidence.T):
            first = 0
            while (high := np.flatnonzero(own[first:] >= limit)).size:
                raised = first + int(high[0])
                fallen = np.flatnonzero(np.maximum.accumulate(own[raised:]) - own[raised:] >= limit)
                spells[way].append(Spell(first, raised, raised + int(fallen[0]) if fallen.size else None))
                if not fallen.size or (first := raised + int(fallen[0]) + 1) == own.size:
                    break
                own[first:] = self.after(first).log_evidence(deaths[first:], expected[first:])[:, way]
        return evidence, spells

    def shift(
        self, deaths: ArrayLike, expected: ArrayLike, direction: str, latest: int | None = None
    ) -> Shift:
        """When a shift in this direction began and how large it is, given one by the period `latest`."""
        sizes = np.geomspace(0.02, 4, 200) * (-1 if direction == "low" else 1)
        logs = self.log_likelihoods(deaths, expected, sizes) + self._log_onsets[:, None]
        logs = logs if latest is None else logs[: latest + 1]
        posterior = np.exp(logs - _log_sum(logs.ravel()))
        order = np.argsort(sizes)
        factors, mass = np.exp(sizes[order]), posterior.sum(axis=0)[order]
        tail = (1 - INTERVAL) / 2
        lower, upper = np.interp([tail, 1 - tail], mass.cumsum() - mass / 2, factors)
        return Shift(int(posterior.sum(axis=1).argmax()), float(mass @ factors), float(lower), float(upper))

    def log_likelihoods(self, deaths: ArrayLike, expected: ArrayLike, shifts: Floats) -> Floats:
        """For one series, by onset and by ln(factor), up to a constant."""
        deaths, expected = self._counts(deaths, expected)
        unshifted, before = self._log_prior[None], []
        for period, transition in enumerate(self._transitions):
            before.append(unshifted)
            seen = self._log_likelihood(period, deaths[period], expected[period], np.zeros(1))
            unshifted = _log_product(unshifted + seen, transition)
        after, logs = np.zeros(self._log_prior.shape), np.empty((deaths.size, shifts.size))
        for period in reversed(range(deaths.size)):
            seen = self._log_likelihood(period, deaths[period], expected[period], shifts)
            after = seen + _log_product(after, self._transitions[period].T)
            logs[period] = _log_sum((before[period] + after).reshape(shifts.size, -1))
        return logs

    def _counts(self, deaths: ArrayLike, expected: ArrayLike) -> tuple[Floats, Floats]:
        deaths, expected = np.broadcast_arrays(
            non_negative("Deaths", deaths), non_negative("Expected", expected)
        )
        periods = deaths.shape[-1] if deaths.ndim else 0
        require("The number of counts", periods, periods == self.starts.size, "one for each period")
        return np.where(expected > 0, deaths, 0), expected

    def _log_likelihood(self, period: int, deaths: Floats, expected: Floats, shifts: Floats) -> Floats:
        """Negative binomial, by shift, amplitude and shock, without the terms that all of them share."""
        start, end = self.starts[period], self.ends[period]
        winter = np.sinc(end - start) * np.cos(2 * np.pi * ((start + end) / 2 - COLDEST))
        seasons = np.log1p(self.season * _AMPLITUDES[0] * winter)
        variance = (
            self.yearly_shock**2 * np.tanh(np.log(2) / SHOCK_HALF_LIFE * (end - start) / 2) / (end - start)
        )
        shocks = np.sqrt(variance) * _SHOCKS[0] - variance / 2
        logs = shifts[:, None, None] + seasons[:, None] + shocks
        shape = 4 * (end - start) / ((NOISE * self.yearly_shock) ** 2 + 1e-10)
        deaths, expected = (np.asarray(values)[..., None, None, None] for values in (deaths, expected))
        return deaths * logs - (deaths + shape) * np.log1p(expected / shape * np.exp(logs))

    @cached_property
    def _log_prior(self) -> Floats:
        return _AMPLITUDES[1][:, None] + _SHOCKS[1]

    @cached_property
    def _transitions(self) -> Floats:
        """By period, the chance of each shock in the next given each in this."""
        middles, nodes = (self.starts + self.ends) / 2, _SHOCKS[0]
        kept = 0.5 ** (np.diff(middles, append=np.inf) / SHOCK_HALF_LIFE)[:, None, None]
        logs = -((nodes - kept * nodes[:, None]) ** 2) / (2 * (1 - kept**2))
        return np.maximum(np.exp(logs - _log_sum(logs)[..., None]), 1e-200)

    @cached_property
    def _log_onsets(self) -> Floats:
        """The weight of a shift that is first seen in each period. Over all time they add up to 1."""
        later = 1 / (1 + (self.ends - self.starts[0]) / MEDIAN_ONSET)
        return np.log(-np.diff((1 - WRONG_FROM_THE_START) * later, prepend=1))


def _normal_grid(reach: float, points: int) -> tuple[Floats, Floats]:
    """Evenly spaced points that stand for a standard normal, and their log weights."""
    nodes = np.linspace(-reach, reach, points)
    return nodes, -(nodes**2) / 2 - _log_sum(-(nodes**2) / 2)


def _log_sum(logs: Floats) -> Floats:
    """ln Σ exp over the last axis. SciPy's checks would cost more than the sums of these small arrays."""
    largest = logs.max(axis=-1)
    return largest + np.log(np.exp(logs - largest[..., None]).sum(axis=-1))


def _log_product(logs: Floats, matrix: Floats) -> Floats:
    """ln(exp(logs) @ matrix), for a matrix without zeros."""
    largest = logs.max(axis=-1, keepdims=True)
    return largest + np.log(np.exp(logs - largest).reshape(-1, len(matrix)) @ matrix).reshape(logs.shape)


_AMPLITUDES = _normal_grid(2.0, 9)
_SHOCKS = _normal_grid(4.0, 13)
