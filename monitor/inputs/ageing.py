"""The choice of an ageing model, for the liabilities that are valued by state of health."""

from typing import Literal

from pydantic import Field

from models.errors import InputError
from models.mortality.groups import Grouping
from models.phase_type.ageing import swedish_1911
from models.phase_type.bridge import Bridge, Match
from models.phase_type.distribution import PhaseType
from models.phase_type.fitting import STATES, TOLERATED_MISMATCH
from monitor.context import Context
from monitor.report.blocks import Note
from monitor.report.words import counted, listed
from monitor.settings import Settings


class AgeingSettings(Settings):
    """Keys that a `[[liability]]` inherits. `ageing` is "matched" by default if the study has mortality."""

    ageing: Literal["matched", "swedish-1911"] | None = None
    states: int = Field(STATES, ge=20, le=1000)
    group: str | None = None
    cohort_age: int | None = Field(None, ge=0, le=110)

    def ageing_source(
        self, context: Context, grouping: Grouping | None, usual_age: int = 65
    ) -> Bridge | PhaseType:
        """What `bridge.match` takes. `usual_age` is the cohort's age unless the study gives one."""
        if self.ageing == "matched" and grouping is None:
            raise InputError('`ageing = "matched"` needs mortality to match: give the study a [basis].')
        if self.ageing == "swedish-1911" or grouping is None:
            if idle := [
                f"`{key}`" for key in ("states", "group", "cohort_age") if key in self.model_fields_set
            ]:
                raise InputError(
                    f"The Swedish ageing model is fixed, so it takes no {listed(idle)}. "
                    'To match a model to a table, give the study a [basis] and use `ageing = "matched"`.'
                )
            return swedish_1911()
        age = usual_age if self.cohort_age is None else self.cohort_age
        bridge = Bridge(self.states, self.group, context.start, age, None if self.group is None else grouping)
        bridge.position(grouping.labels)
        return bridge


def ageing_blocks(source: Bridge | PhaseType, matched: Match, youngest_age: float) -> list[str | Note]:
    """What a report says of the ageing model behind a liability whose lives start at `youngest_age`."""
    if isinstance(source, PhaseType):
        return [
            Note(
                "Mortality is that of Swedish men born in 1911, in Lin and Liu's 200 states. It takes no "
                "account of this study's experience, and suits illustration only."
            )
        ]
    worst, group = matched.mismatch.max(), "" if source.group is None else f" in the group {source.group}"
    blocks: list[str | Note] = [
        f"An ageing model of {source.states} states of health was matched to the mortality of those now "
        f"aged {source.cohort_age}{group}, for {counted(matched.models.draws, 'draw')}. Its life annuities "
        f"at 3%, at ages up to 85, are out by at most {worst:.2%}. Other generations get the same rates."
    ]
    if worst > TOLERATED_MISMATCH:
        share = (matched.mismatch > TOLERATED_MISMATCH).mean()
        blocks.append(Note(f"Annuities are out by over 1% in {share:.1%} of the draws: raise `states`."))
    if youngest_age < matched.first_age:
        blocks.append(
            Note(
                f"The table starts at age {matched.first_age}. Below it, mortality is taken to be 9% "
                "lower for each year of age."
            )
        )
    return blocks
