"""`[compare]`: other updating models fitted to the same experience, and ranked by leave-one-out score."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import Field, SerializeAsAny, ValidationError, ValidationInfo, field_validator

from models import plots
from models.bayes.comparison import compare
from models.bayes.update import Update
from models.errors import InputError
from monitor.analyses.base import AnalysisSettings
from monitor.findings import Findings
from monitor.key_errors import explain, nearest
from monitor.report import words
from monitor.report.blocks import Block, Chart, Grid, Note, Section
from monitor.settings import look_up
from monitor.updates import MODELS
from monitor.updates.base import UpdateSettings, fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from monitor.prepare import Inputs
    from monitor.result import Result

CLEAR_GAP = 2
"""A difference counts once it exceeds this many standard errors, and `SMALLEST_GAP`."""

SMALLEST_GAP = 4

HEADINGS = {
    "model": "Model",
    "elpd": "Score",
    "difference": "Against the best",
    "difference_standard_error": "Standard error",
    "adjustment": "Adjustment",
    "adjustment_sd": "Its standard deviation",
    "unreliable": "Unreliable cells",
}
METHOD = (
    "Models are compared by their leave-one-out log score over the cells of group, age and year (Vehtari, "
    "Gelman and Gabry, 2017): directly for closed forms, and otherwise by Pareto-smoothed importance "
    "sampling. All are scored given central exposure."
)


class CompareSettings(AnalysisSettings):
    """Each of `models` is a name, or the keys of an `[update]` section. The study's own model joins them."""

    models: list[SerializeAsAny[UpdateSettings]] = Field(min_length=1)

    @field_validator("models", mode="before")
    @classmethod
    def _chosen(cls, models: Any, info: ValidationInfo) -> Any:
        return (
            [_settings(each, info.context) for each in models] if isinstance(models, list | tuple) else models
        )

    def check(self, inputs: "Inputs") -> None:
        if inputs.study.update is None:
            raise InputError("[compare] needs data to fit its models to. Add [experience].")
        if not self._others(inputs.study.update):
            raise InputError("[compare] names only the study's own model. Add another to `models`.")
        if inputs.basis is not None:
            for settings in self.models:
                settings.specification(inputs.context, inputs.basis)

    def analyse(self, result: "Result") -> Findings:
        own, context = result.study.update, result.inputs.context
        assert own is not None and result.update is not None and result.base is not None
        updates = {_label(own): result.update}
        for settings in self._others(own):
            label = _label(settings) + (f" {len(updates) + 1}" if _label(settings) in updates else "")
            try:
                updates[label] = fit(
                    settings.specification(context, result.base), result.update.experience, context
                )
            except InputError as error:
                raise InputError(f"In [compare], {label} cannot be fitted. {error}") from None
        table = compare(updates).join(pd.DataFrame(map(_overall, updates.values()), list(updates)))
        verdict = _verdict(table, _label(own))
        return Findings(
            summary={"comparison": table.to_dict("index")},
            answers=[verdict] if verdict.tone == "warning" else [],
            sections=[Section("Other models", [*_blocks(table), verdict])],
            methods=[METHOD],
            sheets={"Comparison": table.reset_index()},
            diagnostics={
                f"the compared model {label}": update.diagnostics
                for label, update in list(updates.items())[1:]
                if update.diagnostics.sampler
            },
        )

    def _others(self, own: UpdateSettings) -> list[UpdateSettings]:
        return [each for place, each in enumerate(self.models) if each not in (own, *self.models[:place])]


def _settings(given: Any, context: Any) -> UpdateSettings:
    if isinstance(given, UpdateSettings):
        return given
    keys = given if isinstance(given, Mapping) else {"model": given}
    name = keys.get("model", "")
    if not isinstance(name, str) or name not in MODELS:
        raise ValueError(f"{name!r} is not a known model. {nearest(name, MODELS)}")
    kind = look_up(MODELS, name)
    try:
        return kind.model_validate(keys, context=context)
    except ValidationError as error:
        raise ValueError(f"for {name}, {explain(error, kind)}") from None


def _label(settings: UpdateSettings) -> str:
    """The model's name, with the simple keys that differ from their defaults."""
    changed = settings.model_dump(exclude_defaults=True, exclude={"model"})
    keys = ", ".join(
        f"{key} = {value}" for key, value in changed.items() if isinstance(value, str | int | float)
    )
    return f"{settings.model} ({keys})" if keys else settings.model


def _overall(update: Update) -> dict[str, float]:
    draws = update.adjustment_draws().weighted(update.experience.totals("group")["expected"]).mean("group")
    return {"adjustment": float(draws.mean()), "adjustment_sd": float(draws.std())}


def _blocks(table: pd.DataFrame) -> list[Block]:
    formats = dict(
        zip(list(HEADINGS.values())[1:], (",.1f", ",.1f", ",.1f", ".1%", ".1%", ",.0f"), strict=True)
    )
    rows = table.reset_index()[list(HEADINGS)].rename(columns=HEADINGS)
    return [
        f"Each model predicted each of {words.counted(table['cells'].iloc[0], 'cell')} from all the others; "
        "a higher score is better. This judges how a model fills a gap in the past, and a backtest how it "
        "forecasts. The adjustment is that of all groups together.",
        Grid("Leave-one-out comparison", rows, formats),
        Chart("Each model's score against the best, within two standard errors.", partial(_draw, table)),
    ]


def _verdict(table: pd.DataFrame, own: str) -> Note:
    best, mine = table.index[0], table.loc[own]
    caveat = (
        " Some cells are scored unreliably, so the ranking is approximate."
        if table["unreliable"].any()
        else ""
    )
    if best == own:
        return Note(f"The study's model, {own}, has the best score of those compared.{caveat}", "good")
    gap, error = -mine["difference"], mine["difference_standard_error"]
    margin = f"by {gap:,.1f} in log score, with a standard error of {error:,.1f}"
    if gap <= max(SMALLEST_GAP, CLEAR_GAP * error):
        return Note(
            f"The model {best} leads the study's own {margin}, which is too little to choose by.{caveat}",
            "neutral",
        )
    return Note(
        f"The model {best} predicts these deaths clearly better than the study's {own}: {margin}.{caveat}"
    )


def _draw(table: pd.DataFrame, axes: "Axes") -> None:
    gap, margin = table["difference"], CLEAR_GAP * table["difference_standard_error"]
    plots.intervals(axes, table.index, gap, gap - margin, gap + margin)
    # Models may differ only in the keys at the end of their names, so none is cut short.
    axes.set_yticks(axes.get_yticks(), [fill(name, 24) for name in table.index])
    axes.set_xlabel("Log score against the best model")
