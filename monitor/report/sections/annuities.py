"""What a book of annuities holds, and the conventions on which it was valued."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from models.valuation.annuity.portfolio import Annuities
from models.valuation.lives import FOR_LIFE
from monitor.findings import Findings
from monitor.inputs.reconciliation import Reconciliation
from monitor.report import words
from monitor.report.blocks import Grid, Section
from monitor.report.reconciliation import reconciliation_blocks

METHOD = (
    "Annuities are valued at exact ages. Those in payment are taken to begin a period of payment on the "
    "valuation date, and any escalation comes after each full year from then."
)
DEFERRED = (
    "A deferred annuity starts at the whole month from the valuation date that is nearest to its due date, "
    "if the member is then alive. Transfers, commutation and early retirement are not allowed for."
)
SPOUSES = (
    "A spouse receives a share of each payment that the member's death has stopped: after any guarantee, "
    "and not before a deferred annuity was due to start. The two lives are independent given the mortality, "
    "and the chance of being married is that on the valuation date."
)


def describe(book: Annuities) -> str:
    parts = _parts(book)
    total = np.broadcast_to(book.amount, len(book)).sum()
    text = f"{words.counted(len(book), 'annuity', 'annuities')} of {words.money(total)} a year in all"
    notable = [f"{parts[name].sum():,} {name}" for name in ("deferred", "with a spouse") if name in parts]
    return f"{text} ({', '.join(notable)})" if notable else text


def findings(name: str, book: Annuities, reconciliation: Reconciliation) -> Findings:
    parts, amount = _parts(book), np.broadcast_to(book.amount, len(book))
    rows = [
        (words.opening(part), int(chosen.sum()), amount[chosen].sum(), book.lives.age[chosen].mean())
        for part, chosen in parts.items()
    ]
    table = pd.DataFrame(rows, columns=["Annuities", "Lives", "Yearly amount", "Mean age"])
    blocks = [
        Grid("The annuities in force", table, {"Lives": ",", "Yearly amount": ",.0f", "Mean age": ".1f"}),
        _terms(book),
        *reconciliation_blocks(reconciliation),
    ]
    conventions = {"all": METHOD, "deferred": DEFERRED, "with a spouse": SPOUSES}
    counts = {"records": reconciliation.records, "excluded": reconciliation.excluded}
    return Findings(
        summary={**counts, "lives": len(book), "amount": float(amount.sum())},
        sections=[Section(f"The members of “{name}”", blocks)],
        methods=[text for part, text in conventions.items() if part in parts],
    )


def _parts(book: Annuities) -> dict[str, np.ndarray]:
    """The whole book, and those kinds of annuity that it has."""
    kinds: dict[str, ArrayLike] = {
        "all": True,
        "deferred": book.deferral > 0,
        "with a guarantee": book.guarantee > 0,
        "temporary": book.term < FOR_LIFE,
        "with a spouse": book.joint,
    }
    return {name: np.broadcast_to(chosen, len(book)) for name, chosen in kinds.items() if np.any(chosen)}


def _terms(book: Annuities) -> str:
    """The terms as they were read, so that a reviewer sees at once if one was left at its default."""
    timing = " or ".join(np.unique(book.timing))
    frequency = "once" if np.all(book.frequency == 1) else f"{_range(book.frequency)} times"
    text = f"They are paid {frequency} a year in {timing}"
    text += (
        f", rising by {_range(100 * book.escalation)}% a year." if book.escalation.any() else ", and level."
    )
    if book.deferral.any():
        rates = np.broadcast_to(book.revaluation, len(book))[_parts(book)["deferred"]]
        growth = f"rise by {_range(100 * rates)}% a year" if rates.any() else "do not rise"
        text += f" Before they start they {growth}."
    if book.guarantee.any():
        years = np.broadcast_to(book.guarantee, len(book))[_parts(book)["with a guarantee"]]
        text += f" Guarantees have {_range(years)} years still to run, from now or from the annuity's start."
    if book.joint.any():
        share, married = (
            np.broadcast_to(100 * term, len(book))[book.joint] for term in (book.reversion, book.married)
        )
        text += f" A spouse's share is {_range(share)}%, and the chance of being married {_range(married)}%."
    return text


def _range(values: np.ndarray) -> str:
    lowest, highest = np.min(values), np.max(values)
    return f"{lowest:.4g}" if lowest == highest else f"{lowest:.4g} to {highest:.4g}"
