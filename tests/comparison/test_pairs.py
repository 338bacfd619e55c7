import json
from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from desim import Sample
from desim._comparison.pairs import Pairs


def summarised(values, logs):
    return Pairs.of([Sample(*both) for both in zip(values, logs, strict=True)], values.shape[1])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    seed=st.integers(0, 1000),
    cuts=st.sets(st.integers(1, 39), max_size=5),
    log_scale=st.sampled_from([0.0, -600.0, 300.0]),
    density=st.sampled_from([0.05, 1.0]),
)
def test_merged_blocks_match_the_plain_differences(seed, cuts, log_scale, density):
    random = np.random.default_rng(seed)
    values = random.normal(size=(3, 40)) * (random.random((3, 40)) < density)
    logs = random.normal(size=(3, 40)) * [[0], [1], [3]]
    parts = np.split(np.arange(40), sorted(cuts))
    total = reduce(Pairs.merged, (summarised(values[:, p], logs[:, p] + log_scale) for p in parts))
    total = Pairs.from_json(json.loads(json.dumps(total.to_json(), allow_nan=False)))
    terms, scale = values * np.exp(logs), np.exp(log_scale)
    for term, summary in zip(terms, total.differences([0, 1, 2], 1), strict=True):
        gaps = term - terms[1]
        assert summary.mean / scale == pytest.approx(gaps.mean(), abs=1e-9)
        assert summary.std_error / scale == pytest.approx(gaps.std(ddof=1) / 40**0.5, abs=1e-9)
        assert summary.hits == np.count_nonzero(gaps)


def test_close_models_lose_no_precision():
    random = np.random.default_rng(0)
    base, noise = 1e6 * random.normal(size=1000), 1e-4 * random.normal(size=1000)
    pairs = summarised(np.array([base, base + noise]), np.zeros((2, 1000)))
    assert pairs.std_errors[0, 1] == pytest.approx(noise.std(ddof=1) / 1000**0.5, rel=1e-5)
