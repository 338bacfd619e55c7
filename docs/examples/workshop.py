"""A machine that breaks down in mid-job: the job resumes with the time that it has left."""

import attrs
import simpy

import desim


class Shop:
    def __init__(self, env):
        self.env, self.sim = env, desim.Run.of(env)
        self.machine = simpy.PreemptiveResource(env)
        self.jobs, self.stays = 0, []
        self.count(0)
        env.process(self.orders())
        env.process(self.breakdowns())

    def count(self, change):
        self.jobs += change
        self.sim.observe("jobs", self.jobs)

    def orders(self):
        while True:
            yield self.sim.delay("arrival")
            self.env.process(self.job())

    def job(self):
        arrived, left = self.env.now, None
        self.count(1)
        while left != 0:
            with self.machine.request(priority=arrived, preempt=False) as turn:
                yield turn
                left = self.sim.draw("work") if left is None else left
                started = self.env.now
                try:
                    yield self.env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= self.env.now - started
        self.count(-1)
        self.stays.append(self.env.now - arrived)

    def breakdowns(self):
        while True:
            yield self.sim.delay("uptime")
            with self.machine.request(priority=-1) as turn:
                yield turn
                yield self.sim.delay("repair")


@attrs.frozen
class Workshop(desim.Model):
    arrival: desim.Distribution = desim.Exponential(mean=2.0)
    work: desim.Distribution = desim.Exponential(mean=1.0)
    uptime: desim.Distribution = desim.Exponential(mean=10.0)
    repair: desim.Distribution = desim.Exponential(mean=1.0)
    hours: float = 40.0

    def simulate(self, run):
        shop = Shop(run.env)
        run.env.run(until=self.hours)
        return {"stay": sum(shop.stays) / len(shop.stays) if shop.stays else None}


if __name__ == "__main__":
    crude = desim.Crude(Workshop())
    print(crude.estimate("stay", n=200))
    print(crude.estimate(desim.Reaches("jobs", 6), n=300))
