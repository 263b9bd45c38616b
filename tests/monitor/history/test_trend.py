"""A history beside a population trend, which moves the expected deaths of periods already recorded."""

import pandas as pd
import pytest
import xarray as xr

import monitor
from models.mortality.basis import Basis
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from monitor import trend
from monitor.findings import Findings
from monitor.trend.settings import Trend, TrendData, TrendSettings
from tests.monitor.history.schemes import cells, grouped, history_of


class Steady(Trend, TrendData):
    """A population that is known to improve at one rate."""

    grouping, description, last_year = Grouping(), "steady", 2019

    def __init__(self, rate):
        self.rate = rate

    def fit(self, context):
        return self

    def basis(self, basis):
        return Basis(basis.table, ImprovementScale(self.rate), 2015)

    def scenarios(self, basis, context):
        return self.basis(basis)

    def findings(self, result):
        return Findings()

    def to_dataframe(self):
        return pd.DataFrame({"rate": [self.rate]})

    def _draw(self, axes):
        axes.axhline(self.rate)


class SteadySettings(TrendSettings):
    rate: float

    def read(self, context):
        return Steady(self.rate)


def test_recorded_periods_follow_the_trend_but_predictions_keep_the_old_one(tmp_path, monkeypatch):
    monkeypatch.setitem(trend.MODELS, "steady", f"{__name__}:SteadySettings")

    def study(years, rate):
        return grouped(cells(years), trend={"model": "steady", "rate": rate})

    first = monitor.update(study([2020, 2021], 0.01), tmp_path).update
    result = monitor.update(study([2022], 0.03), tmp_path)
    once = monitor.run(study([2020, 2021, 2022], 0.03))
    xr.testing.assert_allclose(result.update.experience.cells, once.update.experience.cells, rtol=1e-9)
    on_old_trend = first.predict(monitor.run(study([2022], 0.01)).update.experience)["mean"].sum()
    assert history_of(result)["periods"][-1]["predicted"] == pytest.approx(float(on_old_trend), rel=0.003)
    assert history_of(result)["line"] == 1
    assert not monitor.update(study([2022], 0.03), tmp_path).recorded
