"""The inputs of Xia (2012), as the reference cases name them."""

import json

import numpy as np

from models.interest.ar1 import AR1
from models.interest.discount import FlatRate
from models.interest.tree import BinomialTree
from models.multistate.intensities import by_age
from models.multistate.standard import long_term_disability
from models.valuation.disability.portfolio import DisabilityPolicies
from models.valuation.lives import Lives
from tests.support import ROOT

STORED = json.loads((ROOT / "tests" / "reference" / "disability.json").read_text("utf-8"))
GROUPS = STORED["groups"]
RATES = {name: by_age(rates, 35) for name, rates in STORED["intensities"].items()}
MODEL = long_term_disability(
    healthy_to_temporary=RATES["healthy_to_temporary"],
    healthy_to_permanent=RATES["to_permanent"],
    temporary_to_healthy=RATES["recovery"],
    temporary_to_permanent=RATES["to_permanent"],
    death=RATES["death"],
)
COVERS = {"both": (1, 1, 1), "death_only": (0, 0, 1), "disability_only": (1, 1, 0)}


def portfolio(groups=GROUPS, cover="both"):
    count, age, term, benefits = ([g[key] for g in groups] for key in ("policies", "age", "term", "benefits"))
    return DisabilityPolicies(Lives(age), MODEL, term, *(np.array(benefits) * COVERS[cover]).T, count=count)


def interest_model(given):
    if given["model"] == "ar1":
        return AR1(given["initial_rate"], given["phi"], given["sigma"])
    if given["model"] == "tree":
        return BinomialTree(FlatRate(given["flat_yield"]), given["volatility"])
    return FlatRate(given["rate"])
