"""A replication's processes end with it."""

import gc

import numpy as np
import pytest
import simpy

import desim
from support.tilt_kinds import Script, tilt_of


def with_a_source(source):
    def body(run):
        counts = []
        run.env.process(source(run, counts))
        run.env.run(until=3)
        return {"count": len(counts), "last": run.draw("a")}

    return Script(body)


def plain(run, counts):
    while True:
        counts.append((yield run.delay("a")))


def drawing_at_the_end(run, counts):
    try:
        yield from plain(run, counts)
    finally:
        counts += [run.draw("a") for _ in range(50)]
        run.observe("n", 100)


def failing_at_the_end(run, counts):
    try:
        yield from plain(run, counts)
    finally:
        yield run.env.timeout(1 / 0)


def deaf(run, counts):
    for _ in range(10_000):
        try:
            counts.append((yield run.delay("a")))
        except:  # noqa: E722
            SWALLOWED.append(1)


SWALLOWED = []


@pytest.mark.parametrize("source", [drawing_at_the_end, failing_at_the_end, deaf])
@pytest.mark.parametrize("kind", [None, "fixed", "level"])
def test_what_a_process_does_as_it_ends_touches_no_result(kind, source, monkeypatch):
    def estimate(model):
        tilt = tilt_of(kind, model, a=1.1) if kind else {}
        return desim.ImportanceSampling(model, tilt).estimate("count", n=200).value

    monkeypatch.setattr("sys.unraisablehook", lambda _: None)  # Python reports a deaf one.
    SWALLOWED.clear()
    assert estimate(with_a_source(source)) == estimate(with_a_source(plain))
    gc.collect()
    assert len(SWALLOWED) < 1000  # A process that catches everything must still get to a `yield`.


def test_finally_blocks_run_before_the_next_replication_begins():
    order = []

    def source(run, counts):
        order.append("begin")
        try:
            yield run.env.event()
        finally:
            order.append("end")

    desim.replicate(with_a_source(source), 5)
    assert len(order) >= 10
    assert np.all(np.reshape(order, (-1, 2)) == ["begin", "end"])


@pytest.mark.parametrize("racing", [False, True])
def test_a_queue_that_is_left_is_not_searched_once_for_each_customer(racing):
    class Queue(list):
        searches = 0

        def remove(self, request):
            Queue.searches += 1
            super().remove(request)

    class Desk(simpy.Resource):
        PutQueue = Queue

    def body(run):
        def customer():
            with desk.request() as turn:
                yield turn | run.env.timeout(9) if racing else turn
                yield run.env.timeout(9)

        desk = Desk(run.env)
        for _ in range(200):
            run.env.process(customer())
        run.env.run(until=1)
        return {"waiting": len(desk.queue)}

    assert Script(body).run() == {"waiting": 199}
    assert Queue.searches == 0
