"""From a portfolio's experience to an updated assumption, a liability distribution and a report.

    import monitor

    result = monitor.run("study.toml")
    print(result)
    result.save("results")

Each name is imported at its first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from models.errors import InputError, MonitorError
    from monitor.history.job import update
    from monitor.inputs.basis import read_basis, read_life_table
    from monitor.inputs.population import read_population
    from monitor.inputs.soa import find_tables
    from monitor.pipeline import backtest, check, run
    from monitor.result import Result
    from monitor.study import Study, load_study

__all__ = [
    "InputError",
    "MonitorError",
    "Result",
    "Study",
    "backtest",
    "check",
    "find_tables",
    "load_study",
    "read_basis",
    "read_life_table",
    "read_population",
    "run",
    "update",
]

_HOMES = {
    "models.errors": ("InputError", "MonitorError"),
    "monitor.history.job": ("update",),
    "monitor.inputs.basis": ("read_basis", "read_life_table"),
    "monitor.inputs.population": ("read_population",),
    "monitor.inputs.soa": ("find_tables",),
    "monitor.pipeline": ("backtest", "check", "run"),
    "monitor.result": ("Result",),
    "monitor.study": ("Study", "load_study"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mortality-monitor")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home), name)
    raise AttributeError(f"module 'monitor' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _refuse_other_models() -> None:
    """`models` is a common name, and a user's own module of that name would hide ours."""
    import sys
    from importlib.util import find_spec
    from pathlib import Path

    spec = (
        getattr(sys.modules["models"], "__spec__", None) if "models" in sys.modules else find_spec("models")
    )
    folders = (spec and spec.submodule_search_locations) or ()
    if not any((Path(folder) / "mortality" / "scenarios.py").exists() for folder in folders):
        other = (spec and spec.origin) or "another module"
        raise ImportError(
            f"mortality-monitor's package `models` is hidden by {other}. "
            "Rename that file or package, or work from another folder."
        )


_refuse_other_models()
