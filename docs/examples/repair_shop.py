"""The chance that five of six machines are down at once within a week, by splitting."""

import attrs
import simpy

import desim


def machine(run, mechanic):
    while True:
        yield run.delay("life")
        with mechanic.request() as turn:
            yield turn
            yield run.delay("repair")


@attrs.frozen
class RepairShop(desim.Model):
    life: desim.Distribution = desim.Weibull(shape=1.2, scale=20.0)
    repair: desim.Distribution = desim.Lognormal(mean=1.0, sd=0.5)
    machines: int = 6
    days: float = 7.0

    def simulate(self, run):
        mechanic = simpy.Resource(run.env)
        run.watch("down", mechanic, of="present")
        for _ in range(self.machines):
            run.env.process(machine(run, mechanic))
        run.env.run(until=self.days)


print(desim.Splitting(RepairShop()).estimate(desim.Reaches("down", 5), n=500))
