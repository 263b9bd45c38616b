"""`monitor update`: a run on all the experience of a history, which is then recorded in it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from models.errors import InputError
from monitor import folders, pipeline
from monitor.alerts import Scan
from monitor.history import lines, store
from monitor.history.entries import extended
from monitor.history.intake import Accumulated, Intake
from monitor.history.leftovers import leftovers
from monitor.history.monitored import Monitored
from monitor.history.records import TOTAL, History
from monitor.history.settings import MonitoringSettings
from monitor.prepare import Inputs, read_assumptions, with_books
from monitor.study import StudyLike, files_of, load_study

Progress = pipeline.Progress


def update(
    study: StudyLike,
    history: str | PathLike[str],
    *,
    cache: bool = True,
    scheduler: Any = None,
    progress: Progress | None = None,
) -> Monitored:
    """Record a study's extract in the folder `history`, and run the study on all the experience there.

    The result also has `alerts`. No report is written until its `save`. The rest is as for `run`.
    """
    with _updating(study, Path(history).expanduser(), cache, scheduler, progress) as result:
        return result


def update_and_report(
    study: StudyLike, history: Path, out: Path | None, *, cache: bool, scheduler: Any, progress: Progress
) -> tuple[Monitored, Path]:
    """The same, with the report written before another update can start."""
    if out is not None and history.resolve().is_relative_to(out.resolve()):
        raise InputError(
            f"{out} is replaced whole, so it cannot hold the history. Name another, or omit --out."
        )
    if out is not None or history.is_dir():
        folders.check_destination(out or history / store.LATEST)
    study = load_study(study)
    folders.protect_inputs(files_of(study), out or history / store.LATEST)
    with _updating(study, history, cache, scheduler, progress) as result:
        out = out or history / (store.EARLIER if result.older else store.LATEST)
        return result, out / "report.html" if _is_reported(result, out) else result.save(out)


@contextmanager
def _updating(
    study: StudyLike, folder: Path, cache: bool, scheduler: Any, progress: Progress | None
) -> Iterator[Monitored]:
    # The members may belong to groups that only the history knows, so they are read after it.
    inputs = read_assumptions(*pipeline.start(study, cache, progress))
    _require_recordable(inputs)
    with store.writing_to(folder), pipeline.working_on(scheduler):
        history = store.read(folder)
        store.tidy(folder)
        result = _follow(inputs, history)
        if result.recorded:
            store.write(result.history, folder)
        yield result


def _require_recordable(inputs: Inputs) -> None:
    if inputs.observed is None:
        raise InputError("There is no experience to record. Add [experience], or use `monitor run`.")
    if inputs.observed.start is None:
        raise InputError(
            f"{inputs.observed.reconciliation.name} has no dates or years, so a history could not tell new "
            "deaths from recorded ones. Give it dates or a column `year`, or use `monitor run`."
        )
    grouping = inputs.observed.experience.grouping
    if grouping.columns and TOTAL in grouping.labels:
        raise InputError(
            f'{inputs.observed.reconciliation.name} has "{TOTAL}" in the column {grouping.columns[0]}, which '
            "is a history's name for the total. Remove those rows if they are totals, or else rename it."
        )


def _follow(inputs: Inputs, history: History) -> Monitored:
    definition = lines.definition(inputs)
    intake = _intake(inputs, history, definition)
    intake.settings.references(intake.grouping)  # a misnamed group is refused before the long fit
    known = len(inputs.context.readings)
    inputs = with_books(inputs, intake.grouping)
    intake = replace(intake, doubts=leftovers(inputs, history, inputs.context.readings[known:]))
    result = pipeline.evaluate(replace(inputs, observed=intake.observed(inputs.basis)))
    observed = result.inputs.observed
    assert isinstance(observed, Accumulated)
    inputs.context.progress("Comparing with the history")
    scan = Scan.of(observed.ledger, intake.settings, intake.year_weights)
    after = extended(history, definition, result, observed, () if scan is None else scan.standing())
    entries = [entry for line in after.lines for entry in line.entries]
    earlier = entries[-1:] if intake.older else entries[-2:-1]
    alerts = [] if scan is None else scan.alerts(result, earlier[0].alerts if earlier else ())
    return Monitored.of(result, after, after is not history, scan, alerts)


def _intake(inputs: Inputs, history: History, definition: dict[str, str]) -> Intake:
    study, today = inputs.study, inputs.context.dated("An update")
    assert inputs.observed is not None and study.experience is not None
    last = history.lines[-1].entries[-1].valuation_date if history.lines else today
    if today < last and (changed := lines.changes(history.lines[-1].definition, definition)):
        raise InputError(
            f"The study changes the {changed[0]} and is valued at {today}, but the history has reached "
            f"{last}. Nothing was changed. Use the latest valuation date, or another folder for the history."
        )
    recorded, settings = lines.recorded(history, definition), study.monitoring or MonitoringSettings()
    weights = dict(study.experience.year_weights)
    overtaken_by = last if today < last else None
    return Intake(inputs.observed, recorded, overtaken_by, study.trend is not None, weights, settings)


def _is_reported(result: Monitored, out: Path) -> bool:
    """Whether `out` already holds this very report, which is then left as it is."""
    try:
        stored = json.loads((out / folders.SUMMARY).read_text("utf-8"))
        whole = not result.recorded and all((out / name).exists() for name in stored["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return whole and all(stored.get(key) == value for key, value in result.summary.items() if key != "reused")
