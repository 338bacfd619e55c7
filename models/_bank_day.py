"""One day at the bank, as SimPy processes.

A process changes the state in the very step in which its delay fires. So simultaneous events take
effect in the order in which their delays began, as they do in the kernel.
"""

from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import simpy
from simpy.core import StopSimulation
from simpy.events import ProcessGenerator

import desim

if TYPE_CHECKING:
    from ._bank import Bank


class Day:
    def __init__(self, bank: "Bank", run: desim.Run) -> None:
        self.bank, self.run, self.env = bank, run, run.env
        self.observe: Callable[[str, float], None] = run.observe
        #: Each waiting customer's time of arrival, and the process in which patience runs out.
        self.line: OrderedDict[int, tuple[float, simpy.Process | None]] = OrderedDict()
        self.in_service: dict[int, float] = {}
        self.tellers = self.busy = self.arrivals = self.served = self.balked = self.reneged = 0
        self.total_wait = 0.0
        self.emptied: simpy.Event | None = None

    def simulate(self) -> None:
        bank, env = self.bank, self.env
        tellers = int(self.run.draw("tellers"))
        for level in ("tellers", "busy", "waiting"):
            self.observe(level, 0)
        door = env.process(self.door())
        if bank.opens > 0:
            env.run(until=bank.opens)
        self.tellers = tellers
        self.run.log("open", tellers=tellers)
        self.observe("tellers", tellers)
        for _ in range(min(tellers, len(self.line))):
            env.process(self.teller())
        env.run(until=bank._closing)
        self.run.log("close")
        if door.is_alive:
            door.interrupt()
        if self.busy:
            self.emptied = env.event()
            self.emptied.callbacks.append(StopSimulation.callback)
            env.run()
        # Somebody is left only if a recorded input ran out, or a service never ends.
        for customer, arrived in self.in_service.items():
            self.run.log("present", entity=customer, state="in service", arrived=arrived)
        for customer, (arrived, _process) in self.line.items():
            self.run.log("present", entity=customer, state="waiting", arrived=arrived)

    def door(self) -> ProcessGenerator:
        run, env, line = self.run, self.env, self.line
        with suppress(simpy.Interrupt):
            while True:
                yield run.delay("arrival")
                customer = self.arrivals = self.arrivals + 1
                run.log("arrive", entity=customer)
                if self.busy < self.tellers:
                    env.process(self.teller(customer))
                elif self.balks():
                    self.balked += 1
                    run.log("balk", entity=customer, waiting=len(line))
                else:
                    patient = self.bank.patience is None
                    line[customer] = env.now, None if patient else env.process(self.wait(customer))
                    self.observe("waiting", len(line))

    def balks(self) -> bool:
        chance = self.bank.balking_probability(len(self.line))
        return chance > 0 and (chance >= 1 or self.run.draw("balking") < chance)

    def wait(self, customer: int) -> ProcessGenerator:
        with suppress(simpy.Interrupt):
            yield self.run.delay("patience")
            wait = self.env.now - self.line.pop(customer)[0]
            self.reneged += 1
            self.total_wait += wait
            self.run.log("renege", entity=customer, wait=wait)
            self.observe("waiting", len(self.line))

    def teller(self, customer: int = 0) -> ProcessGenerator:
        """Serves `customer`, if one has just come in, and then the line until it is empty."""
        run, env, line = self.run, self.env, self.line
        self.busy += 1
        self.observe("busy", self.busy)
        arrived = env.now
        while customer or line:
            if not customer:
                customer, (arrived, waiting) = line.popitem(last=False)
                if waiting is not None:
                    waiting.interrupt()
                self.observe("waiting", len(line))
            wait = env.now - arrived
            self.total_wait += wait
            self.in_service[customer] = arrived
            run.tally("wait", wait)
            run.log("start", entity=customer, wait=wait)
            yield run.delay("service")
            del self.in_service[customer]
            self.served += 1
            run.log("depart", entity=customer)
            customer = 0
        self.busy -= 1
        self.observe("busy", self.busy)
        if self.emptied is not None and not self.busy:
            self.emptied.succeed()


class CompensatedDay(Day):
    """Also integrates the rate of Poisson arrivals times the chance that one would balk."""

    def __init__(
        self, bank: "Bank", run: desim.Run, expected: Callable[[float, float], float]
    ) -> None:
        super().__init__(bank, run)
        self.observe, self.expected = self.integrate, expected
        self.expected_balks = self.chance = self.since = 0.0

    def integrate(self, level: str, value: float) -> None:
        self.run.observe(level, value)
        chance = 0.0 if self.busy < self.tellers else self.bank._chance_of_balking(len(self.line))
        if chance != self.chance:
            self.change_to(chance)

    def change_to(self, chance: float) -> None:
        now = min(self.env.now, self.bank._closing)
        if self.chance:
            self.expected_balks += self.chance * self.expected(self.since, now)
        self.chance, self.since = chance, now

    def simulate(self) -> None:
        super().simulate()
        self.change_to(0.0)
