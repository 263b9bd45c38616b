"""Keys that seem to be left from the last period's study, although its valuation date has moved."""

from collections.abc import Sequence
from datetime import date

from monitor.history.records import History
from monitor.inputs.observed import covered_spans
from monitor.inputs.reading import Reading
from monitor.prepare import Inputs
from monitor.report.words import day


def leftovers(inputs: Inputs, history: History, books_only: Sequence[Reading]) -> tuple[str, ...]:
    """A note for each. `books_only` are the files that the liabilities read and the experience does not."""
    today = inputs.context.dated("An update")
    earlier = [entry for line in history.lines for entry in line.entries if entry.valuation_date < today]
    if not earlier:
        return ()
    assert inputs.observed is not None
    last, notes = earlier[-1], []
    if covered_spans(inputs.observed)[-1][1] == last.end < today:
        notes.append(_no_later_deaths(inputs, last.end))
    members = {account.name for book in inputs.books.values() for account in book.reconciliations()[:1]}
    notes += [
        f"The lives valued come from {file.name}, which is unchanged since the update as at "
        f"{day(last.valuation_date)}. If it is out of date, those who have died since are still valued: "
        "give the new `file` under [[liability]] too, and update again."
        for file in books_only
        if file.name in members and file.sha256 in last.inputs.values()
    ]
    return tuple(notes)


def _no_later_deaths(inputs: Inputs, end: date) -> str:
    settings = inputs.study.experience
    assert settings is not None
    if settings.end == end:
        cause, remedy = f"`end` under [experience] is still {day(end)}", "Move or remove `end`"
    elif settings.extract_date is not None:
        cause = f"`extract_date` under [experience] still ends the experience on {day(end)}"
        remedy = "Move or remove `extract_date`"
    else:
        cause = f"the experience still ends on {day(end)}"
        remedy = "If there are later data, check `file` and `end` under [experience]"
    return (
        f"The valuation date has moved, but {cause}, so no later deaths are used. {remedy}, and update again."
    )
