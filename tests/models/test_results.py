"""Every result prints, tabulates and plots its own numbers."""

import inspect
import io
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from models.bayes.poisson_gamma import PoissonGamma
from models.bayes.verdict import Check, Diagnostics
from models.errors import InputError
from models.mortality.basis import Basis
from models.mortality.improvement import ImprovementScale
from models.mortality.table import LifeTable
from models.results import Displayed
from tests import interface
from tests.models import samples

# What a script supplies, with its subclasses, and two single figures. Every other public class is a result.
NOT_RESULTS = """
    AnnualClaims Bridge CorrelatedIntensities DeathRateCut Exception ExitRates ExitsFromAge Expenses Factor
    FluidCosts GammaClock GammaTransitions GeometricCosts Grouping ImprovementScale Intensity IntensityModel
    InterestModel Law Liability Lifetimes Lives Market MarkovModel MortalityOption ObservedExits Panel Payable
    PensionPlan Pensioners PoissonClaims Policy PopulationModel Prior Priors Sampler Seats SmoothTransitions
    TransitionIntensity Treatment UpdatingModel YearlyCosts Check Estimate
""".split()  # noqa: SIM905


def adjustment(update):
    return update.adjustment()[["mean", "lower", "upper"]].to_dataarray()


def ends(draws):
    return np.quantile(draws, [0.0005, 0.9995])


def with_band(draws):
    return [np.mean(draws, axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)]


def cdf_ends(law):
    lower, upper = law.quantile([0.0005, 0.9995])
    return law.cdf([lower - 0.03 * (upper - lower), upper + 0.03 * (upper - lower)])


# Numbers that each plot must hold, worked out from the result's attributes and not from its table.
DRAWN = {
    "AdjustedScenarios": lambda own: with_band(own.rates([60, 80], [2030]).values),
    "AgeCosts": lambda own: with_band(own.costs),
    "AgeingDraws": lambda own: own.deaths[0],
    "Basis": lambda _: 1 - samples.LAW.survival([60, 80], 1),
    "BetaBinomialUpdate": adjustment,
    "ClockMoments": lambda own: np.sqrt(own.variance),
    "CohortPanel": lambda own: own.rates[[0, -1]],
    "Consumption": lambda own: [*own.spending([0, 20]), own.flat_level],
    "ContributionRates": lambda own: own.by_age[0],
    "CorrelatedCohorts": lambda own: np.sqrt([own.covariance[:, 0, 0], own.hedged_variance(own.holding())]),
    "CostCurve": lambda own: own.sample(draws=2000).mean(axis=0)[20:80],
    "CostDistribution": cdf_ends,
    "Credibility": lambda own: own.table[["ratio", "buhlmann_adjustment"]],
    "DeathStrains": lambda own: own.q @ own.strain,
    "Diagnostics": lambda own: range(len(own.fit)),
    "DiscountScenarios": lambda own: with_band(np.exp(own.forces[:, :5]) - 1),
    "EstimatedLawUpdate": adjustment,
    "Experience": lambda own: own.totals("group")["deaths"] / own.totals("group")["expected"],
    "Failure": lambda own: own.probability,
    "Flows": lambda own: with_band(own.outflow),
    "Funding": lambda own: [own.assets_needed(0.995, 3, event=e).value for e in ("failure", "running_out")],
    "GammaUpdate": lambda own: own.to_dataframe()[["mean", "lower", "upper"]],  # checked below
    "Hedge": lambda own: [ends(own.values), ends(own.unhedged)],
    "Instrument": lambda own: with_band(own.payoffs),
    "IntensityFit": lambda own: own.draws_of("force")[0, [0, -1]],
    "IntensityPaths": lambda own: with_band(own.survival),
    "LatticeDistribution": cdf_ends,
    "LawEstimate": lambda own: own.law.hazard([70, 90]),
    "LifeTable": lambda own: own.q[:100],
    "LifetimeMixture": lambda own: own.density([60, 85]),
    "LifetimeMoments": lambda own: own.level / own.variance,
    "LongRun": lambda own: own.replacement_effect()[["inflow", "outflow"]],
    "Match": lambda own: own.models.deaths[0],
    "MaximumLikelihoodFit": lambda own: own.parameters.period_index,
    "MomentEstimates": lambda own: own.residuals,
    "Moments": lambda own: own.variance["process"] / own.sd**2,
    "OneYear": lambda own: [*ends(own.losses), own.value_at_risk().value],
    "OptionPrices": lambda own: [own.call, own.put, own.put + 1.959964 * own.standard_errors["put"]],
    "Paths": lambda own: (own.states == 1).sum(axis=0),
    "PhaseType": lambda own: own.survival(own.mean + 3 * own.sd),
    "PoissonGammaUpdate": lambda own: own.shape / own.rate,
    "Population": lambda own: own.rates[..., [0, -1]],
    "PopulationFit": lambda own: own.population.rates[0, 4],
    "Projection": lambda own: [own.contributions, own.outflow],
    "Replication": lambda own: np.concatenate([*own.value, *own.underlying]),
    "Risks": lambda own: own.given_rates["insurance"] / own.variance,
    "ScenarioSetUpdate": adjustment,
    "SurvivorIndex": lambda own: with_band(own.survival[..., :10]),
    "TableFit": lambda own: 1 - np.exp(-np.array([own.forces, own.model.scenarios().forces[0, 0]])[:, 60:90]),
    "TransitionExperience": lambda _: [12 / 4000, 30 / 200],
    "TransitionScenarios": lambda own: with_band(own.rates([50]).values),
    "Valuation": lambda own: [*ends(own.values), *ends(own.before.values), own.quantile(0.995).value],
    "ValueDraws": lambda own: with_band(own.payments[:, :10]),
}


