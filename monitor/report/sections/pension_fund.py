"""A pension fund's contribution rates, profit profile, value-at-risk and states of health."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from models import plots
from models.phase_type.bridge import Bridge
from models.valuation.pension.contributions import ContributionRates
from models.valuation.pension.fund import PensionFund
from models.valuation.pension.long_run import LongRun
from models.valuation.pension.profit import DEFINITIONS, profit_test
from models.valuation.pension.projection import Projection, project
from models.valuation.pension.seats import Seats
from monitor.findings import Findings
from monitor.inputs.ageing import ageing_blocks
from monitor.report.blocks import Block, Chart, Grid, Heading, Note, Section
from monitor.report.words import Unit, money

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.liabilities.pension_fund import PensionFundBook
    from monitor.result import Result

SHOWN_DRAWS = slice(0, 2000)
SHOWN_YEARS = (1, 5, 10, 20, 30, 40, 60, 80, 100, 130)
HEADINGS = {
    "Ia": "I(a) The year's result",
    "Ia_central": "I(a) with mortality known",
    "Ia_shock": "I(a) after the shock",
    "Ib": "I(b) Accumulated",
    "IIa": "II(a) With income",
    "IIb": "II(b) Income independent",
    "III": "III Income reinvested",
}
MEANINGS = {
    "Ia": "I(a) is the year's contributions less the cost of its new pensions and refunds.",
    "Ib": "I(b) counts all that the members have paid in so far.",
    "IIa": "II(a) adds to I(a) the market's return on that, and II(b) takes the two as independent.",
    "III": "III adds instead the return on the long-run fund and on the last year's return.",
}
METHOD = (
    "A pension fund is projected by state of health (Govorun, 2013), with exact means and variances for each "
    "draw of mortality. Its value is outgo less contributions, including members yet to join; those still "
    "active at the end get their contributions back. Yearly profits are before expenses, discounted at the "
    "technical rate and taken as normal given a draw; they and the contribution rates use up to 2,000 draws. "
    "For the distribution of the value, up to 100 seats are simulated in each draw and scaled to the fund."
)
LIMIT = (
    "A pension fund starts with every seat newly filled, so it holds no accrued rights. Each pension is "
    "bought at retirement on that draw's mortality, which leaves out the chance of individual pensioners."
)


def findings(name: str, book: "PensionFundBook", result: "Result") -> Findings:
    fund = result.portfolios[name]
    assert isinstance(fund, PensionFund)
    test = FundTest(fund, book, result)
    source = fund.ageing or Bridge()
    ageing = ageing_blocks(source, fund.matched(result.mortality), fund.plan.entry_ages[0])
    blocks: list[Block] = [note for note in ageing if isinstance(note, Note)]
    blocks += [*_contribution_blocks(test), *_profit_blocks(test), *_health_blocks(test)]
    blocks += [text for text in ageing if isinstance(text, str)]
    by_year = pd.concat({"flow": test.projection.to_dataframe(), **test.profits}, axis=1)
    by_year.columns = ["_".join(parts).removeprefix("flow_") for parts in by_year.columns]
    return Findings(
        summary=_summary(test),
        answers=[f"In “{name}”, {_rate_sentence(test)}"],
        sections=[Section(f"The pension fund “{name}”", blocks)],
        methods=[METHOD],
        limits=[LIMIT],
        sheets={f"Rates {name}": test.rates.reset_index(), f"Profit {name}": by_year.reset_index()},
    )


@dataclass(frozen=True, eq=False)
class FundTest:
    """The figures that the section shows, each worked out once."""

    fund: PensionFund
    book: "PensionFundBook"
    result: "Result"

    @property
    def seats(self) -> Seats:
        return self.fund.seats(self.result.mortality)

    @cached_property
    def projection(self) -> Projection:
        return self.fund.projection(self.result.mortality).block(SHOWN_DRAWS)

    @property
    def uncertain(self) -> bool:
        return len(self.projection.active) > 1

    @cached_property
    def required(self) -> ContributionRates:
        return self.seats.contribution_rates(
            self.fund.matched(self.result.mortality).models.block(SHOWN_DRAWS)
        )

    @cached_property
    def rates(self) -> pd.DataFrame:
        """By age at entry: the rate on the basis, the rate required now, and that with independent exits."""
        table = self.required.to_dataframe()
        table.insert(0, "basis", self.fund.seats(self.fund.priced_on).contribution_rates().by_age[0])
        return table.assign(independent=self.seats.contribution_rates(independent=True).by_age[0])

    @cached_property
    def average_rate(self) -> dict[str, float]:
        draws = self.required.average
        lower, upper = np.quantile(draws, [0.025, 0.975])
        charged = self.seats.entry @ self.seats.contributions / self.fund.plan.salaries(1)[0]
        figures = {
            "basis": self.rates["basis"].mean(),
            "charged": charged,
            "mean": draws.mean(),
            "sd": draws.std(),
        }
        figures |= {"lower": lower, "upper": upper, "standard_error": draws.std() / np.sqrt(draws.size)}
        return {name: float(value) for name, value in figures.items()}

    @cached_property
    def profits(self) -> dict[str, pd.DataFrame]:
        book, years, cases = self.book, self.fund.years, {"Ia": self.projection}
        if self.uncertain:
            cases["Ia_central"] = project(self.seats, years)
        if book.shock is not None:
            models = self.fund.matched(self.result.mortality).models.block(SHOWN_DRAWS)
            cases["Ia_shock"] = project(self.seats, years, models=models, shock=book.shock)
        tables = {name: profit_test(case, level=book.level) for name, case in cases.items()}
        for definition in DEFINITIONS[1:] if book.market else DEFINITIONS[1:2]:
            tables[definition] = profit_test(self.projection, definition, book.market, level=book.level)
        return tables

    @cached_property
    def long_run(self) -> LongRun | None:
        return LongRun(self.seats) if self.fund.plan.replacement_rate > 0 else None


def _summary(test: FundTest) -> dict[str, Any]:
    def by_definition(column: str) -> dict[str, list[float]]:
        return {name: table[column].tolist() for name, table in test.profits.items()}

    return {
        "contribution_rate": test.average_rate,
        "profit": {"level": test.book.level} | {name: by_definition(name) for name in test.profits["Ia"]},
        "mismatch": float(test.fund.matched(test.result.mortality).mismatch.max()),
    }


def _rate_sentence(test: FundTest) -> str:
    rate = test.average_rate
    text = f"the benefits need {rate['mean']:.2%} of salary on average"
    if test.uncertain:
        text += f" (95% interval {rate['lower']:.2%} to {rate['upper']:.2%})"
    if test.fund.contribution_rate is not None:
        return f"{text}, against the {rate['charged']:.2%} charged."
    if test.fund.priced_on is test.result.mortality or not isinstance(test.fund.ageing, Bridge):
        return f"{text}."
    return f"{text}, against the {rate['charged']:.2%} charged, which the basis required."


def _contribution_blocks(test: FundTest) -> list[Block]:
    rates, sentence = test.rates, _rate_sentence(test)
    headings = {"age": "Age at entry", "basis": "On the basis", "mean": "Required"}
    headings |= {"lower": "2.5%", "upper": "97.5%"} if test.uncertain else {}
    headings |= {"independent": "Exits taken as independent"} if test.fund.plan.surrender else {}
    shown = rates.iloc[np.unique(np.linspace(0, len(rates) - 1, 5).round().astype(int))].reset_index()
    formats = dict.fromkeys(headings.values(), ".2%") | {"Age at entry": "d"}
    return [
        Heading("Contribution rates"),
        sentence[0].upper() + sentence[1:],
        Grid("Contributions as a share of salary", shown[list(headings)].rename(columns=headings), formats),
    ]


def _profit_blocks(test: FundTest) -> list[Block]:
    yearly, level = test.profits["Ia"], f"{100 * test.book.level:g}%"
    worst = int(yearly["value_at_risk"].idxmin())
    text = (
        f"The value-at-risk is the profit that is beaten with probability {level}, so lower is worse. It is "
        f"lowest in year {worst}, at {money(yearly['value_at_risk'][worst])}"
    )
    if test.uncertain:
        known = test.profits["Ia_central"]["value_at_risk"][worst]
        text += (
            f" (standard error {money(yearly['standard_error'][worst])}). If mortality were known to be the "
            f"central assumption, it would be {money(known)}"
        )
    text += ". A year's result leaves out investment income, so it falls once members retire."
    if (shock := test.book.shock) is not None:
        where = "" if shock.states is None else f" in states {shock.states[0]} to {shock.states[1]}"
        cut = f"{100 * np.max(shock.share):g}%"
        text += f" The shock cuts death rates{where} by {cut} after year {shock.year}."
    table = pd.DataFrame({HEADINGS[name]: profit["value_at_risk"] for name, profit in test.profits.items()})
    table = table[table.index.isin([*SHOWN_YEARS, worst])]
    unit = Unit.of([table.iloc[:, 0].abs().max()])
    meanings = " ".join(meaning for name, meaning in MEANINGS.items() if name in test.profits)
    return [
        Heading("Profit and value-at-risk"),
        text,
        Chart(
            "The discounted result of each year, I(a), in its 95% band.",
            lambda axes: _draw_profit(test, axes),
        ),
        Chart(
            f"The {level} value-at-risk, less the expected result I(a).", lambda axes: _draw_risk(test, axes)
        ),
        Grid(
            f"The {level} value-at-risk, discounted{unit.phrase}. {meanings}",
            table.reset_index(names="Year"),
            dict.fromkeys(table.columns, unit) | {"Year": "d"},
        ),
    ]


def _health_blocks(test: FundTest) -> list[Block]:
    seats, long_run = test.seats, test.long_run
    text = f"Members retire from about state {seats.retirement.above:.0f} of {seats.model.states}."
    if long_run is not None:
        figures = long_run.figures()
        text += (
            f" In the long run {figures['active'] / seats.plan.seats:.1%} of the seats are filled. The "
            f"membership takes {long_run.time_to_stability(0.01)} years to come within 1% of its lasting "
            f"mix. {long_run.break_even}"
        )
    return [
        Heading("States of health"),
        text,
        Chart("The health of members. Higher states are frailer.", lambda axes: _draw_health(test, axes)),
        Chart("The expected number of active members.", lambda axes: _draw_members(test, axes)),
    ]


def _draw_profit(test: FundTest, axes: "Axes") -> None:
    mean = test.profits["Ia"]["mean"]
    lower, upper = (profit_test(test.projection, level=level)["value_at_risk"] for level in (0.975, 0.025))
    plots.band(axes, mean.index, mean, lower, upper)
    axes.axhline(0, color=plots.BASIS, lw=0.8)
    axes.set(xlabel="Year", ylabel="Profit")
    plots.money_axis(axes)
    plots.whole_axis(axes)


def _draw_risk(test: FundTest, axes: "Axes") -> None:
    lines = {
        "Ia": ("All risks" if test.uncertain else "Value-at-risk", plots.UPDATED, "-"),
        "Ia_central": ("Mortality known", plots.BASIS, "--"),
        "Ia_shock": ("After the shock", plots.ALERT, "-"),
    }
    for name, (label, colour, style) in lines.items():
        if name in test.profits:
            shortfall = test.profits[name]["value_at_risk"] - test.profits["Ia"]["mean"]
            axes.plot(shortfall.index, shortfall, style, color=colour, label=label)
    axes.set(xlabel="Year", ylabel="Against the expected result")
    plots.money_axis(axes)
    plots.whole_axis(axes)


def _draw_health(test: FundTest, axes: "Axes") -> None:
    seats, age = test.seats, test.fund.plan.retirement_age
    curves = {"At entry": seats.entry, f"Everybody at {age}": seats.model.state_distribution(age)}
    if test.long_run is not None:
        active = test.long_run.distribution[:-3]
        curves["Active, in the long run"] = active / active.sum()
    for (label, shares), colour in zip(curves.items(), plots.SERIES, strict=False):
        axes.plot(np.arange(1, len(shares) + 1), shares, color=colour, label=label)
    axes.set(xlabel="State of health", ylabel="Share in the state")
    plots.percent_axis(axes)


def _draw_members(test: FundTest, axes: "Axes") -> None:
    axes.plot(test.projection.active.mean(axis=0), color=plots.UPDATED)
    axes.set(xlabel="Year", ylabel="Active members")
    plots.money_axis(axes)
    plots.whole_axis(axes)
