"""Random programs do the same on `run.env` as on SimPy's own environment."""

import pytest
import simpy
from hypothesis import given, settings, strategies as st

import desim
from support.tilt_kinds import KINDS, Script, tilt_of

END = 6
TIMES = st.sampled_from([0, 0.5, 1, 1, 2])
SMALL = st.integers(0, 2)
STEPS = st.one_of(
    st.tuples(st.sampled_from(["wait", "race", "both", "put", "get", "spawn"]), TIMES),
    st.tuples(st.sampled_from(["use", "preempt"]), TIMES, SMALL),
    st.tuples(st.sampled_from(["interrupt", "join", "signal", "listen", "fail"]), SMALL),
    st.tuples(st.sampled_from(["random", "random race", "random again", "peek"])),
)
PROGRAMS = st.lists(st.lists(STEPS, max_size=6), min_size=3, max_size=4)
DRIVERS = ("until", "stages", "event", "steps", "kept peeks", "patched", "patched later", "no end")


class Program:
    """`random` gives the next random delay. With `peeks`, the log shows the event queue too."""

    def __init__(self, env, processes, random, *, peeks):
        self.env, self.random, self.peeks, self.log = env, random, peeks, []
        self.desk, self.tool = simpy.PriorityResource(env), simpy.PreemptiveResource(env)
        self.store, self.signals = simpy.Store(env, 1), [env.event() for _ in range(3)]
        self.processes = [env.process(self.follow(k, each)) for k, each in enumerate(processes)]

    def follow(self, number, steps):
        for name, *arguments in steps:
            try:
                outcome = yield from self.do(name, *arguments)
            except (simpy.Interrupt, KeyError) as error:
                outcome = type(error).__name__
            self.log.append(((number, name, outcome), self.env.now))

    def do(self, name, size=0, priority=0):
        env = self.env
        if name == "wait":
            return (yield env.timeout(size, value=size))
        if name in ("race", "both"):
            combine = env.any_of if name == "race" else env.all_of
            return [*(yield combine([env.timeout(size, "own"), env.timeout(1, "one")])).values()]
        if name in ("use", "preempt"):
            with (self.desk if name == "use" else self.tool).request(priority) as turn:
                yield turn
                yield env.timeout(size)
        elif name in ("put", "get"):
            with self.store.put(size) if name == "put" else self.store.get() as request:
                return request in (yield request | env.timeout(size))
        elif name == "spawn":
            yield simpy.Process(env, self.follow("child", [("wait", size)]))
        elif name in ("interrupt", "join"):
            other = self.processes[size]
            if other is not env.active_process and other.is_alive:
                return other.interrupt() if name == "interrupt" else (yield other)
        elif name == "listen":
            return (yield self.signals[size])
        elif name in ("signal", "fail"):
            signal, self.signals[size] = self.signals[size], env.event()
            signal.defused = True
            signal.succeed(size) if name == "signal" else signal.fail(KeyError())
        elif name == "peek":
            time = env.peek()
            return time if self.peeks else None
        else:
            delay = self.random()
            yield delay if name == "random" else delay | env.timeout(0.5)
            if name == "random again":
                yield env.timeout(0.5)
                yield delay
            return delay.processed
        return None

    def patch(self):
        step = self.env.step

        def traced():
            if self.peeks and self.env._queue:
                self.log.append((self.env._queue[0][1], self.env._queue[0][0]))
            return step()

        self.env.step = traced

    def drive(self, driver):
        env = self.env
        if driver == "stages":
            for time in range(1, END + 1):
                env.run(until=time)
                self.log.append(("stage", env.now))
        elif driver == "event":
            self.log.append((env.run(until=env.timeout(2, "two")), env.now))
            env.run(until=END)
        elif driver == "steps":
            while env.peek() < END:
                env.step()
        elif driver == "kept peeks":
            while (time := env.peek()) < END:
                env.step()
                assert env.now == time
        else:
            if driver == "patched":
                self.patch()
            elif driver == "patched later":
                env.timeout(1).callbacks.append(lambda _: self.patch())
            env.run(until=None if driver == "no end" else END)
        return [*self.log, ("end", env.now if self.peeks else 0)]


def on_stock_simpy(processes, driver, lengths, *, peeks):
    env, lengths = simpy.Environment(), iter(lengths)
    return Program(env, processes, lambda: env.timeout(next(lengths)), peeks=peeks).drive(driver)


def on_desim(processes, driver, model, tilt, replication):
    """The log, and the lengths of the random delays."""
    found = []

    def body(run):
        delays = []

        def random():
            run.observe("n", len(delays))
            delays.append(run.delay("a"))
            return delays[-1]

        found.append(Program(run.env, processes, random, peeks=not tilt).drive(driver))
        del run.env.step
        found[0] = found[0].copy()
        run.env.run()
        found.append([delay.duration for delay in delays])

    if tilt:
        desim.trace(Script(body, a=model), replication=replication, tilt=tilt)
    else:
        Script(body, a=model).run(replication=replication)
    return found


@settings(max_examples=150, derandomize=True, deadline=None)
@given(PROGRAMS, st.sampled_from(DRIVERS), st.integers(0, 99))
def test_every_event_comes_in_simpys_order_ties_included(processes, driver, replication):
    log, lengths = on_desim(
        processes, driver, desim.DiscreteUniform(low=0, high=2), None, replication
    )
    assert log == on_stock_simpy(processes, driver, lengths, peeks=True)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(PROGRAMS, st.sampled_from(DRIVERS), st.sampled_from(KINDS), st.booleans())
def test_a_tilted_run_is_simpys_run_of_the_same_delays(processes, driver, kind, memoryless):
    distribution = desim.Exponential(rate=1) if memoryless else desim.Weibull(shape=2, scale=1)
    tilt = tilt_of(kind, Script(None, a=distribution), a=2)
    log, lengths = on_desim(processes, driver, distribution, tilt, len(processes[0]))
    expected = on_stock_simpy(processes, driver, lengths, peeks=False)
    assert [what for what, _ in log] == [what for what, _ in expected]
    assert [time for _, time in log] == pytest.approx([time for _, time in expected])
