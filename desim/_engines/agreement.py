"""A safety net under the compilers: a few replications run on SimPy too, and must come out alike.

The replications are the first ones of a fixed seed, and their length is limited by work and not by
time. So the verdict depends on the model and the target alone, and is the same on every worker.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from desim._engines.outcomes import Outcomes
from desim._streams.source import UniformSource

#: Passes of loops, or events, that a comparison may take. SimPy needs some milliseconds for them.
WORK_LIMIT = 10_000
#: If so many replications exceed the limit, the next count is tried.
_COUNTS = (16, 4, 1)
#: Libraries differ in the last digits of their functions, and sums magnify that.
_TOLERANCE = 1e-9

Runner = Callable[[UniformSource], Outcomes]


class TooLong(BaseException):
    """What a compiled engine raises once it has done `WORK_LIMIT` of work for a comparison."""


def disagreement(compiled: Runner, simpy: Runner) -> str | None:
    """How the engines differ on the leading replications. None if they do not, or cannot tell."""
    for count in _COUNTS:
        source = UniformSource(0, np.arange(count))
        try:
            found = compiled(source)
        except TooLong:
            continue
        except Exception:  # The study will meet this error itself, in a replication of its own.
            return None
        try:
            expected = simpy(source)
        except Exception as error:
            return f"in one replication Python raises {error!r}, and compiled code does not"
        return difference(found, expected)
    return None


def difference(compiled: Outcomes, simpy: Outcomes) -> str | None:
    """The first thing in which two engines' outcomes of the same replications differ."""
    for label, found, expected, least_scale in _columns(compiled, simpy):
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=least_scale)
        close = np.isclose(found, expected, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)
        if not close.all():
            row = int(close.argmin())
            return (
                f"in one replication compiled code gives {found[row]:.10g} for {label}, "
                f"where Python gives {expected[row]:.10g}"
            )
    return None


def _columns(compiled: Outcomes, simpy: Outcomes) -> Iterator[tuple[str, Any, Any, float]]:
    """What to compare, each with the size below which its rounding errors do not shrink."""
    yield "whether it stops at the target", 1.0 * compiled.stopped, 1.0 * simpy.stopped, 0.0
    absent = np.full(len(simpy.stopped), np.nan)
    for name in {**compiled.outputs, **simpy.outputs}:
        found, expected = (each.outputs.get(name, absent) for each in (compiled, simpy))
        yield f"the output {name}", found, expected, 0.0
    for column, which in enumerate(("first", "lowest", "highest")):
        yield f"the {which} level", compiled.watched[:, column], simpy.watched[:, column], 0.0
    yield "the log likelihood ratio", compiled.log_weights, simpy.log_weights, 1.0
