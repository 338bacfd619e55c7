"""Goodness-of-fit checks. A right sampler fails one about as rarely as a four-sigma event."""

from collections import Counter

import numpy as np
from scipy import stats

LEVEL = 1e-4


def assert_counts_fit(counts, probabilities):
    """A chi-square test, with the cells that expect fewer than five merged into the smallest."""
    counts = np.asarray(counts, dtype=float)
    expected = np.asarray(probabilities) * counts.sum()
    cell = np.arange(len(counts))
    cell[expected < 5] = np.argmin(np.where(expected < 5, np.inf, expected))
    counts, expected = np.bincount(cell, counts), np.bincount(cell, expected)
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > LEVEL


def assert_outcomes_fit(outcomes, probabilities):
    """`probabilities` maps every possible outcome to its probability. Rows count as tuples."""
    seen = Counter(tuple(x) if isinstance(x, list) else x for x in np.asarray(outcomes).tolist())
    assert set(seen) <= {outcome for outcome, p in probabilities.items() if p > 0}
    assert_counts_fit([seen[outcome] for outcome in probabilities], list(probabilities.values()))


def assert_fits(variates, reference):
    """`reference` is a frozen SciPy law."""
    if not hasattr(reference.dist, "pmf"):
        assert stats.kstest(variates, reference.cdf).pvalue > LEVEL
        return
    assert np.all(reference.pmf(variates) > 0)
    cuts = np.unique(variates)[:-1]
    probabilities = np.diff([0, *reference.cdf(cuts), 1])
    assert_counts_fit(np.unique(variates, return_counts=True)[1], probabilities)
