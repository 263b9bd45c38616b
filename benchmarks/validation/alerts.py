"""False alarms and delays of the alerts over quarterly looks, beside a CUSUM.

    python benchmarks/validation/alerts.py [REPLICATIONS]

A scheme has two groups, and a false alarm is any alert: low or high, in total or in a group. The simulated
seasons are fixed and are not the test's own cosine. Shocks are lognormal, and shared by the groups.

The CUSUM (Page, 1954) is the Poisson likelihood-ratio chart of the total and of each group, in both
directions. It is told the true seasons, the variance of the shocks and the size of the shift, none of which
the alerts know. Its limit is set on simulated null histories of exactly 40 looks.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.bayes.shifts import ShiftTest, thresholds
from models.randomness import generator

LOOKS = 40
RATE = 0.05
SHARES = np.array([0.6, 0.4])
SEASONS = np.array([1.15, 0.96, 0.88, 1.01])
ONSET = 20
FOLLOWED = 80


@dataclass(frozen=True)
class Scheme:
    """`deaths` are expected in a year. Shocks last four quarters, from `lag` quarters before January."""

    name: str
    deaths: float
    seasons: float = 0.0
    yearly_shock: float = 0.0
    quarterly_shock: float = 0.0
    lag: int = 0

    def season(self, looks):
        return 1 + self.seasons * (np.resize(SEASONS, looks) - 1)

    def simulate(self, replications, seed, looks=LOOKS, factor=1.0, onset=0):
        """Deaths by replication, series (the total, then each group) and quarter; and those expected."""
        random = generator(seed, self.name, str(factor), onset)
        quarter = np.arange(looks)
        shocks = random.normal(0, self.yearly_shock, (replications, looks))[:, (quarter + self.lag) // 4]
        shocks += random.normal(0, self.quarterly_shock, shocks.shape)
        level = np.exp(shocks) * self.season(looks) * np.where(quarter >= onset, factor, 1)
        deaths = random.poisson(self.deaths / 4 * SHARES[:, None] * level[:, None])
        expected = self.deaths / 4 * np.append(1, SHARES)[:, None] * np.ones(looks)
        return np.concatenate([deaths.sum(axis=1, keepdims=True), deaths], axis=1), expected


SMALL = Scheme("small", 40)
MEDIUM = Scheme("medium, seasons, 3% shocks", 600, 1, 0.03, 0.02)
LARGE = Scheme("large, seasons, 3% shocks", 20_000, 1, 0.03, 0.02)
NULLS = (
    SMALL,
    Scheme("small, seasons, 4% shocks", 40, 1, 0.04, 0.03),
    MEDIUM,
    LARGE,
    Scheme("large, seasons, 4% shocks", 20_000, 1, 0.04, 0.03),
    Scheme("large, southern seasons, 4% shocks from July", 20_000, -1, 0.04, 0.03, lag=2),
    Scheme("large, seasons, 6% shocks (beyond the null)", 20_000, 1, 0.06, 0.03),
)


def alert_scores(deaths, expected):
    """By replication, look and direction: above zero where any series has an alert."""
    starts = 2000 + np.arange(deaths.shape[-1]) / 4
    test, needed = ShiftTest(starts, starts + 0.25), np.log(thresholds(SHARES.size, RATE))
    blocks = np.array_split(deaths, max(1, len(deaths) // 10))
    return np.concatenate(
        [(test.log_evidence(some, expected) - needed[:, None, None]).max(1) for some in blocks]
    )


def cusum_scores(scheme, deaths, expected, size):
    """The same for the CUSUM, each series' log-likelihood ratio being divided by its overdispersion."""
    expected = expected * scheme.season(deaths.shape[-1])
    spread = 1 + expected.mean(axis=1, keepdims=True) * (
        4 * scheme.yearly_shock**2 + scheme.quarterly_shock**2
    )
    factors = np.array([1 - size, 1 + size])
    steps = (deaths[..., None] * np.log(factors) - expected[..., None] * (factors - 1)) / spread[..., None]
    sums = steps.cumsum(axis=2)
    return (sums - np.minimum(np.minimum.accumulate(sums, axis=2), 0)).max(axis=1)


def false_alarms(scheme, replications, seed=1):
    return float((alert_scores(*scheme.simulate(replications, seed)).max(axis=(1, 2)) >= 0).mean())


def median_delay(scores, direction):
    """Quarters of shifted deaths seen up to the first alert, among histories without an earlier false one."""
    fired = scores[(scores[:, :ONSET] < 0).all(axis=(1, 2)), ONSET:, direction] >= 0
    return float(np.median(np.where(fired.any(axis=1), fired.argmax(axis=1) + 1, np.inf)))


def delays(scheme, factor, replications, rate, seed=2, calibration=20_000):
    """The median delays of the alerts, and of a CUSUM at their measured false-alarm `rate` and at 5%."""
    size, direction = abs(factor - 1), int(factor > 1)
    null = cusum_scores(scheme, *scheme.simulate(calibration, seed), size).max(axis=(1, 2))
    shifted = scheme.simulate(replications, seed, FOLLOWED, factor, ONSET)
    cusum = cusum_scores(scheme, *shifted, size)
    return {
        "alerts": median_delay(alert_scores(*shifted), direction),
        "CUSUM, same rate": median_delay(cusum - np.quantile(null, 1 - rate), direction),
        "CUSUM at 5%": median_delay(cusum - np.quantile(null, 1 - RATE), direction),
    }


def main(replications=1000):
    rates = {scheme: false_alarms(scheme, replications) for scheme in NULLS}
    print(f"Any false alarm in {LOOKS} quarterly looks, of {replications} histories")
    for scheme, rate in rates.items():
        print(f"  {scheme.name:<48}{rate:6.2%} ± {np.sqrt(rate * (1 - rate) / replications):.2%}")
    rows = {
        (scheme.name, f"{factor - 1:+.0%}"): delays(
            scheme, factor, replications // 5, max(rates[scheme], 1 / replications)
        )
        for scheme in (SMALL, MEDIUM, LARGE)
        for factor in (0.9, 1.1, 0.8, 1.2)
    }
    print(f"\nMedian delay in quarters of a shift after {ONSET} looks (inf: over {FOLLOWED - ONSET})")
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
