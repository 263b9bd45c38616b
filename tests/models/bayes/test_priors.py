import numpy as np
import pytest
from scipy import stats

from models.bayes.dynamic import DynamicPriors
from models.bayes.priors import Beta, Gamma, HalfNormal, LogNormal, Normal
from models.errors import InputError

LAWS = [
    (Normal(-1, 2), stats.norm(-1, 2)),
    (HalfNormal(0.3), stats.halfnorm(scale=0.3)),
    (LogNormal(2, 0.5), stats.lognorm(0.5, scale=2)),
    (Gamma(3, 200), stats.gamma(3, scale=1 / 200)),
    (Beta(2, 5), stats.beta(2, 5)),
]


@pytest.mark.parametrize(("prior", "law"), LAWS, ids=lambda value: type(value).__name__)
def test_a_prior_is_the_law_that_it_names(prior, law):
    values = prior.quantile([0.01, 0.5, 0.9])
    assert law.cdf(values) == pytest.approx([0.01, 0.5, 0.9])
    assert np.diff(prior.log_density(values)) == pytest.approx(np.diff(law.logpdf(values)))
    assert stats.kstest(prior.draw(np.random.default_rng(1), 2000), law.cdf).pvalue > 0.01


@pytest.mark.sampler
@pytest.mark.parametrize(("prior", "law"), LAWS, ids=lambda value: type(value).__name__)
def test_its_pymc_variable_has_the_same_density(prior, law):
    import pymc as pm

    with pm.Model():
        density = pm.logp(prior.variable("x"), law.mean()).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(law.logpdf(law.mean()), rel=1e-5)


def test_priors_are_replaced_by_name_from_a_script_or_a_study():
    priors = DynamicPriors().replace(
        level=Normal(-0.1, 0.1), walk_sd={"distribution": "half-normal", "scale": 1}
    )
    assert priors == DynamicPriors(level=Normal(-0.1, 0.1), walk_sd=HalfNormal(1))
    assert "walk_sd ~ HalfNormal(scale 1)" in str(priors)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"levle": Normal(0, 1)}, "no prior 'levle'; the priors are level"),
        ({"walk_sd": Normal(0, 1)}, "'walk_sd' must lie on positive numbers"),
        ({"level": Gamma(1, 1)}, "'level' must be normal"),
        ({"level": 0.3}, "Give a `distribution`"),
        ({"level": {"distribution": "normal", "sd": 1}}, "takes mean and sd, but was given sd"),
        ({"level": {"distribution": "normal", "mean": 0, "sd": 0}}, "prior 'level'.*must be above zero"),
        ({"level": {"distribution": "normal", "mean": "0", "sd": 1}}, "must be a number, not '0'"),
    ],
)
def test_a_bad_prior_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        DynamicPriors().replace(**changes)
