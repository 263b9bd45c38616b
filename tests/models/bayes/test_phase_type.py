from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.special import expit

from models.bayes.phase_type import PhaseTypeModel
from models.bayes.phase_type_centre import Centre
from models.bayes.phase_type_likelihood import likelihood
from models.mortality.basis import Basis
from models.mortality.experience import Experience
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import Gompertz
from models.mortality.table import LifeTable
from models.phase_type.ageing import AgeingDraws
from models.phase_type.distribution import PhaseType
from models.phase_type.fitting import fit_table
from models.phase_type.kernels import poisson_weights
from models.phase_type.values import annuity_value
from monitor.inputs.basis import read_life_table
from monitor.report.sections import fit

AGES, YEARS = np.arange(60, 91), np.arange(2020, 2023)
BASIS = Basis({"M": Gompertz(80, 13).table(), "F": Gompertz(84, 13).table()}, ImprovementScale([0.02]), 2020)
STATES, LEVELS = 100, (0.75, 1.2)


@cache
def true_forces():
    """By group, age and year: the table's ageing model of 2021 with its odds scaled, improving."""
    rows = []
    for forces, level in zip(BASIS.force(range(131), 2021)[0, :, :, 0], LEVELS, strict=True):
        model = fit_table(LifeTable(-np.expm1(-forces)), STATES).model
        odds = level * model.deaths / (2 - model.deaths)
        rows.append(PhaseType.bidiagonal(model.ageing, 2 * odds / (1 + odds)).scenarios().forces[0, 0, AGES])
    return np.array(rows)[:, :, None] * BASIS.force(AGES, YEARS)[0] / BASIS.force(AGES, 2021)[0]


@pytest.fixture(scope="module")
def update():
    exposure = 8000 * np.exp(-0.08 * (AGES - 60))[:, None]
    expected = exposure * BASIS.force(AGES, YEARS)[0]
    deaths = np.random.default_rng(4).poisson(exposure * true_forces())
    grouping = Grouping.of({"sex": BASIS.grouping.labels})
    experience = Experience.from_arrays(deaths, exposure, expected, ages=AGES, years=YEARS, grouping=grouping)
    return PhaseTypeModel(STATES, basis=BASIS).fit(experience, seed=1)


def test_the_likelihood_and_its_gradient_are_those_of_the_ageing_model():
    random, rate, ages = np.random.default_rng(0), 3.0, np.arange(20, 41)
    rates, deaths, exposure = (
        expit(random.normal(-4, 1, 25)),
        random.poisson(9, 20),
        random.uniform(50, 300, 20),
    )
    steps = 1e-7 * np.vstack([np.eye(25), -np.eye(25), np.zeros(25)])
    models = AgeingDraws(np.eye(25)[0], np.append(np.full(24, 0.7), 0), rates + steps)
    forces = -np.diff(np.log(models.survival(ages)))
    plain = np.log(forces) @ deaths - forces @ exposure
    weights = poisson_weights(rate * ages).T.copy()
    (result,) = likelihood(
        rates[None] / rate, np.array([0.7 / rate]), weights, 1.0 * deaths[None], exposure[None]
    )
    assert result[-1] == pytest.approx(plain[-1])
    assert_allclose(result[:-1] / rate, (plain[:25] - plain[25:50]) / 2e-7, rtol=1e-5, atol=1e-3)


def lighter_than_the_table(states):
    """The centre for pensioners who die at 75% of a modern table, with their exposure and deaths by age."""
    basis = Basis(read_life_table("soa:3534"))
    force = basis.force(AGES, 2021)[0]
    exposure = 500 * np.exp(-force.cumsum(axis=1))
    expected = exposure * force
    experience = Experience.from_arrays(0.75 * expected, exposure, expected, ages=AGES, years=[2021])
    return Centre.of(states, basis, experience), exposure[..., 0], 0.75 * expected[..., 0]


