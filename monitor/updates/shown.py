"""Which groups the report of a model has room to draw."""

from models.bayes.update import Update

MOST_CHARTS = 4


def largest_groups(update: Update) -> list[str]:
    """The groups with the most expected deaths."""
    expected = update.experience.totals("group")["expected"].to_series()
    return list(expected[expected > 0].nlargest(MOST_CHARTS).index)
