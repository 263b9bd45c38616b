"""Simulated sickness in continuous time, written without any of the code under test."""

import numpy as np
import pandas as pd

LIMITS, RECOVERY = (0.25, 1.0), (4.0, 1.5, 0.4)


def claim_lengths(random, since):
    """The years that claims which have lasted `since` will have lasted when they end."""
    edges = np.array([0, *LIMITS, 500])
    hazard = np.append(0, np.cumsum(np.diff(edges) * RECOVERY))
    reached = np.interp(since, edges, hazard) + random.exponential(size=np.shape(since))
    return np.interp(reached, hazard, edges)


def spells(ages, years, sickness, seed, highest=1.0):
    """Healthy lives followed for `years`. `sickness` is a function of age that stays below `highest`."""
    random, rows = np.random.default_rng(seed), []
    life, now, end = np.arange(len(ages)), np.array(ages, float), np.add(ages, years)
    while life.size:
        onset, waiting = now.copy(), np.ones(life.size, bool)
        while waiting.any():  # thinning
            onset[waiting] += random.exponential(1 / highest, waiting.sum())
            waiting &= (onset < end) & (random.random(life.size) * highest > sickness(np.minimum(onset, end)))
        recovery = onset + claim_lengths(random, np.zeros(life.size))
        for state, other, entry, leaving in (
            ("healthy", "sick", now, onset),
            ("sick", "healthy", onset, recovery),
        ):
            ending = {"to": np.where(leaving < end, other, state), "exit_age": np.minimum(leaving, end)}
            rows.append(
                pd.DataFrame({"life": life, "state": state, "entry_age": entry, **ending})[entry < end]
            )
        life, now, end = (column[recovery < end] for column in (life, recovery, end))
    return pd.concat(rows, ignore_index=True)
