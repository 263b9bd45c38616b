"""Histories of earlier formats, completed in memory. The archive changes only with the next update."""

from dataclasses import replace

from monitor.exposure.dates import Window
from monitor.history.periods import SAME_EXPOSURE, by_series
from monitor.history.records import TOTAL, History, Line, Prediction


def migrated(history: History, version: int) -> History:
    return history if version > 1 else History(tuple(map(_with_exposures, history.lines)))


def _with_exposures(line: Line) -> Line:
    """Format 1 did not keep the exposure that a prediction was made on.

    It is the ledger's, unless the period was restated. Its first restatement then has the total, which the
    groups that were there at the time are taken to have shared as they do now.
    """
    exposure = by_series(line.ledger, "exposure")
    places = {period: place for place, period in enumerate(line.ledger.periods)}
    first = {
        (change.start, change.end): change.exposure_before
        for entry in reversed(line.entries)
        for change in entry.restatements
    }
    present: dict[Window, set[str]] = {}
    for made in (made for entry in line.entries for made in entry.predictions if made.mean > 0):
        present.setdefault((made.start, made.end), set()).add(made.group)

    def completed(made: Prediction) -> Prediction:
        if (place := places.get(period := (made.start, made.end))) is None or made.mean == 0:
            return made  # it is no longer shown, or had no exposure
        now, total = exposure[made.group][place], exposure[TOTAL][place]
        before = first.get(period, total)
        if made.group == TOTAL:
            return replace(made, exposure=float(before))
        if abs(total - before) <= SAME_EXPOSURE * before:
            return replace(made, exposure=float(now))
        groups = present[period] - {TOTAL}
        if TOTAL in present[period]:  # otherwise some groups were there but had no prediction
            total = sum(exposure[group][place] for group in groups)
        share = now / total if total else 1 / len(groups)
        return replace(made, exposure=float(share * before))

    entries = (replace(entry, predictions=tuple(map(completed, entry.predictions))) for entry in line.entries)
    return replace(line, entries=tuple(entries))
