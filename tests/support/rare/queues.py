"""Single queues whose rare event is not a plain overflow."""

import attrs
import numpy as np
from scipy import stats

import desim
from desim import Bernoulli, Exponential, Reaches
from support.chains import hit_by


@attrs.frozen
class Standby(desim.Model):
    """A queue whose server starts no job while the mains are out and the generator has failed."""

    arrival: desim.Distribution = Exponential(rate=1)
    service: desim.Distribution = Exponential(rate=2)
    mains: desim.Distribution = Exponential(rate=1e-4)
    no_start: desim.Distribution = Bernoulli(p=1e-3)
    outage: desim.Distribution = Exponential(mean=30)
    horizon: float = 100.0

    def simulate(self, run):
        env, jobs, busy, dark = run.env, 0, False, False

        def server():
            nonlocal jobs, busy
            while jobs and not dark:
                yield run.delay("service")
                jobs -= 1
                run.observe("jobs", jobs)
            busy = False

        def wake():
            nonlocal busy
            if jobs and not (busy or dark):
                busy = True
                env.process(server())

        def door():
            nonlocal jobs
            while True:
                yield run.delay("arrival")
                jobs += 1
                run.observe("jobs", jobs)
                wake()

        def power():
            nonlocal dark
            while True:
                yield run.delay("mains")
                dark = bool(run.draw("no_start"))
                yield run.delay("outage")
                dark = False
                wake()

        run.observe("jobs", 0)
        env.process(door())
        env.process(power())
        env.run(until=self.horizon)
        return {"left": jobs}

    @desim.compiled
    def kernel(self, run):
        jobs, busy, dark = 0, False, False
        run.observe("jobs", 0)
        run.start("arrival")
        run.start("mains")
        while run.wait(self.horizon):
            if run.fired("arrival"):
                jobs += 1
                run.observe("jobs", jobs)
                run.start("arrival")
            elif run.fired("service"):
                jobs, busy = jobs - 1, False
                run.observe("jobs", jobs)
            elif run.fired("mains"):
                dark = run.draw("no_start") > 0
                run.start("outage")
            else:
                dark = False
                run.start("mains")
            if jobs and not (busy or dark):
                busy = True
                run.start("service")
        return {"left": jobs}


def standby(level=30, mains=1e-4, no_start=1e-3):
    def woken(jobs, busy, power):
        return jobs, busy or (jobs > 0 and power != "dark"), power

    def moves(state):
        jobs, busy, power = state
        return [
            (1, woken(jobs + 1, busy, power)),
            (2 * busy, woken(jobs - 1, False, power)),
            (mains * no_start * (power == "mains"), (jobs, busy, "dark")),
            (mains * (1 - no_start) * (power == "mains"), (jobs, busy, "generator")),
            ((power != "mains") / 30, woken(jobs, busy, "mains")),
        ]

    model = Standby(mains=Exponential(rate=mains), no_start=Bernoulli(p=no_start))
    exact = hit_by((0, False, "mains"), lambda state: state[0] >= level, (model.horizon, moves))
    return model, Reaches("jobs", level), exact


@attrs.frozen
class Waits(desim.Model):
    """Lindley's recursion. Observes each customer's wait, and returns the last one's."""

    gap: desim.Distribution = Exponential(rate=1)
    work: desim.Distribution = Exponential(rate=2)
    customers: int = 100

    @desim.compiled
    def simulate(self, run):
        wait = 0.0
        run.observe("wait", wait)
        for _ in range(self.customers - 1):
            wait = max(0.0, wait + run.draw("work") - run.draw("gap"))
            run.observe("wait", wait)
        return {"last_wait": wait}


def last_wait(level=15):
    """The number that each arrival finds is a Markov chain, and the wait is Erlang given it."""
    model = Waits()
    counts = np.arange(model.customers)
    leaves_first = model.work.rate / (model.work.rate + model.gap.rate)
    served = counts[:, None] + 1 - counts
    step = np.where(served >= 0, leaves_first**served * (1 - leaves_first), 0)
    step[:, 0] = leaves_first ** (counts + 1)
    found = np.linalg.matrix_power(step, model.customers - 1)[0]
    exact = found[1:] @ stats.gamma.sf(level * model.work.rate, counts[1:])
    return model, Reaches("last_wait", level), exact
