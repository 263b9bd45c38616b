"""Reference cases and real data for the tests."""

import json
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"


def cases(topic, *prefixes):
    """The cases of tests/reference/TOPIC.json whose id starts with one of `prefixes`, for parametrize."""
    stored = json.loads((ROOT / "tests" / "reference" / f"{topic}.json").read_text("utf-8"))["cases"]
    chosen = [pytest.param(case, id=case["id"]) for case in stored if case["id"].startswith(prefixes)]
    assert chosen, f"no case of {topic} starts with {prefixes}"
    return chosen


def assert_matches(case, actual):
    """Every expected figure of a reference case, within its own tolerance or else the case's."""
    for name, expected in case["expected"].items():
        tolerance = case["tolerance"].get(name, case["tolerance"])
        assert np.shape(actual[name]) == np.shape(expected), name
        np.testing.assert_allclose(
            actual[name], expected, rtol=tolerance.get("rel", 0), atol=tolerance.get("abs", 0), err_msg=name
        )


def shared(path):
    """A real data file or study. These cannot be redistributed, so the test is skipped without them."""
    if not (SHARED / path).exists():
        pytest.skip(f"needs {path}, which is not distributed with the project")
    return SHARED / path
