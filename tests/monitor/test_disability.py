import pandas as pd
import pytest

import monitor
from models.errors import InputError
from models.mortality.table import LifeTable
from models.risk import measures
from monitor.study import load_study
from tests.support import ROOT, shared
from tests.xia import GROUPS, STORED

INTENSITIES = pd.DataFrame(STORED["intensities"]).rename(
    columns={"recovery": "temporary_to_healthy", "to_permanent": "healthy_to_permanent"}
)
INTENSITIES["temporary_to_permanent"] = INTENSITIES.healthy_to_permanent
POLICIES = pd.DataFrame(GROUPS).drop(columns="benefits")
POLICIES[["temporary", "permanent", "death"]] = [group["benefits"] for group in GROUPS]


def study(policies=POLICIES, **keys):
    liability = {"name": "disability", "kind": "disability", "file": policies, "intensities": INTENSITIES}
    interest = {"rate": 0.06, "phi": 0.9, "sigma": 0.01}
    return {
        "study": {"draws": 2000},
        "interest": interest,
        "liability": [liability | {"frequency": 2} | keys],
    }


def shared_study():
    return load_study(shared("studies/disability_portfolio.toml"), study={"draws": 2000})


@pytest.mark.parametrize("given", [study, shared_study], ids=["frames", "files"])
def test_the_portfolio_of_xia(given):
    result = monitor.run(given())
    found, values = result.summary["liabilities"]["disability"], result.total.values
    assert found["exact"]
    assert found["mean"] == pytest.approx(4480 * 5305.50811, rel=1e-9)
    assert found["variance"]["process"] == pytest.approx(4480**2 * 94525.3043, rel=1e-9)
    assert found["variance"]["interest"] == pytest.approx(4480**2 * 175452.2504, rel=1e-9)
    assert found["risks"]["given_states"]["insurance"] == pytest.approx(4480**2 * 93692.518, rel=1e-9)
    for simulated, exact in (
        (measures.mean(values), found["mean"]),
        (measures.variance(values), found["sd"] ** 2),
    ):
        assert abs(simulated.value - exact) < 3 * simulated.standard_error


def test_the_example_learns_from_its_claims_and_counts_the_assumption_risk():
    result = monitor.run(load_study(ROOT / "examples" / "disability.toml", study={"draws": 200}))
    found = result.summary["liabilities"]["disability"]
    assert found["mean"] > found["basis_value"]
    assert found["variance"]["transitions"] == pytest.approx(
        found["risks"]["given_rates"]["assumption"], rel=0.2
    )


def test_other_columns_and_words_give_the_same_policies():
    plain = POLICIES.assign(state=["temporary"] + ["healthy"] * 13)
    other = POLICIES.drop(columns="term").rename(columns={"death": "Sum insured", "policies": "lives"})
    other = other.assign(expiry=POLICIES.age + POLICIES.term, claim=["TD"] + ["Healthy"] * 13)
    keys = {"death": "Sum insured", "end_age": "expiry", "state": "claim", "labels": {"temporary": "TD"}}
    one, two = (monitor.check(each).books["disability"] for each in (study(plain), study(other, **keys)))
    assert "4,480 disability policies, 80 of them in claim" in one.description
    assert "per payment, not per year: with 2 payments a year, 1,000 costs 2,000" in one.description
    assert one.policies.cash_flows() == pytest.approx(two.policies.cash_flows())


def changed(table, column, value):
    return table.assign(**{column: [*table[column][:-1], value]})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (study(changed(POLICIES, "death", -5)), "row 1[45].*blank or negative"),
        (study(changed(POLICIES, "term", 6)), "row 1[45].*reaches age 60"),
        (study(changed(POLICIES, "term", 0)), "row 1[45].*leaves no cover"),
        (study(changed(POLICIES, "policies", 2.5)), "row 1[45].*whole number"),
        (study(POLICIES.assign(state="ill")), "state is unknown"),
        (study(POLICIES.drop(columns="death")), "death = 0"),
        (study(term=5, end_age=60), "only one of"),
        (study(intensities=changed(INTENSITIES, "death", -0.1)), "negative"),
        (study(intensities=INTENSITIES.drop(columns="death")), r"\[basis\]"),
        (
            study(POLICIES.assign(count=POLICIES.policies), intensities=INTENSITIES.drop(columns="death"))
            | {"basis": {"table": LifeTable([0.01] * 50, 40)}},
            "row 1: the life is aged 35, but the table runs from 40",
        ),
        (study(intensities=INTENSITIES.assign(healthy_to_ill=0.1)), "no state 'ill'"),
    ],
)
def test_bad_input_is_refused_before_anything_is_valued(given, message):
    with pytest.raises(InputError, match=message):
        monitor.check(given)
