"""A run whose tilt follows an observed level."""

from bisect import bisect_right
from collections.abc import Iterator
from heapq import heappush
from math import inf
from typing import Any

import simpy
from simpy.events import NORMAL

from desim._distributions.exponential import Exponential
from desim._distributions.interface import is_timed
from desim._engines.simpy.clocks import Clock, Group, MemorylessGroup
from desim._engines.simpy.environment import Environment, new_event
from desim._engines.simpy.run import Run
from desim._engines.simpy.waiters import Waiters
from desim._sampling.buffers import VariateBuffers
from desim._sampling.plan import DRAWS, TOTALS, Channel, InputPlan, Plan
from desim._sampling.tilts import LevelTilt


class LevelRun(Run):
    _weight = 0.0

    def __init__(self, plan: Plan, buffers: VariateBuffers, row: int) -> None:
        super().__init__(plan, buffers, row)
        assert isinstance(plan.tilt, LevelTilt)
        self._followed: str | None = plan.tilt.name
        self._edges, self._band, self._left = plan.tilt.edges, plan.tilt.start, plan.tilt.limit
        self._lanes: dict[Channel, Iterator[Any]] = {}
        self._groups: dict[str, tuple[Group, Iterator[float]]] = {}
        self._running: list[Group] = []
        self._tally = [0.0] * plan.statistics_size

    def _make_env(self) -> Environment:
        env = super()._make_env()
        env.clocks = self
        self._queue = env._queue
        return env

    def observe(self, name: str, value: float) -> None:
        Run.observe(self, name, value)
        if name == self._followed:
            band = bisect_right(self._edges, value)
            if band != self._band:
                self._band = band
                for group in self._running:
                    group.enter(band)

    def _end_tilt(self) -> None:
        self._followed, self._band = None, len(self._edges) + 1
        for group in self._running:
            group.enter(self._band)

    def draw(self, name: str) -> Any:
        planned = self._plan.inputs.get(name) or self._plan.input(name)
        return self._draw_in_band(planned) if planned.band_channels else Run.draw(self, name)

    def _draw_in_band(self, planned: InputPlan) -> Any:
        self._left -= 1
        if self._left == -1:
            self._end_tilt()
        channel = planned.band_channels[self._band]
        lane = self._lanes.get(channel)
        if lane is None:
            lane = self._lanes[channel] = self._buffers[channel].open(self._row)
        drawn = next(lane)
        self._weight += drawn[1]
        if self._tally:
            slot = planned.statistics_start + self._band * planned.statistics_stride
            self._tally[slot + DRAWS] += 1.0
            self._tally[slot + TOTALS + drawn[2]] += drawn[3]
        return (
            self._wait(planned.distribution, drawn[0])
            if is_timed(planned.distribution)
            else drawn[0]
        )

    def delay(self, name: str) -> simpy.Event:
        opened = self._groups.get(name)
        if opened is None:
            planned = self._plan.inputs.get(name) or self._plan.input(name)
            if not planned.band_channels:
                return Run.delay(self, name)
            if not planned.factors:
                return self._timeout(name, self._draw_in_band(planned))
            opened = self._open_group(planned)
        self._left -= 1
        if self._left == -1:
            self._end_tilt()
        group, budgets = opened
        clock = new_event(Clock)
        clock.env = group.env
        clock.callbacks = waiters = Waiters()
        clock._value = None
        clock._ok = True
        clock.group = group
        clock._delay = clock.budget = next(budgets)
        waiters.delay = clock
        group.start(clock)
        return clock

    def _open_group(self, planned: InputPlan) -> tuple[Group, Iterator[float]]:
        memoryless = is_timed(planned.distribution) or type(planned.distribution) is Exponential
        kind = MemorylessGroup if memoryless else Group
        group = kind(planned, self._env or self._make_env(), self._tally)
        group.enter(self._band)
        self._running.append(group)
        opened = self._groups[planned.name] = group, self._buffers[planned.channel].open(self._row)
        return opened

    def next_time(self) -> float:
        return min((group.due for group in self._running), default=inf)

    def release(self) -> None:
        queue = self._queue
        due = queue[0][0] if queue else inf
        first = None
        for group in self._running:
            if group.due < due:
                due, first = group.due, group
        # Rounding can put a due time just before now; what is queued for now still goes first.
        if first is not None and not (queue and queue[0][0] <= first.env._now):
            env = first.env
            heappush(queue, (max(due, env._now), NORMAL, next(env._eid), first.fire()))

    def _log_weight(self) -> float:
        weight = self._weight
        for group in self._running:
            group.settle()
            weight += group.log_weight
        return weight

    def _finish(self) -> None:
        if self._final_weight is None:
            super()._finish()
            self.final_tally = self._tally.copy()
