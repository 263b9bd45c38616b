"""What a report is made of. Every text is plain text: the template escapes it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Formats = Mapping[str, str | Callable[[Any], str]]
Tone = Literal["good", "neutral", "warning"]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Note:
    """A paragraph set apart: a verdict or a warning. An answer that is `first` precedes the large figures."""

    text: str
    tone: Tone = "warning"
    first: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True, eq=False)
class Grid:
    """A table, shown without its index.

    The caption's first sentence is its title. With `total`, the last row is set in bold.
    `formats` gives a column a format such as ".1%" or a function. Other numbers get `words.number`.
    """

    caption: str
    rows: pd.DataFrame
    formats: Formats = field(default_factory=dict)
    total: bool = False


@dataclass(frozen=True)
class Chart:
    """One panel, which `draw` fills when the report is written. Panels in a row share its width.

    The caption says what to see, and is the text for readers who cannot see the picture.
    """

    caption: str
    draw: "Callable[[Axes], object]"


Block = str | Heading | Note | Bullets | Grid | Chart


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
