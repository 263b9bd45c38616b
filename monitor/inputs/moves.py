"""Files of observed transitions: spells, counts, or the visits of a panel."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from models.arrays import Booleans, Floats, Integers
from models.errors import InputError
from models.mortality.scenarios import OLDEST_AGE
from models.multistate.experience import DURATIONS, TransitionExperience
from models.multistate.intensities import checked_durations
from models.multistate.markov import MarkovModel
from models.multistate.panel import Panel, consecutive
from monitor.context import Context
from monitor.exposure.dates import DAYS_A_YEAR, Days
from monitor.inputs.intensities import DEAD, state_name
from monitor.inputs.lives import Words, optional_dates, require_rows
from monitor.inputs.reconciliation import Reconciliation, Remarks
from monitor.inputs.table import FileSettings, Table, read_table

Labels = Mapping[str, Sequence[str]]
Outside = dict[str, Booleans]

WANTED = {
    "spells": (
        "state",
        "to",
        "birth_date",
        "entry_date",
        "exit_date",
        "onset_date",
        "entry_age",
        "exit_age",
        "onset_age",
    ),
    "counts": ("state", "to", "age", "duration", "events", "exposure"),
    "panel": ("id", "state", "age", "birth_date", "date"),
}
SYNONYMS = {
    "state": ["from", "from state", "origin"],
    "to": ["to state", "destination", "outcome"],
    "onset_date": ["onset", "date of onset"],
    "events": ["transitions", "count"],
    "date": ["visit date", "date of visit"],
}
CENSORED, DAY = "censored", np.timedelta64(1, "D")


class MovesSettings(FileSettings):
    """`[liability.experience]`. The keys are described in docs/multi-state.md."""

    data: Literal["spells", "counts", "panel"] = "spells"
    state: str | None = None
    censored: Words = ()
    durations: tuple[float, ...] = DURATIONS
    start: date | None = None
    end: date | None = None
    exact: Words | None = None
    bad_rows: Literal["stop", "exclude"] = "stop"

    @model_validator(mode="after")
    def _relevant(self) -> Self:
        checked_durations(self.durations)
        only = {"spells": {"censored", "durations", "start", "end"}, "panel": {"exact"}}
        for data, keys in only.items():
            for name in sorted(keys & self.model_fields_set) if data != self.data else ():
                raise ValueError(f'{name} applies only to data = "{data}"')
        return self

    def read(
        self, context: Context, model: MarkovModel, labels: Labels
    ) -> tuple[TransitionExperience | Panel, Reconciliation]:
        exclude = self.bad_rows == "exclude"
        table = read_table(self.file, self, wanted=WANTED[self.data], synonyms=SYNONYMS, exclude=exclude)
        remarks = Remarks(table)
        if self.state is None:
            state = states_in(table, "state", model, labels)
        else:
            state = np.full(len(table), model.positions(state_name(self.state)))
        experience: TransitionExperience | Panel
        if self.data == "panel":
            experience, outside = self._panel(table, model, state)
        elif self.data == "counts":
            experience, outside = _counts(table, model, state, states_in(table, "to", model, labels)), {}
        else:
            to = states_in(table, "to", model, labels, self.censored)
            experience, outside = self._spells(remarks, context, model, state, np.where(to < 0, state, to))
        context.record(table.reading)
        return experience, remarks.reconcile({reason: rows[table.kept] for reason, rows in outside.items()})

    def _spells(
        self, remarks: Remarks, context: Context, model: MarkovModel, state: Integers, to: Integers
    ) -> tuple[TransitionExperience, Outside]:
        table = remarks.table
        _require_transitions(table, model, state, to, state != to)
        if table.has("birth_date"):
            entry, leaving, onset, ended = self._dated(table, context, state != to)
            to = np.where(ended, to, state)
        else:
            if self.start or self.end:
                raise InputError(f"{table.name} has no dates of birth, so `start` and `end` cannot apply.")
            entry, leaving = table.numbers("entry_age"), table.numbers("exit_age")
            onset = table.numbers("onset_age", required=False) if table.has("onset_age") else entry
            table.reject(leaving < entry, "the exit is before the entry", column="exit_age")
            table.reject(onset > entry, "the onset is after the entry", column="onset_age")
            leaving = np.where(leaving == entry, entry + 1 / DAYS_A_YEAR, leaving)
        if not table.has("onset_date") and not table.has("onset_age"):
            remarks.notes.append(
                "The file gives no onset, so the time in a state is counted from each entry."
            )
        table.reject(
            (entry < 0) | (leaving > OLDEST_AGE), f"the spell is not between ages 0 and {OLDEST_AGE}"
        )
        require_rows(table)
        if not (used := table.kept & (leaving > entry)).any():
            raise InputError(
                f"No spell of {table.name} lies between `start` and `end`, or the valuation date."
            )
        names, begun = np.array(model.states), np.nan_to_num(entry - onset)
        spells = (column[used] for column in (names[state], names[to], entry, leaving, begun))
        experience = TransitionExperience.from_spells(model, *spells, self.durations)  # type: ignore[call-arg]
        return experience, {"lies outside the period": ~used}

    def _dated(
        self, table: Table, context: Context, moved: Booleans
    ) -> tuple[Floats, Floats, Floats, Booleans]:
        """The ages at entry, exit and onset, and whether the spell ended in the period. Exit days count."""
        end = self.end or context.valuation_date
        birth, entry = table.dates("birth_date"), table.dates("entry_date")
        leaving = table.dates("exit_date", required=moved | (end is None))
        onset = optional_dates(table, "onset_date")
        table.reject(entry < birth, "the entry is before the birth", column="entry_date")
        table.reject(leaving < entry, "the exit is before the entry", column="exit_date")
        if table.has("onset_date"):
            table.reject(onset > entry, "the onset is after the entry", column="onset_date")
            table.reject(onset < birth, "the onset is before the birth", column="onset_date")
        last = np.fmin(leaving, np.datetime64(end or "NaT", "D"))
        first = np.fmax(entry, np.datetime64(self.start or "NaT", "D"))
        ages = [_years(day, birth) for day in (first, last + DAY, np.fmin(onset, entry))]
        return ages[0], ages[1], ages[2], last == leaving

    def _panel(self, table: Table, model: MarkovModel, state: Integers) -> tuple[Panel, Outside]:
        life = table.identities("id")
        table.reject(life < 0, "the visit has no id", column="id")
        age = (
            table.numbers("age")
            if table.has("age")
            else _years(table.dates("date"), table.dates("birth_date"))
        )
        table.reject((age < 0) | (age > OLDEST_AGE), f"the age is not between 0 and {OLDEST_AGE}")
        rows = np.flatnonzero(table.kept)
        before, after = rows[consecutive(life[rows], age[rows])].T
        possible = model.reaches | np.eye(len(model.states), dtype=bool)
        for wrong, reason in (
            (age[before] == age[after], "the life has another visit at the same age"),
            (~possible[state[before], state[after]], "the state cannot follow that of the life's last visit"),
        ):
            table.reject(np.isin(np.arange(len(table)), after[wrong]), reason)
        require_rows(table)
        exact = [DEAD] * (DEAD in model.states) if self.exact is None else list(map(state_name, self.exact))
        kept, names = table.kept, np.array(model.states)
        panel = Panel.from_visits(model, life[kept], age[kept], names[state[kept]], exact)
        alone = np.bincount(life[table.kept], minlength=life.max() + 1)[life] == 1
        return panel, {"is the life's only visit": alone}


def meanings(model: MarkovModel, labels: Labels) -> dict[str, list[str]]:
    """The values that stand for each state in a file."""
    model.positions([state_name(state) for state in labels])
    words = {state_name(state): list(values) for state, values in labels.items()}
    return {state: words.get(state, ["death", "died"] * (state == DEAD)) for state in model.states}


def states_in(
    table: Table, column: str, model: MarkovModel, labels: Labels, censored: Sequence[str] | None = None
) -> Integers:
    """Positions among the model's states. Where `censored` is given, −1 stands for those words and blanks."""
    known = meanings(model, labels) | ({} if censored is None else {CENSORED: list(censored)})
    remedy = (
        f'The states are {", ".join(model.states)}. Name others\' spellings, as in labels = {{ dead = "D" }}.'
    )
    if censored is not None:
        remedy += " List under `censored` those that only end the observation."
    found = table.category(column, known, required=censored is None, remedy=remedy)
    return np.asarray(found.set_categories(model.states).codes, np.int64)


