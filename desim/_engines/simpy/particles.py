"""Copies a replication in mid-run: it replays its draws up to a crossing, and goes on afresh.

A delay that is running at the crossing gets its new length before the replay starts. It ends after
the crossing either way, so the past is the same and SimPy's event queue needs no change.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from copy import copy
from itertools import chain, repeat
from numbers import Real
from operator import itemgetter, length_hint
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from desim._distributions.interface import is_inverted, is_timed
from desim._engines.determinism import Generators, not_clonable
from desim._engines.interface import Importance, T
from desim._engines.outputs import is_undefined
from desim._engines.simpy.run import SimpyRun
from desim._errors import UsageError
from desim._model.run import Delay
from desim._sampling.particle_variates import ParticleVariates
from desim._sampling.plan import Plan
from desim._streams.base import RandomStream
from desim._streams.jumps import derived_seed
from desim._streams.source import UniformSource

#: A delay's input, its place among that input's draws, the time at which it began, its scale,
#: and what turns its variate into its length.
BegunDelay: TypeAlias = tuple[str, int, float, float, float]
#: A particle's ancestors and itself: after how many observations each took over, and its number.
Lineage: TypeAlias = tuple[tuple[int, int], ...]


class Crossing(NamedTuple):
    """A moment at which a replication's score went beyond all its earlier values."""

    score: float
    #: Up to when the model knew which delays fire: now, or later if it has peeked.
    time: float
    #: How many observations had counted towards the score, and each input's draws.
    observations: int
    draws: dict[str, int]


class Prefix(NamedTuple):
    """What the clones of one replication share: its past, up to where it first beat `level`."""

    level: float
    crossing: Crossing
    tapes: dict[str, list[Any]]
    running: list[BegunDelay]
    lineage: Lineage

    @property
    def score(self) -> float:
        return self.crossing.score


class Path:
    """What is kept of a replication."""

    __slots__ = ("crossings", "delay_counts", "delays", "lineage", "log_weight", "score", "tapes")

    def __init__(self, lineage: Lineage) -> None:
        self.lineage = lineage
        #: The highest so far; infinite once the target is hit.
        self.score = -math.inf
        self.log_weight = 0.0
        self.tapes: dict[str, list[Any]] = {}
        self.delays: list[BegunDelay] = []
        self.crossings: list[Crossing] = []
        #: The length of `delays` at each crossing.
        self.delay_counts: list[int] = []

    def branch_point(self, level: float) -> Prefix | None:
        """None if it went from `level` or below straight to the target."""
        place = bisect_right(self.crossings, level, key=itemgetter(0))
        if place == len(self.crossings):
            return None
        crossing, tapes = self.crossings[place], self.tapes
        running = [
            (name, index, start, scale, unit)
            for name, index, start, scale, unit in self.delays[: self.delay_counts[place]]
            if start + tapes[name][index] * unit > crossing.time
        ]
        past = {name: tapes[name][:n] for name, n in crossing.draws.items()}
        lineage = tuple(each for each in self.lineage if each[0] < crossing.observations)
        return Prefix(level, crossing, past, running, lineage)


