"""The value of the liabilities: its change, its distribution, its causes and its cash flows."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from models import plots
from models.risk.valuation import QUANTILES, TAIL_LEVELS, Valuation
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

CAUSES = {
    "process": "chance in individual lives",
    "level": "the level of mortality",
    "trend": "the future trend",
    "interest": "interest rates",
    "cost": "the level of costs",
    "transitions": "the transition rates",
}
METHOD = (
    "Each draw takes one set of assumptions, shared by every life and every liability, and then simulates "
    "what happens to the lives. Unless it is exact, a mean averages each draw's expected value. The "
    "variance splits into the chance of individual lives given the assumptions, and the variance of the "
    "expected value as interest, trend, level and any other assumption are released in that order. The "
    "longevity stress is that of Solvency II: every probability of death falls by a fifth, applied to each "
    "liability as a whole where that raises its value."
)
LIMITS = (
    "Quantiles describe the whole run-off of the liabilities. They are not one-year values-at-risk.",
    "Standard errors measure the noise of the simulation given the fitted posterior; more draws shrink them.",
)
SEPARATE_LIVES = (
    "Liabilities share their assumptions, but their lives are simulated apart. If one person appears in two "
    "of them, the total ignores that link in the part due to chance."
)

NEGATIVE = " A negative value means that the income to come is worth more than the payments."
LONE_PAYMENT = 4
"""A last payment of this many times any other would flatten the chart of the rest."""


def findings(total: Valuation, result: "Result") -> Findings:
    several = len(result.liabilities) > 1
    shown = result.liabilities | ({"All liabilities": total} if several else {})
    interest = [] if result.inputs.interest is None else [f"Interest: {result.inputs.interest.description}."]
    return Findings(
        summary={"liabilities": {name: _summary(part) for name, part in result.liabilities.items()}}
        | {"total": _summary(total)},
        answers=[_change(total, several, result), _risk(total), *_left_out(result)],
        sections=[Section("The liabilities", _blocks(total, shown, result))],
        methods=[*interest, METHOD],
        limits=[*LIMITS, *([SEPARATE_LIVES] if several else [])],
        sheets={
            "Liabilities": _stacked({name: part.to_dataframe() for name, part in shown.items()}),
            "Cash flows": _stacked({name: _cash_flows(part) for name, part in shown.items()}),
        },
        groups={"liabilities": _stored(result.liabilities, total)},
    )


def figures(total: Valuation) -> list[tuple[str, str, str]]:
    change = f"sd {words.money(total.sd)}"
    if total.before is not None and total.basis_value > 0:
        change = f"{total.mean / total.basis_value - 1:+.1%} on the basis value"
    tail = total.quantile(0.995).value
    return [
        ("Expected liability", words.money(total.mean), change),
        ("99.5% run-off value", words.money(tail), f"{words.money(tail - total.mean)} above the mean"),
    ]


def _summary(valuation: Valuation) -> dict[str, Any]:
    quantiles = {str(level): valuation.quantile(level) for level in QUANTILES}
    tails = {str(level): valuation.tail_mean(level) for level in TAIL_LEVELS}
    nested = {"quantiles": quantiles, "tail_means": tails, "variance": valuation.variance_estimates}

    def all_of(part: str) -> dict[str, Any]:
        flat = {name: getattr(estimate, part) for name, estimate in valuation.estimates.items()}
        return flat | {
            name: {key: getattr(e, part) for key, e in each.items()} for name, each in nested.items()
        }

    summary = {"basis_value": valuation.basis_value, **all_of("value"), "stressed": valuation.stressed}
    summary |= {"exact": valuation.exact is not None, "standard_errors": all_of("standard_error")}
    values = valuation.values
    summary["simulated"] = {"mean": values.mean(), "sd": values.std(ddof=1)}
    return summary if valuation.before is None else summary | {"before": _summary(valuation.before)}


def _change(total: Valuation, several: bool, result: "Result") -> str:
    subject = "The liabilities together are" if several else "The liability is"
    text = f"{subject} valued at {words.money(total.mean)}"
    if total.before is None or (result.trend is not None and not result.changes_an_assumption):
        return text + "." + NEGATIVE * (total.mean < 0)
    change = total.mean - total.basis_value
    share = f" ({abs(change / total.basis_value):.1%})" if total.basis_value > 0 else ""
    return (
        f"{text}, which is {words.money(abs(change))}{share} {'more' if change >= 0 else 'less'} than the "
        f"{words.money(total.basis_value)} on the assumption as it stood.{_from_trend(total, result)}"
    ) + NEGATIVE * (min(total.mean, total.basis_value) < 0)


def _left_out(result: "Result") -> list[Note]:
    """A member in a bad row is not valued at all, which a reader of the first page must know."""
    return [
        Note(
            f"“{name}” leaves out {words.counted(rows.bad_rows, 'bad row')} of {rows.records:,} in "
            f"{rows.name}; its section gives the reasons."
        )
        for name, book in result.inputs.books.items()
        for rows in book.reconciliations()
        if rows.bad_rows
    ]


def _from_trend(total: Valuation, result: "Result") -> str:
    """Even a table that fits today's deaths leaves out the improvement to come."""
    if result.trend is None or result.inputs.basis is None or result.discount is None:
        return ""
    portfolios = [liability.before_update() for liability in result.portfolios.values()]
    improved = sum(np.mean(liability.expected(result.base, result.discount)) for liability in portfolios)
    change = float(improved - total.basis_value)
    verb = "adds" if change >= 0 else "takes off"
    return f" Moving the table with the population's central trend alone {verb} {words.money(abs(change))}."


