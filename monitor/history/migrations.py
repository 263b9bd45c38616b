"""Histories of earlier formats, completed in memory. The archive changes only with the next update."""

from dataclasses import replace

from monitor.history.periods import by_series
from monitor.history.records import TOTAL, History, Line, Prediction


def migrated(history: History, version: int) -> History:
    return history if version > 1 else History(tuple(map(_with_exposures, history.lines)))


def _with_exposures(line: Line) -> Line:
    """Format 1 did not keep the exposure that a prediction was made on.

    It is the ledger's, unless the period was restated. Its first restatement then has the total, of which
    each group is taken to have had the share that it has now.
    """
    exposure = by_series(line.ledger, "exposure")
    places = {period: place for place, period in enumerate(line.ledger.periods)}
    first = {
        (change.start, change.end): change.exposure_before
        for entry in reversed(line.entries)
        for change in entry.restatements
    }

    def completed(made: Prediction) -> Prediction:
        if (place := places.get(period := (made.start, made.end))) is None:
            return made  # the period was replaced by others, so it is no longer shown
        total = exposure[TOTAL][place]
        return replace(made, exposure=float(exposure[made.group][place] * first.get(period, total) / total))

    entries = (replace(entry, predictions=tuple(map(completed, entry.predictions))) for entry in line.entries)
    return replace(line, entries=tuple(entries))
