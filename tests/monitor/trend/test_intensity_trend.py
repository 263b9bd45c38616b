"""The latent intensity model, from its density to a whole study. All fits share one compilation."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import monitor
from models.bayes.intensity.model import SAMPLER, IntensityModel
from models.errors import InputError
from models.mortality.intensity.moments import moment_estimates
from models.mortality.intensity.panel import CohortPanel
from tests.intensities import simulated_panel
from tests.studies import command
from tests.support import ROOT

QUICK = replace(SAMPLER, chains=2, draws=1200)
EXAMPLES = ROOT / "examples"


def study(folder, **changes):
    """The example, with some of its lines replaced."""
    text = (EXAMPLES / "intensity.toml").read_text("utf-8").replace('"data/', f'"{EXAMPLES.as_posix()}/data/')
    lines = [(line.split(" = ")[0], line) for line in text.splitlines()]
    kept = [f"{key} = {changes[key]}" if key in changes else line for key, line in lines]
    kept.insert(kept.index("[trend]") + 1, "chain_length = 700")
    (folder / "study.toml").write_text("\n".join(kept), encoding="utf-8")
    return folder / "study.toml"


@pytest.mark.sampler
@pytest.mark.parametrize("beta", [0, 0.5, 1])
def test_the_density_is_that_of_the_exact_transitions(beta):
    panel, force = simulated_panel([0.01], [0.08], 0.02, beta, 0, 12, 1e5, seed=1)
    density = replace(IntensityModel(beta).compiled(panel), coordinates=None).density()
    gaps = []
    for drift, volatility, level in [(0.08, 0.02, 1), (0.07, 0.03, 1.1), (0.085, 0.015, 0.9)]:
        path = level * force[0]
        before, after, growth = path[:-1], path[1:], np.exp(drift)
        sigma = volatility * (path[0] * growth**5.5) ** (1 - beta)
        scale = sigma**2 * (growth - 1) / (4 * drift)
        law = {
            0: stats.norm(before * growth, sigma * np.sqrt((growth**2 - 1) / (2 * drift))),
            0.5: stats.ncx2(1e-9, before * growth / scale, scale=scale),
            1: stats.lognorm(sigma, scale=before * growth * np.exp(-(sigma**2) / 2)),
        }[beta]
        exact = (law.logpdf(after) + np.log(after)).sum() + stats.poisson.logpmf(
            panel.deaths, 1e5 * path
        ).sum()
        exact += stats.norm.logpdf(
            [np.log(path[0]), drift, np.log(volatility)], [-5, 0.09, np.log(0.02)], [3, 0.1, 1]
        ).sum()
        gaps.append(density(np.array([np.log(volatility), 0, drift, *np.log(path)]))[0] - exact)
    assert np.ptp(gaps) < (0.01 if beta == 0.5 else 1e-4)


@pytest.mark.sampler
@pytest.mark.parametrize(("beta", "exposure"), [(0.5, 1e4), (1, 1e4), (0, 1e6), (0.5, 1e6)])
def test_simulated_parameters_are_recovered(beta, exposure):
    panel, force = simulated_panel([0.002], [0.07], 0.02, beta, 0, 40, exposure, seed=1)
    fit = IntensityModel(beta, sampler=QUICK).fit(panel, seed=1)
    assert fit.diagnostics.passed and fit.diagnostics.fits
    for name, truth in (("drift", 0.07), ("volatility", 0.02)):
        lower, upper = np.quantile(fit.draws_of(name), [0.005, 0.995])
        assert lower < truth < upper, name
    assert fit.draws_of("drift").std() < 0.01
    assert np.abs(stats.zscore(np.vstack([force, fit.draws_of("force")[:, 0]]))[0]).max() < 4
    if exposure == 1e4:
        assert moment_estimates(panel.rates, beta).volatility > 2 * np.quantile(fit.sigma, 0.975)
    else:
        assert np.log(fit.draws_of("volatility")).std() < 0.3


@pytest.mark.sampler
def test_correlation_is_recovered_and_passing_shocks_are_noticed():
    panel, _ = simulated_panel([0.02] * 4, [0.09] * 4, 0.03, 1, 0.8, 25, 1e6, seed=2)
    model = IntensityModel(sampler=replace(QUICK, draws=150, tune=150, retries=0))
    fit = model.fit(panel, seed=1)
    assert fit.draws_of("correlation").mean() == pytest.approx(0.8, abs=0.15)
    assert fit.diagnostics.fits
    winters = 1 + 0.05 * (-1) ** panel.years
    assert not model.fit(CohortPanel(panel.deaths * winters, panel.exposure, 1950, 2000)).diagnostics.fits


@pytest.mark.sampler
def test_a_study_reaches_its_report(tmp_path):
    path = study(tmp_path, cohorts="[1948, 1950]", years="[2011, 2024]", draws=300)
    assert command("run", path, "--out", tmp_path / "out") == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert summary["diagnostics"]["passed"] and summary["trend"]["excluded"] == 12
    assert 0.06 < summary["trend"]["groups"]["F"]["drift"]["mean"] < 0.11
    table = pd.read_csv(tmp_path / "out" / "intensities.csv")
    assert len(table) == 6 and table.notna().all(axis=None)
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "Ljung-Box" in report and "pure endowments" in report
    assert "The new view of the population" in report and "does not re-estimate" not in report
    trend = monitor.run(path).trend
    assert trend.to_dataframe().loc[("F", "drift"), "mean"].between(0.06, 0.11).all()
    assert trend._repr_html_().count("IntensityFit") == 2
    (axes,) = trend.plot(Figure().add_subplot()).axes
    assert axes.get_ylabel().endswith("1949")
    drawn = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    assert drawn == pytest.approx(trend.to_dataframe()["mean"][:, "force", 1949].to_dict())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"beta": 0.7}, "0, 0.5 or 1"),
        ({"cohorts": "[1930, 1950]"}, "follow the cohorts 1935 to 1950"),
        ({"years": "[2019, 2024]"}, "5 observed years"),
        ({"year_weights": "{ 2020 = 0.5 }"}, "0 or 1"),
        ({"year_weights": "{ 2030 = 0 }"}, "names 2030"),
    ],
)
def test_bad_settings_are_refused_before_sampling(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        monitor.check(study(tmp_path, **changes))


def test_a_backtest_is_refused(tmp_path):
    with pytest.raises(InputError, match="has no backtest"):
        monitor.backtest(study(tmp_path))
