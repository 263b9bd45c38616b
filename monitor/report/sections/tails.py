"""A warning that a quantile rests on too few draws."""

from monitor.report.blocks import Note

FEWEST_IN_TAIL = 10


def thin_tail(subject: str, draws: int, level: float) -> list[Note]:
    if round(draws * (1 - level), 6) >= FEWEST_IN_TAIL:
        return []
    return [Note(f"{subject} on very few draws. Raise `draws` to {FEWEST_IN_TAIL / (1 - level):,.0f}.")]
