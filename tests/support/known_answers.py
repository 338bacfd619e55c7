"""Holds an estimate, or a column of outputs, against an answer that is known."""

import numpy as np


def assert_close(estimate, exact, *, within, error_of_exact=0.0):
    """Four standard errors, of which one is at most the share `within` of the answer."""
    _compare(estimate.value, estimate.std_error, exact, within, error_of_exact)


def assert_mean(values, exact, *, within, error_of_exact=0.0):
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    _compare(np.mean(values), error, exact, within, error_of_exact)


def _compare(value, error, exact, within, error_of_exact):
    reach = 4 * np.hypot(error, error_of_exact) + 1e-12 * abs(exact)
    assert abs(value - exact) <= reach, f"{value} ± {error} against {exact}"
    assert error <= within * abs(exact), f"the standard error {error} is too large for {exact}"


def variance(estimate):
    """For one replication."""
    return estimate.n * estimate.std_error**2
