"""The inputs of Xia (2012), as the reference cases name them."""

from models.interest.ar1 import AR1
from models.interest.discount import FlatRate
from models.interest.tree import BinomialTree


def interest_model(given):
    if given["model"] == "ar1":
        return AR1(given["initial_rate"], given["phi"], given["sigma"])
    if given["model"] == "tree":
        return BinomialTree(FlatRate(given["flat_yield"]), given["volatility"])
    return FlatRate(given["rate"])
