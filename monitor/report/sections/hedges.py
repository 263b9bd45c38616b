"""What each hedge would do, what it would take, and what it would leave."""

from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models import plots
from models.risk.hedging import Hedge
from models.risk.measures import Estimate
from models.risk.valuation import Valuation
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.report.sections.tails import thin_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

NAMES = {"swap": "survivor swaps", "bond": "longevity bonds", "call": "calls", "put": "puts"}
INDICES = {"population": "the population's survival", "portfolio": "the portfolio's own rates of survival"}
OPENING = (
    "The index follows {index}: it is the share of a cohort still alive. A bond pays the notional times "
    "the index each year, and a swap exchanges those payments for fixed ones. A call pays once, if the index "
    "ends above its strike, and a put if it ends below. Each kind is tried on its own, against all the "
    "liabilities together. Every draw is hedged with notionals fitted on the other half of the draws."
)
BEST_CASE = (
    "This index follows the portfolio's own underlying mortality, which nobody can observe or trade. "
    "It shows the best case. An index on a population would leave the doubt about the portfolio's level."
)
INTEREST = (
    "Longevity bonds also offset uncertain interest, as any bonds would, so not all of their effect is on "
    "longevity. A swap hedges longevity alone."
)
METHOD = (
    "The index is projected on the liabilities' own draws. The notionals minimise the variance "
    "of the present value, with the contracts of one kind all bought or all sold, and are held to the end. "
    "A price is the expected discounted payoff plus any loading. Draws that continue the same posterior draw "
    "stay in the same half, and are resampled together in the bootstrap that gives the standard errors."
)
LIMIT = (
    "The hedges' prices are the model's own, not a market's, and allow for no default, collateral or noise "
    "in a published index. Their effect is on the whole run-off, not on the one-year view or the capital."
)
TREND_LIMIT = (
    "The portfolio is taken to improve with the population, apart from any drift that its updating model "
    "allows. If the two diverge by more, a hedge on the population will do less than is shown."
)


def findings(hedges: dict[str, Hedge], result: "Result", index: str, level: float) -> Findings:
    """The first of the `hedges` leads, so that the headline is not the luckiest of several."""
    total = result.total
    assert total is not None
    kind, leading = next(iter(hedges.items()))
    positions = _joined({name: own.positions for name, own in hedges.items()}).drop(columns="level_1")
    blocks: list[Block] = [
        OPENING.format(index=INDICES[index]),
        *_notes(hedges, result, index, level),
        _effects(hedges, total, level),
        _remainder(kind, leading, total, index),
        Chart(f"The present value, without and with {_held(kind, leading)}.", partial(_draw, leading, total)),
        _positions(positions) if positions["notional"].any() else "None of the contracts is worth holding.",
    ]
    summary = {name: _summary(own, total) for name, own in hedges.items()}
    return Findings(
        summary={"hedge": {"index": index, "level": level, "instruments": summary}},
        answers=[_answer(kind, leading, index, level)],
        sections=[Section("What would a hedge do?", blocks)],
        methods=[METHOD],
        limits=[LIMIT, TREND_LIMIT] if index == "population" else [LIMIT],
        sheets={
            "Hedges": _joined({name: own.to_dataframe() for name, own in hedges.items()}),
            "Hedge positions": positions,
        },
    )


def _joined(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["instrument"]).reset_index()


def _summary(hedge: Hedge, total: Valuation) -> dict[str, Any]:
    figures = {name: asdict(figure) for name, figure in hedge.figures.items()}
    return {
        **{name: figure["value"] for name, figure in figures.items()},
        "mean": total.mean + hedge.figures["cost"].value,
        "standard_errors": {name: figure["standard_error"] for name, figure in figures.items()},
        "positions": hedge.positions.to_dict("records"),
    }


def _held(kind: str, hedge: Hedge) -> str:
    return f"{NAMES[kind]}{' sold' if hedge.positions['notional'].sum() < 0 else ''}"


def _answer(kind: str, hedge: Hedge, index: str, level: float) -> str:
    figures = hedge.figures
    share, fall, cost = (
        figures["variance_reduction"],
        figures["quantile_reduction"].value,
        figures["cost"].value,
    )
    subject = f"{words.opening(_held(kind, hedge))} on {INDICES[index]}"
    if index == "portfolio":
        subject += " (a best case, which cannot be traded)"
    if share.value <= 2 * share.standard_error:
        return f"{subject} would not measurably reduce the variance."
    removed = "over 99%" if share.value > 0.99 else f"{share.value:.0%}"
    price = f"after a cost of {words.money(cost)}" if cost > 0 else "before any charge by the other party"
    return (
        f"{subject} would remove {removed} of the variance and {'lower' if fall >= 0 else 'raise'} "
        f"the {100 * level:g}% value by {words.money(abs(fall))}, {price}. A standard deviation of "
        f"{words.money(figures['sd'].value)} would remain."
    )


