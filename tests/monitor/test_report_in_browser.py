import re

import pandas as pd
import pytest

import monitor
from monitor.report.blocks import Grid, Section
from monitor.report.page import Page
from tests import browser
from tests.studies import write_study


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    return monitor.run(write_study(folder)).save(folder / "out")


@pytest.mark.parametrize("width", [1200, 375], ids=["desktop", "phone"])
def test_the_report_draws_whole_without_a_network_or_sideways_scrolling(report, tmp_path, width):
    seen = browser.measure(report, width, tmp_path)
    assert seen["headings"][0] == "The answer"
    assert len(seen["charts"]) >= 8 and all(seen["charts"])
    assert seen["overflow"] == 0
    assert seen["cut"] == []
    assert all(address.startswith(("#", "data:image/svg")) for address in seen["addresses"])
    assert not re.search(r"\b(nan|inf|None)\b", seen["text"])


def test_no_table_is_wider_than_the_paper(report, tmp_path):
    seen = browser.measure(report, 680, tmp_path, printed=True)  # A4 less its margins
    assert seen["cut"] == []
    too_wide = Section("Part", [Grid("Too wide", pd.DataFrame([[10**10] * 12]))])
    (control := tmp_path / "control.html").write_text(Page("", "", [], [], [too_wide]).html(), "utf-8")
    assert browser.measure(control, 680, tmp_path, printed=True)["cut"] == ["Too wide"]


def test_the_report_prints_on_a_few_pages(report, tmp_path):
    browser.chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", report.as_uri())
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12
