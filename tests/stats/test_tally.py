import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim.stats import Tally


def one_by_one(values):
    tally = Tally()
    for value in values:
        tally.add(value)
    return tally


@settings(derandomize=True, deadline=None)
@given(st.lists(st.floats(-1e6, 1e6), min_size=2), st.integers(0, 10))
def test_adding_and_merging_agree_with_numpy(values, cut):
    tally = one_by_one(values[:cut]) + Tally(values[cut:])
    assert (tally.n, tally.min, tally.max) == (len(values), min(values), max(values))
    assert tally.mean == pytest.approx(np.mean(values), abs=1e-8)
    assert tally.variance == pytest.approx(np.var(values, ddof=1), rel=1e-6, abs=1e-9)


def test_a_large_offset_does_not_spoil_the_variance():
    assert one_by_one(1e12 + x for x in (4, 7, 13, 16)).variance == 30


def test_small_numpy_types_are_summed_in_full_precision():
    assert one_by_one(np.array([200, 100, 250], dtype=np.uint8)).mean == pytest.approx(550 / 3)
    assert type(one_by_one(np.ones(3, dtype=np.float32)).mean) is float


def test_what_is_unknown_is_nan():
    assert all(map(math.isnan, [Tally().mean, Tally().min, Tally().max, Tally([1]).sd]))


@pytest.mark.parametrize("value", [math.nan, math.inf, "3", None, [1, 2]])
def test_a_bad_value_is_refused_and_loses_nothing(value):
    tally = Tally([1, 5])
    with pytest.raises(desim.UsageError, match="finite numbers"):
        tally.add(value)
    assert repr(pickle.loads(pickle.dumps(tally))) == "Tally(n=2, mean=3, sd=2.82843, min=1, max=5)"
