"""What a book of contracts holds, what each of its payments is worth, and how it runs off."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import exprel

from models import plots
from models.valuation.contracts.life import LifePolicies
from models.valuation.contracts.multistate import MultistatePolicies
from models.valuation.contracts.payments import InState, OnTransition
from models.valuation.contracts.policy import paid_on
from models.valuation.contracts.portfolio import Policies
from models.valuation.contracts.standard import Expenses
from monitor.findings import Findings
from monitor.inputs.reconciliation import Reconciliation
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.report.reconciliation import reconciliation_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.result import Result

TOLERATED_UNSEEN = 0.01
NOT_LINEAR = (
    "Apart from the noise of simulation, they differ because equal rises and falls in an uncertain rate do "
    "not move the value equally."
)
LIFE_METHOD = (
    "Life policies are valued at exact ages, with premiums as negative payments. Their periods of payment "
    "run from the date of entry where that is known, and otherwise from the valuation date. A sum on death "
    "is paid at the end of the period of death, counted from the valuation date. Two lives are independent,"
    " given the mortality."
)
LIFE_LIMIT = "Life policies have no lapses, surrender values, bonuses or reinsurance."
STATE_METHOD = (
    "Multi-state policies are followed in equal steps, with intensities that are constant within each year "
    "of age. A life between two whole ages is shared between them. A payment depends on the states at the "
    "ends of a step, so a stay that begins and ends within one is not paid for."
)


def life_findings(
    name: str,
    policies: LifePolicies,
    titles: list[str],
    reconciliation: Reconciliation,
    result: "Result",
    pricing_rate: float | None,
    expenses: Expenses,
) -> Findings:
    remarks: list[Block] = []
    if pricing_rate is not None:
        remarks.append(
            f"Each premium is set by equivalence at {100 * pricing_rate:g}% on the mortality before any "
            "update, as if the policy were sold on the valuation date. It then stays fixed."
        )
    if expenses.of_premium:
        remarks.append(f"Premiums are shown net of expenses of {100 * expenses.of_premium:g}%.")
    if expenses.of_benefit:
        remarks.append(f"Benefits include expenses of {100 * expenses.of_benefit:g}%.")
    found = _findings(name, policies, titles, reconciliation, result, remarks)
    return joined(found, Findings(answers=_hedge(name, result), methods=[LIFE_METHOD], limits=[LIFE_LIMIT]))


def _hedge(name: str, result: "Result") -> list[str]:
    """What sharing their mortality draws does for these policies and the other liabilities together."""
    effects = {
        other: sum((valuation.effects.get(source, 0.0) for source in ("level", "trend")), np.zeros(1))
        for other, valuation in result.liabilities.items()
    }
    own = effects.pop(name)
    rest = sum(effects.values(), np.zeros(1))
    apart, together = (float(np.std(own)), float(np.std(rest))), float(np.std(own + rest))
    # Independent draws, such as those of two groups, have a correlation of about ±1 / √draws.
    if min(apart) == 0 or np.corrcoef(own, rest)[0, 1] > -3 / np.sqrt(np.size(own)):
        return []
    return [
        f"“{name}” is a natural hedge. Uncertain mortality gives it a standard deviation of "
        f"{words.money(apart[0])} and the other liabilities one of {words.money(apart[1])}, and all together "
        f"{words.money(together)}, where independent risks would give {words.money(np.hypot(*apart))}."
    ]


def multistate_findings(
    name: str,
    policies: MultistatePolicies,
    titles: list[str],
    reconciliation: Reconciliation,
    result: "Result",
) -> Findings:
    states = policies.transitions.model.states
    lives = pd.DataFrame({"State": np.take(states, policies.state), "age": policies.lives.age})
    table = lives.groupby("State", sort=False)["age"].agg(["size", "mean"]).reset_index()
    table.columns = pd.Index(["State", "Lives", "Mean age"])
    steps = policies.timetable.steps
    remarks: list[Block] = [
        Grid("The lives on the valuation date", table, {"Lives": ",", "Mean age": ".1f"}),
        f"States are seen {'once' if steps == 1 else f'{steps} times'} a year.",
    ]
    if "dead" not in states:
        remarks.append(Note("The model has no state named dead, so no deaths are allowed for."))
    warnings = _unseen_moves(name, policies, titles)
    found = _findings(name, policies, titles, reconciliation, result, [*remarks, *warnings])
    by_state = dict(zip(table["State"], map(int, table["Lives"]), strict=True))
    return joined(found, Findings(summary={"states": by_state}, answers=warnings, methods=[STATE_METHOD]))


def _unseen_moves(name: str, policies: MultistatePolicies, titles: list[str]) -> list[Note]:
    """Sums on entering a state that many leave again before the step ends, at the lives' mean age."""
    scenarios, steps = policies.transitions.central(), policies.timetable.steps
    model, notes = scenarios.model, []
    rates = (
        np.nan_to_num(scenarios.rates(policies.lives.age.mean()).values[0, 0, 0]) * ~scenarios.on_mortality
    )
    for title, schedule in zip(titles, policies.timetable.schedules, strict=True):
        entered = np.logical_and(paid_on(schedule, model).sum(axis=0), schedule.on_transition)
        leaving = np.bincount(model.origins, rates * (entered[model.origins] & ~entered[model.destinations]))
        if (unseen := 1 - exprel(-leaving.max() / steps)) > TOLERATED_UNSEEN:
            notes.append(
                Note(
                    f"In “{name}”, up to about {unseen:.0%} of “{title}” is left out, because those stays "
                    f"begin and end between two of the {steps} steps a year. Raise `steps`."
                )
            )
    return notes


