import numpy as np
import pytest
from scipy import stats

from models.errors import InputError
from models.risk import measures

NORMAL_QUANTILE = stats.norm.ppf(0.99)


@pytest.mark.parametrize(
    ("measure", "truth"),
    [
        (measures.mean, 0.0),
        (measures.variance, 1.0),
        (lambda draws: measures.quantile(draws, 0.99), NORMAL_QUANTILE),
        (lambda draws: measures.tail_mean(draws, 0.99), stats.norm.pdf(NORMAL_QUANTILE) / 0.01),
    ],
    ids=["mean", "variance", "quantile", "tail mean"],
)
def test_estimates_centre_on_the_truth_and_scatter_by_their_standard_error(measure, truth):
    estimates = [measure(draws) for draws in np.random.default_rng(1).normal(size=(400, 5000))]
    values = np.array([estimate.value for estimate in estimates])
    assert values.mean() == pytest.approx(truth, abs=0.25 * values.std())
    assert np.mean([estimate.standard_error for estimate in estimates]) == pytest.approx(
        values.std(), rel=0.12
    )


def test_a_tail_mean_takes_only_its_share_of_an_atom():
    draws = np.repeat([0.0, 100.0], [990, 10])
    assert measures.tail_mean(draws, 0.95).value == pytest.approx(20)


@pytest.mark.parametrize(
    ("draws", "level", "message"),
    [([1, 2], 99.5, "between 0 and 1"), ([1], 0.5, "at least 2 draws"), ([1, np.nan], 0.5, "finite")],
)
def test_bad_input_is_refused(draws, level, message):
    with pytest.raises(InputError, match=message):
        measures.quantile(draws, level)
