"""The dynamic model, really sampled, on simulated schemes whose truth is known."""

import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

from benchmarks.validation import dynamic_model as validation
from benchmarks.validation.calibration import calibrate, calibrated
from models.bayes.dynamic import SCALES, Dynamic, DynamicPriors
from models.bayes.dynamic_terms import Design
from models.bayes.priors import Normal
from models.bayes.sampling import Sampler
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.scenarios import q_of
from tests.support import ROOT

pytestmark = pytest.mark.sampler

AGES = np.arange(60, 90)
BASIS = Basis(Gompertz(88, 10).table())
QUICK = Dynamic(sampler=Sampler(250, 100, chains=2, target_accept=0.8, retries=0))
RATED = Grouping.of({"sex": ["F", "M"], "band": ["low", "high"]})


def scheme(expected_deaths, factor, years=range(2020, 2025), grouping=None, exposed=1.0):
    grouping = grouping or Grouping()
    exposure = np.ones((len(grouping), AGES.size, len(years))) * exposed
    expected = exposure * BASIS.force(AGES, years)[0]
    exposure, expected = (cells * expected_deaths / expected.sum() for cells in (exposure, expected))
    deaths = np.random.default_rng(4).poisson(expected * factor)
    return Experience.from_arrays(deaths, exposure, expected, ages=AGES, years=years, grouping=grouping)


def with_cells(experience, **variables):
    ones = xr.ones_like(experience.cells["deaths"])
    return replace(experience, cells=experience.cells.assign({k: ones * v for k, v in variables.items()}))


def truth(years):
    """Light at young ages, and falling by 2% a year."""
    return 0.7 * np.exp(0.01 * (AGES[:, None] - 80) - 0.02 * (np.asarray(years) - 2024))


def log_factors(update, ages, years, base=BASIS):
    force = update.scenarios(base, draws=4000, seed=1).force(ages, years)
    return np.log(force / base.force(ages, years))[:, 0]


@pytest.fixture(scope="module")
def large():
    return Dynamic().fit(scheme(380_000, truth(range(2013, 2025)), range(2013, 2025)), seed=1)


def test_three_hundred_thousand_deaths_sample_cleanly_and_give_the_truth(large):
    assert large.experience.totals()["deaths"] > 300_000
    assert large.diagnostics.passed and large.diagnostics.fits
    assert large.tree["convergence"].attrs["attempts"] == 1
    shape = large.age_shape().squeeze()
    assert np.all(np.abs(shape["mean"] - truth([2024.5])[:, 0]) < 3 * shape["sd"])
    assert np.all(shape["sd"] < 0.04 * shape["mean"])
    path = large.path()["mean"].values[0]
    assert path[-1] / path[0] == pytest.approx(np.exp(-0.02 * 11), rel=0.02)
    assert large.parameters().loc["drift", "median"] == pytest.approx(-0.02, abs=0.003)


def test_twenty_deaths_sample_cleanly_and_move_the_table_part_of_the_way():
    update = Dynamic().fit(scheme(40, 0.5), seed=1)
    ratio = float(update.experience.totals()["deaths"]) / 40
    assert update.diagnostics.passed and update.diagnostics.fits
    assert ratio + 0.05 < update.adjustment()["mean"].item() < 0.9


def test_the_density_is_the_documented_one():
    experience = with_cells(scheme(500, 0.8), weight=np.array([1, 0, 0.5, 1, 1]))
    experience.cells["deaths"][0, 3, 0] = 0.4
    model, design = Dynamic(), Design(experience)
    density = replace(model.compiled(experience), coordinates=None).density()

    def difference(seed):
        drawn = model.priors.draw(design, np.random.default_rng(seed), 1)
        scales, effects = np.concatenate([drawn[name] for name in SCALES]), drawn["effect"][0]
        centre, unit, scale_of = model.priors.of_effects(design)
        prior = stats.norm(centre, unit * np.append(scales, 1)[scale_of]).logpdf(effects).sum()
        prior += sum(getattr(model.priors, name).log_density(drawn[name][0]) for name in SCALES)
        mean, deaths = design.expected * np.exp(design.log_factor(effects)), experience.cells["deaths"].values
        excess = drawn["duplication"] + drawn["dispersion"] ** 2 * mean
        cells = special.gammaln(deaths + mean / excess) - special.gammaln(mean / excess)
        cells += deaths * np.log(excess) - (deaths + mean / excess) * np.log1p(excess)
        plain = prior + np.log(scales).sum() + (experience.weight.values * cells).sum()
        return density(np.concatenate([np.log(scales), effects]))[0] - plain

    assert np.ptp([difference(seed) for seed in range(5)]) < 1e-3


