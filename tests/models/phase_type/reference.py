"""The models that the reference cases name."""

import json

import numpy as np

from models.phase_type.ageing import swedish_1911
from models.phase_type.distribution import PhaseType
from tests.support import ROOT


def reference_model(name):
    if name == "SW1911M":
        return swedish_1911()
    stored = json.loads((ROOT / "tests" / "reference" / "phase_type.json").read_text("utf-8"))
    return PhaseType(np.eye(5)[0], stored[name])


def shuffled(model):
    """The same lifetime with its states in another order, so that it takes the general route."""
    order = np.random.default_rng(0).permutation(model.states)
    return PhaseType(model.initial[order], model.generator[np.ix_(order, order)])


def cyclic():
    return PhaseType([0.5, 0.5, 0], [[-1.1, 1, 0], [0.7, -1.0, 0.3], [0.2, 0, -0.6]])