def joined(one: Findings, other: Findings) -> Findings:
    parts: dict[str, Any] = {}
    for field in fields(Findings):
        first, second = getattr(one, field.name), getattr(other, field.name)
        parts[field.name] = first | second if isinstance(first, dict) else [*first, *second]
    return Findings(**parts)


def _findings(
    name: str,
    policies: Policies,
    titles: list[str],
    reconciliation: Reconciliation,
    result: "Result",
    remarks: list[Block],
) -> Findings:
    assert result.discount is not None
    schedules = policies.timetable.schedules
    titles = [f"{title} ({at + 1})" if titles.count(title) > 1 else title for at, title in enumerate(titles)]
    values, flows = policies.breakdown(result.mortality, result.discount)
    table = pd.DataFrame(
        {
            "Payment": titles,
            "Paid": [_terms(schedule.payment) for schedule in schedules],
            "Lives": [np.count_nonzero(schedule.amount) for schedule in schedules],
            "Amounts": [
                s.amount.sum() * (s.payment.frequency if isinstance(s.payment, InState) else 1)
                for s in schedules
            ],
            "Present value": values,
        }
    )

    def draw(axes: "Axes") -> None:
        for position, title in enumerate(titles):
            colour = plots.SERIES[position % len(plots.SERIES)]
            axes.plot(
                np.arange(1, flows.shape[1] + 1), flows[position], ".-", label=title, color=colour, ms=3
            )
        axes.axhline(0, color=plots.BASIS, lw=0.8)
        axes.set_xlabel("Year of the projection")
        plots.money_axis(axes)
        plots.whole_axis(axes)

    formats = {"Lives": ",", "Amounts": ",.0f", "Present value": ",.0f"}
    central, mean = words.money(float(np.sum(values))), words.money(result.liabilities[name].mean)
    caption = (
        "The payments still to come. Regular amounts are yearly, and premiums are negative. With every "
        f"assumption at its centre, as here, the values add up to {central}"
    )
    caption += "." if mean == central else f"; the mean over all draws is {mean}. {NOT_LINEAR}"
    blocks = [
        Grid(caption, table, formats),
        Chart("The expected run-off of each payment.", draw),
        *remarks,
        *reconciliation_blocks(reconciliation),
    ]
    summary = {"records": reconciliation.records, "excluded": reconciliation.excluded}
    payments = dict(zip(titles, map(float, values), strict=True))
    return Findings(
        summary={**summary, "lives": len(schedules[0].amount), "payments": payments},
        sections=[Section(f"The policies of “{name}”", blocks)],
    )


def _terms(payment: Any) -> str:
    """The terms as they were read, so that a reviewer sees at once if one was left at its default."""
    if not isinstance(payment, InState | OnTransition):
        return "once"
    often = {1: "year", 2: "half-year", 4: "quarter", 12: "month", 52: "week"}
    period = often.get(payment.frequency, f"1/{payment.frequency} year")
    rising = f", rising by {100 * payment.escalation:g}%" if payment.escalation else ""
    if isinstance(payment, OnTransition):
        return f"at the end of the {period}{rising}"
    waiting = f", after {words.number(12 * payment.waiting, 1)} months" if payment.waiting else ""
    longest = "" if payment.longest is None else f", for at most {payment.longest:g} years"
    return f"each {period} in {payment.timing}{rising}{waiting}{longest}"
