import numpy as np
import pandas as pd
import pytest
from scipy import stats

from models.bayes.sampling import Sampler
from models.bayes.transitions.gamma import GammaTransitions
from models.bayes.transitions.smooth import SmoothTransitions
from models.errors import InputError
from models.multistate.experience import TransitionExperience
from models.multistate.intensities import MORTALITY, by_age
from models.multistate.markov import MarkovModel
from models.multistate.panel import Panel
from tests.models.multistate.sickness import LIMITS, RECOVERY, spells
from tests.support import shared

FALLING_SICK, RECOVERING = ("healthy", "sick"), ("sick", "healthy")
MODEL = MarkovModel({FALLING_SICK: 0.1, RECOVERING: 2.0, ("sick", "dead"): MORTALITY})
CAV = {("1", "2"): 0.12787, ("1", "4"): 0.0425, ("2", "1"): 0.22512, ("2", "3"): 0.34261}
CAV |= {("2", "4"): 0.04021, ("3", "2"): 0.13062, ("3", "4"): 0.30648}


def sickness(age):
    return 0.15 * np.exp(0.03 * (age - 45))


@pytest.fixture(scope="module")
def experience():
    stays = spells(np.linspace(25, 60, 6000), 5, sickness, seed=1)
    columns = (stays[name] for name in ("state", "to", "entry_age", "exit_age"))
    return TransitionExperience.from_spells(MODEL, *columns, durations=LIMITS)


def test_a_late_entry_is_cut_at_birthdays_and_bands_by_hand():
    seen = TransitionExperience.from_spells(MODEL, "sick", ["healthy", "sick"], 40.5, [42, 40.6], 0.1, LIMITS)
    np.testing.assert_allclose(seen.exposure[40:43, :, 1], [[0.25, 0.35, 0], [0, 0.4, 0.6], [0, 0, 0]])
    assert seen.events[41, 2, 1] == seen.events.sum() == 1
    crude = seen.crude().set_index("transition").loc["sick to healthy"]
    np.testing.assert_allclose(
        crude[["rate", "lower", "upper"]].astype(float) * 1.6, [1, 0.025318, 5.5716], 1e-4
    )


def test_the_gamma_posterior_is_the_conjugate_one():
    counts = TransitionExperience.from_counts(MODEL, "healthy", "sick", [40, 41], [12, 18], [100, 100])
    scenarios = GammaTransitions(prior_cv=0.5).fit(counts).scenarios(draws=5000, seed=1)
    rates = scenarios.rates(50).squeeze()
    assert stats.kstest(rates[:, 0] / 0.1, stats.gamma(4 + 30, scale=1 / (4 + 20)).cdf).pvalue > 0.01
    assert (rates[:, 1] == 2).all()
    assert scenarios.before_update().rates(50).squeeze()[0] == pytest.approx(0.1)


def test_recovery_by_duration_is_found_and_a_flat_model_is_flagged(experience):
    update = GammaTransitions(by_duration=[RECOVERING]).fit(experience)
    rates = update.scenarios(draws=2000, seed=1).rates(45).sel(transition="sick to healthy").squeeze()
    assert (abs(rates.mean("draw") - RECOVERY) < 3 * rates.std("draw")).all()
    assert [check.passed for check in update.diagnostics.fit] == [False, True]  # by age, by duration
    assert not GammaTransitions().fit(experience).diagnostics.fit[1].passed


@pytest.mark.sampler
def test_the_smooth_model_recovers_the_curves(experience):
    model = SmoothTransitions(by_duration=[RECOVERING], sampler=Sampler(draws=600, tune=300, chains=2))
    update, ages = model.fit(experience, seed=1), np.array([30, 45, 60])
    assert update.diagnostics.passed and update.diagnostics.fits
    rates = update.scenarios(draws=1200, seed=1).rates(ages)
    for found, truth in ((rates[:, :, 0, 0], sickness(ages + 0.5)), (rates[:, 1, :, 1], RECOVERY)):
        assert (abs(found.mean("draw") - truth) < 3 * found.std("draw")).all()
        assert (found.std("draw") < 0.1 * np.array(truth)).all()


def test_a_panel_has_the_likelihood_of_the_transition_matrices():
    model = MarkovModel(
        {FALLING_SICK: by_age(np.linspace(0, 1, 60)), RECOVERING: 90.0, ("sick", "dead"): 0.3}
    )
    panel = Panel.from_visits(model, [7, 7, 7], [45.2, 40.5, 43.1], ["dead", "healthy", "sick"], "dead")
    visit, before_death = model.probabilities(40.5, 2.6), model.probabilities(43.1, 2.1)
    likelihood = visit.loc["healthy", "sick"] * before_death.loc["sick", "sick"] * 0.3
    assert panel.log_likelihood() == pytest.approx(np.log(likelihood), rel=1e-9)


def test_a_panel_of_exact_deaths_has_the_conjugate_posterior():
    model, lifetimes = MarkovModel({("alive", "dead"): 0.1}), np.array([1.0, 2.5, 4.0, 7.5, 9.0, 3.0])
    ages, states = np.append(np.full(6, 60), 60 + lifetimes), ["alive"] * 8 + ["dead"] * 4
    update = GammaTransitions().fit(Panel.from_visits(model, [*range(6)] * 2, ages, states, "dead"))
    factors, exact = update.scenarios(draws=20_000, seed=1).factors, stats.gamma(4 + 4, scale=1 / (4 + 2.7))
    assert update.diagnostics.passed
    np.testing.assert_allclose(
        np.quantile(factors, [0.05, 0.5, 0.95]), exact.ppf([0.05, 0.5, 0.95]), rtol=0.03
    )


def test_the_published_likelihood_and_estimates_of_the_transplant_data():
    visits = pd.read_csv(shared("data/cav.csv"), dtype={"state": str})

    def panel(rates):
        return Panel.from_visits(
            MarkovModel(rates, "1234"), visits["PTNUM"], visits["years"], visits["state"], "4"
        )

    assert -2 * panel(CAV).log_likelihood() == pytest.approx(3968.798, abs=5e-4)
    assert panel(CAV).counts().to_numpy()[:3].tolist() == [
        [1367, 204, 44, 148],
        [46, 134, 54, 48],
        [4, 13, 107, 55],
    ]
    estimates = 0.2 * panel(dict.fromkeys(CAV, 0.2)).estimates()["factor"]
    np.testing.assert_allclose(estimates, list(CAV.values()), atol=1e-4)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: TransitionExperience.from_spells(MODEL, "ill", "healthy", 40, 41), "no state 'ill'"),
        (
            lambda: TransitionExperience.from_spells(MODEL, "healthy", "dead", 40, 41),
            "no transition from healthy",
        ),
        (lambda: TransitionExperience.from_spells(MODEL, "sick", "dead", 41, 40), "above zero, not -1"),
        (lambda: TransitionExperience.from_counts(MODEL, "sick", "dead", 40, 1, -2), "zero or more, not -2"),
        (lambda: Panel.from_visits(MODEL, [1, 1], [40, 41], ["dead", "sick"]), "does not allow"),
        (lambda: Panel.from_visits(MODEL, [1, 1], [40, 41], ["sick", "dead"]).log_likelihood(), "of its own"),
        (
            lambda: GammaTransitions(by_duration=[RECOVERING]).fit(
                TransitionExperience.from_counts(MODEL, "sick", "healthy", 40, 1, 2)
            ),
            "do not give the time in a state",
        ),
    ],
)
def test_faults_are_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
