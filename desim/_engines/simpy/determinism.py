"""Whether a model gives the same result from the same draws, and if not, why."""

import pickle
import random
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from desim._engines.outcomes import Outcomes
from desim._errors import UsageError

_REMEDY = "Make each random quantity an input, and take it from run.draw or run.delay."


class Generator(NamedTuple):
    """A global generator, which a model must leave alone."""

    name: str
    get: Callable[[], Any]
    put: Callable[[Any], None]
    step: Callable[[], float]


_GENERATORS = (
    Generator("Python's `random` module", random.getstate, random.setstate, random.random),
    Generator(
        "NumPy's global generator, which SciPy's rvs also uses",
        lambda: np.random.get_state(legacy=False),  # noqa: NPY002
        np.random.set_state,
        np.random.random,
    ),
)
_NUDGING = threading.RLock()


def generator_states() -> list[bytes]:
    """Bytes, because arrays do not compare. They are never loaded."""
    return [pickle.dumps(generator.get()) for generator in _GENERATORS]


def generator_used(before: list[bytes], after: list[bytes]) -> str | None:
    states = zip(_GENERATORS, before, after, strict=True)
    return next((generator.name for generator, old, new in states if old != new), None)


@contextmanager
def refusing_seeds(model: object) -> Iterator[None]:
    """Moves each global generator a step on, since only a model that seeds it can bring it back."""
    with _NUDGING:
        saved, first = [generator.get() for generator in _GENERATORS], generator_states()
        for generator in _GENERATORS:
            generator.step()
        nudged = generator_states()
        try:
            yield
        finally:
            last = generator_states()
            for generator, state, old, new in zip(_GENERATORS, saved, nudged, last, strict=True):
                if old == new:
                    generator.put(state)
    for generator, old, new in zip(_GENERATORS, first, last, strict=True):
        if old == new:
            raise UsageError(
                f"{type(model).__name__} seeds {generator.name}. Replications would share its "
                f"numbers, and the error bar would be wrong. Remove the seeding. {_REMEDY}"
            )


def agree(first: Outcomes, again: Outcomes) -> bool:
    """Whether `again` repeats the leading replications of `first`, to rounding."""
    pairs: list[tuple[Any, Any]] = [
        (first.watched, again.watched),
        (first.log_weights, again.log_weights),
    ]
    pairs.append((first.stopped, again.stopped))
    pairs += [(first.outputs[k], again.outputs[k]) for k in again.outputs if k in first.outputs]
    return all(np.allclose(a[: len(b)], b, rtol=1e-9, atol=0, equal_nan=True) for a, b in pairs)


def unrepeatable(model: object, generator: str | None, consequence: str) -> str:
    cause = (
        f"It draws from {generator}. {_REMEDY}"
        if generator
        else "Look for state kept between replications (a global, a counter, a list in a field), "
        "a random generator of its own, a wall clock, a loop over a set of objects, or a choice "
        "made by env.peek(). Make all state inside simulate, and take all randomness from run."
    )
    return (
        f"{type(model).__name__} does not replay the same way: the same draws led to another "
        f"result, so {consequence}. {cause}"
    )
