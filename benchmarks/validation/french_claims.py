"""The reserve for the open French claims, in steps of time against the same claims in continuous time.

Run as `python benchmarks/validation/french_claims.py`. Both sides use the mean Poisson-Gamma rates.
"""

import sys
from pathlib import Path

import numpy as np

import monitor
from models.interest.discount import FlatRate
from models.valuation.contracts.multistate import MultistatePolicies
from monitor.study import load_study


def in_continuous_time(policies):
    """Twelve instalments a year, each paid if the claim is still open and under three years old."""
    scenarios = policies.transitions
    leaving = scenarios.rates(40).sum("transition").to_numpy().ravel()
    edges = np.concatenate([[0], scenarios.durations, [100]])
    hazard = np.append(0, np.cumsum(np.diff(edges) * leaving))
    now = policies.duration[:, None]
    due = now + np.arange(1, 37) / 12
    open_still = np.exp(np.interp(now, edges, hazard) - np.interp(due, edges, hazard))
    return 1000 * (open_still * (due < 3)).sum()


def main(folder):
    keys = dict(load_study(Path(__file__).with_suffix(".toml")).liabilities[0])
    file = folder / keys["file"].name
    keys |= {"file": file, "experience": keys["experience"].model_copy(update={"file": file})}
    keys["update"] = {"by_duration": keys["update"].by_duration}
    study = {"study": {"valuation_date": "2008-12-31"}, "interest": {"rate": 0}}
    inputs = monitor.check(study | {"liability": [{k: v for k, v in keys.items() if v is not None}]})
    book = inputs.books["open claims"]
    print(book.source.experience.crude("duration").round(3).to_string(index=False))
    policies = book.liability(inputs.context).hold("transitions")
    exact = in_continuous_time(policies)
    print(f"In continuous time: {exact:,.0f}")
    for steps in (12, 48, 192):
        stepped = MultistatePolicies(
            policies.lives, policies.contract, policies.transitions, duration=policies.duration, steps=steps
        )
        value = stepped.expected(None, FlatRate(0).scenarios())[0]
        print(f"In {steps} steps a year: {value:,.0f} ({value / exact - 1:+.2%})")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "../shared/data"))