def test_the_factor_returns_to_the_table_beyond_the_ages_seen(large):
    logs = log_factors(large, [20, 50, 60], [2024])[..., 0]
    assert logs.mean(axis=0) / logs[:, -1].mean() == pytest.approx([0.03, 0.8, 1], abs=0.04)
    assert np.all(np.diff(logs.std(axis=0)) < 0)


def test_the_drift_fades_and_is_not_added_to_improvement(large):
    drift = large.tree["posterior"]["effect"].sel(term="drift").mean().item()
    moved = np.diff(log_factors(large, [80], [2024, 2029, 2090]).mean(axis=0))[0]
    assert moved == pytest.approx([drift * 2.5 / np.log(2)] * 2, abs=0.006)
    improving = Basis(BASIS.table, ImprovementScale([0.02]), base_year=2024)
    assert np.diff(log_factors(large, [80], [2024, 2074], improving).mean(axis=0)) == pytest.approx(
        0, abs=0.006
    )


def test_the_walk_goes_on_unless_a_population_trend_carries_it(large):
    trend = AdjustedScenarios(BASIS, BilinearFactor.flat(np.ones(4000)), source="trend")
    variances = [log_factors(large, [80], [2044, 2074], base).var(axis=0)[0] for base in (BASIS, trend)]
    alone, beside = np.sqrt(variances - np.mean(large.tree["posterior"]["cohort_sd"].values ** 2))
    assert 1.2 * alone[0] < alone[1] < 0.15
    assert beside[1] == pytest.approx(beside[0], rel=0.1)
    assert beside[1] < alone[1] / 3


def test_scenarios_are_the_same_in_any_blocks_and_have_a_centre(large):
    scenarios = large.scenarios(BASIS, draws=5000, seed=2)
    force = scenarios.force([70, 100], [1990, 2013, 2030])
    assert np.array_equal(force[10:20], scenarios.force([70, 100], [1990, 2013, 2030], slice(10, 20)))
    assert np.array_equal(force[..., 0], force[..., 1])
    assert np.log(scenarios.central().force([70, 100], [1990, 2013, 2030])[0]) == pytest.approx(
        np.log(force).mean(0)
    )


def test_predictions_of_later_years_hold_the_truth_and_agree_with_replicates(large):
    later = scheme(60_000, truth([2025, 2026]), [2025, 2026])
    predicted, replicated = large.predict(later), large.death_draws(later, draws=4000, seed=1)
    actual = later.cells["deaths"]
    assert ((predicted["lower"] <= actual) & (actual <= predicted["upper"])).mean() > 0.85
    assert predicted["upper"].values == pytest.approx(replicated.quantile(0.95, "draw").values, rel=0.02)
    assert predicted["mean"].sum() == pytest.approx(actual.sum().item(), rel=0.02)


def test_rating_factors_add_up_and_an_empty_group_is_wider():
    factor = np.outer([0.8, 1.1], [1.2, 0.8]).reshape(4, 1, 1)
    update = QUICK.fit(scheme(20_000, factor, grouping=RATED, exposed=np.array([1, 1, 1, 0])[:, None, None]))
    adjustment = update.adjustment()
    assert adjustment["mean"].values == pytest.approx(factor.ravel(), rel=0.06)
    assert adjustment["sd"][-1] > 2 * adjustment["sd"][:-1].max()


