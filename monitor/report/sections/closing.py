"""What closes every report: the samplers' checks, the methods and limits, and the record of the run."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from models.bayes.verdict import Check, Diagnostics
from monitor.plain import plain
from monitor.report import words
from monitor.report.blocks import Block, Bullets, Grid, Heading, Note, Section

if TYPE_CHECKING:
    from monitor.outputs import Outputs


def subtitle(outputs: "Outputs") -> str:
    general, day = outputs.study.general, outputs.context.valuation_date
    parts = [
        day and f"As at {words.day(day)}",
        general.prepared_for and f"Prepared for {general.prepared_for}",
        general.prepared_by and f"Prepared by {general.prepared_by}",
        general.purpose,
    ]
    return " · ".join(part for part in parts if part)


def sampler_warnings(diagnostics: Mapping[str, Diagnostics]) -> list[Note]:
    failed = [name for name, checks in diagnostics.items() if not checks.passed]
    if not failed:
        return []
    text = f"Do not rely on these figures: the sampler's diagnostics failed for {words.listed(failed)}."
    return [Note(f"{text} The section on diagnostics says which checks failed and what to do.")]


def sections(outputs: "Outputs", versions: Mapping[str, str]) -> list[Section]:
    limits = list(dict.fromkeys(text for findings in outputs.findings for text in findings.limits))
    blocks: list[Block] = [*_methods(outputs), Heading("Limits"), Bullets([*limits, RELIANCE])]
    found = [Section("Methods, assumptions and limits", blocks), _record(outputs, versions)]
    return [_diagnostics(outputs.diagnostics), *found] if outputs.diagnostics else found


def _methods(outputs: "Outputs") -> list[Block]:
    """Each paragraph once, under the title of the first section that rests on it."""
    blocks: list[Block] = []
    for findings in outputs.findings:
        fresh = [text for text in dict.fromkeys(findings.methods) if text not in blocks]
        if fresh and findings.sections:
            blocks.append(Heading(findings.sections[0].title))
        blocks += fresh
    return blocks


def sheets(outputs: "Outputs", summary: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    record = {key: summary[key] for key in ("format", "settings", "inputs", "versions")}
    return {
        "Answer": pd.DataFrame({summary["name"]: outputs.answers}),
        "Record": pd.DataFrame(_leaves(record), columns=["key", "value"]),
    }


RELIANCE = (
    "The data were checked for consistency, not audited. The choice of table, model and interest, and any "
    "opinion drawn from these figures, remain the responsibility of the actuary who signs."
)


def _diagnostics(diagnostics: Mapping[str, Diagnostics]) -> Section:
    """Fits with the same verdict, such as a backtest's, share one note."""
    alike: dict[Note, dict[str, Diagnostics]] = {}
    for name, model in diagnostics.items():
        alike.setdefault(_verdict(model), {})[name] = model
    blocks: list[Block] = []
    for verdict, models in alike.items():
        checks = {name: [*model.sampler, *model.fit] for name, model in models.items()}
        advice = [
            check.advice for own in checks.values() for check in own if check.advice and not check.passed
        ]
        whom = f"all {len(models)} fits" if len(alike) == 1 and len(models) > 2 else words.listed(models)
        blocks.append(Note(f"For {whom}, {verdict.text}", verdict.tone))
        blocks += [Bullets(list(dict.fromkeys(advice)))] if advice else []
        blocks += [Grid(f"Checks of {name}", _check_rows(own)) for name, own in checks.items() if own]
    return Section("Diagnostics", blocks)


def _verdict(model: Diagnostics) -> Note:
    text = "no sampler was needed, so there is no sampling error to check."
    if model.sampler:
        text = f"the sampler's diagnostics {'passed' if model.passed else 'failed'}."
    if model.fit:
        text += " The model fits the data." if model.fits else " The model does not fit the data well."
    return Note(text, "good" if model.passed and model.fits else "warning")


def _check_rows(checks: list[Check]) -> pd.DataFrame:
    rows = [
        (words.opening(check.name), _figure(check), check.rule, "passed" if check.passed else "FAILED")
        for check in checks
    ]
    return pd.DataFrame(rows, columns=["Check", "Value", "Should be", "Result"])


def _figure(check: Check) -> str:
    """Two digits of a p-value are plenty, unless rounding could hide why it failed."""
    value = float(check.value)
    if value.is_integer() or abs(value) >= 100:
        return f"{value:,.0f}"
    return words.number(value, 2 if check.passed and abs(value) < 1 else 4)


def _record(outputs: "Outputs", versions: Mapping[str, str]) -> Section:
    context = outputs.context
    files = [(file.name, ", ".join(file.how) or "as given", file.sha256[:12]) for file in context.readings]
    blocks: list[Block] = [Note(warning) for warning in outputs.inputs.file_warnings]
    blocks.append(
        Grid("How each input was read", pd.DataFrame(files, columns=["Input", "Read as", "SHA-256"]))
    )
    if context.reused:
        blocks.append(
            f"An earlier fit was reused for the {words.listed(dict.fromkeys(context.reused))}: its data, "
            "model and seed were unchanged."
        )
    settings = [
        (section, "; ".join(f"{key} = {value}" for key, value in _leaves(table)))
        for section, given in plain(outputs.study.sections).items()
        for table in (given if isinstance(given, list) else [given])
    ]
    blocks.append(Grid("Settings, defaults included", pd.DataFrame(settings, columns=["Section", "Keys"])))
    software = words.listed(f"{name} {version}" for name, version in versions.items())
    blocks.append(f"Made with {software}. The full hashes and settings are in summary.json.")
    return Section("Record of this run", blocks)


def _leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings as dotted keys, without those that are not set."""
    if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _leaves(item, f"{key}.{name}" if key else str(name))
    elif value is not None and value != []:
        yield key, ", ".join(map(str, value)) if isinstance(value, list) else value
