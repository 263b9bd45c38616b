import json

import pytest

from tests import interface


def test_nothing_public_has_disappeared():
    assert interface.breaks(json.loads(interface.RECORD.read_text("utf-8")), interface.current()) == []


def test_the_record_and_the_api_reference_are_up_to_date():
    remedy = "run: python -m tests.interface"
    assert json.loads(interface.RECORD.read_text("utf-8")) == interface.current(), remedy
    assert interface.REFERENCE.read_text("utf-8") == interface.reference(), remedy


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        ({"f": ["a", "b=", "c=", "*seed="]}, False),
        ({}, True),
        ({"f": ["a", "b="]}, True),
        ({"f": ["b=", "a", "*seed="]}, True),
        ({"f": ["a", "b", "*seed="]}, True),
        ({"f": ["a", "*b=", "*seed="]}, True),
        ({"f": ["a", "b=", "*seed=", "*draws"]}, True),
    ],
)
def test_a_break_is_told_from_an_addition(now, broken):
    assert bool(interface.breaks({"f": ["a", "b=", "*seed="]}, now)) == broken
