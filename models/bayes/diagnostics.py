"""The verdict on a posterior: checks of the sampler, read from its tree, and of the fit to the data."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from models.arrays import Floats
from models.bayes.update import Update
from models.bayes.verdict import Check, Diagnostics

LARGEST_R_HAT = 1.01
SMALLEST_ESS = 400
LARGEST_PARETO_K = 0.7
UNRELIABLE_SHARE = 0.05
SMALLEST_P_VALUE = 0.005
REPLICATES = 1000

_MARGINS = {
    "cell": (("group", "age", "year"), "Single cells vary more than the model allows."),
    "age": (("group", "age"), "The model misses the pattern by age; try another base table."),
    "year": (("year",), "The model misses the movement from year to year."),
    "group": (("group",), "The model misses the level of a group."),
}


def diagnose(tree: xr.DataTree | None, update: Update | None = None) -> Diagnostics:
    """The checks that a sampled `tree` allows, and the posterior predictive checks of an `update`."""
    sampled = tree is not None and "convergence" in tree.children
    return Diagnostics(
        sampler=sampler_checks(tree) if tree is not None and sampled else (),
        fit=(predictive_checks(update) if update else ()) + (loo_checks(tree) if tree is not None else ()),
    )


def sampler_checks(tree: xr.DataTree) -> tuple[Check, ...]:
    """Divergences first, then R-hat and the effective sample sizes of the worst variable."""
    figures = tree["convergence"].dataset
    divergences = int(tree["sample_stats"]["diverging"].sum())
    advice = (
        "The sampler could not explore part of the posterior. Raise target_accept, or tighten the priors."
    )
    checks = [Check("Divergences", divergences, "none", divergences == 0, advice)]
    r_hat, name = _worst(figures["r_hat"], 1)
    advice = f"The chains disagree about {name}. Run longer chains, or tighten its prior."
    checks.append(Check("Largest R-hat", r_hat, f"at most {LARGEST_R_HAT}", r_hat <= LARGEST_R_HAT, advice))
    for part in ("bulk", "tail"):
        size, name = _worst(figures[f"ess_{part}"], -1)
        advice = f"There are too few independent draws of {name}. Run longer chains."
        rule = f"at least {SMALLEST_ESS}"
        checks.append(Check(f"Smallest {part} ESS", size, rule, size >= SMALLEST_ESS, advice))
    return tuple(checks)


def _worst(figure: xr.DataArray, sign: int) -> tuple[float, str]:
    """A variable that is constant has no figure, and is passed over unless all are."""
    position = int(np.argmax(np.nan_to_num(sign * figure.values, nan=-np.inf)))
    return float(figure.values[position]), str(figure["variable"].values[position])


def loo_summary(tree: xr.DataTree) -> dict[str, float]:
    """The expected log predictive density left out, its standard error, and the effective parameters."""
    loo = tree["loo"].dataset
    elpd = loo["elpd"].values
    return {
        "elpd": float(elpd.sum()),
        "standard_error": float(np.sqrt(elpd.size * elpd.var())),
        "effective_parameters": float(loo["p"].sum()),
        "unreliable": int((loo["pareto_k"] > LARGEST_PARETO_K).sum()),
    }


def loo_checks(tree: xr.DataTree) -> tuple[Check, ...]:
    if "loo" not in tree.children:
        return ()
    share = float((tree["loo"]["pareto_k"] > LARGEST_PARETO_K).mean())
    name = f"Share of observations with Pareto k above {LARGEST_PARETO_K}"
    advice = "The fit leans on single observations, so its LOO score is unreliable. Look for errors in them."
    return (Check(name, share, f"at most {UNRELIABLE_SHARE}", share <= UNRELIABLE_SHARE, advice),)


def predictive_checks(update: Update) -> tuple[Check, ...]:
    """How often replicated deaths stray as far from the model's mean as the actual ones, margin by margin.

    The discrepancy is Σ (√deaths − mean √replicate)², after Freeman and Tukey (1950), which small
    cells cannot dominate. Cells are summed with their weights, so a year left out of the fit is not checked.
    """
    experience = update.experience
    weight, deaths = experience.weight.values, experience.cells["deaths"].values
    margins = {
        name: tuple(axis for axis, dim in enumerate(("group", "age", "year"), 1) if dim not in kept)
        for name, (kept, _) in _MARGINS.items()
        if name == "cell" or experience.cells.sizes[name] > 1
    }
    roots: dict[str, list[Floats]] = {name: [] for name in margins}
    for block in _replicates(update, deaths):
        for name, axes in margins.items():
            roots[name].append(np.sqrt((block * weight).sum(axes), dtype=np.float32).reshape(len(block), -1))
    return tuple(_predictive_check(name, np.concatenate(blocks)) for name, blocks in roots.items())


def _replicates(update: Update, deaths: Floats) -> Iterator[Floats]:
    """The actual deaths, then blocks of replicates."""
    yield deaths[None]
    size = int(np.clip(2**22 // deaths.size, 1, REPLICATES))
    for seed in range(-(-REPLICATES // size)):
        replicated = update.death_draws(update.experience, draws=size, seed=seed)
        yield replicated.transpose("draw", "group", "age", "year").values


def _predictive_check(margin: str, roots: Floats) -> Check:
    roots -= roots.mean(axis=0)
    discrepancy = np.einsum("ij,ij->i", roots, roots)
    p_value = float(np.mean(discrepancy >= discrepancy[0]))
    return tail_check(f"Predictive p-value by {margin}", p_value, _MARGINS[margin][1])


def tail_check(name: str, p_value: float, advice: str) -> Check:
    return Check(name, p_value, f"at least {SMALLEST_P_VALUE}", p_value >= SMALLEST_P_VALUE, advice)
