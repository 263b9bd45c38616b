"""What each life's death in the coming year would do to a liability."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.arrays import Booleans, Floats, Integers
from models.results import Axes, Displayed, draw_lines, rounded

__all__ = ["DeathStrains"]


@dataclass(frozen=True, eq=False, repr=False)
class DeathStrains(Displayed):
    """For each person: the value now if they die within a year, less the value now if they do not.

    `group` is a position in the mortality's grouping and `q` the chance of dying within the year from the
    calendar time `start`. `observed` is False for those, such as spouses, whose deaths no update would see.
    A liability offers these through a method `death_strains(mortality, discount)`, for one draw of each.
    """

    strain: Floats
    q: Floats
    age: Floats
    group: Integers
    observed: Booleans
    start: float | None

    def to_dataframe(self) -> pd.DataFrame:
        """One row for each person."""
        return pd.DataFrame(
            {name: getattr(self, name) for name in ("age", "group", "q", "strain", "observed")}
        )

    def _draw(self, axes: Axes) -> None:
        expected = pd.Series(self.q * self.strain).groupby(self.age.astype(int)).sum().rename_axis("age")
        draw_lines(axes, expected.to_frame(), "Expected strain in the year", "money")

    def __repr__(self) -> str:
        return f"<DeathStrains: {rounded(np.dot(self.q, self.strain))} expected, on {self.q.size:,} lives>"
