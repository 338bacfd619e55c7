"""The running delays of one input, under a hazard factor that can change at any moment.

A delay fires once the factor times the hazard that it gathers adds up to its budget, a unit
exponential. Until then it stays out of SimPy's event queue.
"""

from heapq import heapify, heappop, heappush
from math import inf, log

from desim._distributions.base import hazard_functions
from desim._engines.simpy.environment import Environment, bad_delay
from desim._engines.simpy.waiters import TiltedDelay
from desim._sampling.plan import EXPOSURE, FIRINGS, InputPlan


class Clock(TiltedDelay):
    group: "Group"
    env: Environment
    #: The time from which its hazard counts, and the hazard gathered when last settled.
    origin: float
    gathered: float
    budget: float
    due: float

    def pause(self) -> None:
        self.group.remove(self)
        self.due = self.group.due_time(self, 1.0)
        if self.due < inf:
            self.env.schedule(self, delay=self.due - self.env._now)

    def resume(self) -> None:
        self.env.unschedule(self)
        gathered = self.group.hazard(self.env._now - self.origin, self.group.parameters)
        self.budget = max(0.0, self.budget - (gathered - self.gathered))
        self.gathered = gathered
        self.group.add(self)


class Group:
    """Delays whose hazard depends on their age, so that each is settled on its own."""

    def __init__(self, planned: InputPlan, env: Environment, tally: list[float]) -> None:
        self.planned, self.env, self.tally = planned, env, tally
        self.hazard, self.inverse, self.parameters = hazard_functions(planned.distribution)
        self.clocks: list[Clock] = []
        self.log_weight = 0.0
        self.factor = 1.0
        self.slot = 0
        self.due = inf

    def count_exposure(self, exposure: float) -> None:
        self.log_weight += (self.factor - 1.0) * exposure
        if self.tally:
            self.tally[self.slot + EXPOSURE] += exposure

    def count_firing(self, exposure: float) -> None:
        self.log_weight += (self.factor - 1.0) * exposure - log(self.factor)
        if self.tally:
            self.tally[self.slot + EXPOSURE] += exposure
            self.tally[self.slot + FIRINGS] += 1.0

    def due_time(self, clock: Clock, factor: float) -> float:
        age = self.inverse(clock.gathered + clock.budget / factor, self.parameters)
        if not age >= 0:
            raise bad_delay(age, self.planned.name)
        return max(clock.origin + age, self.env._now)

    def start(self, clock: Clock) -> None:
        clock.origin, clock.gathered = self.env._now, 0.0
        self.add(clock)

    def add(self, clock: Clock) -> None:
        self.clocks.append(clock)
        clock.due = self.due_time(clock, self.factor)
        self.due = min(self.due, clock.due)

    def remove(self, clock: Clock) -> None:
        self._settle(clock)
        self.clocks.remove(clock)
        self._find_due()

    def fire(self) -> Clock:
        clock = min(self.clocks, key=lambda clock: clock.due)
        self.clocks.remove(clock)
        self.count_firing(clock.budget / self.factor)
        self._find_due()
        return clock

    def settle(self) -> None:
        """Brings the weight and the tally up to now."""
        for clock in self.clocks:
            self._settle(clock)

    def enter(self, band: int) -> None:
        self.settle()
        planned = self.planned
        self.slot = planned.statistics_start + band * planned.statistics_stride
        if planned.factors[band] != self.factor:
            self.factor = planned.factors[band]
            for clock in self.clocks:
                clock.due = self.due_time(clock, self.factor)
            self._find_due()

    def _settle(self, clock: Clock) -> None:
        age = self.env._now - clock.origin
        if age > 0:
            gained = self.hazard(age, self.parameters) - clock.gathered
            exposure = max(0.0, min(gained, clock.budget / self.factor))
            clock.gathered += exposure
            clock.budget = max(0.0, clock.budget - self.factor * exposure)
            self.count_exposure(exposure)

    def _find_due(self) -> None:
        self.due = min([clock.due for clock in self.clocks], default=inf)


class MemorylessGroup(Group):
    """Exponential and Poisson-process delays. All gather hazard alike, so one sum serves them."""

    def __init__(self, planned: InputPlan, env: Environment, tally: list[float]) -> None:
        super().__init__(planned, env, tally)
        #: Each clock under the value of `spent` at which it fires.
        self.heap: list[tuple[float, int, Clock]] = []
        self.spent = self.gathered = self.settled = 0.0

    def start(self, clock: Clock) -> None:
        clock.origin = 0.0
        self.add(clock)

    def add(self, clock: Clock) -> None:
        if self.env._now != self.settled:
            self.settle()
        heap = self.heap
        heappush(heap, (self.spent + clock.budget, next(self.env._eid), clock))
        if heap[0][2] is clock:
            self.due = self.inverse(self.gathered + clock.budget / self.factor, self.parameters)

    def remove(self, clock: Clock) -> None:
        self.settle()
        place = [entry[2] for entry in self.heap].index(clock)
        clock.budget = max(0.0, self.heap.pop(place)[0] - self.spent)
        clock.gathered = self.gathered
        heapify(self.heap)
        self._find_due()

    def fire(self) -> Clock:
        heap = self.heap
        gained = (heap[0][0] - self.spent) / self.factor
        self.count_firing(gained * len(heap))
        self.spent, _, clock = heappop(heap)
        self.gathered += gained
        self.settled = self.due
        self._find_due()
        return clock

    def settle(self) -> None:
        now = self.env._now
        if now > self.settled:
            gathered = self.hazard(now, self.parameters)
            if self.heap:
                gained = gathered - self.gathered
                self.spent += self.factor * gained
                self.count_exposure(gained * len(self.heap))
            self.gathered, self.settled = gathered, now

    def enter(self, band: int) -> None:
        self.settle()
        planned = self.planned
        self.slot = planned.statistics_start + band * planned.statistics_stride
        self.factor = planned.factors[band]
        self._find_due()

    def _find_due(self) -> None:
        if self.heap:
            left = (self.heap[0][0] - self.spent) / self.factor
            self.due = self.inverse(self.gathered + left, self.parameters)
        else:
            self.due = inf