def _risk(total: Valuation) -> str:
    if total.sd == 0:
        return "Nothing in this value is uncertain."
    tail = total.quantile(0.995).value
    cause, largest = max(total.variance.items(), key=lambda part: part[1])
    share = largest / total.sd**2
    part = "all" if share > 1 - 1e-9 else "over 99%" if share > 0.99 else f"{share:.0%}"
    return (
        f"There is a 1 in 200 chance that the cost over the whole run-off exceeds {words.money(tail)} (the "
        f"99.5% value), {words.money(tail - total.mean)} above the mean. The largest cause of uncertainty is "
        f"{CAUSES.get(cause, cause)}, with {part} of the variance."
    )


def _blocks(total: Valuation, shown: dict[str, Valuation], result: "Result") -> list[Block]:
    blocks: list[Block] = [
        f"“{name}” covers {book.description}." for name, book in result.inputs.books.items()
    ]
    heights = "" if total.before is None else " Both are drawn to the same height."
    blocks += [
        _overview(shown),
        Chart(f"The distribution of the present value.{heights}", total.plot),
        _cash_flow_chart(total),
        _distribution(total),
    ]
    return [*blocks, _shares(shown)] if total.sd > 0 else blocks


def _overview(shown: dict[str, Valuation]) -> Grid:
    rows = [
        {
            "Liability": name,
            "Basis value": part.basis_value,
            "Mean": part.mean,
            "Change": part.mean / part.basis_value - 1 if part.before and part.basis_value > 0 else None,
            "Standard deviation": part.sd,
            "99.5% value": part.quantile(0.995).value,
            "Mean under 20% stress": part.stressed,
        }
        for name, part in shown.items()
    ]
    table = pd.DataFrame(rows).dropna(axis="columns", how="all")
    amounts = table.columns.difference(["Liability", "Change"])
    unit = words.Unit.of(table[amounts].to_numpy(float).ravel())
    caption = (
        f"Present values over the whole run-off{unit.phrase}. The basis value is the mean before any update."
    )
    if "Mean under 20% stress" in table:
        caption += " The stress lowers mortality by 20%, and counts only where that raises a value."
    return Grid(caption, table, dict.fromkeys(amounts, unit) | {"Change": "+.1%"}, total=len(shown) > 1)


def _distribution(total: Valuation) -> Grid:
    labels = {"mean": "Mean", "sd": "Standard deviation"}
    labels |= {f"quantile {level}%": f"{level}% quantile" for level in (2.5, 50, 97.5, 99.5)}
    labels |= {f"tail mean {level}%": f"Mean beyond {level}%" for level in (95, 99.5)}
    table = pd.DataFrame({"Figure": labels.values()})
    stages = {"Value": total} if total.before is None else {"Before the update": total.before, "After": total}
    unit = words.Unit.of(size for stage in stages.values() for size in (stage.mean, stage.sd))
    for title, valuation in stages.items():
        figures = valuation.to_dataframe().loc[list(labels)].itertuples(index=False)
        table[title] = [
            f"{unit(value)} ({'exact' if error <= 1e-12 * abs(value) else unit.error(error)})"
            for value, error in figures
        ]
    return Grid(f"The distribution of the total{unit.phrase}. Standard errors are in brackets.", table)


def _shares(shown: dict[str, Valuation]) -> Grid:
    variances = pd.DataFrame([part.variance for part in shown.values()]).fillna(0.0)
    shares = variances.loc[:, (variances > 0).any()].div(variances.sum(axis="columns"), axis="index")
    shares = shares.rename(
        columns=lambda cause: words.opening(CAUSES.get(cause, str(cause)).removeprefix("the "))
    )
    table = pd.DataFrame({"Liability": list(shown)}).join(shares)
    return Grid("Shares of the variance", table, dict.fromkeys(shares, ".1%"), total=len(shown) > 1)


def _cash_flows(valuation: Valuation) -> pd.DataFrame:
    flows = valuation.cash_flows()
    if valuation.before is None:
        return flows
    return flows.join(valuation.before.cash_flows()["mean"].rename("basis_mean"), how="outer").fillna(0.0)


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["liability"]).reset_index()


def _stored(liabilities: dict[str, Valuation], total: Valuation) -> xr.Dataset:
    by_liability = ("chain", "draw", "liability")
    variables = {
        "value": (by_liability, np.stack([part.values for part in liabilities.values()], axis=1)[None]),
        "expected": (by_liability, np.stack([p.draws.expected for p in liabilities.values()], axis=1)[None]),
        "total": (("chain", "draw"), total.values[None]),
    }
    return xr.Dataset(
        variables, {"chain": [0], "draw": range(total.values.size), "liability": list(liabilities)}
    )


def _cash_flow_chart(total: Valuation) -> Chart:
    flows, caption = _cash_flows(total), "Payments less any income by year, undiscounted, with a 95% band."
    size = flows["mean"].abs()
    flows = flows.loc[: size[size >= 1e-3 * size.max()].index[-1]]
    means = flows["mean"].abs().to_numpy()
    if means.size > 5 and means[-1] > LONE_PAYMENT * means[:-1].max() > 0:
        caption += (
            f" The last, {words.money(flows['mean'].iloc[-1])} in year {flows.index[-1]}, is not drawn."
        )
        flows = flows.iloc[:-1]
    return Chart(caption, partial(_draw_cash_flows, flows))


def _draw_cash_flows(flows: pd.DataFrame, axes: "Axes") -> None:
    if "basis_mean" in flows:
        axes.plot(flows.index, flows["basis_mean"], color=plots.BASIS, ls="--", label="Before the update")
    label = "After" if "basis_mean" in flows else "Mean"
    plots.band(axes, flows.index, flows["mean"], flows["lower"], flows["upper"], label)
    axes.set(xlabel="Year after the valuation date", ylabel="Paid in the year")
    plots.money_axis(axes)
    plots.whole_axis(axes)
