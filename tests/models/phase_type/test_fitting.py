import numpy as np
import pytest
from numpy.testing import assert_allclose

from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.factors import AdjustedScenarios, BilinearFactor
from models.mortality.groups import Grouping
from models.mortality.improvement import ImprovementScale
from models.mortality.laws import DeMoivre, Gompertz
from models.mortality.table import LifeTable
from models.phase_type.bridge import Bridge, match
from models.phase_type.fitting import fit_table
from models.phase_type.values import annuity_value
from monitor.inputs.basis import read_life_table
from tests.support import shared

PENSION_AGES = np.arange(60, 86)


def summed_annuity(q, rate):
    """From the probabilities of death in each year to come, along the last axis."""
    return 1 + np.cumprod((1 - q) / (1 + rate), axis=-1).sum(axis=-1)


def swedish_cohort():
    rows = [line.split() for line in shared("data/hmd_SWE_mltcoh_1x1.txt").read_text().splitlines()]
    return LifeTable([float(row[3]) for row in rows if row[:1] == ["1911"] and row[3] != "."])


@pytest.mark.parametrize(
    "table",
    [
        swedish_cohort,
        lambda: read_life_table("soa:3534"),
        lambda: read_life_table("soa:3533"),
        DeMoivre(105).table,
    ],
    ids=["Sweden 1911", "Pri-2012 men", "Pri-2012 women", "de Moivre"],
)
def test_annuities_at_pension_ages_are_within_one_percent(table):
    table = table()
    fit = fit_table(table)
    for rate in (0.0, 0.06, 0.03):
        own = [summed_annuity(table.q[age - table.first_age :], rate) for age in PENSION_AGES]
        errors = np.abs(annuity_value(fit.model, rate, age=PENSION_AGES) / own - 1)
        assert errors.max() < 0.01
    assert errors.max() <= fit.mismatch + 1e-9 < 0.01


def test_too_few_states_show_in_the_mismatch():
    assert fit_table(Gompertz(88, 9).table(), states=50).mismatch > 0.05


def test_each_draw_is_matched_along_its_cohort():
    random, ages = np.random.default_rng(0), np.arange(131)
    basis = Basis(
        {"F": Gompertz(89, 9).table(), "M": Gompertz(85, 10).table()}, ImprovementScale([0.01]), 2020
    )
    shapes = np.column_stack([np.ones(131), (np.clip(ages, 55, 95) - 75) / 20])[None, None]
    factor = BilinearFactor(Grouping(), shapes, random.normal(0, [[0.12], [0.04]], (40, 1, 2, 1)))
    scenarios = AdjustedScenarios(basis, factor)
    matched = match(scenarios, Bridge(group="M", start=2025.0, cohort_age=60))
    q = scenarios.rates(ages[70:], 2035 + ages[:-70]).sel(group="M").values
    own = summed_annuity(np.diagonal(q, axis1=1, axis2=2), 0.03)
    values = annuity_value(matched.models, 0.03, age=70)
    assert np.all(np.abs(values / own - 1) <= matched.mismatch + 1e-9)
    assert matched.mismatch.max() < 0.01
    assert_allclose(values.std(), own.std(), rtol=0.02)


@pytest.mark.parametrize(
    ("work", "message"),
    [
        (lambda table: match(Basis({"F": table, "M": table})), "set `group` to F or M"),
        (lambda table: match(Basis(table), Bridge(group="men")), "not 'men'"),
        (lambda table: match(None), "no mortality"),
        (lambda table: fit_table(table, states=5), "from 20 to 1,000"),
        (lambda table: fit_table(LifeTable([1.0], 60)), "q below 0.86"),
    ],
)
def test_bad_input_is_explained(work, message):
    with pytest.raises(InputError, match=message):
        work(Gompertz(85, 10).table())
