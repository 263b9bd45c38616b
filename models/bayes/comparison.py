"""Models ranked by how well each predicts a cell of the experience from all the others."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from models.arrays import Floats
from models.bayes.cell_update import ExactUpdate
from models.bayes.diagnostics import LARGEST_PARETO_K
from models.bayes.sampling import leave_one_out
from models.bayes.update import Update
from models.errors import InputError
from models.mortality.experience import CELL

__all__ = ["compare"]


def compare(updates: Mapping[str, Update]) -> pd.DataFrame:
    """Leave-one-out scores on the same cells, best first (Vehtari, Gelman and Gabry, 2017).

    `elpd` is the sum of the log probabilities, over the cells of full weight. `difference` is the shortfall
    from the best model, and its standard error comes from the differences cell by cell. All are scored given
    central exposure. Closed forms need no draws; other models use importance sampling, which fails in the
    number of cells given as `unreliable`.
    """
    if len(updates) < 2:
        raise InputError("A comparison needs at least two models.")
    experience = next(iter(updates.values())).experience
    for name, update in updates.items():
        if not (
            update.experience.cells["deaths"].equals(experience.cells["deaths"])
            and update.experience.weight.equals(experience.weight)
        ):
            raise InputError(f"The model {name!r} was fitted to other experience. Fit all to the same cells.")
    scored = {name: _scores(name, update) for name, update in updates.items()}
    shared = (experience.weight.values == 1) & np.all([~np.isnan(scores) for scores, _ in scored.values()], 0)
    if not shared.any():
        raise InputError("Models are compared on the cells of full weight, and this experience has none.")
    cells = pd.DataFrame({name: scores[shared] for name, (scores, _) in scored.items()})
    behind = cells.sub(cells[cells.sum().idxmax()], axis=0)
    columns = {
        "elpd": cells.sum(),
        "standard_error": np.sqrt(len(cells) * cells.var(ddof=0)),
        "difference": behind.sum(),
        "difference_standard_error": np.sqrt(len(cells) * behind.var(ddof=0)),
        "cells": len(cells),
        "unreliable": {name: int((k[shared] > LARGEST_PARETO_K).sum()) for name, (_, k) in scored.items()},
    }
    return pd.DataFrame(columns).rename_axis("model").sort_values("elpd", ascending=False, kind="stable")


def _scores(name: str, update: Update) -> tuple[Floats, Floats]:
    """Each cell's score (NaN if it has none) and Pareto shape, by group, age and year."""
    cells = update.experience.cells
    scores, shapes = np.full(cells["deaths"].shape, np.nan), np.zeros(cells["deaths"].shape)
    if isinstance(update, ExactUpdate):
        return update.comparable_scores(), shapes
    tree = update.to_datatree()
    loo = (
        tree["loo"].to_dataset()
        if "loo" in tree.children
        else leave_one_out(tree["log_likelihood"].dataset["deaths"])
    )
    if not set(CELL) <= set(loo.coords):
        raise InputError(f"The model {name!r} is not scored cell by cell, so it cannot be compared.")
    places = tuple(cells.get_index(dim).get_indexer(loo[dim].values) for dim in CELL)
    scores[places], shapes[places] = loo["elpd"].values, loo["pareto_k"].values
    return scores, shapes
