"""Warnings about a table that can be used but is probably not what was meant."""

import numpy as np

from models.mortality.table import LifeTable

SPIKE = 2.0
STEP = 3.0
ADULT = 20
"""Below this age, real rates are small enough for chance and the accident hump to double them."""


def suspicions(table: LifeTable) -> list[str]:
    warnings = _jumps(table)
    if table.q[-1] < 1 and table.last_age < 90:
        warnings.append(f"{table.name} stops at age {table.last_age}; all later rates come from its closure.")
    if table.q[-1] == 0:
        warnings.append(f"{table.name} ends with q = 0, so nobody dies at later ages until it is closed.")
    if table.first_age <= 60 <= table.last_age and not 2e-4 < (q := table.q[60 - table.first_age]) < 0.2:
        warnings.append(f"{table.name} has q = {q:g} at age 60, far from human mortality. Check `per`.")
    if table.select is not None:
        factors = table.selection(table.select.shape[1])[:, -2]
        if np.mean(factors < 0.35) > np.mean(factors != 1) / 2:
            warnings.append(
                f"The select rates of {table.name} end far below its ultimate ones. Check the ages."
            )
    return warnings


def _jumps(table: LifeTable) -> list[str]:
    """A rate twice or half both its neighbours, or one that is three times or a third of the last."""
    q = table.q[: np.flatnonzero(table.q < 1).max(initial=-1) + 1]
    ratios = np.diff(np.log(np.maximum(q, 1e-12)))
    ages = table.first_age + np.arange(q.size)
    into, out = np.append(0, ratios)[: q.size], np.append(ratios, 0)[: q.size]
    spikes = (np.minimum(np.abs(into), np.abs(out)) > np.log(SPIKE)) & (into * out < 0)
    steps = (np.abs(into) > np.log(STEP)) & ~np.roll(spikes, 1)
    found = np.flatnonzero((spikes | steps) & (ages >= ADULT))
    if not found.size:
        return []
    at = found[0]
    context = f"between {q[at - 1]:g} and {q[at + 1]:g}" if spikes[at] else f"after {q[at - 1]:g}"
    others = f" It also jumps at {', '.join(map(str, ages[found[1:9]]))}." if found.size > 1 else ""
    return [f"{table.name} has an implausible jump at age {ages[at]}: q = {q[at]:g}, {context}.{others}"]
