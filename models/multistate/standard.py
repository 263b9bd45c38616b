"""Ready-made models. Each intensity takes any form that `MarkovModel` does."""

import math
from typing import Any

from models.mortality.laws import Makeham
from models.multistate.intensities import MORTALITY, TransitionIntensity
from models.multistate.markov import MarkovModel

__all__ = [
    "care_community",
    "danish_disability",
    "joint_life",
    "long_term_disability",
    "multiple_decrement",
    "single_life",
]

DANISH_DEATH = Makeham.from_coefficients(0.0005, 7.59e-5, math.exp(0.0875))
DANISH_DISABLEMENT = Makeham.from_coefficients(0.0004, 3.47e-6, math.exp(0.1382))


def single_life(death: Any) -> MarkovModel:
    """The states alive and dead."""
    return MarkovModel({("alive", "dead"): death})


def multiple_decrement(**causes: Any) -> MarkovModel:
    """The state active, and one for each cause of leaving it: `multiple_decrement(dead=law, lapsed=0.05)`."""
    return MarkovModel({("active", cause): intensity for cause, intensity in causes.items()})


def joint_life(death: Any, spouse_death: Any, spouse_age_gap: float = 0.0) -> MarkovModel:
    """Two independent lives, in the states both, member (alone), spouse (alone) and dead.

    Ages are the member's, and the spouse is `spouse_age_gap` years older.
    """
    spouse = TransitionIntensity.of(spouse_death, "The spouse's death rate").older(spouse_age_gap)
    return MarkovModel(
        {
            ("both", "member"): spouse,
            ("both", "spouse"): death,
            ("member", "dead"): death,
            ("spouse", "dead"): spouse,
        }
    )


def danish_disability(
    death: Any = DANISH_DEATH,
    disablement: Any = DANISH_DISABLEMENT,
    recovery: Any = 0.0,
    active_mortality: float = 1.0,
) -> MarkovModel:
    """The states active, disabled and dead. Active lives die at `active_mortality` times the rate.

    By default death is 0.0005 + 0.0000759 e^(0.0875 x) and disablement 0.0004 + 0.00000347 e^(0.1382 x).
    """
    return MarkovModel(
        {
            ("active", "disabled"): disablement,
            ("active", "dead"): TransitionIntensity.of(death, "The death rate") * active_mortality,
            ("disabled", "active"): recovery,
            ("disabled", "dead"): death,
        }
    )


def long_term_disability(
    *,
    healthy_to_temporary: Any,
    healthy_to_permanent: Any,
    temporary_to_healthy: Any,
    temporary_to_permanent: Any,
    death: Any = MORTALITY,
) -> MarkovModel:
    """The states healthy, temporary, permanent and dead, with one death rate for all (Xia, 2012)."""
    living = ("healthy", "temporary", "permanent")
    moves = {
        ("healthy", "temporary"): healthy_to_temporary,
        ("healthy", "permanent"): healthy_to_permanent,
        ("temporary", "healthy"): temporary_to_healthy,
        ("temporary", "permanent"): temporary_to_permanent,
    }
    return MarkovModel(moves | {(state, "dead"): death for state in living})


def care_community(
    *,
    independent_to_temporary: Any,
    independent_to_permanent: Any,
    temporary_to_independent: Any,
    temporary_to_permanent: Any,
    death: Any = MORTALITY,
    death_in_care: Any = None,
) -> MarkovModel:
    """Residents who are independent, in temporary or permanent care, or dead (Xia, 2012, example 2.4)."""
    in_care = death if death_in_care is None else death_in_care
    return MarkovModel(
        {
            ("independent", "temporary"): independent_to_temporary,
            ("independent", "permanent"): independent_to_permanent,
            ("temporary", "independent"): temporary_to_independent,
            ("temporary", "permanent"): temporary_to_permanent,
            ("independent", "dead"): death,
            ("temporary", "dead"): in_care,
            ("permanent", "dead"): in_care,
        }
    )
