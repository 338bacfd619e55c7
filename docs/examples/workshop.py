"""A machine that breaks down in mid-job: the job resumes with the time that it has left."""

import attrs
import simpy

import desim


@attrs.frozen
class Workshop(desim.Model):
    arrival: desim.Distribution = desim.Exponential(mean=2.0)
    work: desim.Distribution = desim.Exponential(mean=1.0)
    uptime: desim.Distribution = desim.Exponential(mean=10.0)
    repair: desim.Distribution = desim.Exponential(mean=1.0)
    hours: float = 40.0

    def simulate(self, run):
        env, jobs, stays = run.env, 0, []
        machine = simpy.PreemptiveResource(env)

        def job():
            nonlocal jobs
            arrived, jobs = env.now, jobs + 1
            run.observe("jobs", jobs)
            left = None
            while left != 0:
                with machine.request(priority=arrived, preempt=False) as turn:
                    yield turn
                    left = run.draw("work") if left is None else left
                    started = env.now
                    try:
                        yield env.timeout(left)
                        left = 0
                    except simpy.Interrupt:
                        left -= env.now - started
            jobs -= 1
            run.observe("jobs", jobs)
            stays.append(env.now - arrived)

        def breakdowns():
            while True:
                yield run.delay("uptime")
                with machine.request(priority=-1) as turn:
                    yield turn
                    yield run.delay("repair")

        def orders():
            while True:
                yield run.delay("arrival")
                env.process(job())

        run.observe("jobs", jobs)
        env.process(orders())
        env.process(breakdowns())
        env.run(until=self.hours)
        return {"stay": sum(stays) / max(len(stays), 1)}


if __name__ == "__main__":
    crude = desim.Crude(Workshop())
    print(crude.estimate("stay", n=200))
    print(crude.estimate(desim.Reaches("jobs", 6), n=300))
