"""Holds an estimate, a column of outputs or any figure against an answer that is known."""

import numpy as np


def assert_within_errors(value, error, exact, *, within=None, error_below=None, error_of_exact=0.0):
    """`value` lies within four standard errors of `exact`, and its standard `error` is small.

    That is at most the share `within` of the answer, or else `error_below`. Leave both out only
    where the error comes from a formula, and not from the sample.
    """
    reach = 4 * np.hypot(error, error_of_exact) + 1e-12 * abs(exact)
    assert abs(value - exact) <= reach, f"{value} ± {error} against {exact}"
    most = error_below if within is None else within * abs(exact)
    assert most is None or error <= most, f"the standard error {error} is too large for {exact}"


def assert_close(estimate, exact, **bounds):
    assert bounds.keys() & {"within", "error_below"}, "bound the standard error"
    assert_within_errors(estimate.value, estimate.std_error, exact, **bounds)


def assert_mean(values, exact, **bounds):
    assert bounds.keys() & {"within", "error_below"}, "bound the standard error"
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    assert_within_errors(np.mean(values), error, exact, **bounds)


def variance(estimate):
    """For one replication."""
    return estimate.n * estimate.std_error**2
