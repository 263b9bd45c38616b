"""Where the risk of a disability portfolio comes from, what pooling removes, and what moves its value."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from models import plots
from models.valuation.disability.comparisons import sensitivities, separately
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.disability.risks import Risks
from monitor.findings import Findings
from monitor.inputs.reconciliation import Reconciliation
from monitor.report import words
from monitor.report.blocks import Block, Chart, Formats, Grid, Heading, Section
from monitor.report.reconciliation import reconciliation_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

METHOD = (
    "Disability policies follow a Markov chain on the states healthy, temporarily disabled, permanently "
    "disabled and dead (Xia, 2012). Benefits fall due at the end of each period from the valuation date, "
    "maturity included. Ages and terms between two dates of payment are interpolated."
)
LIMIT = (
    "Disability policies are valued without premiums, expenses, lapses or a waiting period. Recovery does "
    "not depend on how long a claim has lasted, nothing is paid after maturity, and mortality is ultimate."
)

CENTRAL = (
    "This split is worked out apart from the simulation under “The liabilities”, so the two differ by their "
    "standard errors. The comparisons below hold the uncertain intensities at their centre, which leaves "
    "out their part of the standard deviation."
)


def describe(policies: DisabilityPolicies) -> str:
    disabled = np.asarray(policies.state) != "healthy"
    claims = np.sum(np.broadcast_to(policies.count, len(policies)) * disabled)
    paid = "paid once a year"
    if (times := int(policies.frequency)) > 1:
        paid = f"per payment, not per year: with {times} payments a year, 1,000 costs {1000 * times:,} a year"
    return (
        f"{words.counted(policies.policies, 'disability policy', 'disability policies')}, "
        f"{f'{claims:,.0f}' if claims else 'none'} of them in claim; "
        f"the disability amounts are {paid}"
    )


def findings(name: str, reconciliation: Reconciliation, result: "Result") -> Findings:
    policies, mortality, discount = result.portfolios[name], result.mortality, result.discount
    assert isinstance(policies, DisabilityPolicies)
    assert discount is not None
    risks = policies.risks(mortality, discount)
    covers, changes = separately(policies, mortality, discount), sensitivities(policies, mortality, discount)
    blocks: list[Block] = _split(risks)
    if risks.standard_errors:
        blocks.append(CENTRAL)
    if covers["mean"].min() > 0:
        blocks += _covers(covers)
    blocks += [*_sensitivities(changes), *reconciliation_blocks(reconciliation)]
    splits = {"given_rates": risks.given_rates, "given_states": risks.given_states}
    summary = {"records": reconciliation.records, "excluded": reconciliation.excluded}
    summary |= {"policies": policies.policies}
    return Findings(
        summary={
            **summary,
            "risks": {**splits, "limiting_sd": risks.limiting_sd, "standard_errors": risks.standard_errors},
        },
        sections=[Section(f"The policies of “{name}”", blocks)],
        methods=[METHOD],
        limits=[LIMIT],
        sheets={f"{name} sensitivities": changes.reset_index()},
    )


def _split(risks: Risks) -> list[Block]:
    if risks.variance == 0:
        return []
    table = risks.to_dataframe()
    table = table[table.given_states + table.given_rates > 0]
    shown = pd.DataFrame(
        {"Risk": table.index.map(words.opening), "Standard deviation": table.given_rates**0.5}
    )
    shown["Share, given the rates"] = table.given_rates / risks.variance
    shown["Share, given the states"] = table.given_states / risks.variance
    how = "by formula on the draws of the intensities" if risks.standard_errors else "exactly"
    caption = (
        f"The variance, split {how}. Insurance risk is the chance of individual lives, and investment risk "
        "that of interest. The split can condition on the interest rates or on the states of the lives."
    )
    if risks.standard_errors:
        shown.insert(3, "Its standard error", table.standard_error / risks.variance)
    formats = dict.fromkeys(shown.columns[2:], ".2%")
    return [_limit(risks), Grid(caption, shown, formats), *([_pooling(risks)] if risks.limiting_sd else [])]


def _limit(risks: Risks) -> str:
    text = (
        f"The mean value of a policy is {words.money(risks.mean / risks.policies)}, and the portfolio's "
        f"standard deviation is {words.money(risks.sd / risks.policies)} a policy. "
    )
    if risks.limiting_sd == 0:
        return text + "All of that is insurance risk, the chance of individual lives, which pooling removes."
    return text + (
        "Pooling removes only the insurance risk, the chance of individual lives: however large the "
        f"portfolio grew, {words.money(risks.limiting_sd)} a policy would remain."
    )


def _pooling(risks: Risks) -> Chart:
    def draw(axes: "Axes") -> None:
        multiples = np.geomspace(max(0.03, 1 / risks.policies), 100, 60)
        sizes = multiples * risks.policies
        axes.plot(sizes, [risks.scaled(times).sd for times in multiples] / sizes, color=plots.UPDATED)
        axes.plot(
            risks.policies, risks.sd / risks.policies, "o", color=plots.OBSERVED, label="This portfolio"
        )
        axes.axhline(risks.limiting_sd, ls="--", color=plots.BASIS, label="The limit")
        axes.set(xscale="log", xlabel="Policies, in the same mix", ylim=(0, None))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        plots.money_axis(axes)
        axes.legend()

    return Chart("The standard deviation per policy, as the portfolio grows.", draw)


def _covers(covers: pd.DataFrame) -> list[Block]:
    shown = pd.DataFrame(
        {
            "Benefits": ["Disability alone", "Death alone", "Added as if independent", "Valued together"],
            "Mean": covers["mean"],
            "Insurance sd": covers.insurance**0.5,
            "Investment sd": covers.investment**0.5,
            "Total sd": covers.sd,
        }
    )
    unit = words.Unit.of(shown.iloc[:, 1:].to_numpy(float).ravel())
    return [
        Heading("Together or apart"),
        "Valuing the covers apart misses that they depend on the same lives and the same interest.",
        Grid(
            f"The disability and death benefits{unit.phrase}", shown, dict.fromkeys(shown.columns[1:], unit)
        ),
    ]


def _sensitivities(changes: pd.DataFrame) -> list[Block]:
    base = changes.iloc[0]
    if base["mean"] == 0 or base.sd == 0:
        return []
    shown = pd.DataFrame(
        {
            "Case": ["Central case", *changes.index[1:].map(words.opening).map(words.minus)],
            "Mean": changes["mean"],
            "Change in mean": changes["mean"] / base["mean"] - 1,
            "Standard deviation": changes.sd,
            "Change in sd": changes.sd / base.sd - 1,
        }
    )
    unit = words.Unit.of([*changes["mean"], *changes.sd])
    formats: Formats = {
        "Mean": unit,
        "Standard deviation": unit,
        "Change in mean": "+.1%",
        "Change in sd": "+.1%",
    }
    title = f"The exact moments with one thing changed{unit.phrase}"
    return [Heading("Sensitivities"), Grid(title, shown, formats)]