@pytest.fixture(scope="module")
def results():
    return samples.results()


def plotted(result):
    axes = Figure().add_subplot()
    assert result.plot(ax=axes) is axes.figure
    return axes


def numbers(axes):
    parts = [line.get_xydata() for line in axes.lines]
    parts += [path.vertices for collection in axes.collections for path in collection.get_paths()]
    parts += [bar.get_data().edges if isinstance(bar, StepPatch) else bar.get_width() for bar in axes.patches]
    return np.concatenate([np.ravel(part) for part in parts])


def test_every_public_class_is_a_result_or_is_known_not_to_be(results):
    public = [
        thing
        for module, names in interface.public_names().items()
        for thing in names.values()
        if module.startswith("models") and inspect.isclass(thing)
    ]
    kinds = [kind for kind in public if not {base.__name__ for base in kind.__mro__} & set(NOT_RESULTS)]
    assert [kind.__name__ for kind in kinds if not issubclass(kind, Displayed)] == []
    assert {kind.plot for kind in kinds} == {Displayed.plot}
    # Those that need a sampler print and draw as any other update does.
    tried = {(type(result)._draw, type(result).__repr__) for result in results.values()}
    assert [kind.__name__ for kind in kinds if (kind._draw, kind.__repr__) not in tried] == []
    assert set(results) == set(DRAWN)


@pytest.mark.parametrize("name", DRAWN)
def test_a_result_has_a_repr_a_table_and_a_plot_of_its_own_numbers(results, name):
    result = results[name]
    lines, table = repr(result).splitlines(), result.to_dataframe()
    assert (lines[0][0], lines[0][-1]) == ("<", ">") and len(lines) < 30
    assert not any(noise in repr(result) for noise in (" at 0x", "array(", "e+0", "nan"))
    assert isinstance(table, pd.DataFrame) and not table.empty
    assert "<table" in result._repr_html_() and len(result._repr_html_()) < 20_000
    drawn, wanted = numbers(plotted(result)), np.ravel(DRAWN[name](result))
    assert wanted.size and np.isclose(wanted[:, None], drawn, rtol=1e-9, atol=0).any(axis=1).all()


def test_a_transitions_factor_is_that_of_its_gamma_posterior(results):
    update = results["GammaUpdate"]
    shape, rate = (part[0, update.updated] for part in (update.shape, update.rate))
    np.testing.assert_allclose(update.to_dataframe()[["mean", "sd"]].T, [shape, shape**0.5] / rate, rtol=0.04)


def test_the_table_of_a_basis_is_for_the_year_asked_and_for_the_ages_that_have_rates():
    basis = Basis(LifeTable([0.1, 0.2, 1.0], first_age=90), ImprovementScale(0.02), base_year=2020)
    q = basis.to_dataframe(year=2021)["mean"].droplevel("group").to_dict()
    assert q == pytest.approx({(90, 2021): 0.098, (91, 2021): 0.196, (92, 2021): 1})
    with pytest.raises(InputError, match="whole number"):
        basis.to_dataframe(year=2021.5)


def test_a_users_text_stays_text(results):
    update = results["PoissonGammaUpdate"]
    for result in (update, update.scenarios(Basis(samples.LAW.table()), draws=20, seed=1)):
        with mpl.rc_context({"svg.fonttype": "none"}):
            plotted(result).figure.savefig(picture := io.StringIO(), format="svg")
        assert ">$5k to $10k</text>" in picture.getvalue()
        assert "<b>" not in result._repr_html_() and "&lt;b&gt;&amp;more" in result._repr_html_()


def test_a_plot_says_when_it_leaves_groups_out():
    update = PoissonGamma().fit(samples.experience([f"band {number}" for number in range(20)]))
    assert plotted(update).get_xlabel().endswith("(16 of 20 shown)")
    scenarios = update.scenarios(Basis(samples.LAW.table()), draws=20, seed=1)
    assert plotted(scenarios).get_ylabel().endswith("(8 of 20 shown)")


def test_a_failed_check_is_shown_with_its_advice():
    diagnostics = Diagnostics(sampler=(Check("R-hat", 1.2, "at most 1.01", False, "Run longer chains."),))
    assert repr(diagnostics).startswith("<Diagnostics: 1 of 1 checks failed>")
    assert repr(diagnostics).endswith("Run longer chains.")
    assert plotted(diagnostics).texts[0].get_text() == "R-hat: 1.2 (at most 1.01)"
    assert repr(Diagnostics()) == "<Diagnostics: 0 of 0 checks failed>"


def test_a_plot_makes_its_own_figure_and_leaves_the_users_style_alone(results):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    style, figure = dict(mpl.rcParams), results["Valuation"].plot()
    assert figure.axes[0].get_xlabel() == "Present value" and dict(mpl.rcParams) == style
    with pytest.raises(InputError, match="one set of Matplotlib axes, not Figure"):
        results["Valuation"].plot(figure)
    pyplot.close(figure)


def test_matplotlib_is_not_imported_until_something_is_plotted():
    script = (
        "import sys; from models.mortality.table import LifeTable; table = LifeTable([0.1, 1.0]); "
        "table._repr_html_(); assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
