from datetime import date

import numpy as np
import pandas as pd
import pytest

import monitor
from models.errors import InputError
from models.interest.ar1 import AR1, fit_ar1
from monitor.context import Context
from monitor.study import load_study
from tests.support import shared

ANNUITY = {"name": "pensions", "file": pd.DataFrame({"age": [30.0, 65.0], "amount": [100, 100]})}


def study(**interest):
    return {
        "study": {"draws": 400},
        "basis": {"table": "soa:830"},
        "interest": interest,
        "liability": [ANNUITY],
    }


def read(context=None, **keys):
    return load_study(study(**keys)).interest.read(context or Context())


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "rates.csv").write_text(text, "utf-8")
        return tmp_path / "rates.csv"

    return write


@pytest.mark.parametrize(
    ("keys", "model"),
    [
        ({"rate": 0.04}, "flat"),
        ({"rates": [0.04]}, "schedule"),
        ({"file": "curve.csv"}, "curve"),
        ({"rate": 0.04, "phi": 0.9, "sigma": 0.01}, "ar1"),
        ({"file": "curve.csv", "volatility": 0.1}, "tree"),
    ],
)
def test_the_keys_tell_the_model(keys, model):
    assert load_study(study(**keys)).interest.model == model


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("maturity,rate\n1,0.02\n10,0.031\n", {"unit": "decimal"}),
        ("maturity,rate\n10,3.1\n0,1.9\n1,2\n", {"unit": "percent"}),
        ("maturity,rate\n1,2%\n10,3.1%\n", {}),
        ("maturity,rate\n1,2%\n10,3.1%\n", {"unit": "percent"}),
        ("Term (months),Spot rate (%)\n12,2\n120,3.1\n", {"unit": "percent"}),
        ("Laufzeit;Zins\n12M;2,0 %\n10Y;3,1 %\n", {}),
        ("maturity,USD,GBP\n1,5%,2%\n10,5%,3.1%\n", {"curve": "GBP"}),
        ("maturity,rate\n1,1.98026273%\n10,3.0529205%\n", {"compounding": "continuous"}),
    ],
)
def test_spellings_of_one_curve(written, text, keys):
    context = Context()
    curve = read(context, file=written(text), **keys)
    np.testing.assert_allclose(curve.mean([1, 10]), [1.02**-1, 1.031**-10])
    assert not context.readings[0].warnings


def test_unmarked_decimals_are_never_taken_in_silence(written):
    context = Context()
    assert read(context, file=written("maturity,rate\n1,0.02\n")).rates == [0.02]
    assert "read as decimals" in context.readings[0].warnings[0]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("maturity,rate\n1,0.05\n2,0.45\n", {}, "row 3.*percentage or a decimal"),
        ("maturity,rate\n1,2%\n2,0.03\n", {}, "row 3.*percentage or a decimal"),
        ("maturity,rate\n1,2.5\n", {"unit": "decimal"}, "row 2.*100% or more"),
        ("maturity,rate (%)\n1,2.5\n", {"unit": "decimal"}, "contradicts"),
        ("maturity,rate\n1,2%\n1,3%\n", {}, "row 3.*twice"),
        ("maturity,rate\n2030,2%\n", {}, "row 2.*years from the valuation date"),
        ("maturity,rate\n6M,2%\n2,2%\n", {}, "row 3.*like 10Y"),
        ("year,rate\n2001,2%\n2003,3%\n", {"model": "ar1"}, "row 3.*none left out"),
        ("year,rate\n2001,2%\n", {"phi": 0.9}, "not both"),
        ("maturity,rate\n1,2%\n", {"volatility": 0.1, "rate": 0.02}, "either"),
    ],
)
def test_doubtful_files_are_refused(written, text, keys, message):
    with pytest.raises(InputError, match=message):
        read(file=written(text), **keys)


def test_past_rates_in_any_order_give_the_estimated_model():
    rates = np.expm1(AR1(0.04, 0.7, 0.01).scenarios(draws=1, seed=1).forces[0, :40])
    past = pd.DataFrame({"year": np.arange(1985, 2025), "rate": rates})[::-1]
    assert read(model="ar1", file=past, unit="decimal") == fit_ar1(rates)


def test_the_layout_of_eiopa(written):
    file = written(
        ",Main menu,Atlantis,Utopia\n,,AT_30_6_2024_SWP,UT_30_6_2024_GOV\n,Coupon_freq,1,0\n,LLP,20,10\n"
        ",UFR,3.3,3.3\n,VA,,\n,1,0.01,0.02\n,2,,0.03\n"
    )
    context = Context(valuation_date=date(2024, 12, 31))
    assert read(context, file=file, curve="ut").rates.tolist() == [0.02, 0.03]
    assert "that of 30 June 2024" in context.readings[0].warnings[0]
    for curve, message in ((None, "Atlantis, Utopia"), ("Utopya", "mean `Utopia`"), ("AT", "row 8")):
        with pytest.raises(InputError, match=message):
            read(file=file, curve=curve)


def test_the_published_workbook_of_eiopa():
    file = shared("data/EIOPA_RFR_20221231_Term_Structures.xlsx")
    years, published = np.array([1, 10, 20, 150]), np.array([0.03176, 0.03092, 0.02765, 0.03284])
    np.testing.assert_allclose(read(file=file, curve="Euro").mean(years), (1 + published) ** -years)
    assert read(file=file, curve="EUR", sheet="Spot_NO_VA_shock_UP").rates[0] == pytest.approx(0.05399)


@pytest.mark.parametrize(("phi", "warned"), [(0.8, False), (0.985, True)])
def test_the_report_warns_when_the_value_rests_on_rare_paths(phi, warned):
    result = monitor.run(study(rate=0.02, phi=phi, sigma=0.01))
    found = result.study.interest.findings(result)
    assert bool(found.answers) == warned
    assert found.sheets["Interest"].discount_factor[0] == pytest.approx(1 / 1.02)
    assert result.total.variance["interest"] > 0
