"""Faults of wording, rounding and layout that were seen in rendered reports."""

import re

import numpy as np
import pandas as pd
import pytest

import monitor
from models import plots
from models.bayes.verdict import Diagnostics
from monitor.report import words
from monitor.report.blocks import Chart, Grid, Note, Section
from monitor.report.cells import cells
from monitor.report.charts import svg
from monitor.report.page import Page
from monitor.report.sections import closing
from tests.monitor.history import schemes


def ticks(draw):
    return re.findall(r">([^<>]+)</text>", svg(Chart("", draw)))


@pytest.mark.parametrize(
    ("amounts", "phrase", "shown"),
    [
        ([1_692_308_032, -71_836_626, 0], ", in millions", ["1,692.3", "-71.8", "0.0"]),
        ([14_909_620, 1_368_365], ", in millions", ["14.91", "1.37"]),
        ([900_000_000, 42_000], ", in millions", ["900.000", "0.042"]),
        ([900_000_000, 420], "", ["900,000,000", "420"]),
        ([279_055.4, -1e-8], "", ["279,055", "0"]),
        ([14.6312, 0.52], "", ["14.63", "0.52"]),
        ([0.0], "", ["0"]),
    ],
)
def test_a_table_has_one_unit_that_loses_no_small_amount(amounts, phrase, shown):
    unit = words.Unit.of([*amounts, np.nan])
    assert (unit.phrase, list(map(unit, amounts))) == (phrase, shown)


def test_a_standard_error_is_never_rounded_to_nothing():
    unit = words.Unit.of([1.7e9])
    assert (unit.error(627_137), unit.error(3_200)) == ("0.6", "0.003")


def test_negative_figures_have_a_minus_sign_and_zero_has_no_sign():
    rows = pd.DataFrame({"Change": [-0.001, 0.001, -0.25], "Text": ["2024-12-31", "60-64", "-1 (-2 to 0)"]})
    shown = cells(Grid("", rows, {"Change": "+.2f"}))
    assert shown.columns == [["0.00", "0.00", "−0.25"], ["2024-12-31", "60-64", "−1 (−2 to 0)"]]


def test_a_cut_table_says_so():
    shown = cells(Grid("Ages. All of them.", pd.DataFrame({"Age": range(130)})))
    assert (shown.title, shown.remark) == ("Ages", "All of them. These are the first 120 of 130 rows.")


def test_the_large_figures_follow_the_opening_warnings_and_lead_the_rest():
    answers = [Note("Verdict"), "Sentence", Note("Misfit", first=True), Note("Aside")]
    page = Page("", "", answers, [("Label", "Large", "")], [Section("Part", [])])
    order = ["Verdict", "Misfit", "Large", "Sentence", "Aside"]
    assert re.findall("|".join(order), page.html()) == order


def test_a_logarithmic_axis_has_ticks_between_its_powers_of_ten():
    def draw(axes):
        axes.semilogy([0.006, 0.09])
        plots.percent_axis(axes)

    assert {"1%", "2%", "5%"} <= set(ticks(draw))


def test_long_labels_of_a_chart_stay_distinct():
    labels = ["South-west and the islands/M", "South-west and the islands/F"]
    shown = ticks(lambda axes: plots.intervals(axes, labels, [1, 2], [0, 1], [2, 3]))
    assert len({text for text in shown if text.startswith("South")}) == 2


def test_fits_with_one_verdict_share_a_note():
    section = closing._diagnostics({"the first": Diagnostics(), "the second": Diagnostics()})
    (note,) = section.blocks
    assert note.text.startswith("For the first and the second, no sampler")


def test_a_shift_in_every_group_is_one_piece_of_news(tmp_path):
    table = schemes.cells(range(2010, 2020), lambda year, sex: 0.7 if year >= 2016 else 1)
    result = monitor.update(schemes.grouped(table), tmp_path)
    (said,) = [answer for answer in result.answers if "alert" in answer.lower()]
    assert len(result.alerts) == 3
    assert re.search(r"for all lives.* a new one for men \(\d+%\) and a new one for women \(", said)


def test_the_first_page_tells_of_members_that_were_not_valued():
    lives = pd.DataFrame({"age": ["70", "old", "75"], "amount": 1000})
    liability = {"name": "pensions", "file": lives, "bad_rows": "exclude"}
    study = {"study": {"draws": 100}, "basis": {"table": "soa:3534"}, "interest": {"rate": 0.03}}
    answers = monitor.run(study | {"liability": [liability]}).answers
    assert any(answer.startswith("“pensions” leaves out 1 bad row of 3") for answer in answers)
