"""A warning that an adjustment by lives is too heavy for a liability that is weighted by amounts."""

import numpy as np

from models.mortality.experience import Experience
from monitor.report.blocks import Note

CLEAR_SHORTFALL = 2.6
"""Standard errors. Chance alone gives such a shortfall at most once in 200 studies."""

SMALLEST_SHORTFALL = 0.03


def lighter_by_amounts(experience: Experience) -> list[Note]:
    """The amounts of the dead, against as many lives drawn from those at risk in the same cells."""
    if "amount_deaths" not in experience.cells:
        return []
    used = experience.cells["expected"].values > 0
    cells = {name: values.values[used] for name, values in experience.cells.items()}
    weight = experience.weight.values[used]
    mean, square = (cells[f"{name}_expected"] / cells["expected"] for name in ("amount", "amount_squared"))
    actual, usual = weight @ cells["amount_deaths"], weight @ (cells["deaths"] * mean)
    error = np.sqrt(weight**2 @ (cells["deaths"] * np.maximum(square - mean**2, 0)))
    unknown_spread = error <= 1e-6 * usual  # grouped data may give only the total of each cell
    if unknown_spread or usual - actual <= max(CLEAR_SHORTFALL * error, SMALLEST_SHORTFALL * usual):
        return []
    text = (
        f"Those who died had amounts {1 - actual / usual:.0%} smaller than others of their group and age, "
        "which is more than chance explains. If large pensions are paid for longer, the annuities are "
        'undervalued: add "amount" to `by`, with `bands`, or use more bands. First check that the amounts '
        "of the dead have had the same increases as those of the living."
    )
    return [Note(text)]
