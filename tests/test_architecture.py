"""Imports run one way."""

import ast

import pytest

from tests.support import ROOT

MATHEMATICS = ("monitor", "typer", "rich", "pydantic")
UPPER = ("models.risk", "models.valuation", "models.bayes")
MIDDLE = ("models.multistate", "models.phase_type")
FORBIDDEN = {
    "models": MATHEMATICS,
    "models/valuation": ("models.risk", "models.bayes"),
    "models/bayes": ("models.risk", "models.valuation"),
    "models/multistate": UPPER,
    "models/phase_type": UPPER,
    "models/mortality": (*UPPER, *MIDDLE),
    "models/interest": (*UPPER, *MIDDLE),
    "monitor/inputs": ("monitor.pipeline", "monitor.cli", "monitor.result"),
    "monitor/report": ("monitor.pipeline", "monitor.cli"),
}


def imports(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def offences(folder, forbidden):
    found = list(imports(folder))
    assert found
    starts = tuple(f"{name}." for name in forbidden)
    return [f"{path.relative_to(ROOT)}: {name}" for path, name in found if f"{name}.".startswith(starts)]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_layer_imports_one_above_it(folder):
    assert offences(folder, FORBIDDEN[folder]) == []


@pytest.mark.parametrize("package", ["models", "monitor"])
def test_nothing_is_loaded_with_pickle(package):
    assert offences(package, ("pickle", "cloudpickle", "shelve", "marshal", "joblib")) == []


@pytest.mark.parametrize("package", ["models", "monitor"])
def test_only_the_sampling_module_knows_arviz_and_nutpie(package):
    found = offences(package, ("arviz", "arviz_base", "arviz_stats", "nutpie"))
    assert [offence for offence in found if not offence.startswith("models/bayes/sampling")] == []


def test_models_import_matplotlib_only_to_draw():
    """Elsewhere it is named only in annotations, and even the drawing module waits until it is called."""
    named = [path for path in (ROOT / "models").rglob("*.py") if "matplotlib" in path.read_text("utf-8")]
    assert named
    for path in named:
        may_draw = path == ROOT / "models" / "plots.py"
        for node in ast.parse(path.read_text("utf-8")).body:
            annotations = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
            if not annotations and not (may_draw and isinstance(node, ast.FunctionDef)):
                statements = [n for n in ast.walk(node) if isinstance(n, ast.Import | ast.ImportFrom)]
                assert not any("matplotlib" in ast.unparse(each) for each in statements), path
