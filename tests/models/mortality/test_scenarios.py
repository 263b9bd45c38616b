import numpy as np
import pytest

from models.errors import InputError
from models.interest.discount import DiscountScenarios, FlatRate
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.table import LifeTable

BASIS = Basis({"M": LifeTable([0.2, 0.6, 1], 60), "F": LifeTable([0.1, 0.5, 1], 60)})


def test_a_factor_multiplies_the_force_or_on_request_the_probability():
    doubled = BilinearFactor.flat(2)
    on_force = AdjustedScenarios(BASIS, doubled).rates([60, 61], 2020).sel(group="M")
    on_q = AdjustedScenarios(BASIS, doubled, form="probability").rates([60, 61], 2020).sel(group="M")
    np.testing.assert_allclose(on_force.values.ravel(), [0.36, 0.84])
    np.testing.assert_allclose(on_q.values.ravel(), [0.4, 1])


@pytest.mark.parametrize("form", ["force", "probability"])
def test_no_factor_reopens_a_closed_table(form):
    assert (AdjustedScenarios(BASIS, BilinearFactor.flat(0.01), form=form).rates([62, 140], 2020) == 1).all()


def test_a_table_by_sex_and_a_factor_by_band_give_every_combination():
    factor = BilinearFactor.flat([[1, 2]], Grouping.of({"band": ["high", "low"]}))
    rates = AdjustedScenarios(BASIS, factor).rates(60, 2020).squeeze().to_series().to_dict()
    assert rates == pytest.approx({"M/high": 0.2, "M/low": 0.36, "F/high": 0.1, "F/low": 0.19})


def test_a_block_is_a_slice_of_the_whole_and_the_last_year_continues():
    rng = np.random.default_rng(0)
    factor = BilinearFactor(Grouping(), rng.normal(size=(6, 1, 131, 2)), rng.normal(size=(6, 1, 2, 3)), 2020)
    scenarios = AdjustedScenarios(BASIS, factor)
    whole = scenarios.force([60, 61], [2021, 2022, 2050])
    np.testing.assert_array_equal(scenarios.force([60, 61], [2021, 2022, 2050], slice(2, 4)), whole[2:4])
    np.testing.assert_array_equal(whole[..., 1], whole[..., 2])
    assert whole[3, 0, 0, 0] == pytest.approx(
        -np.log(0.8) * np.exp(factor.loadings[3, 0, 60] @ factor.indices[3, 0, :, 1])
    )


def test_a_projection_from_mid_year_blends_calendar_years():
    basis = Basis(LifeTable([0.1], 60), ImprovementScale([0.5]), base_year=2020)
    blended = -0.75 * np.log(0.9) - 0.25 * np.log(0.95)
    assert basis.projected_force(60, 2020.25, 1).item() == pytest.approx(blended)


def test_an_unknown_group_and_unequal_draws_are_refused():
    with pytest.raises(InputError, match="no mortality for sex 'X'; there is for M, F"):
        BASIS.grouping.locate({"sex": ["M", "X"]}, 2)
    with pytest.raises(InputError, match="2 draws and the factor 3"):
        AdjustedScenarios(
            AdjustedScenarios(BASIS, BilinearFactor.flat([1, 2])), BilinearFactor.flat([1, 2, 3])
        )


def test_discount_factors_compound_each_years_force():
    np.testing.assert_allclose(FlatRate(0.04).mean([0, 0.5, 10]), 1.04 ** -np.array([0, 0.5, 10]))
    paths = DiscountScenarios([[0.01, 0.03], [0.02, 0.05]])
    np.testing.assert_allclose(np.log(paths.factors([1.5, 4])), [[-0.025, -0.1], [-0.045, -0.17]])
    np.testing.assert_allclose(paths.central().factors([1, 2])[0], paths.factors([1, 2]).mean(axis=0))
    with pytest.raises(InputError, match=r"write 4% as 0\.04"):
        FlatRate(4)
