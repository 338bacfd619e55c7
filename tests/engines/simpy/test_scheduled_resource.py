import math
from itertools import pairwise

import numpy as np
import pytest
import simpy
from hypothesis import given, settings, strategies as st
from scipy.linalg import expm

import desim
from desim._model.shifts import Shifts
from support.known_answers import assert_close
from support.tilt_kinds import Script, tilt_of

CHOICES = ("finish", "overtime", "interrupt")


def job(env, staff, arrival, work, priority=0, *, spells):
    yield env.timeout(arrival)
    while work > 0:
        with staff.request(priority) as turn:
            yield turn
            start = env.now
            try:
                yield env.timeout(work)
                work = 0
            except simpy.Interrupt:
                work -= env.now - start
            spells.append((start, env.now))


def served(jobs, until=None, warm_up=0, **schedule):
    """Each job's spells of service, and the run's outputs."""
    spells = [[] for _ in jobs]

    def body(run):
        run.warm_up(warm_up)
        staff = desim.ScheduledResource(run.env, **schedule)
        run.watch("busy", staff)
        run.watch("overtime", staff, of="overtime")
        for each, own in zip(jobs, spells, strict=True):
            run.env.process(job(run.env, staff, *each, spells=own))
        run.env.run(until)
        overtime = run.time_average("overtime") * (run.env.now - warm_up)
        return {"end": run.env.now, "utilisation": run.utilisation("busy"), "overtime": overtime}

    return spells, Script(body).run()


DAY = {"times": (0, 4, 8, 10), "capacities": (2, 1, 0), "repeat": True}
JOBS = [(0, 6), (1, 4), (2, 1), (7.5, 2), (9, 1)]


@pytest.mark.parametrize(
    ("choice", "spells", "overtime", "scheduled"),
    [
        ("finish", [[(0, 6)], [(1, 5)], [(6, 7)], [(7.5, 9.5)], [(10, 11)]], 1 + 1.5, 14),
        ("overtime", [[(0, 6)], [(1, 5)], [(4, 5)], [(7.5, 9.5)], [(10, 11)]], 2 + 1 + 1.5, 14),
        (
            "interrupt",
            [[(0, 6)], [(1, 4), (6, 7)], [(7, 8)], [(10, 12)], [(10, 11)]],
            0,
            16,
        ),
    ],
)
def test_a_day_worked_by_hand(choice, spells, overtime, scheduled):
    found, outputs = served(JOBS, **DAY, at_shift_end=choice)
    assert found == spells
    end = max(own[-1][1] for own in spells)
    expected = {"end": end, "overtime": overtime, "utilisation": 14 / (scheduled + overtime)}
    assert outputs == pytest.approx(expected)


def test_utilisation_counts_idle_shifts_and_leaves_out_the_warm_up():
    outputs = served([(0, 3), (31, 2)], until=42, warm_up=2, **DAY)[1]
    assert outputs["utilisation"] == pytest.approx((1 + 2) / (4 * 12))


def test_priorities_order_the_queue_and_choose_who_is_interrupted():
    jobs = [(0, 6, 5), (1, 6, 1), (2, 0.5, 9), (3, 0.5, 0)]
    spells = served(jobs, **DAY, at_shift_end="interrupt")[0]
    assert spells == [[(0, 4), (7.5, 8), (10, 11.5)], [(1, 7)], [(10, 10.5)], [(7, 7.5)]]


def test_a_run_ends_though_some_are_never_served():
    spells, outputs = served([(0, 5), (0, 1)], times=(1, 3), capacities=(1,))
    assert (spells, outputs["end"]) == ([[(1, 6)], []], 6)
    outputs = served([(1, 1)], times=(0, 3), capacities=(0,), repeat=True)[1]
    assert outputs["end"] == 1
    assert math.isnan(outputs["utilisation"])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(1, 7), st.integers(0, 1)), min_size=1),
    st.lists(st.integers(0, 3), min_size=3, max_size=3).filter(any),
    st.sampled_from(CHOICES),
)
def test_no_work_is_lost_and_nobody_waits_for_an_idle_server(jobs, capacities, choice):
    jobs = jobs[:10]
    spells, outputs = served(
        jobs, times=(0, 2, 5, 6), capacities=capacities, repeat=True, at_shift_end=choice
    )
    assert [sum(end - start for start, end in own) for own in spells] == [j[1] for j in jobs]
    assert outputs["utilisation"] <= 1 + 1e-12
    for time in range(int(outputs["end"])):
        shift = (time % 6 >= 2) + (time % 6 >= 5)
        since = time - time % 6 + (0, 2, 5)[shift] if choice == "overtime" else 0
        starts = [start for own in spells for start, end in own if start <= time < end]
        present = sum(j[0] <= time < own[-1][1] for j, own in zip(jobs, spells, strict=True))
        counted = sum(start >= since for start in starts)
        assert present == len(starts) or counted >= capacities[shift]
        assert counted <= capacities[shift] or (choice == "finish" and time not in starts)


def test_shifts_join_up_whatever_the_rounding():
    shifts, time, found = Shifts((0, 0.1, 0.3, 0.7), (1, 2, 3), True), 0.0, []
    for _ in range(3000):
        start, time, capacity = shifts.at(time)
        assert shifts.at(math.nextafter(time, 0)) == (start, time, capacity)
        found.append((start, time, capacity))
    assert [capacity for *_, capacity in found] == [1, 2, 3] * 1000
    assert all(first[1] == second[0] for first, second in pairwise(found))


def ward(run):
    env = run.env
    staff = desim.ScheduledResource(
        env, times=(0, 1, 1.5), capacities=(2, 0), repeat=True, at_shift_end="interrupt"
    )
    run.watch("n", staff, of="present")

    def patient():
        left = run.draw("b")
        while left:
            with staff.request() as turn:
                yield turn
                start = env.now
                try:
                    yield env.timeout(left)
                    left = 0
                except simpy.Interrupt:
                    left -= env.now - start

    def door():
        while True:
            yield run.delay("a")
            env.process(patient())

    env.process(door())
    env.run(until=2.5)


def crowded(size):
    def moves(servers, time):
        down = [min(n, servers) for n in range(1, size)]
        rates = np.diag(np.ones(size), 1) + np.diag([*down, 0], -1)
        return expm(time * (rates - np.diag(rates.sum(axis=1))))

    return (moves(2, 1) @ moves(0, 0.5) @ moves(2, 1))[0, size]


@pytest.mark.parametrize("kind", ["fixed", "mixture", "tuned"])
def test_a_rare_event_under_shifts(kind):
    model = Script(ward)
    if kind == "tuned":
        estimator, size = desim.CrossEntropy(model), 9
    else:
        estimator, size = desim.ImportanceSampling(model, tilt_of(kind, model, a=2.6, b=0.5)), 6
    assert_close(estimator.estimate(desim.Reaches("n", size), n=600), crowded(size), within=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": (0, 4, 8)}, "one more time than capacities"),
        ({"times": (22, 6, 8, 10)}, "past midnight"),
        ({"times": (0, 4, 8, math.inf)}, "finite time"),
        ({"times": (0, math.nan, 8, 10)}, "Each time"),
        ({"capacities": (2, -1, 0)}, "at least 0"),
        ({"capacities": (2, 1.5, 0)}, "whole number"),
        ({"capacities": 2}, "must be sequences"),
        ({"at_shift_end": "interupt"}, "Did you mean 'interrupt'"),
    ],
)
def test_a_bad_schedule_is_refused(change, message):
    with pytest.raises(desim.UsageError, match=message):
        desim.ScheduledResource(simpy.Environment(), **DAY | change)
