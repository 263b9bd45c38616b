"""`[capital]`: the chance that given assets run out or miss a funding target, and the assets needed."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import Field

from models import plots
from models.errors import InputError
from models.risk.capital import FEWEST_DRAWS, Funding, funding
from models.risk.measures import Estimate
from monitor.analyses.base import AnalysisSettings
from monitor.findings import Findings
from monitor.report import words
from monitor.report.blocks import Block, Chart, Formats, Grid, Note, Section
from monitor.report.sections.tails import thin_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.prepare import Inputs
    from monitor.result import Result

SHOWN_YEARS = (1, 2, 5, 10, 15, 20, 30, 40, 60)
LINES = {
    "failure": ("Out, or below the target", plots.UPDATED),
    "hindsight": ("The same, with hindsight", plots.BASIS),
    "running_out": ("Run out", plots.ALERT),
}
METHOD = (
    "On each of the study's draws the assets earn that draw's rate of discount, meet the payments "
    "and receive any premiums, and are looked at on each anniversary of the valuation date. The liability at "
    "a future date is a least-squares estimate from what is known by then: the payments so far and the "
    "current rate of interest. Each half of the draws is valued with coefficients from the other half."
)
PROFITABLE = (
    "The income is expected to be worth more than the payments. It is all taken to arrive and to stay in the "
    "fund, so these figures allow for no loss of it beyond what the liabilities themselves assume."
)
LIMITS = (
    "The assets carry no investment risk beyond the study's interest model, and are not matched to the "
    "payments. There are no expenses, taxes or recovery contributions.",
    "A real valuation at a future date would also know who is alive, and would revise the mortality. "
    "It would vary more than the estimate used for the funding target, and less than the figure with "
    "hindsight. Neither affects the chance of running out.",
)


class CapitalSettings(AnalysisSettings):
    """`target` is the multiple of the liability that the `assets` should cover after `horizon` years."""

    assets: float = Field(ge=0)
    target: float = Field(1.0, ge=0)
    horizon: int = Field(10, ge=1, le=130)
    level: float = Field(0.995, gt=0.5, le=0.99999)

    def check(self, inputs: "Inputs") -> None:
        if not inputs.books:
            raise InputError("[capital] needs a [[liability]] for the assets to meet.")
        if self.target > 5:
            raise InputError(
                f"`target` under [capital] is a multiple of the liability, at most 5, not {self.target:g}. "
                "Write 105% as 1.05."
            )
        if inputs.context.draws < FEWEST_DRAWS:
            raise InputError(f"[capital] needs `draws` of at least {FEWEST_DRAWS} under [study].")

    def analyse(self, result: "Result") -> Findings:
        assert result.total is not None and result.discount is not None
        fund = funding(result.total.draws, result.discount, target=self.target)
        by_year = fund.to_dataframe(self.assets, self.level)
        figures = {
            event: (
                fund.probability(self.assets, year, event=event),
                fund.assets_needed(self.level, year, event=event),
            )
            for event, year in (("running_out", None), ("failure", self.horizon), ("hindsight", self.horizon))
        }
        summary: dict[str, Any] = self.model_dump()
        for event, (chance, needed) in figures.items():
            errors = {"probability": chance.standard_error, "assets_needed": needed.standard_error}
            summary[event] = {"probability": chance.value, "assets_needed": needed.value}
            summary[event]["standard_errors"] = errors
        notes = self._warnings(fund, result.total.mean)
        blocks = [self._opening(result), *notes, *self._exhibits(figures, by_year, fund)]
        answer = self._answer(figures, len(fund.paid))
        enough = max(figures[event][0].value for event in ("running_out", "failure")) <= 1 - self.level
        return Findings(
            summary={"capital": summary},
            answers=[answer if enough else Note(answer)],
            sections=[Section("Will the assets be enough?", blocks)],
            methods=[METHOD],
            limits=LIMITS,
            sheets={"Capital": by_year.reset_index()},
        )

    @property
    def _goal(self) -> str:
        return f"{100 * self.target:g}% of the liability after {words.counted(self.horizon, 'year')}"

    def _answer(self, figures: dict[str, tuple[Estimate, Estimate]], draws: int) -> str:
        (out, lasting), (short, covering) = figures["running_out"], figures["failure"]
        text = (
            f"If assets of {words.money(self.assets)} earn the rate of discount, the chance that they "
            f"run out is {_chance(out.value, draws)}; to be {100 * self.level:g}% sure that they last takes "
            f"{words.money(lasting.value)}."
        )
        if self.target == 0:
            return text
        later, with_hindsight = figures["hindsight"]
        return (
            f"{text} The chance that they do not cover {self._goal} is {_chance(short.value, draws)}, and "
            f"to be as sure that they do takes {words.money(covering.value)}. If that valuation could see "
            f"the future, these would be {_chance(later.value, draws)} and "
            f"{words.money(with_hindsight.value)}."
        )

    def _opening(self, result: "Result") -> str:
        assert result.total is not None and result.inputs.interest is not None
        mean = result.total.mean
        cover = f", which is {self.assets / mean:.1%} of the expected liability" if mean > 0 else ""
        return (
            f"The assets start at {words.money(self.assets)}{cover}. They earn what the liabilities are "
            f"discounted at: {result.inputs.interest.description}. The target is {self._goal}, with the "
            "liability estimated from the payments made and the rate of interest by that date. The figures "
            "with hindsight use each draw's own later payments and interest, which nobody could know at the "
            "time. They show how much a better-informed valuation could matter."
        )

    def _warnings(self, fund: Funding, liability: float) -> list[Block]:
        notes: list[Block] = [Note(PROFITABLE, "neutral")] if liability < 0 else []
        notes += thin_tail("The assets needed rest", len(fund.paid), self.level)
        if self.horizon >= fund.years:
            notes.append(
                Note("No payment is left at the horizon, so the target asks for nothing.", "neutral")
            )
        return notes

    def _exhibits(
        self, figures: dict[str, tuple[Estimate, Estimate]], by_year: pd.DataFrame, fund: Funding
    ) -> list[Block]:
        chance, sure = partial(_chance, draws=len(fund.paid), signs="<>"), f"{100 * self.level:g}%"
        names = (
            "Running out, ever",
            f"Out or below the target in year {self.horizon}",
            LINES["hindsight"][0],
        )
        rows = [
            (name, share.value, share.standard_error, needed.value, needed.standard_error)
            for name, (share, needed) in zip(names, figures.values(), strict=True)
        ]
        headers = ["Event", "Chance", "Standard error", "Assets needed", "Its standard error"]
        columns = {f"{event}_probability": label for event, (label, _) in LINES.items()}
        shown = by_year[by_year.index.isin([*SHOWN_YEARS, self.horizon, fund.years])]
        yearly = shown.rename(columns=columns | {"failure_assets_needed": "Assets needed"})
        unit = words.Unit.of(needed.value for _, needed in figures.values())
        amounts: Formats = {"Assets needed": unit, "Its standard error": unit.error}
        return [
            Grid(
                f"The chance of falling short, and the assets needed{unit.phrase}. Those assets, held today, "
                f"are {sure} sure to be enough.",
                pd.DataFrame(rows, columns=headers),
                {"Chance": chance, "Standard error": ".2%", **amounts},
            ),
            Chart("The chance of falling short at each year end.", partial(self._draw_chances, by_year)),
            Chart(
                f"The assets needed today to be {sure} sure at each year end.",
                partial(self._draw_needs, by_year),
            ),
            Grid(
                f"By year, with the assets needed{unit.phrase}. The workbook has every year, with standard "
                "errors.",
                yearly[[*columns.values(), "Assets needed"]].reset_index(names="Year"),
                {**dict.fromkeys(columns.values(), chance), "Year": "d", **amounts},
            ),
        ]

    def _draw_chances(self, by_year: pd.DataFrame, axes: "Axes") -> None:
        for event, (label, colour) in LINES.items():
            style = "--" if event == "hindsight" else "-"  # it can lie on top of the first line
            axes.plot(by_year[f"{event}_probability"], style, color=colour, label=label)
        axes.set(xlabel="Years from the valuation date", ylim=(0, None))
        plots.percent_axis(axes)
        plots.whole_axis(axes)

    def _draw_needs(self, by_year: pd.DataFrame, axes: "Axes") -> None:
        for event in ("failure", "hindsight"):
            axes.plot(
                by_year[f"{event}_assets_needed"],
                "--" if event == "hindsight" else "-",
                color=LINES[event][1],
                label=LINES[event][0],
            )
        axes.axhline(self.assets, color=plots.OBSERVED, lw=1, ls=":", label="Assets held")
        axes.set(xlabel="Years from the valuation date")
        plots.money_axis(axes)
        plots.whole_axis(axes)


def _chance(share: float, draws: int, signs: Sequence[str] = ("below ", "above ")) -> str:
    """No simulation shows certainty: with no case in n draws, the 95% limit is 3 / n."""
    if 0.001 <= share <= 0.999:
        return f"{share:.1%}"
    limit = max(0.001, 3 / draws)
    return f"{signs[0]}{limit:.1%}" if share < 0.5 else f"{signs[1]}{1 - limit:.1%}"
