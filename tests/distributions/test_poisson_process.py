import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from desim import MRG32k3a, PoissonProcess, UsageError
from desim._distributions.base import hazard_functions
from support.goodness_of_fit import assert_counts_fit, assert_fits

DAY = PoissonProcess(times=[1, 2, 4, 5], rates=[0.5, 0, 1.5])
DAYS = PoissonProcess(times=[1, 2, 4, 5], rates=[0.5, 0, 1.5], repeat=True)


def test_rates_and_expected_counts():
    assert [DAY.rate(t) for t in (0, 1, 2, 4.5, 5, 6)] == [0, 0.5, 0, 1.5, 0, 0]
    assert [DAYS.rate(t) for t in (5, 6, 9.5)] == [0, 0.5, 1.5]
    assert (DAY.expected(), DAY.expected(1.5, 4.5)) == (2, 1)
    assert (DAYS.expected(1.5, 14.5), DAYS.expected()) == (5, math.inf)


def test_a_table_that_repeats_with_no_arrivals_expects_none():
    assert PoissonProcess(times=[0, 1], rates=[0], repeat=True).expected() == 0


def test_one_endless_piece_is_the_exponential_law():
    law, reference = PoissonProcess(times=[0, math.inf], rates=[2]), stats.expon(scale=0.5)
    x = np.array([-1, 0.1, 1, 30])
    for name in "cdf", "sf", "logsf", "logpdf":
        np.testing.assert_allclose(getattr(law, name)(x), getattr(reference, name)(x))
    assert_fits(law.sample(MRG32k3a(), 5000), reference)


def test_the_first_arrival_skips_gaps_and_may_never_come():
    first = DAY.sample(MRG32k3a(), 10_000)
    counts = np.bincount(np.searchsorted([1, 1.5, 2, 4, 4.5, 5, 1e300], first), minlength=8)
    assert counts[[0, 3, 6]].tolist() == [0, 0, 0]
    survival = np.exp([0, -0.25, -0.5, -1.25, -2, -np.inf])
    assert_counts_fit(counts[[1, 2, 4, 5, 7]], -np.diff(survival))


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 1000))
def test_the_inverse_hazard_lands_where_the_area_is_reached(area):
    integral, inverse, table = hazard_functions(DAYS)
    assert integral(inverse(area, table), table) == pytest.approx(area, abs=1e-9)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"times": [0, 1], "rates": [1, 2]}, "one more time than rates"),
        ({"times": [0, 2, 1], "rates": [1, 2]}, "must increase"),
        ({"times": [0, 1], "rates": [-1]}, "rate must be at least 0"),
        ({"times": [0, math.nan], "rates": [1]}, "finite"),
        ({"times": [0, math.inf], "rates": [1], "repeat": True}, "finite time"),
    ],
)
def test_bad_tables(table, words):
    with pytest.raises(UsageError, match=words):
        PoissonProcess(**table)
