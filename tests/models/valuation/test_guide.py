import numpy as np
import pytest

from models.mortality.basis import Basis
from models.valuation.cohorts import Cohorts
from models.valuation.guide import fill_whole_years
from models.valuation.lifetimes import Queue
from models.valuation.lives import Lives
from tests.models.valuation.plain import START, improving
from tests.models.valuation.test_lifetimes import BUMPY


@pytest.mark.parametrize("basis", [improving(), Basis(BUMPY)], ids=["smooth", "bumpy"])
@pytest.mark.parametrize("spread", [0, 0.05, 0.7])
def test_the_year_is_exact_however_near_a_number_is_to_its_end(basis, spread):
    random, count = np.random.default_rng(1), 3000
    age = 62.25 + spread * random.random(count)
    cohorts = Cohorts.of(basis, Lives.of(age, sex="M", start=START))
    table, queue = cohorts.hazards(basis)[0], Queue.of(cohorts.people)
    (run,) = queue.runs
    early, late = (table[run[name] + 1 :][: run["years"] + 1] for name in ("early", "late"))
    ends = early + queue.fraction[:, None] * (late - early)
    chosen = ends[np.arange(count), random.integers((ends < 20).sum(axis=1))]
    nearness = random.choice([-1, 1], count) * 10 ** random.uniform(-8, -1, count)
    hazards, years = (chosen * (1 + nearness)).astype(np.float32), np.empty(count, np.uint32)
    fill_whole_years(years, hazards, table, run, queue.fraction)
    np.testing.assert_array_equal(years, (ends <= hazards[:, None]).sum(axis=1))
