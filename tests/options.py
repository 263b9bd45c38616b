"""Iwanik's three laws, fitted to Polish men in 2003, and the options of the reference cases."""

from dataclasses import dataclass

import numpy as np

from models.mortality.laws import DeMoivre, Gompertz, Weibull
from models.risk.options.option import MortalityOption


@dataclass(frozen=True, eq=False)
class LoweredGompertz(Gompertz):
    """The fitted constant is negative, which Makeham refuses because the force would be so at birth."""

    def _hazard(self, age):
        return super()._hazard(age) - 2.4366e-5

    def _integral(self, age, years):
        return super()._integral(age, years) - 2.4366e-5 * years


LAWS = {
    "de_moivre": DeMoivre(104.0071),
    "weibull": Weibull(6, (6 / 1.7565e-11) ** (1 / 6)),
    "gompertz": LoweredGompertz.from_coefficients(7.5436e-5, np.exp(0.0794)),
}


def option_of(inputs):
    option = MortalityOption(
        LAWS[inputs["law"]],
        inputs["t"],
        inputs["T"] - inputs["t"],
        inputs["b"],
        strike=None if inputs.get("strike", "expected_survival") == "expected_survival" else inputs["strike"],
        rate=np.expm1(inputs.get("r", 0)),
        accrual="annual" if inputs.get("method") == "annual_left_sum" else "continuous",
    )
    if "valuation_age" not in inputs:
        return option
    years = inputs["valuation_age"] - inputs["t"]
    return option.after(years, survived=inputs["survival_so_far"], factor=inputs["current_factor"])
