"""Small models with exact answers, on which `check_estimator` tries an estimator.

All have the inputs `x` and `y`, so that one tilt, or one input to stratify on, suits them all.
"""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import attrs
from scipy import special

from desim._distributions.base import Distribution
from desim._distributions.exponential import Exponential
from desim._model.model import Model
from desim._model.run import Run
from desim._model.targets import FallsTo, Reaches, Target, Threshold

_X_RATE, _Y_RATE, _HORIZON = 1.0, 0.5, 2.0


class Problem(NamedTuple):
    model: Model
    target: Target
    #: None if plain Monte Carlo must stand in for it.
    exact: float | None


@attrs.frozen
class TwoTasks(Model):
    """The total time of two tasks, in a model without a clock."""

    x: Distribution = Exponential(rate=_X_RATE)
    y: Distribution = Exponential(rate=_Y_RATE)

    def simulate(self, run: Run) -> dict[str, float]:
        return {"total": run.draw("x") + run.draw("y")}

    def conditional(self, run: Run, target: Target) -> float:
        first: float = run.draw("x")
        if not isinstance(target, Threshold):
            return first + 1 / _Y_RATE
        beyond = math.exp(-_Y_RATE * max(0.0, target.level - first))
        return beyond if target.sign > 0 else 1 - beyond


@attrs.frozen
class TwoSources(Model):
    """The arrivals by two Poisson processes within a horizon, as an observed level."""

    x: Distribution = Exponential(rate=_X_RATE)
    y: Distribution = Exponential(rate=_Y_RATE)

    def simulate(self, run: Run) -> dict[str, float]:
        return {"arrivals": _arrivals(run, "x", "y")}

    def conditional(self, run: Run, target: Target) -> float:
        seen, others = _arrivals(run, "x"), _Y_RATE * _HORIZON
        if not isinstance(target, Threshold):
            return seen + others
        return _poisson_tail(target.level - seen, others)


def _arrivals(run: Run, *names: str) -> int:
    count = 0

    def source(name: str) -> Generator[Any, Any, None]:
        nonlocal count
        while True:
            yield run.delay(name)
            count += 1
            run.observe("count", count)

    run.observe("count", 0)
    for name in names:
        run.env.process(source(name))
    run.env.run(until=_HORIZON)
    return count


def _poisson_tail(least: float, mean: float) -> float:
    return float(special.gammainc(least, mean)) if least > 0 else 1.0


def _total_beyond(level: float) -> float:
    weighted = _X_RATE * math.exp(-_Y_RATE * level) - _Y_RATE * math.exp(-_X_RATE * level)
    return weighted / (_X_RATE - _Y_RATE)


_MEAN_ARRIVALS = (_X_RATE + _Y_RATE) * _HORIZON
PROBLEMS = (
    Problem(TwoTasks(), "total", 1 / _X_RATE + 1 / _Y_RATE),
    Problem(TwoTasks(), Reaches("total", 6), _total_beyond(6)),
    Problem(TwoTasks(), FallsTo("total", 1), 1 - _total_beyond(1)),
    Problem(TwoSources(), "arrivals", _MEAN_ARRIVALS),
    Problem(TwoSources(), Reaches("count", 6), _poisson_tail(6, _MEAN_ARRIVALS)),
)
