import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from models.errors import InputError
from models.mortality.laws import DeMoivre, Gompertz, Logistic, Makeham, Weibull
from models.mortality.scenarios import CERTAIN_DEATH, StaticScenarios

LAWS = [Gompertz(86, 10), Makeham(5e-4, 88, 9), Weibull(8, 85), DeMoivre(100), Logistic(2e-6, 1.13)]


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_cumulative_hazard_is_the_integral_of_the_hazard(law):
    integral = quad(law.hazard, 64.3, 71.8, points=range(65, 72))[0]
    assert law.cumulative_hazard(64.3, 7.5) == pytest.approx(integral, rel=1e-9)
    assert law.survival(0, 0) == 1


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_the_table_has_the_survival_of_the_law_at_whole_ages(law):
    assert law.table().survival(40, [1, 25, 55]) == pytest.approx(law.survival(40, [1, 25, 55]), rel=1e-12)


def test_weibull_and_gompertz_agree_with_scipy():
    assert Weibull(8, 85).survival(0, 70) == pytest.approx(stats.weibull_min(8, scale=85).sf(70))
    assert Gompertz(86, 10).survival(0, 70) == pytest.approx(stats.gompertz(np.exp(-8.6), scale=10).sf(70))


def test_makeham_gives_the_standard_ultimate_life_table():
    """Dickson, Hardy and Waters: 100,000 lives at age 20 leave 94,579.7 at 65."""
    law = Makeham.from_coefficients(0.00022, 2.7e-6, 1.124)
    assert 100_000 * law.survival(20, 45) == pytest.approx(94_579.7, abs=0.05)
    assert law.hazard(70) == pytest.approx(0.00022 + 2.7e-6 * 1.124**70)


def test_the_logistic_law_gives_the_odds_of_death():
    q = Logistic(2e-6, 1.13).table().q[80]
    assert q / (1 - q) == pytest.approx(2e-6 * 1.13**80)


def test_de_moivre_ends_at_its_limit():
    law = DeMoivre(100)
    assert law.survival([60, 60, 105], [10, 50, 1]) == pytest.approx([0.75, 0, 0])
    assert (law.table().last_age, law.table().q[-1]) == (99, 1)


@pytest.mark.parametrize("law", LAWS, ids=repr)
def test_draws_of_a_parameter_give_draws_of_the_forces(law):
    name, value = next(iter(law.parameters.items()))
    forces = type(law)(**law.parameters | {name: np.array([[1.1 * value], [value]])}).forces()
    assert StaticScenarios(forces).draws == 2
    np.testing.assert_allclose(forces[1, 0], law.forces())
    assert forces[0, 0, 70] != forces[1, 0, 70]


def test_a_steep_law_does_not_overflow():
    assert Gompertz(80, 0.01).forces()[[0, 129]].tolist() == [0, CERTAIN_DEATH]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Gompertz(86, -1), "dispersion of the Gompertz law must be above zero"),
        (lambda: Gompertz([80, 90], [8, 9, 10]), "differ in shape"),
        (lambda: Gompertz.from_coefficients(1e-5, 0.1), "above 1"),
        (lambda: Gompertz([80, 90], 10).table(), "one value of each"),
        (lambda: Weibull(8, 85).survival(60, -1), "zero or more"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
