"""The intensities of the reference cases, which give a + b exp(c × age) as (a, b, c)."""

import math

from models.mortality.laws import Makeham
from models.multistate.standard import danish_disability


def law(triple):
    return Makeham.from_coefficients(triple[0], triple[1], math.exp(triple[2]))


def danish(inputs):
    rates = law(inputs["mortality"]), law(inputs["disablement"]), inputs["recovery"]
    return danish_disability(*rates, inputs["active_mortality_factor"])