def _counts(table: Table, model: MarkovModel, state: Integers, to: Integers) -> TransitionExperience:
    _require_transitions(table, model, state, to, np.ones(len(table), np.bool_))
    lower, upper = table.age_bands("age")
    age = np.where(np.isfinite(upper) & (upper > lower + 1), (lower + upper - 1) // 2, lower)
    table.reject((age < 0) | (age > OLDEST_AGE), f"the age is not between 0 and {OLDEST_AGE}", column="age")
    columns = {
        name: table.numbers(name) for name in ("events", "exposure", *["duration"] * table.has("duration"))
    }
    for name, values in columns.items():
        table.reject(values < 0, "the value is negative", column=name)
    table.reject(columns["events"] % 1 > 0, "the events are not a whole number", column="events")
    table.reject(
        (columns["events"] > 0) & (columns["exposure"] == 0), "events have no exposure", column="exposure"
    )
    require_rows(table)
    names, kept = np.array(model.states), table.kept
    counted = {name: values[kept] for name, values in columns.items()}
    return TransitionExperience.from_counts(model, names[state[kept]], names[to[kept]], age[kept], **counted)


def _require_transitions(
    table: Table, model: MarkovModel, state: Integers, to: Integers, moved: Booleans
) -> None:
    allowed = model.generators(np.ones(len(model.transitions))) > 0
    remedy = "Correct the row, or give that transition an intensity."
    table.reject(moved & ~allowed[state, to], "the model has no such transition", column="to", remedy=remedy)


def _years(days: Days, births: Days) -> Floats:
    return (days - births) / DAY / DAYS_A_YEAR
