"""The deaths of new periods as the last update would have had them, on the exposure that then arose."""

import io
from contextlib import suppress

import numpy as np
import xarray as xr

from models.arrays import Floats
from models.bayes.update import PREDICTION_INTERVAL, SampledModel, Update
from models.blocks import draw_blocks
from models.errors import InputError
from models.mortality.experience import Experience
from models.randomness import stream_key
from monitor.history.ledger import Ledger
from monitor.history.periods import by_series
from monitor.history.records import TOTAL, Position, Prediction
from monitor.prepare import Inputs
from monitor.updates.base import fit

DRAWS = 4000


def kept_posterior(inputs: Inputs, update: Update) -> np.ndarray | None:
    """A sampler's draws. Any other model is fitted again from its cells, at no cost."""
    if not isinstance(inputs.model, SampledModel):
        return None
    draws = xr.DataTree.from_dict({"posterior": update.to_datatree()["posterior"].to_dataset()})
    return np.frombuffer(draws.to_netcdf(engine="h5netcdf"), np.uint8)


def predictions(inputs: Inputs, before: Position, unseen: Ledger) -> tuple[Prediction, ...]:
    """For each period: each group that the last update knew, and the total if it knew them all."""
    if not len(unseen):
        return ()
    inputs.context.progress("Predicting the new periods from the last update")
    update, known = _last_update(inputs, before), before.fitted.grouping
    comparable = unseen.regrouped(known).rebased(before.fitted.base)
    left_out = unseen.totals("exposure")[:, ~np.isin(unseen.grouping.labels, known.labels)].sum(axis=1) > 0
    tail, found = (1 - PREDICTION_INTERVAL) / 2, []
    for place in np.flatnonzero(comparable.totals("exposure").any(axis=1)).tolist():
        period = comparable.take([place])
        draws = _deaths(
            update, period.experience(), int(stream_key(inputs.context.seed, *map(str, period.periods)))
        )
        series = dict(zip(known.labels, draws.T, strict=True)) if known.columns else {}
        if not left_out[place]:
            series[TOTAL] = draws.sum(axis=1)
        exposure = by_series(period, "exposure")
        for group, deaths in series.items():
            limits = np.quantile(deaths, [tail, 1 - tail], method="inverted_cdf")
            figures = (deaths.mean(), *limits, exposure[group][0])
            found.append(Prediction(*period.periods[0], group, *map(float, figures)))
    return tuple(found)


def _last_update(inputs: Inputs, before: Position) -> Update:
    model, experience = inputs.model, before.fitted.experience(before.year_weights)
    assert model is not None and inputs.study.update is not None
    if before.fitted.base is not None:
        model = inputs.study.update.specification(inputs.context, before.fitted.base)
    if isinstance(model, SampledModel) and before.posterior is not None:
        stored = xr.open_datatree(io.BytesIO(before.posterior.tobytes()), engine="h5netcdf")
        with stored, suppress(InputError, KeyError):  # draws from another version are sampled again
            return model.restore(experience, stored.load())
    return fit(model, experience, inputs.context)


def _deaths(update: Update, experience: Experience, seed: int) -> Floats:
    """By draw and group."""
    sizes = [block.stop - block.start for block in draw_blocks(DRAWS, 4 * experience.cells["deaths"].size)]
    blocks = (update.death_draws(experience, draws=size, seed=seed + n) for n, size in enumerate(sizes))
    return np.concatenate([block.values.sum(axis=(2, 3)) for block in blocks])
