"""The public interface as it is now. `python -m tests.interface` records it and rewrites docs/api.md."""

import dataclasses
import importlib
import inspect
import json
import re
from functools import cache

import typer
from pydantic import BaseModel

from monitor import cli, interest, liabilities, study, trend, updates
from monitor.key_errors import settings_classes
from monitor.settings import look_up
from tests.support import ROOT

RECORD = ROOT / "tests" / "reference" / "interface.json"
REFERENCE = ROOT / "docs" / "api.md"
INTRODUCTION = """# API reference

These names are public: they and their arguments keep working in every later release. Import each from
the module above it, and use `help()` for its equations and limits. `import monitor` is enough for
the main job.
"""


@cache
def public_names():
    """Each module that has an `__all__`, with the objects that it names."""
    found = {}
    for path in sorted((ROOT / "monitor").rglob("*.py")) + sorted((ROOT / "models").rglob("*.py")):
        if re.search(r"^__all__ =", path.read_text("utf-8"), re.MULTILINE):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            module = importlib.import_module(name)
            found[name] = {public: getattr(module, public) for public in module.__all__}
    return found


def arguments(function):
    """Names in order. "=" follows one with a default, and "*" leads one that is passed by keyword only."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {inspect.Parameter.KEYWORD_ONLY: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    return [
        marks.get(each.kind, "") + each.name + ("" if each.default is each.empty else "=")
        for each in parameters
        if each.name != "self"
    ]


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith(("models", "monitor"))]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    found = {name: getattr(kind, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: arguments(member) if inspect.isroutine(member) else [] for name, member in found.items()}


def current():
    """Every public thing by name, with its arguments, keys or flags."""
    interface = {}
    for module, names in public_names().items():
        for name, thing in names.items():
            interface[f"{module}.{name}"] = arguments(thing)
            if inspect.isclass(thing) and not issubclass(thing, BaseModel):
                interface |= {f"{module}.{name}.{member}": given for member, given in members(thing).items()}
    tables = {"": study.SECTIONS, "update ": updates.MODELS, "trend ": trend.MODELS}
    tables |= {"interest ": interest.MODELS, "liability ": liabilities.KINDS}
    for prefix, table in tables.items():
        for name in table:
            fields = [
                field
                for settings in settings_classes(look_up(table, name))
                for field in settings.model_fields.items()
            ]
            interface[f"[{prefix}{name}]"] = sorted({f"*{field.alias or key}=" for key, field in fields})
    for name, command in typer.main.get_command(cli.app).commands.items():
        flags = [flag for option in command.params for flag in (*option.opts, *option.secondary_opts)]
        interface[f"$ monitor {name}"] = [f"*{flag}=" if flag.startswith("-") else flag for flag in flags]
    return interface


def breaks(recorded, now):
    """Why a program written against `recorded` might fail with `now`."""
    found = []
    for name, before in recorded.items():
        if name not in now:
            found.append(f"{name} has gone")
            continue
        after = {argument.strip("*="): (place, argument) for place, argument in enumerate(now[name])}
        for place, argument in enumerate(before):
            new_place, new = after.pop(argument.strip("*="), (None, None))
            moved = not argument.startswith("*") and (new_place != place or str(new).startswith("*"))
            if new is None or moved or (argument.endswith("=") and not new.endswith("=")):
                found.append(f"{name}: {argument.strip('*=')} has gone, moved or lost its default")
        required = [new for _, new in after.values() if not new.endswith("=") and not new.startswith("**")]
        found += [f"{name}: the new {argument} has no default" for argument in required]
    return found


def written(given):
    """Arguments as in a definition, without their defaults."""
    keyword = [argument for argument in given if argument.startswith("*") and not argument.startswith("**")]
    marked = [
        ("*, " if [each] == keyword[:1] else "") + each[each in keyword :].rstrip("=") for each in given
    ]
    return ", ".join(marked)


def reference():
    lines = [INTRODUCTION]
    for module, names in public_names().items():
        lines += [f"## `{module}`\n", "| Name | What it is |", "|---|---|"]
        for name, thing in names.items():
            given = written(arguments(thing))
            own = (thing.__doc__ or "") if callable(thing) else ""
            summary = "" if own.startswith(f"{name}(") else " ".join(own.strip().split("\n\n")[0].split())
            shown = f"{name}({given})" if given and len(given) < 90 else name
            lines.append(f"| `{shown}` | {summary.replace('|', chr(92) + '|')} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    if RECORD.exists() and (broken := breaks(json.loads(RECORD.read_text("utf-8")), current())):
        raise SystemExit(
            "\n".join(["This would break programs written against the recorded interface:", *broken])
        )
    entries = (f"{json.dumps(name)}: {json.dumps(given)}" for name, given in current().items())
    RECORD.write_text("{\n" + ",\n".join(entries) + "\n}\n", "utf-8")
    REFERENCE.write_text(reference(), "utf-8")
