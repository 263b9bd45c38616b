"""The rates behind the discount factors, and whether a random model can be trusted as far as it is used."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.arrays import Floats
from models.interest.ar1 import FittedAR1
from models.interest.discount import DiscountScenarios, InterestModel
from monitor.findings import Findings
from monitor.report.blocks import Block, Chart, Grid, Note, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

SHOWN_YEARS = (1, 2, 5, 10, 20, 30, 50, 75, 100)
WILDEST = 3.0
"""Once a discount factor's sd is this many times its mean, rare paths carry much of that mean."""
MATERIAL = 0.01

INDEPENDENT = (
    "Interest is independent of mortality and of every other risk, and its parameters are taken as known."
)


def findings(result: "Result") -> Findings:
    model, discount = result.inputs.interest, result.discount
    if model is None or discount is None or result.total is None:
        return Findings()
    payments = np.abs(result.total.draws.payments.mean(axis=0))
    table, random = _by_year(model, payments.size), discount.draws > 1
    warnings = _long_horizon(table, payments) if random else []
    blocks: list[Block] = [f"Payments are discounted on {model.description}.", *warnings]
    if isinstance(model, FittedAR1):
        blocks.append(
            f"The parameters were estimated from {model.years} years of rates. The standard error of phi is "
            f"{model.standard_error:.2g}, and a short history tends to understate phi and so the risk."
        )
    blocks += [_chart(table, discount), _grid(table, random)]
    return Findings(
        answers=warnings,
        sections=[Section("Interest", blocks)],
        limits=[INDEPENDENT] if random else [],
        sheets={"Interest": table},
    )


def _by_year(model: InterestModel, years: int) -> pd.DataFrame:
    ends = np.arange(1, years + 1)
    mean = model.mean(ends)
    variance = np.diag(model.second_moment(ends)) - mean**2
    return pd.DataFrame(
        {
            "year": ends,
            "spot_rate": mean ** (-1 / ends) - 1,
            "forward_rate": model.forward_rates(years),
            "discount_factor": mean,
            "sd": np.sqrt(np.where(variance > 1e-13 * mean**2, variance, 0.0)),  # the rest is rounding
        }
    )


def _long_horizon(table: pd.DataFrame, payments: Floats) -> list[Note]:
    """A warning if a material part of the value falls due when the discount factors have turned wild."""
    wild = np.logical_or.accumulate((table.sd > WILDEST * table.discount_factor).to_numpy())
    value = payments * table.discount_factor.to_numpy()
    if value[wild].sum() <= MATERIAL * value.sum():
        return []
    return [
        Note(
            f"From year {table.year[wild.argmax()]}, a discount factor's standard deviation is over "
            f"{WILDEST:g} times its mean, and about {value[wild].sum() / value.sum():.0%} of the value falls "
            "due from then on. That part rests on rare paths of very low rates, which a simulation "
            "mostly misses, so simulated figures and their standard errors may be too low. "
            "Check that the interest model's parameters suit so long a term."
        )
    ]


def _chart(table: pd.DataFrame, discount: DiscountScenarios) -> Chart:
    def draw(axes: "Axes") -> None:
        if discount.draws > 1:
            years = table.year[: discount.forces.shape[1]]
            plots.fan(axes, years, np.expm1(discount.forces[:, : len(years)]), "Rate in the year")
        else:
            axes.step(
                table.year, table.forward_rate, where="mid", color=plots.UPDATED, label="Rate in the year"
            )
        axes.plot(table.year, table.spot_rate, "--", color=plots.OBSERVED, label="Spot rate")
        axes.set_xlabel("Years from the valuation date")
        plots.percent_axis(axes)
        plots.whole_axis(axes)
        axes.legend()

    if discount.draws > 1:
        return Chart(
            "Each year's rate (median and 95% band), and the spot rate of the mean discount factor.", draw
        )
    return Chart("The rate earned in each year, and the spot rate up to its end.", draw)


def _grid(table: pd.DataFrame, random: bool) -> Grid:
    names = {"year": "Years", "spot_rate": "Spot rate", "discount_factor": "Value now of 1"}
    names |= {"sd": "Standard deviation"} if random else {}
    shown = table[table.year.isin(SHOWN_YEARS)][list(names)].rename(columns=names)
    formats = {"Years": "d", "Spot rate": ".3%", "Value now of 1": ".5f", "Standard deviation": ".5f"}
    return Grid("Exact discount factors", shown, formats)