def test_a_pandemic_year_is_flagged_unless_it_has_no_weight():
    years = np.arange(2010, 2025)
    experience = scheme(50_000, np.where(years == 2020, 1.3, 1), years)
    (failed,) = (check for check in QUICK.fit(experience).diagnostics.fit if not check.passed)
    assert failed.advice.startswith("2020 is unlike")
    update = QUICK.fit(with_cells(experience, weight=years != 2020))
    assert update.diagnostics.fits
    assert update.path()["mean"].values == pytest.approx(1, abs=0.03)


def test_a_light_cohort_is_found_and_followed_as_it_ages():
    def light(ages, years):
        return -0.12 * np.exp(-(((np.asarray(years) - np.asarray(ages)[:, None] - 1945) / 3) ** 2) / 2)

    years = range(2013, 2025)
    update = QUICK.fit(scheme(300_000, np.exp(light(AGES, years)), years))
    ahead = log_factors(update, AGES[10:], [2029]).mean(axis=0)
    assert ahead - ahead.mean() == pytest.approx(
        light(AGES[10:], [2029]) - light(AGES[10:], [2029]).mean(), abs=0.025
    )
    later = scheme(25_000, 1, [2029])
    ratios = (update.predict(later)["mean"] / later.cells["expected"]).squeeze()
    assert ratios.idxmin().item() == pytest.approx(2029 - 1945, abs=1)
    unseen = log_factors(update, [70, 71, 72], [2060])[..., 0] @ [
        1,
        -2,
        1,
    ]  # the curvature hides the other terms
    curvature = 6 - 8 * np.exp(-1 / 36) + 2 * np.exp(-4 / 36)
    assert unseen.var() > 0.8 * curvature * (update.tree["posterior"]["cohort_sd"] ** 2).mean()


def test_a_lasting_jump_is_flagged():
    years = np.arange(2010, 2025)
    checks = QUICK.fit(scheme(50_000, np.where(years < 2018, 1.4, 1), years)).diagnostics.fit
    (failed,) = (check for check in checks if not check.passed)
    assert failed.advice.startswith("The level jumps in 2018")


@pytest.mark.parametrize("error", [0.1, 3])
def test_one_wrong_cell_is_flagged_and_not_taken_for_dispersion(error):
    factor = np.ones((AGES.size, 5))
    factor[20, 2] = error
    checks = QUICK.fit(scheme(20_000, factor)).diagnostics.fit
    (failed,) = (check for check in checks if not check.passed)
    assert failed.advice.startswith("The deaths at age 80 in 2022")


def test_later_quarters_of_the_last_year_have_their_own_season_and_steps():
    def quarter(number):
        year = scheme(1e7, 1, [2024])
        period = {"time": ("year", [2023.875 + number / 4]), "duration": ("year", [0.25])}
        return replace(year, cells=year.cells.assign_coords(period))

    def predicted(number, season, **known):
        """The sd of ln total deaths, given the first quarter and a posterior that is a single point."""
        labels = Design(quarter(1)).labels
        draws = {name: (("chain", "draw"), [[known.get(name, 0.0)]]) for name in SCALES}
        draws["effect"] = (("chain", "draw", "term"), np.zeros((1, 1, len(labels))))
        tree = xr.DataTree.from_dict({"posterior": xr.Dataset(draws, {"term": labels})})
        update = Dynamic(DynamicPriors(season=Normal(0, season))).restore(quarter(1), tree)
        return (
            np.log(update.death_draws(quarter(number), draws=2000, seed=1).sum(["group", "age"])).std().item()
        )

    for number in (2, 3, 4):
        assert predicted(number, 0.1) == pytest.approx(0.1 * np.sin(np.pi / 4) / (np.pi / 4), rel=0.05)
        assert predicted(number, 1e-9, walk_sd=0.04) == pytest.approx(
            0.04 * np.sqrt((number - 1) / 4), rel=0.05
        )
    assert predicted(1, 0.1, walk_sd=0.04) < 0.001


