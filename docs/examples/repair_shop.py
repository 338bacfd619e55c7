"""The chance that five of six machines are down at once within a week, by splitting."""

import attrs
import simpy

import desim


@attrs.frozen
class RepairShop(desim.Model):
    life: desim.Distribution = desim.Weibull(shape=1.2, scale=20.0)
    repair: desim.Distribution = desim.Lognormal(mean=1.0, sd=0.5)
    machines: int = 6
    days: float = 7.0

    def simulate(self, run):
        env, down = run.env, 0
        mechanic = simpy.Resource(env)

        def machine():
            nonlocal down
            while True:
                yield run.delay("life")
                down += 1
                run.observe("down", down)
                with mechanic.request() as turn:
                    yield turn
                    yield run.delay("repair")
                down -= 1
                run.observe("down", down)

        run.observe("down", down)
        for _ in range(self.machines):
            env.process(machine())
        env.run(until=self.days)


print(desim.Splitting(RepairShop()).estimate(desim.Reaches("down", 5), n=500))