@pytest.mark.parametrize(("states", "follows"), [(100, False), (400, True)])
def test_a_model_either_follows_lighter_mortality_or_fails_its_checks(states, follows):
    centre, exposure, deaths = lighter_than_the_table(states)

    def fitted(point):
        level, slope, curve = point[:, None, None] * [[[0.5]], [[0.2]], [[0.05]]]
        parameters = {"level": np.exp(level), "slope": slope, "curve": curve}
        forces = centre.forces(xr.Dataset({name: (("draw", "group"), x) for name, x in parameters.items()}))
        return (forces[0][:, AGES] * exposure)[0]

    # Roots of Poisson counts have a standard deviation of a half, so this is close to the posterior mode.
    mode = least_squares(lambda x: np.append(2 * (fitted(x) ** 0.5 - deaths**0.5), x), np.zeros(3)).x
    excess = fitted(mode).sum() / deaths.sum() - 1
    assert excess < 0.03 if follows else excess > 0.2
    assert [check.passed for check in centre.checks(AGES, exposure)] == [follows, follows]


@pytest.mark.sampler
def test_the_report_s_answer_says_when_there_are_too_few_states(update):
    (answer,) = fit.findings(update).answers
    assert "does not fit these data well. With 100 states" in answer.text
    assert "Raise `states`" in answer.text


@pytest.mark.sampler
def test_true_mortality_is_recovered_with_its_improvement(update):
    assert update.diagnostics.passed
    assert all(check.passed for check in update.diagnostics.fit if check.name.startswith("Deaths by"))
    table = update.to_dataframe()
    truth = np.ravel([(level, 0, 0) for level in LEVELS])
    assert np.all(np.abs(table["mean"] - truth) < 3.5 * table["sd"])
    logs = np.log(update.scenarios(BASIS, draws=500, seed=0).force(AGES, YEARS))
    errors = logs.mean(axis=0) - np.log(true_forces())
    assert np.abs(errors / logs.std(axis=0)).max() < 3.5
    assert logs.std(axis=0).max() < 0.04


@pytest.mark.sampler
def test_the_adjustment_and_the_predictions_cover_the_truth(update):
    cells, adjustment = update.experience.cells, update.adjustment()
    truth = (cells["exposure"] * true_forces()).sum(("age", "year")) / cells["expected"].sum(("age", "year"))
    assert np.all(np.abs(adjustment["mean"] - truth) < 3 * adjustment["sd"])
    assert np.all(update.adjustment_draws(prior=True).std("draw") > 10 * adjustment["sd"])
    predicted = update.predict(update.experience)
    assert (
        0.83
        < ((predicted["lower"] <= cells["deaths"]) & (cells["deaths"] <= predicted["upper"])).mean()
        < 0.98
    )


@pytest.mark.sampler
def test_posterior_ageing_models_are_those_behind_the_scenarios(update):
    models = update.ageing_draws("F", draws=20, seed=2)
    position = BASIS.grouping.labels.index("F")
    forces = update.scenarios(BASIS, draws=20, seed=2).force(np.arange(65, 130), 2021)[:, position, :, 0]
    by_hand = 1 + np.exp(-forces.cumsum(axis=1)).sum(axis=1)
    assert_allclose(annuity_value(models, 0.0, age=65), by_hand, rtol=1e-3)


@pytest.mark.sampler
def test_a_study_s_settings_describe_the_model_and_report_its_fit(update):
    from types import SimpleNamespace

    from matplotlib.figure import Figure

    from monitor.context import Context
    from monitor.updates.phase_type import PhaseTypeSettings

    priors = {"slope": {"distribution": "normal", "mean": 0, "sd": 0.01}}
    settings = PhaseTypeSettings(model="phase-type", states=STATES, priors=priors)
    model = settings.specification(Context(), BASIS)
    assert (model.states, model.priors.slope.sd, model.basis) == (STATES, 0.01, BASIS)
    findings, axes = settings.findings(SimpleNamespace(update=update)), Figure().subplots()
    level = findings.summary["phase_type"]["M"]["level"]
    assert level["lower"] < LEVELS[0] < level["upper"]
    findings.sections[0].blocks[-1].draw(axes)
    assert len(axes.lines[0].get_xdata()) == STATES
