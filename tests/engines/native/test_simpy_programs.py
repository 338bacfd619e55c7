"""Random programs over all of SimPy, full of ties, give the same order of events when compiled."""

import os

import pytest
import simpy
from hypothesis import given, settings, strategies as st

from desim._engines.simpy.clean_up import end_processes
from desim._engines.simpy.environment import Environment
from support.compiling import assert_same_result, needs_compiler

pytestmark = [needs_compiler, pytest.mark.slow]
#: Set it high to fuzz at length.
EXAMPLES = int(os.environ.get("DESIM_FUZZ", "150"))


class Turnstile(simpy.Resource):
    """A subclass in the style of SimPy's guide to monitoring."""

    def __init__(self, env, log):
        super().__init__(env, capacity=2)
        self.log = log

    def request(self):
        self.log.append(("queue", len(self.queue)))
        return super().request()

    def _do_get(self, event):
        self.log.append(("release", self.count))
        return super()._do_get(event)


class World:
    def __init__(self, scripts):
        env = self.env = Environment()
        self.log, self.scripts = [], scripts
        self.plain = [simpy.Resource(env), Turnstile(env, self.log)]
        self.ranked = [simpy.PriorityResource(env), simpy.PreemptiveResource(env, 2)]
        self.stores = [simpy.Store(env, 2), simpy.PriorityStore(env), simpy.FilterStore(env)]
        self.tank = simpy.Container(env, 5, init=2)
        self.signals = [env.event() for _ in range(3)]
        self.processes = [env.process(self.actor(k, steps)) for k, steps in enumerate(scripts)]

    def actor(self, name, steps):
        for step, a, b in steps:
            try:
                result = yield from getattr(self, step)(a, b)
            except simpy.Interrupt as interrupt:
                cause = interrupt.cause
                result = "interrupted", getattr(cause, "usage_since", cause)
            except LookupError as error:
                result = "failed", error.args
            self.log.append((self.env.now, name, step, result))
        return name

    def wait(self, a, b):
        return (yield self.env.timeout(a / 2 if b % 2 else a, b))

    def hold(self, a, b):
        with self.plain[b % 2].request() as turn:
            yield turn
            yield self.env.timeout(a)

    def renege(self, a, b):
        with self.plain[b % 2].request() as turn:
            outcome = yield turn | self.env.timeout(a)
            yield self.env.timeout(1)
            return turn in outcome

    def push_in(self, a, b):
        resource = self.ranked[b % 2]
        turn = resource.request(priority=a - 1, preempt=b < 3)
        try:
            yield turn
            yield self.env.timeout(2)
        finally:
            turn.cancel()
            resource.release(turn)

    def put(self, a, b):
        yield self.stores[b % 3].put(simpy.PriorityItem(a, b) if b % 3 == 1 else a)

    def get(self, a, b):
        store = self.stores[b % 3]
        taking = store.get(lambda item: item >= a) if b % 3 == 2 else store.get()
        found = yield self.env.any_of([taking, self.env.timeout(2, "late")])
        return list(found.values())

    def pour(self, a, b):
        yield self.tank.put(a + 0.5) if b % 2 else self.tank.get(a + 1)
        return self.tank.level

    def signal(self, a, b):
        event = self.signals[a % 3]
        self.signals[a % 3] = self.env.event()
        event.callbacks.append(lambda event: self.log.append(("called back", event.ok)))
        event.defused = True
        event.succeed(b) if b else event.fail(KeyError(a))
        yield self.env.timeout(0)

    def listen(self, a, b):
        both = self.signals[a % 3] & (self.signals[b % 3] | self.env.timeout(b, b))
        both.defused = True
        return sorted((yield both).todict().values())

    def interrupt(self, a, b):
        other = self.processes[a % len(self.processes)]
        if other.is_alive and other is not self.env.active_process:
            other.interrupt(b)
        yield from ()

    def join(self, a, b):
        return (yield self.processes[a % len(self.processes)])

    def spawn(self, a, b):
        child = self.env.process(self.child(a, b))
        both = self.env.all_of([child, self.env.timeout(b)])
        child.defused = both.defused = True
        return (yield both)[child]

    def child(self, a, b):
        yield self.env.timeout(a)
        return [self.env.peek()][b % 2]


def play(scripts, pauses):
    world = World(scripts)
    for pause in (*pauses, None):
        try:
            world.env.run(until=pause and world.env.now + pause)
        except LookupError as error:  # An event failed, and nothing waited for it.
            world.log.append(("crashed", error.args))
        world.log.append(("paused", world.env.now, world.env.peek()))
    found = world.log[:], world.env.now, [store.items[:] for store in world.stores]
    end_processes(world.env)
    return found


STEPS = "wait hold renege push_in put get pour signal listen interrupt join spawn"
small = st.integers(0, 4)
steps = st.tuples(st.sampled_from(STEPS.split()), small, small)


@settings(max_examples=EXAMPLES, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.lists(steps, min_size=1, max_size=8), min_size=2, max_size=7),
    st.lists(st.sampled_from([0.5, 1, 2]), max_size=2),
)
def test_the_order_of_events(scripts, pauses):
    assert_same_result(play, scripts, pauses)
