"""The record of one input: what it was and how it was understood."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """`name` is a file's name without its folder, "soa:830" or "DataFrame".

    `how` holds short phrases such as "UTF-8", "semicolons" or "dates day first". `warnings` are whole
    sentences about what is suspicious but usable. Neither quotes personal data.
    """

    name: str
    sha256: str
    how: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def joined(self, other: "Reading") -> "Reading":
        """One record of a file that was read twice, perhaps for other columns."""
        how, warnings = dict.fromkeys(self.how + other.how), dict.fromkeys(self.warnings + other.warnings)
        return Reading(self.name, self.sha256, tuple(how), tuple(warnings))
