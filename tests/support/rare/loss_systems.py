"""Systems with no waiting room, which turn away whoever finds them full."""

import attrs
import numpy as np
from scipy import linalg

import desim
from desim import Exponential, Reaches
from support.chains import hit_by


@attrs.frozen
class Trunks(desim.Model):
    """M/M/c/c from empty. Returns the calls that are lost."""

    call: desim.Distribution = Exponential(rate=5)
    talk: desim.Distribution = Exponential(rate=1)
    lines: int = 22
    horizon: float = 20.0

    def simulate(self, run):
        env, busy, lost = run.env, 0, 0

        def talk():
            nonlocal busy
            yield run.delay("talk")
            busy -= 1
            run.observe("busy", busy)

        def door():
            nonlocal busy, lost
            while True:
                yield run.delay("call")
                if busy == self.lines:
                    lost += 1
                    run.observe("lost_so_far", lost)
                else:
                    busy += 1
                    run.observe("busy", busy)
                    env.process(talk())

        run.observe("busy", 0)
        run.observe("lost_so_far", 0)
        env.process(door())
        env.run(until=self.horizon)
        return {"lost": lost}

    @desim.compiled
    def kernel(self, run):
        busy, lost = 0, 0
        run.observe("busy", 0)
        run.observe("lost_so_far", 0)
        run.start("call")
        while run.wait(self.horizon):
            if run.fired("talk"):
                busy -= 1
            else:
                run.start("call")
                if busy == self.lines:
                    lost += 1
                    run.observe("lost_so_far", lost)
                else:
                    busy += 1
                    run.start("talk")
            run.observe("busy", busy)
        return {"lost": lost}


def any_call_lost(lines=22):
    model = Trunks(lines=lines)

    def moves(busy):
        return [(model.call.rate, busy + 1), (model.talk.rate * busy, busy - 1)]

    exact = hit_by(0, lambda busy: busy > lines, (model.horizon, moves))
    return model, Reaches("lost_so_far", 1), exact


def calls_lost(lines=22):
    """The generator has one more column, which adds up the calls that find every line busy."""
    model = Trunks(lines=lines)
    calls = np.append(np.full(lines, model.call.rate), 0)
    ends = np.append(model.talk.rate * np.arange(1, lines + 1), 0)
    generator = np.diag(calls, 1) + np.diag(ends, -1)
    generator -= np.diag(generator.sum(axis=1))
    generator[lines, -1] = model.call.rate
    return model, "lost", linalg.expm(generator * model.horizon)[0, -1]
