"""Whether a model replays the same way, and if not, why."""

import random
from typing import Any, NamedTuple

import numpy as np

from desim._errors import UsageError
from desim._execution.batch import Batch
from desim._model.model import Model
from desim._model.outcomes import Outcomes
from desim._model.targets import Threshold


class Generators(NamedTuple):
    """The states of the global generators. They are only looked at, to name a cause."""

    python: Any
    numpy: str

    @classmethod
    def now(cls) -> "Generators":
        return cls(random.getstate(), repr(np.random.get_state(legacy=False)))  # noqa: NPY002


def not_replayable(model: Model, before: Generators, *, guided: bool = False) -> UsageError:
    after = Generators.now()
    remedy = "Make each random quantity an input, and take it from run.draw or run.delay."
    if after.python != before.python:
        cause = f"It draws from Python's `random` module. {remedy}"
    elif after.numpy != before.numpy:
        cause = f"It draws from NumPy's global generator, perhaps through SciPy's rvs. {remedy}"
    else:
        cause = (
            f"Look{', in importance too,' if guided else ''} for state kept between replications "
            f"(a global, a counter, a list in a field), a random generator of its own, a wall "
            f"clock, a loop over a set of objects, or a choice made by env.peek()."
        )
    return UsageError(
        f"{type(model).__name__} does not replay the same way: the same draws led to another "
        f"result, so Splitting cannot clone its replications. {cause}"
    )


def played_twice(model: Model, target: Threshold, batch: Batch) -> Outcomes:
    """The outcomes of `batch`, once the target's name is known and a repeat has agreed."""
    before = Generators.now()
    first, second = (batch._play(model, stop=target) for _ in range(2))
    if not np.array_equal(first.scores(target), second.scores(target)):
        raise not_replayable(model, before)
    batch._scores(model, target, first)
    return first