def _notes(hedges: dict[str, Hedge], result: "Result", index: str, level: float) -> list[Block]:
    assert result.discount is not None
    notes: list[Block] = [Note(BEST_CASE)] if index == "portfolio" else []
    if "bond" in hedges and result.discount.draws > 1:
        notes.append(Note(INTEREST, "neutral"))
    elif {"bond", "swap"} <= hedges.keys():
        notes.append(
            "As interest is certain, bonds and swaps remove the same risk; only their prices differ."
        )
    return [*notes, *thin_tail(f"The fall in the {100 * level:g}% value rests", result.context.draws, level)]


def _effects(hedges: dict[str, Hedge], total: Valuation, level: float) -> Grid:
    unit = words.Unit.of([total.sd])
    rows = [
        {
            "Hedge": words.opening(_held(kind, hedge)),
            "Fall in variance": "{value:.1%} ± {standard_error:.1%}".format(
                **asdict(hedge.figures["variance_reduction"])
            ),
            f"Fall in the {100 * level:g}% value": _with_error(hedge.figures["quantile_reduction"], unit),
            "Standard deviation left": _with_error(hedge.figures["sd"], unit),
            "Basis risk": _with_error(hedge.figures["basis_risk"], unit),
            "Rise in the mean": unit(hedge.figures["cost"].value),
        }
        for kind, hedge in hedges.items()
    ]
    caption = (
        f"Each hedge after its cost{unit.phrase}. Figures are ± one standard error. Unhedged, the same draws "
        f"have a standard deviation of {words.money(total.values.std(ddof=1))} and a {100 * level:g}% "
        f"value of {words.money(total.quantile(level).value)}."
    )
    if any(hedge.figures["basis_risk"].value > hedge.figures["sd"].value for hedge in hedges.values()):
        caption += " Basis risk is part of what is left, and exceeds it only by the noise of the simulation."
    return Grid(caption, pd.DataFrame(rows))


def _with_error(figure: Estimate, unit: words.Unit) -> str:
    return unit(figure.value) + (f" ± {unit.error(figure.standard_error)}" if figure.standard_error else "")


def _remainder(kind: str, hedge: Hedge, total: Valuation, index: str) -> str:
    chance, level = np.sqrt([total.variance["process"], total.variance["level"]])
    text = (
        f"No index follows the chance of individual lives, a standard deviation of {words.money(chance)}. "
        f"Basis risk is all else that remains: {words.money(hedge.figures['basis_risk'].value)} with "
        f"{_held(kind, hedge)}, against {words.money(total.draws.expected.std(ddof=1))} without."
    )
    if index == "population" and level > 0:
        text += (
            f" It includes the doubt about the portfolio's own level, which alone is {words.money(level)}."
        )
    if kind != "bond" and (interest := total.variance["interest"]) > 0:
        text += f" Uncertain interest, which alone is {words.money(np.sqrt(interest))}, is counted in it too."
    return text


def _positions(positions: pd.DataFrame) -> Grid:
    held = positions[positions["notional"] != 0]
    table = pd.DataFrame(
        {
            "Contract": held["instrument"].str.capitalize(),
            "Cohort": [f"{words.group(row.group)} aged {row.age}" for row in held.itertuples()],
            "Years": held["years"],
            **({"Strike": held["strike"]} if "strike" in held else {}),
            "Notional": held["notional"],
            "Standard error": held["standard_error"],
            "Price paid now": held["price"] * held["notional"],
        }
    )
    unit = words.Unit.of(table["Notional"])
    caption = (
        f"The best notionals from all the draws, and their prices{unit.phrase}. A negative one is sold. "
        "Cohorts can stand in for each other, so single notionals are less certain than their joint effect."
    )
    amounts = {"Notional": unit, "Standard error": unit, "Price paid now": unit}
    return Grid(caption, table, {"Years": "d", "Strike": ".1%", **amounts})


def _draw(hedge: Hedge, total: Valuation, axes: "Axes") -> None:
    plots.histogram(axes, total.values, "Unhedged", plots.BASIS)
    plots.histogram(axes, hedge.values, "Hedged")
    axes.set(xlabel="Present value")
    plots.money_axis(axes, "x")
