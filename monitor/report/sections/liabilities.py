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
from monitor.report.blocks import Block, Chart, Grid, Section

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


def findings(total: Valuation, result: "Result") -> Findings:
    several = len(result.liabilities) > 1
    shown = result.liabilities | ({"All liabilities": total} if several else {})
    interest = [] if result.inputs.interest is None else [f"Interest: {result.inputs.interest.description}."]
    return Findings(
        summary={"liabilities": {name: _summary(part) for name, part in result.liabilities.items()}}
        | {"total": _summary(total)},
        answers=[_change(total, several, result), _risk(total)],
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
        ("99.5% value, in run-off", words.money(tail), f"{words.money(tail - total.mean)} above the mean"),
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
        return text + "."
    change = total.mean - total.basis_value
    share = f" ({abs(change / total.basis_value):.1%})" if total.basis_value > 0 else ""
    return (
        f"{text}, which is {words.money(abs(change))}{share} {'more' if change >= 0 else 'less'} than the "
        f"{words.money(total.basis_value)} on the assumption as it stood.{_from_trend(total, result)}"
    )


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
    blocks += [
        Grid("Present values", _overview(shown), {"Change": "+.1%"}),
        Chart("The distribution of the present value.", partial(_draw_distribution, total)),
        Chart("Payments by year, undiscounted, with a 95% band.", partial(_draw_cash_flows, total)),
        Grid("The distribution of the total", _distribution(total)),
    ]
    if total.sd > 0:
        shares = _shares(shown)
        blocks.append(Grid("Shares of the variance", shares, dict.fromkeys(shares.columns[2:], ".1%")))
    return blocks


def _overview(shown: dict[str, Valuation]) -> pd.DataFrame:
    rows = [
        {
            "Liability": name,
            "Basis value": part.basis_value,
            "Mean": part.mean,
            "Change": part.mean / part.basis_value - 1 if part.before and part.basis_value > 0 else None,
            "Standard deviation": part.sd,
            "99.5% in run-off": part.quantile(0.995).value,
            "Mean under 20% stress": part.stressed,
        }
        for name, part in shown.items()
    ]
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _distribution(total: Valuation) -> pd.DataFrame:
    labels = {"mean": "Mean", "sd": "Standard deviation"}
    labels |= {f"quantile {level}%": f"{level}% quantile" for level in (2.5, 50, 97.5, 99.5)}
    labels |= {f"tail mean {level}%": f"Mean beyond {level}%" for level in (95, 99.5)}
    table = pd.DataFrame({"Figure": labels.values()})
    stages = {"Value": total} if total.before is None else {"Before the update": total.before, "After": total}
    for title, valuation in stages.items():
        figures = valuation.to_dataframe().loc[list(labels)].itertuples(index=False)
        table[title] = [f"{words.number(value)} ({_error(error, value)})" for value, error in figures]
    return table.rename(columns={"Figure": "Figure (standard error)"})


def _error(error: float, value: float) -> str:
    return "exact" if error <= 1e-12 * abs(value) else words.number(error, 2)


def _shares(shown: dict[str, Valuation]) -> pd.DataFrame:
    variances = pd.DataFrame([part.variance for part in shown.values()]).fillna(0.0)
    shares = variances.loc[:, (variances > 0).any()].div(variances.sum(axis="columns"), axis="index")
    shares = shares.rename(
        columns=lambda cause: words.opening(CAUSES.get(cause, str(cause)).removeprefix("the "))
    )
    first = {"Liability": list(shown), "Standard deviation": [part.sd for part in shown.values()]}
    return pd.DataFrame(first).join(shares)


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


def _draw_distribution(total: Valuation, axes: "Axes") -> None:
    if total.before is not None:
        plots.histogram(axes, total.before.values, "Before the update", plots.BASIS)
    plots.histogram(axes, total.values, "Value" if total.before is None else "After")
    axes.axvline(total.quantile(0.995).value, color=plots.ALERT, ls="--", lw=1.2, label="99.5%")
    axes.set_xlabel("Present value")
    plots.money_axis(axes, "x")


def _draw_cash_flows(total: Valuation, axes: "Axes") -> None:
    flows = _cash_flows(total)
    size = flows["mean"].abs()
    flows = flows.loc[: size[size >= 1e-3 * size.max()].index[-1]]
    if "basis_mean" in flows:
        axes.plot(flows.index, flows["basis_mean"], color=plots.BASIS, ls="--", label="Before the update")
    plots.band(axes, flows.index, flows["mean"], flows["lower"], flows["upper"], "Mean")
    axes.set(xlabel="Year after the valuation date", ylabel="Paid in the year")
    plots.money_axis(axes)
    plots.whole_axis(axes)
