"""Numbers and lists as a reader wants to see them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from models.results import counted as counted


def number(value: float, digits: int = 4) -> str:
    """At least `digits` significant figures, with separators: 279,055 or 14.63 or 0.001235."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if abs(value) < 1e-6:
        return f"{value:.1e}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def money(value: float) -> str:
    """An amount in a sentence: 279,055 or 12.35 million."""
    for size, name in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{number(value / size)} {name}"
    return number(value)


@dataclass(frozen=True)
class Unit:
    """One unit and rounding for the amounts of a table. `phrase` ends the table's title."""

    size: float
    places: int
    phrase: str

    @classmethod
    def of(cls, amounts: Iterable[float]) -> "Unit":
        """The coarsest that shows four digits of the largest amount and two of the smallest."""
        sizes = [abs(amount) for amount in amounts if math.isfinite(amount) and amount] or [1000.0]
        largest = max(sizes)
        smallest = min(size for size in sizes if size > 1e-9 * largest)  # the rest are rounding errors
        last_digit = min(math.floor(math.log10(largest)) - 3, math.floor(math.log10(smallest)) - 1)
        if last_digit >= 3:
            return cls(1e6, max(6 - last_digit, 1), ", in millions")
        return cls(1, 0 if largest >= 1000 else min(-last_digit, 8), "")

    def __call__(self, amount: float) -> str:
        return f"{amount / self.size:z,.{self.places}f}"

    def error(self, error: float) -> str:
        """A standard error, which is never rounded to nothing."""
        return self(error) if error >= self.size / 10**self.places else number(error / self.size, 1)


def minus(text: str) -> str:
    """The text with minus signs for the hyphens of its negative numbers."""
    return re.sub(r"(?<![^\s(])-(?=\d)", "−", text)


def listed(items: Iterable[object]) -> str:
    """ "a, b and c"."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def opening(text: str) -> str:
    """The text with a capital first letter and the rest untouched."""
    return text[:1].upper() + text[1:]


def day(when: date) -> str:
    """31 December 2003."""
    return f"{when.day} {when:%B %Y}"


def group(label: str) -> str:
    """A group's label as it reads in a sentence: "men", "women", "all lives" or "group M/high"."""
    return {"M": "men", "F": "women", "all": "all lives"}.get(label, f"group {label}")


def series(label: str) -> str:
    """A group's label in a chart: "Men", "Women", "All lives" or "M/high"."""
    return opening(group(label)) if label in ("M", "F", "all") else label


def percent_ranges(lower: Iterable[float], upper: Iterable[float]) -> list[str]:
    """Intervals such as "71.4% to 84.2%"."""
    pairs = zip(lower, upper, strict=True)
    return [f"{low:.1%} to {high:.1%}" if math.isfinite(low + high) else "–" for low, high in pairs]


def chance(probability: float) -> str:
    """A probability that claims no certainty: "<1%", "37%" or ">99%"."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"
