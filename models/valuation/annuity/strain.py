"""The death strain of each member and spouse of a book of annuities."""

from dataclasses import replace

import numpy as np

from models.interest.discount import DiscountScenarios
from models.mortality.scenarios import MortalityScenarios
from models.valuation.annuity.moments import Exact
from models.valuation.annuity.valuer import Valuer
from models.valuation.strain import DeathStrains


def death_strains(valuer: Valuer, mortality: MortalityScenarios, discount: DiscountScenarios) -> DeathStrains:
    """V = q V(dead) + (1 − q) V(alive), so the strain is (V − V(alive)) / q."""
    exact, people, terms = valuer.exact(mortality), valuer.people, valuer.payments.terms
    factors, members = discount.factors(exact.payments.times)[0], len(terms)
    everyone, values = np.arange(len(exact.cohorts.people)), exact.values(factors)
    changes = [values - _spared(exact, slice(members)).values(factors)]
    if everyone.size > members:
        changes.append((values - _spared(exact, slice(members, None)).values(factors))[terms["spouse"] >= 0])
    q = 1 - exact.cohorts.survival(exact.table, everyone, [1.0], uniform=exact.uniform)[:, 0]
    return DeathStrains(
        strain=np.divide(np.concatenate(changes), q, out=np.zeros(q.size), where=q > 0),
        q=q,
        age=np.concatenate([lives.age for lives in people]),
        group=np.concatenate([lives.grouping.within(mortality.grouping)[lives.group] for lives in people]),
        observed=everyone < members,
        start=people[0].start,
    )


def _spared(exact: Exact, who: slice) -> Exact:
    """The same book with some people moved to a copy of the hazards in which the first year is harmless."""
    table, diagonals, people = exact.table, exact.cohorts.diagonals, exact.cohorts.people.copy()
    harmless = np.maximum(table - np.repeat(table[diagonals["begin"] + 1], diagonals["length"]), 0)
    people["early"][who] += table.size
    people["late"][who] += table.size
    return replace(
        exact, cohorts=replace(exact.cohorts, people=people), table=np.concatenate([table, harmless])
    )
