"""Large pensions that are paid for longer: bands value them so, and without bands the report warns."""

from datetime import date

import pandas as pd
import pytest

import monitor
from monitor.demo.scheme import simulated_members
from tests.studies import TABLES, members

BANDS = {"by": ["sex", "amount"], "bands": {"amount": [5000]}}


def run(table, **keys):
    study = {
        "study": {"valuation_date": date(2024, 12, 31), "draws": 100},
        "experience": {"file": table, "by": ["sex"]} | keys,
        "basis": {"table": TABLES},
        "update": {"model": "poisson-gamma", "prior_cv": 0.5},
        "interest": {"rate": 0.04},
        "liability": [{"name": name, "file": table} for name in ("one", "two")],
    }
    return monitor.run(study)


def warnings(result):
    return [answer for answer in result.answers if answer.startswith("Those who died")]


def test_bands_give_large_pensions_their_lighter_mortality():
    basis = monitor.read_basis(TABLES)
    small = simulated_members(basis, 3000, 2019, 2024, lambda time: 1.3, seed=1).assign(amount=2000)
    large = simulated_members(basis, 3000, 2019, 2024, lambda time: 0.7, seed=2).assign(amount=20_000)
    table = pd.concat([small, large]).drop(columns="member")
    plain, banded = run(table), run(table, **BANDS)
    assert len(warnings(plain)) == 1
    assert not warnings(banded)

    def value(lives, multiplier):
        sections = {"basis": {"table": TABLES, "multiplier": multiplier}, "interest": {"rate": 0.04}}
        study = {"study": {"valuation_date": date(2024, 12, 31), "draws": 100}, **sections}
        return monitor.run(study | {"liability": [{"name": "one", "file": lives}]}).total.mean

    truth = value(small, 1.3) + value(large, 0.7)
    assert banded.liabilities["one"].mean == pytest.approx(truth, rel=0.03)
    assert plain.liabilities["one"].mean < 0.94 * truth


@pytest.mark.parametrize("amounts", [{}, {"amount": 100}])
def test_amounts_that_have_no_bearing_on_mortality_raise_no_warning(amounts):
    assert not warnings(run(members().assign(**amounts)))
