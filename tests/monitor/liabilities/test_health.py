import numpy as np
import pandas as pd
import pytest

import monitor
from models.errors import InputError
from models.phase_type.ageing import swedish_1911
from tests.support import ROOT, shared

# Govorun (2013), Table 2.1.
BANDS = ["0", "1-4", *(f"{age}-{age + 4}" for age in range(5, 90, 5)), "90+"]
COSTS = [8318, 1285, 1095, 1202, 1667, 1967, 2371, 2484, 2541, 2808]
COSTS += [3575, 4037, 4407, 4999, 6028, 7612, 11195, 15150, 21650, 8631]
TABLE = pd.DataFrame({"Age group": BANDS, "Average Cost": [f"${cost}" for cost in COSTS]})
MEMBERS = pd.DataFrame({"age": [45, 62, 70], "sex": ["M", "F", "M"], "count": [10, 20, 5]})
BASIS = {"table": {"M": "soa:830", "F": "soa:829"}}


def study(sections=None, **keys):
    liability = {"name": "care", "kind": "health", "file": MEMBERS, "inflation": 0.03} | keys
    return {"study": {"draws": 300}, "interest": {"rate": 0.04}, "liability": [liability]} | (sections or {})


def report(result, folder):
    result.save(folder / "out")
    return (folder / "out" / "report.html").read_text("utf-8")


def test_govoruns_table_runs_without_a_basis(tmp_path):
    TABLE.to_csv(tmp_path / "costs.csv", index=False)
    result = monitor.run(study(costs=tmp_path / "costs.csv", inflation=0.04))
    by_age = np.repeat(COSTS, [1, 4, *[5] * 17, 210])
    lives = zip(MEMBERS["age"], MEMBERS["count"], strict=True)
    plain = sum(n * swedish_1911().at_age(x).survival(np.arange(300 - x)) @ by_age[x:] for x, n in lives)
    summary = result.summary["liabilities"]["care"]
    assert summary["mean"] == pytest.approx(plain, rel=0.02)
    assert summary["lives"] == 35 and summary["extrapolated"] == 0
    change = summary["sensitivity"]
    assert change["inflation_down"] < 0 < change["poor_health"] < change["all_states"]
    assert "cannot follow these costs by age" in report(result, tmp_path)


def test_claims_add_cost_to_the_variance_on_a_basis_by_sex():
    claims = ROOT / "examples" / "data" / "simulated_health_claims.csv"
    result = monitor.run(study({"basis": BASIS}, claims=claims, states=200))
    summary, by_state = result.summary["liabilities"]["care"], result.plot("costs of").axes[1]
    assert [line.get_linestyle() for line in by_state.lines] == ["-", "--"]  # or one sex hides the other
    assert summary["variance"]["cost"] > 0 and summary["variance"]["process"] > 0
    assert summary["variance"]["level"] == 0 and 0.05 < summary["extrapolated"] < 0.4


def test_the_rand_records_are_extrapolated_beyond_63_and_the_report_says_so(tmp_path):
    result = monitor.run(study(claims=shared("data/rand_medexp.csv")))
    curve = result.inputs.books["care"].curve
    records = curve.observed["records"].to_numpy()
    assert (records.sum(), records.sum() - curve.observed["claims"].sum()) == (5574, 1293)
    assert curve.sample(draws=1000).mean(axis=0) @ records / 5574 == pytest.approx(169.72, rel=0.05)
    assert "extrapolates beyond age 63" in report(result, tmp_path)


def test_infinite_values_get_an_error_and_a_sensitivity_never_a_number():
    with pytest.raises(InputError, match=r"infinite at 12.00% inflation.*variance inflation below 10\.52%"):
        monitor.run(study(costs=TABLE, inflation=0.12))
    near = monitor.run(study(costs=TABLE, inflation=0.1)).summary["liabilities"]["care"]["sensitivity"]
    assert near["inflation_up"] is None and near["inflation_down"] < 0


def test_a_term_is_valued_and_reported(tmp_path):
    result = monitor.run(study(costs=frame(["60-64"], [100]), file=pd.DataFrame({"age": [62]}), term=5))
    yearly = 100 * swedish_1911().at_age(62).survival(np.arange(5)) * (1.03 / 1.04) ** np.arange(5)
    summary = result.summary["liabilities"]["care"]
    assert summary["mean"] == pytest.approx(yearly.sum())
    assert summary["extrapolated"] == pytest.approx(yearly[3:].sum() / yearly.sum())
    assert "for 5 years" in report(result, tmp_path)


def test_a_table_sets_the_limit_on_inflation_and_the_last_age():
    men = {"basis": {"table": "soa:3534"}}
    assert monitor.run(study(men, costs=TABLE, inflation=0.09)).liabilities["care"].stress_cost > 0
    with pytest.raises(InputError, match=r"finite variance inflation below 3\d\.\d\d%"):
        monitor.run(study(men, costs=TABLE, inflation=0.5))
    with pytest.raises(InputError, match="aged 125, but in the mortality nobody outlives age 120"):
        monitor.run(study(men, costs=TABLE, file=pd.DataFrame({"age": [125]})))


def test_one_group_can_stand_for_everybody():
    inputs = monitor.check(study({"basis": BASIS}, costs=TABLE, file=MEMBERS[["age"]], group="F"))
    assert inputs.books["care"].ageing.group == "F"


def frame(ages, costs, **more):
    return pd.DataFrame({"age": ages, "cost": costs, **more})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either `costs`"),
        ({"costs": TABLE, "inflation": 5}, "write 4% as 0.04"),
        ({"costs": frame(["60-69", "65-74"], [1, 2])}, "another row covers this age"),
        ({"costs": frame([60.5, 61], [1, 2])}, "use `claims`"),
        ({"costs": frame([60, 61], [1, -2])}, "negative"),
        ({"costs": frame([60, 61], [0, 0])}, "no cost above zero"),
        ({"costs": frame([60], [1e200])}, "below 1e100"),
        ({"claims": frame([60, 61], [1, 2])}, "give the file as `costs`"),
        ({"claims": frame([60, 200], [1, 2])}, "below 130"),
        ({"claims": frame([60, 61], [1, 2], exposure=[1, 0.5])}, "one whole year"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        monitor.check(study(**keys))


def test_suspicious_files_are_warned_of():
    warnings = " ".join(monitor.check(study(claims=frame(range(40), [*[1] * 39, 99]))).warnings)
    assert "No record is zero" in warnings and "alone holds 72%" in warnings
    assert "the first being 61" in " ".join(monitor.check(study(costs=frame([60, 70], [1, 2]))).warnings)


@pytest.mark.parametrize(("cost", "message"), [(None, "with 0 if there was none"), ("a lot", "not a number")])
def test_a_blank_cost_is_not_to_be_removed(cost, message):
    with pytest.raises(InputError, match=f"row 40.*{message}"):
        monitor.check(study(claims=frame(range(40), [*[1] * 39, cost])))