def test_exposure_in_the_wrong_unit_is_flagged():
    checks = QUICK.fit(scheme(12_000, 1 / 12)).diagnostics.fit
    assert [check.name for check in checks if not check.passed] == ["Prior p-value of the level"]


def test_without_data_the_posterior_is_the_prior():
    model = replace(QUICK, priors=DynamicPriors(level=Normal(-0.5, 0.1)))
    update = model.fit(with_cells(scheme(100, 1), weight=0))
    after, before = (np.log(update.adjustment_draws(prior=prior).values) for prior in (False, True))
    assert [after.mean(), after.std()] == pytest.approx([before.mean(), before.std()], abs=0.02)
    assert before.mean() == pytest.approx(-0.5, abs=0.02)


def test_no_deaths_at_all_lower_the_factor():
    assert 0.3 < QUICK.fit(scheme(5, 0)).adjustment()["mean"].item() < 0.85


def test_undated_data_give_a_factor_that_never_moves():
    update = QUICK.fit(replace(scheme(2000, 0.8, [2000]), dated=False))
    assert update.adjustment()["mean"].item() == pytest.approx(0.8, abs=0.05)
    assert np.ptp(log_factors(update, [75], [1990, 2000, 2060]), axis=2).max() == 0


def test_a_single_winter_quarter_says_less_than_a_whole_year():
    year = scheme(20_000, 1.1, [2024])
    quarter = replace(year, cells=year.cells.assign_coords(time=("year", [2024.125])))
    assert QUICK.fit(quarter).adjustment()["sd"] > 2 * QUICK.fit(year).adjustment()["sd"]


def test_initial_exposure_gives_the_factor_on_the_force():
    force = 4 * BASIS.force(AGES, [2024])[0]
    deaths, expected = 1e4 * q_of(0.5 * force), 1e4 * q_of(force)
    experience = Experience.from_arrays(
        deaths, 1e4, expected, ages=AGES, years=[2024], exposure_kind="initial"
    )
    update = QUICK.fit(experience)
    assert update.adjustment()["mean"].item() == pytest.approx(0.5, abs=0.01)
    assert update.predict(experience)["mean"].values == pytest.approx(deaths, rel=0.02)


def test_data_that_cannot_be_fitted_are_refused(large):
    with pytest.raises(InputError, match="deaths at age 60 in 2020, where the base table expects none"):
        Dynamic().build(with_cells(scheme(100, 1), deaths=1, expected=0))
    with pytest.raises(InputError, match="300 groups over 5 years"):
        Dynamic().build(scheme(100, 1, grouping=Grouping.of({"employer": range(300)})))
    with pytest.raises(InputError, match="sampled from other experience"):
        Dynamic().restore(scheme(100, 1), large.tree)


def test_a_stored_posterior_is_restored_without_pymc_or_arviz(large, tmp_path):
    large.tree.to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    large.experience.cells.to_netcdf(tmp_path / "cells.nc", engine="h5netcdf")
    script = """
import sys, xarray as xr
from models.bayes.dynamic import Dynamic, Experience
cells, tree = (xr.open_datatree(f"{sys.argv[1]}/{name}.nc") for name in ("cells", "posterior"))
update = Dynamic().restore(Experience(cells.to_dataset()), tree)
assert update.diagnostics.passed and not {"pymc", "arviz", "pytensor"} & set(sys.modules)
print(update.adjustment()["mean"].item())
"""
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=ROOT)
    assert float(printed) == pytest.approx(large.adjustment()["mean"].item(), rel=1e-12)


def test_the_model_and_its_liabilities_are_calibrated():
    table = calibrate(validation.dynamic_replicate, 20, seed=2)
    assert calibrated(table), table
    assert table["within_95"].mean() > 0.9


def test_a_model_that_ignores_movement_is_calibrated_only_on_steady_schemes():
    steady, moving = (
        calibrate(partial(validation.conjugate_replicate, simulate), 40, seed=1)
        for simulate in (validation.steady_scheme, validation.dynamic_scheme)
    )
    assert calibrated(steady) and not calibrated(moving)
