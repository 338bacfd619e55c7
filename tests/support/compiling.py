"""Runs functions and models both compiled and in Python, for the tests of the compiler."""

import numpy as np
import pytest

from desim._engines.interface import Request
from desim._engines.native.comparing import difference
from desim._engines.native.support import platform_obstacle
from desim._engines.simpy.engine import SimpyEngine
from desim._sampling.plan import Plan
from desim._streams.source import UniformSource

needs_compiler = pytest.mark.skipif(platform_obstacle() is not None, reason="no compiler here")


def compiled(function, *arguments):
    """What the function returns as machine code. It raises `GiveUp` if it cannot."""
    from desim._engines.native.replications import transact

    return transact(function, lambda: {"arguments": arguments, "lent": []})[0]


def assert_same_result(function, *arguments):
    """Reprs tell 1 from 1.0 and True, and 0.0 from -0.0."""
    assert repr(compiled(function, *arguments)) == repr(function(*arguments))


def assert_same_replications(model, n=20, conditional=None, **plan):
    """Every replication compiles, and gives what SimPy gives. Returns the calls to Python."""
    from desim._engines.native.replications import run_compiled

    request = Request(Plan(model, **plan), conditional=conditional)
    engine, source = SimpyEngine(request), UniformSource(1, np.arange(n))
    found, expected = run_compiled(request, engine, source, {}), engine.run(source, {})
    assert difference(found.outcomes, expected, source) is None
    assert found.outcomes.names == expected.names
    return found.library_calls.total()
