"""The sampler on the family. The fits have one shape, so that they share one compilation."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import monitor
from models.bayes.population.family import STRUCTURES
from models.bayes.population.graph import log_prior, prior_data
from models.bayes.population.model import SAMPLER, PopulationModel
from models.bayes.population.prior import NOISE_MEDIAN, TrendPriors
from models.bayes.priors import LogNormal, Normal
from tests.populations import long_table, simulated
from tests.studies import STUDY, command, write_study

pytestmark = pytest.mark.sampler

# Chains this short would always be retried, so they start with the smaller steps of a retry.
QUICK = replace(SAMPLER, draws=250, chains=2, tune=200, target_accept=0.95, retries=0)
TREND = """
[trend]
file = "population.csv"
years = [2005, 2024]

[one_year]

[backtest]
origins = [2024]
window = 20
"""


@pytest.mark.parametrize(
    ("name", "likelihood", "sexes"),
    [("renshaw-haberman", "poisson", 2), ("m7", "binomial", 1), ("quadratic-plat", "negative-binomial", 2)],
)
def test_the_pymc_model_has_the_density_of_the_plain_one(name, likelihood, sexes):
    from pytensor.compile.mode import Mode

    population = simulated(sexes=sexes, years=(2015, 2024)).population
    priors = TrendPriors(long_term_drift=Normal(-0.015, 0.01), cohort_walk=LogNormal(0.01, 0.2))
    model = PopulationModel(name, likelihood, weights={2020: 0, 2021: 0.3}, priors=priors)
    prior, counts, built = model.prior(population), model.counts(population), model.build(population)
    density, random, gaps = built.compile_logp(mode=Mode("py", None)), np.random.default_rng(0), []
    for _ in range(2):
        point = {own.name: random.normal(size=own.type.shape) for own in built.value_vars}
        point["coefficients"] *= 0.02
        scores, noise_score = point["volatility_score"], point.get("noise_score", 0.0)
        volatility = prior.median_volatility * np.exp(prior.volatility_spread * scores.reshape(sexes, -1, 3))
        predictor = prior.parameters(point["coefficients"].reshape(sexes, -1)).predictor()
        plain = (counts.weight * counts.log_density(predictor, NOISE_MEDIAN * np.exp(noise_score))).sum()
        plain += log_prior(point["coefficients"], volatility.ravel() ** 2, prior_data(prior))
        gaps.append(density(point) - plain + (scores @ scores + noise_score**2) / 2)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-3)


@pytest.mark.parametrize("exposure", [10_000, 1_000_000])
def test_simulated_parameters_are_recovered(exposure):
    truth = simulated(exposure, noise=0.02)
    fit = PopulationModel(sampler=QUICK).fit(truth.population)
    assert not fit.tree["sample_stats"]["diverging"].any()
    logs = np.log(fit.scenarios(draws=500, seed=0).force(truth.population.ages, truth.population.years))
    errors = (logs.mean(axis=0) - truth.log_rates) / logs.std(axis=0)
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4
    assert logs.std(axis=0).mean() < 0.7 * np.std(np.log(truth.population.rates) - truth.log_rates)
    level = fit.to_dataframe().loc["common"].loc["level"]
    for name, value in {
        "long_term_drift": -0.02,
        "shock_volatility": 0.015,
        "walk_volatility": 0.0075,
    }.items():
        assert level.loc[name, "lower"] < value < level.loc[name, "upper"], name
    lower, upper = fit.draws_of("noise").quantile([0.005, 0.995]).values
    assert lower < 0.02 < upper and (exposure == 10_000 or upper < 2 * lower)
    approximate = PopulationModel().approximate(truth.population).to_dataframe().loc["common"].loc["level"]
    # Long chains put the approximation within half an sd. These short ones add an error of up to 0.1 sd.
    assert np.all(np.abs(approximate["mean"] - level["mean"]) < (0.5 + 3 * 0.1) * level["sd"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trend")
    long_table(simulated(years=(2005, 2029)).population).to_csv(folder / "population.csv", index=False)
    write_study(folder, STUDY + TREND)
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return monitor.run(folder / "study.toml")


def test_members_a_table_and_a_population_give_all_three_parts_of_the_variance(result):
    summary = result.summary
    variance, year = summary["liabilities"]["pensions"]["variance"], summary["one_year"]
    assert summary["diagnostics"]["passed"]
    assert min(variance[part] for part in ("process", "level", "trend")) > 0
    assert set(year["parts"]) == {"process", "level", "trend"}
    assert 0 < year["value_at_risk"] < year["run_off"]
    assert any("understate" in limit for findings in result.findings for limit in findings.limits)
    assert year["stress"] == pytest.approx(result.total.stressed - result.total.mean)


def test_the_exports_agree_with_each_other_and_read_back(result, folder):
    out = folder / "out"
    result.save(out)
    table = pd.read_csv(out / "projection.csv").set_index(["age", "year"])
    rates = pd.read_csv(out / "improvement.csv").set_index(["age", "year"])["improvement"]
    assert table.loc[(70, 2031), "q"] / table.loc[(70, 2030), "q"] == pytest.approx(1 - rates[70, 2031])
    assert table.eval("lower <= q * 1.000001 and q <= upper * 1.000001").all()
    again = monitor.read_basis("soa:3534", improvement=out / "improvement.csv", base_year=2024)
    np.testing.assert_allclose(again.force(80, 2050)[0, 0], result.base.force(80, 2050)[0, 0], rtol=1e-6)
    ages, years = [60, 80, 105], [2024, 2050, 2084]
    np.testing.assert_allclose(
        monitor.read_basis({"file": out / "projection.csv", "year": "all"}).force(ages, years),
        result.trend.basis(None).force(ages, years),
        rtol=1e-6,
    )
    with xr.open_datatree(out / "results.nc", engine="h5netcdf") as stored:
        np.testing.assert_allclose(stored["trend_posterior/period_index"].sum("year"), 0, atol=1e-9)
    report = (out / "report.html").read_text("utf-8")
    assert all(text in report for text in ("Residuals", "Cohort life expectancy", "fitted rates of 2024"))


def test_a_backtest_of_a_trend_alone_reuses_the_runs_posterior(result, folder):
    study = folder / "alone.toml"
    study.write_text("[study]\nname = 'Alone'\nseed = 3\n" + TREND.replace("2024]\n\n[one_year]", "2029]"))
    assert command("backtest", study, "--out", folder / "back") == 0
    cells = pd.read_csv(folder / "back" / "backtest.csv")
    assert list(cells)[:7] == ["year", "age", "actual", "lower", "upper", "log_score", "origin"]
    assert len(cells) == 50 and set(cells["origin"]) == {2024}
    later = simulated(years=(2005, 2029)).population.select(years=(2025, 2029))
    direct = result.trend.fit.predict(later, seed=3)["log_score"].mean().item()
    summary = json.loads((folder / "back" / "summary.json").read_text("utf-8"))["backtest"]
    assert summary["model"]["log_score"] == pytest.approx(direct)
    assert set(summary["family"]) == set(STRUCTURES)
    assert sum(own["weight"] for own in summary["family"].values()) == pytest.approx(1)