class ParticleRun(SimpyRun):
    """Keeps its `path`, and is a clone if it is given a prefix. Its score is the target's level."""

    _observations = 0

    def __init__(self, fresh: ParticleVariates, prefix: Prefix | None = None) -> None:
        super().__init__(fresh.plan, fresh.spare, 0)
        self._fresh = fresh
        fresh.count += 1
        earlier, since = (prefix.lineage, prefix.crossing.observations) if prefix else ((), 0)
        path = self.path = Path((*earlier, (since, fresh.count)))
        #: The crossing that the replay has yet to come to.
        self._awaited = prefix and prefix.crossing
        self._replays: dict[str, Iterator[Any]] = {}
        #: Whether it came to that crossing, and in the same way as its parent.
        self.faithful = prefix is None
        if prefix is not None:
            path.score, path.delays = prefix.level, prefix.running.copy()
            path.tapes = {name: tape.copy() for name, tape in prefix.tapes.items()}
            for name, index, start, scale, _ in prefix.running:
                tape = path.tapes[name]
                tape[index] = fresh.redrawn(name, start, prefix.crossing.time, tape[index], scale)
            self._replays = {name: iter(tape) for name, tape in path.tapes.items()}

    def draw(self, name: str) -> Any:
        if self._env is not None and name in self._fresh.deferred:
            pending = self._pending(self._plan.inputs[name], False)
            if pending is not None:
                return pending
        return SimpyRun.draw(self, name)

    def foresee(self, name: str, delay: Any) -> float:
        delay.env.peeked = max(delay.env.peeked, delay.env._now + delay._delay)
        return delay._delay  # type: ignore[no-any-return]

    def delay(self, name: str, scale: float = 1.0) -> Delay:
        if scale != 1.0:
            return self._scaled_delay(name, scale)
        return self._note_delay(SimpyRun.delay(self, name), name, 1.0, 1.0)

    def _start_delay(self, name: str, scale: float) -> Delay:
        event = SimpyRun._start_delay(self, name, scale)
        timed = is_timed(self._plan.inputs[name].distribution)
        return self._note_delay(event, name, scale, 1.0 if timed else scale)

    def _note_delay(self, event: Delay, name: str, scale: float, unit: float) -> Delay:
        if self._awaited is None and self._final_weight is None:
            path = self.path
            path.delays.append((name, len(path.tapes[name]) - 1, event.env._now, scale, unit))
        return event

    def _generator_seed(self, name: str) -> int:
        owners = [number for since, number in self.path.lineage if since <= self._observations]
        return derived_seed(super()._generator_seed(name), owners[-1])

    def _count_observation(self) -> None:
        """Where a clone took over from its parent, the model's own generators start afresh."""
        self._observations += 1
        if self._generators and any(since == self._observations for since, _ in self.path.lineage):
            for name, generator in self._generators.items():
                generator.bit_generator.state = np.random.PCG64(self._generator_seed(name)).state

    def _open(self, name: str) -> Iterator[Any]:
        if self._final_weight is not None:
            return super()._open(name)
        distribution = (self._plan.inputs.get(name) or self._plan.input(name)).distribution
        tape = self.path.tapes.setdefault(name, [])
        fresh = self._fresh.variates(name, len(tape))
        if is_timed(distribution):
            fresh = map(self._wait, repeat(distribution), fresh)
        variates: Iterator[Any] = chain(self._replays.get(name, ()), _taped(fresh, tape))
        # A record may end, and the model may change an array that it draws.
        if not is_inverted(distribution):
            variates = map(copy, map(self._next_or_end, repeat(variates)))
        self._variates[name] = variates
        return variates

    def _on_extreme(self, name: str, value: float) -> None:
        stop = self._stop
        if stop is not None and name == stop.name:
            self._count_observation()
            if stop.sign * value > self.path.score:
                SimpyRun._on_extreme(self, name, value)
                self._cross(stop.sign * value)

    def _cross(self, score: float) -> None:
        path = self.path
        draws = {name: len(tape) for name, tape in path.tapes.items()}
        known = 0.0 if self._env is None else max(self._env.now, self._env.peeked)
        crossing = Crossing(score, known, self._observations, draws)
        if self._awaited is not None:
            unread = any(map(length_hint, self._replays.values()))
            self.faithful, self._awaited = crossing == self._awaited and not unread, None
        path.score = score
        path.crossings.append(crossing)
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


class GuidedRun(ParticleRun):
    """Its score is an importance function's value, taken at each observation."""

    #: A level that the function asked for before the model had observed it.
    missed: str | None = None

    def __init__(
        self, importance: Importance, fresh: ParticleVariates, prefix: Prefix | None = None
    ) -> None:
        super().__init__(fresh, prefix)
        self._importance, self._latest = importance, _Latest()

    def observe(self, name: str, value: float) -> None:
        SimpyRun.observe(self, name, value)
        self._latest[name] = value
        self._count_observation()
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
            self._cross(score)

    def _on_extreme(self, name: str, value: float) -> None:
        SimpyRun._on_extreme(self, name, value)


class ReplayedParticles:
    """SimPy's `Particles`. A generator cannot be copied, so a clone runs its past again."""

    engine, warnings = "simpy", ()

    def __init__(
        self, plan: Plan, source: UniformSource, stream: RandomStream, importance: Importance | None
    ) -> None:
        assert plan.stop is not None
        self._model, self._target, self._importance = plan.model, plan.stop, importance
        self._fresh = ParticleVariates(plan, source, stream)
        self._first = int(source.indices[0])
        self._generators = Generators(plan.model)
        self._states = self._generators.states()
        self.timed = False
        self.observed: Collection[str] = ()
        self.missed: str | None = None

    def carry_out(self, method: Callable[[], T]) -> T:
        return method()

    def start(self) -> Path:
        return self._run(None)

    def clone(self, point: Prefix) -> Path:
        return self._run(point)

    def _run(self, prefix: Prefix | None) -> Path:
        model, importance, fresh = self._model, self._importance, self._fresh
        run = (
            ParticleRun(fresh, prefix)
            if importance is None
            else GuidedRun(importance, fresh, prefix)
        )
        path = run.path
        try:
            outputs = run._execute(model.simulate, run)
            if outputs is None or self._returned_hit(run, outputs):
                path.score, path.log_weight = math.inf, model.log_likelihood_ratio(run)
        except Exception as error:
            error.add_note(
                f"In {'a clone' if prefix else 'a particle'} of {type(model).__name__}, in the "
                f"splitting run that starts at replication {self._first}. "
                f"The same call reproduces it."
            )
            raise
        finally:
            run._close()
        if not run.faithful:
            used = self._generators.used_since(self._states)
            raise not_clonable(model, used, guided=importance is not None)
        self.timed |= run._env is not None
        if isinstance(run, GuidedRun):
            self.observed = dict.fromkeys([*self.observed, *run._levels])
            self.missed = run.missed or self.missed
        return path

    def _returned_hit(self, run: ParticleRun, outputs: Mapping[str, float]) -> bool:
        target = self._target
        if target.name in run._levels or target.name not in outputs:
            return False
        if is_undefined(outputs[target.name]):
            return False
        return target.sign * outputs[target.name] >= target.sign * target.level
