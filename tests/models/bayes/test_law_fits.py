from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.small_models import simulated_lives
from models.bayes.law_likelihood import fit_law
from models.bayes.law_model import MaximumLikelihoodLaw
from models.bayes.lifetime_mixture import log_likelihood
from models.errors import InputError
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.laws import Gompertz, Makeham, Weibull
from models.mortality.lifetimes import Lifetimes
from tests.models.bayes.portfolios import AGES, BASIS, IMPROVING, TABLE, failed, simulated
from tests.support import shared

TRUTHS = {"gompertz": Gompertz(86, 9), "makeham": Makeham(0.006, 87, 8), "weibull": Weibull(9, 85)}


def lives_under(law, size=20_000, seed=0):
    random = np.random.default_rng(seed)
    return simulated_lives(law, random.uniform(45, 90, size), 6, random)


@pytest.mark.parametrize(
    ("repeats", "sex", "mode", "dispersion", "likelihood"),
    [
        (True, "M", 86.369, 9.831, -6969.31),
        (True, "F", 92.163, 8.112, -3064.44),
        (False, "M", 86.114, 10.197, -5757.64),
        (False, "F", 91.707, 7.938, -2479.01),
    ],
)
def test_gompertz_fits_to_the_canadian_annuitants(repeats, sex, mode, dispersion, likelihood):
    couples = pd.read_csv(shared("data/canlifins.csv"))
    couples = couples if repeats else couples.drop_duplicates()
    entry, death = couples[f"EntryAge{sex}"], couples[f"DeathTime{sex}"]
    fitted = fit_law(
        Lifetimes(entry, entry + death.where(death > 0, couples["AnnuityExpiredM"]), death > 0), "gompertz"
    )
    assert (fitted.law.mode, fitted.law.dispersion) == pytest.approx((mode, dispersion), abs=6e-4)
    assert fitted.log_likelihood == pytest.approx(likelihood, abs=6e-3)


@pytest.mark.parametrize("name", TRUTHS)
def test_the_fit_is_the_maximum_of_the_likelihood_taken_life_by_life(name):
    lives = lives_under(TRUTHS[name])
    fitted = fit_law(lives, name)
    point, errors = np.array([*fitted.law.parameters.values()]), np.array([*fitted.standard_errors.values()])
    assert np.all(np.abs(point - [*TRUTHS[name].parameters.values()]) < 3 * errors)

    def at(move):
        return log_likelihood(type(fitted.law)(*(point + move)), lives)

    assert fitted.log_likelihood == pytest.approx(at(0), abs=1e-4)
    steps = np.diag(errors / 10)
    assert max(abs(at(step) - at(-step)) for step in steps) < 1e-3
    curvature = np.array([[at(a + b) - at(a - b) - at(b - a) + at(-a - b) for a in steps] for b in steps]) / 4
    np.testing.assert_allclose(np.sqrt(np.diag(np.linalg.inv(-curvature))) / 10, 1, rtol=0.05)


def test_makeham_falls_back_on_gompertz_when_the_constant_would_be_negative():
    lives = lives_under(Weibull(7, 85))
    makeham, gompertz = fit_law(lives, "makeham"), fit_law(lives, "gompertz")
    assert makeham.law.constant == 0
    assert makeham.law.mode == pytest.approx(gompertz.law.mode, abs=1e-3)
    assert makeham.draw(np.random.default_rng(0), 500)["constant"].min() >= 0


@pytest.mark.parametrize("died", [[0, 0, 0], [1, 0, 0], [0, 0, 1]])
def test_lives_that_show_no_slope_are_refused(died):
    with pytest.raises(InputError, match="do not show how mortality rises"):
        fit_law(Lifetimes([60, 70, 80], [61, 75, 85], died), "gompertz")


def test_cells_give_back_the_law_as_it_stood_and_the_basis_carries_it_forward():
    update = MaximumLikelihoodLaw("gompertz", IMPROVING).fit(simulated(0.8, lives=50_000, basis=IMPROVING))
    np.testing.assert_allclose(update.adjustment()["mean"], 0.8, atol=0.005)
    scenarios, points = update.scenarios(IMPROVING, draws=200, seed=0), ([65, 85], [2010, 2050])
    np.testing.assert_allclose(scenarios.central().force(*points) / IMPROVING.force(*points), 0.8, atol=0.012)
    assert not failed(update)
    assert scenarios.improves


def test_a_population_trend_is_carried_draw_by_draw():
    yearly = np.array([-0.01, -0.03])[:, None, None, None] * np.maximum(np.arange(2000, 2060) - 2020, 0)
    base = AdjustedScenarios(BASIS, BilinearFactor(Grouping(), np.ones((1, 1, 1, 1)), yearly, 2000), "trend")
    scenarios = MaximumLikelihoodLaw().fit(simulated()).scenarios(base, draws=2, seed=0)
    force = scenarios.force(80, [2020, 2030])[:, 0, 0]
    np.testing.assert_allclose(force[:, 1] / force[:, 0], np.exp([-0.1, -0.3]))
    assert scenarios.sources == {"level", "trend"}
    assert scenarios.hold("trend").sources == {"level"}


def test_the_verdict_rejects_a_law_of_the_wrong_shape():
    assert "Deaths by age (p-value)" in failed(MaximumLikelihoodLaw("weibull").fit(simulated(lives=5000)))


def test_a_group_without_exposure_is_refused():
    experience = simulated()
    cells = experience.cells.where(experience.cells["group"] == "F", 0)
    with pytest.raises(InputError, match="group M has no exposure"):
        MaximumLikelihoodLaw().fit(replace(experience, cells=cells))


@pytest.mark.parametrize("name", TRUTHS)
def test_the_scenarios_centre_on_the_fitted_law(name):
    with_constant = 1 + 0.005 / TABLE.force[AGES, None]
    update = MaximumLikelihoodLaw(name).fit(simulated(with_constant, lives=1_000_000))
    force = update.scenarios(BASIS, draws=200, seed=0).central().force(range(50, 131), 2030)[0, 1, :, 0]
    np.testing.assert_allclose(force, update.estimates["M"].law.forces()[50:], rtol=0.003)


@pytest.mark.parametrize("name", TRUTHS)
def test_the_draws_expect_the_deaths_that_were_seen_even_where_the_constant_is_near_zero(name):
    lives = lives_under(Gompertz(86, 9), size=600)
    estimate, deaths = fit_law(lives, name), lives.died.sum()
    drawn = estimate.curve.usual(estimate.draw(np.random.default_rng(1), 1000))
    laws = [type(estimate.law)(**{key: drawn[key][row, 0] for key in drawn}) for row in range(1000)]
    spans = lives.entry_age, lives.exit_age - lives.entry_age
    expected = np.array([-np.log(law.survival(*spans)).sum() for law in laws])
    assert expected.mean() == pytest.approx(deaths, rel=0.01)
    assert expected.std() == pytest.approx(deaths**0.5, rel=0.1)
