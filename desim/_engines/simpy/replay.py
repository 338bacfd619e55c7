"""Clones a replication: it replays its draws up to a mark, and goes on with fresh ones.

A delay that is running at the mark gets its new length before the replay starts. It ends after
the mark either way, so the past is the same and SimPy's event queue needs no change.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from itertools import chain, repeat
from numbers import Real
from operator import itemgetter, length_hint
from typing import Any, NamedTuple, TypeAlias

import simpy

from desim._distributions.interface import is_inverted, is_timed
from desim._engines.simpy.run import Run
from desim._engines.simpy.supply import Supply
from desim._errors import UsageError

Importance: TypeAlias = Callable[[Mapping[str, float], float], float]
#: A delay's input, its place among that input's draws, and the time at which it began.
Delay: TypeAlias = tuple[str, int, float]


class Mark(NamedTuple):
    """A moment at which a replication's score went beyond all its earlier values."""

    score: float
    time: float
    #: How many observations a `GuidedRun` had seen, and how many draws each input had given.
    observations: int
    draws: dict[str, int]


class Cut(NamedTuple):
    """What the clones of one replication share: its past, up to where it first beat `level`."""

    level: float
    mark: Mark
    tapes: dict[str, list[Any]]
    running: list[Delay]


class Path:
    """What is kept of a replication."""

    __slots__ = ("delay_counts", "delays", "log_weight", "marks", "score", "tapes")

    def __init__(self) -> None:
        #: The highest so far; infinite once the target is hit.
        self.score = -math.inf
        self.log_weight = 0.0
        self.tapes: dict[str, list[Any]] = {}
        self.delays: list[Delay] = []
        self.marks: list[Mark] = []
        #: The length of `delays` at each mark.
        self.delay_counts: list[int] = []

    def cut(self, level: float) -> Cut | None:
        """None if it went from `level` or below straight to the target."""
        place = bisect_right(self.marks, level, key=itemgetter(0))
        if place == len(self.marks):
            return None
        mark, tapes = self.marks[place], self.tapes
        running = [
            (name, index, start)
            for name, index, start in self.delays[: self.delay_counts[place]]
            if start + tapes[name][index] > mark.time
        ]
        return Cut(level, mark, {name: tapes[name][:n] for name, n in mark.draws.items()}, running)


class ReplayRun(Run):
    """Keeps its `path`, and is a clone if it is given a cut. Its score is the target's level."""

    _observations = 0

    def __init__(self, supply: Supply, cut: Cut | None = None) -> None:
        super().__init__(supply.plan, supply.spare, 0)
        self._supply = supply
        path = self.path = Path()
        #: The mark that the replay has yet to come to.
        self._awaited = cut and cut.mark
        self._replays: dict[str, Iterator[Any]] = {}
        #: Whether it came to that mark, and in the same way as its parent.
        self.faithful = cut is None
        if cut is not None:
            path.score, path.delays = cut.level, cut.running.copy()
            path.tapes = {name: tape.copy() for name, tape in cut.tapes.items()}
            for name, index, start in cut.running:
                tape = path.tapes[name]
                tape[index] = supply.redrawn(name, start, cut.mark.time, tape[index])
            self._replays = {name: iter(tape) for name, tape in path.tapes.items()}

    def delay(self, name: str) -> simpy.Event:
        event = self._timeout(name, next(self._variates.get(name) or self._open(name)))
        if self._awaited is None and self._final_weight is None:
            path = self.path
            path.delays.append((name, len(path.tapes[name]) - 1, event.env._now))
        return event

    def _open(self, name: str) -> Iterator[Any]:
        if self._final_weight is not None:
            return super()._open(name)
        distribution = (self._plan.inputs.get(name) or self._plan.input(name)).distribution
        tape = self.path.tapes.setdefault(name, [])
        fresh = self._supply.variates(name, len(tape))
        if is_timed(distribution):
            fresh = map(self._wait, repeat(distribution), fresh)
        variates: Iterator[Any] = chain(self._replays.get(name, ()), _taped(fresh, tape))
        if not is_inverted(
            distribution
        ):  # A record may end, and the model may change an array that it draws.
            variates = map(copy, map(self._next_or_end, repeat(variates)))
        self._variates[name] = variates
        return variates

    def _on_extreme(self, name: str, value: float) -> None:
        stop = self._stop
        if stop is not None and name == stop.name and stop.sign * value > self.path.score:
            Run._on_extreme(self, name, value)
            self._mark(stop.sign * value)

    def _mark(self, score: float) -> None:
        path = self.path
        draws = {name: len(tape) for name, tape in path.tapes.items()}
        mark = Mark(score, self._now(), self._observations, draws)
        if self._awaited is not None:
            unread = any(map(length_hint, self._replays.values()))
            self.faithful, self._awaited = mark == self._awaited and not unread, None
        path.score = score
        path.marks.append(mark)
        path.delay_counts.append(len(path.delays))

    def _finish(self) -> None:
        super()._finish()
        self._variates = {}


def _taped(variates: Iterator[Any], tape: list[Any]) -> Iterator[Any]:
    for variate in variates:
        tape.append(variate)
        yield variate


class _Unobserved(KeyError):
    pass


class _Latest(dict[str, float]):
    def __missing__(self, name: str) -> float:
        raise _Unobserved(name)


class GuidedRun(ReplayRun):
    """Its score is an importance function's value, taken at each observation."""

    #: A level that the function asked for before the model had observed it.
    missed: str | None = None

    def __init__(self, importance: Importance, supply: Supply, cut: Cut | None = None) -> None:
        super().__init__(supply, cut)
        self._importance, self._latest = importance, _Latest()

    def observe(self, name: str, value: float) -> None:
        Run.observe(self, name, value)
        self._latest[name] = value
        self._observations += 1
        awaited = self._awaited
        if self._stop is None or (awaited and self._observations < awaited.observations):
            return
        try:
            score = self._importance(self._latest, self._now())
        except _Unobserved as error:
            self.missed = error.args[0]
            return
        if not (isinstance(score, float | int | Real) and score < math.inf):
            raise UsageError(
                f"importance must give a finite number, not {score!r} for the levels "
                f"{dict(self._latest)} at time {self._now():g}."
            )
        if score > self.path.score:
            self._mark(score)

    def _on_extreme(self, name: str, value: float) -> None:
        Run._on_extreme(self, name, value)
