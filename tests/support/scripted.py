"""A model whose behaviour a test gives as a function."""

from collections.abc import Callable

import attrs

import desim


@attrs.frozen
class Scripted(desim.Model):
    script: Callable
    x: desim.Distribution = desim.Exponential(rate=1.0)
    y: desim.Distribution = desim.Exponential(rate=1.0)

    def simulate(self, run):
        return self.script(run)


def assert_near(estimate, exact, relative_error):
    """Within four standard errors of the exact answer, with a standard error that is small."""
    assert abs(estimate.value - exact) <= 4 * estimate.std_error
    assert estimate.relative_error <= relative_error
