from itertools import product
from operator import and_, or_

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import CrossEntropy, Crude, FallsTo, Given, Reaches, Splitting, UsageError
from desim.models import SingleServerQueue, Sum
from support import risk_questions as questions
from support.known_answers import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:None of .* hit the target")


@attrs.frozen
class Script(desim.Model):
    """Makes each change of (wait, level, value) in turn."""

    changes: tuple = ()
    until: float | None = 100.0
    warm_up: float = 0.0

    def simulate(self, run):
        def process():
            for wait, name, value in self.changes:
                yield run.env.timeout(wait)
                run.observe(name, value)

        run.warm_up(self.warm_up)
        for name in "xy":
            run.observe(name, 0)
        run.env.process(process())
        run.env.run(until=self.until)
        return {"end": run.env.now}


def happens(event, *changes, **fields):
    return Crude(Script(changes, **fields)).estimate(event, n=2, engine="simpy").value == 1


X, Y = Reaches("x", 1), Reaches("y", 1)


def stay(time):
    return Reaches("x", 1, longer_than=time)


def test_both_may_happen_at_different_times():
    changes = (1, "x", 1), (1, "x", 0), (1, "y", 1)
    assert happens(X & Y, *changes)
    assert not happens(X & Y, *changes[:2])
    assert happens(X | Y, *changes[2:])


def test_before_needs_no_second_event_and_is_strict():
    assert happens(X.before(Y), (1, "x", 1))
    assert happens(X.before(Y), (1, "x", 1), (0, "y", 1))
    assert not happens(X.before(Y), (1, "y", 1), (1, "y", 0), (1, "x", 1))
    assert not happens(X.before(Reaches("x", 2)), (1, "x", 2))


def test_an_excursion_must_be_unbroken_and_strictly_longer():
    up, down = ("x", 1), ("x", 0)
    assert happens(stay(4), (0.1, *up), (2, "x", 3), (2.001, *down))
    assert not happens(stay(4), (0.1, *up), (4, *down))
    assert not happens(stay(4), (1, *up), (3, *down), (1, *up), (3, *down))
    assert happens(stay(4), (95, *up))
    assert not happens(stay(4), (96, *up))


def test_longer_than_0_leaves_out_levels_that_last_no_time():
    spike = (1, "x", 1), (0, "x", 0)
    assert happens(X | Y, *spike)
    assert not happens(stay(0), *spike)
    assert happens(stay(0), (1, "x", 1), (1e-6, "x", 0))


def test_nothing_counts_during_the_warm_up():
    assert not happens(X | Y, (1, "x", 1), (1, "x", 0), warm_up=5)
    assert happens(X | Y, (1, "x", 1), (9, "x", 0), warm_up=5)
    assert happens(stay(4), (1, "x", 1), (9, "x", 0), warm_up=5)
    assert not happens(stay(6), (1, "x", 1), (9, "x", 0), warm_up=5)
    assert happens(X.before(Y), (1, "y", 1), (1, "y", 0), (9, "x", 1), warm_up=5)


@pytest.mark.filterwarnings("ignore::desim.EstimateWarning")
def test_watching_an_excursion_does_not_keep_a_run_going():
    model = Script(((1, "x", 1), (2, "y", 1)), until=None)
    assert Crude(model).estimate(Given("end", stay(50) | Y), n=2).value == 3
    assert not happens(stay(50), *model.changes, until=None)


def test_levels_and_outputs_can_be_joined():
    assert happens(X & Reaches("end", 100), (1, "x", 1))
    assert not happens(X & FallsTo("end", 99), (1, "x", 1))


def time_of(event, changes):
    """The number of the change at which it happens, by the definitions."""
    never = len(changes)
    if isinstance(event, Reaches):
        met = (k for k, (_, n, v) in enumerate(changes) if n == event.name and v >= event.level)
        return next(met, never)
    first, second = time_of(event.first, changes), time_of(event.second, changes)
    before = first if first < second else never
    return {"or": min(first, second), "and": max(first, second), "before": before}[event.word]


EVENTS = st.recursive(
    st.builds(Reaches, st.sampled_from("xy"), st.integers(1, 3)),
    lambda inner: st.builds(
        lambda a, b, k: (a | b, a & b, a.before(b))[k], inner, inner, st.integers(0, 2)
    ),
    max_leaves=6,
)
CHANGES = st.lists(st.tuples(st.just(1), st.sampled_from("xy"), st.integers(0, 3)), max_size=8)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(EVENTS, CHANGES)
def test_any_nesting_follows_the_definitions(event, changes):
    assert happens(event, *changes) == (time_of(event, changes) < len(changes))


def swing(join, high, low):
    """Every path of a short walk is counted."""
    ups = np.array(list(product([0, 1], repeat=14)))
    paths = 1 + np.cumsum(2 * ups - 1, axis=1)
    chances = np.where(ups, 1 / 3, 2 / 3).prod(axis=1)
    exact = chances[join(paths.max(axis=1) >= high, paths.min(axis=1) <= low)].sum()
    return (
        questions.Walk(steps=14),
        join(Reaches("position", high), FallsTo("position", low)),
        exact,
    )


@pytest.mark.parametrize(
    ("question", "within"),
    [
        pytest.param(lambda: swing(or_, 8, -13), 0.06, id="either"),
        pytest.param(lambda: swing(and_, 6, -2), 0.1, id="both"),
        pytest.param(lambda: questions.ruin(15), 0.03, id="before"),
        pytest.param(questions.outage, 0.06, marks=pytest.mark.slow, id="lasting"),
    ],
)
def test_cross_entropy_meets_the_exact_answer(question, within):
    model, event, exact = question()
    estimate = CrossEntropy(model, round_size=200).estimate(event, n=1000)
    assert_close(estimate, exact, within=within)


def test_an_excursion_of_a_queue_meets_the_exact_answer():
    model, event, exact = questions.lasting(3, 1.0)
    assert_close(Crude(model).estimate(event, n=1000), exact, within=0.07)


def test_splitting_meets_the_exact_answer():
    model, event, exact = questions.ruin(6)
    assert_close(Splitting(model).estimate(event, n=500), exact, within=0.15)


def test_a_model_with_a_kernel_gives_the_same_hits_for_an_equal_event():
    crude, full = Crude(SingleServerQueue()), Reaches("length", 5)
    alone = crude.estimate(full, n=200).value
    assert 0 < alone == crude.estimate(full & Reaches("length", 3), n=200).value
    assert alone == crude.estimate(Reaches("length", 5, longer_than=0), n=200).value


def test_events_print_as_they_were_written():
    event = (X | Y).before(stay(4)) & FallsTo("y", 0)
    assert repr(event) == (
        "((Reaches('x', 1) | Reaches('y', 1)).before(Reaches('x', 1, longer_than=4)))"
        " & FallsTo('y', 0)"
    )
    assert str(Crude(Script(((1, "x", 1),))).estimate(X | Y, n=2)).startswith(
        "P[x reaches 1 or y reaches 1] = "
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: X | "y", "Expected an event"),
        (lambda: stay(-1), "longer_than must be at least 0"),
        (lambda: happens(X | Reaches("z", 1)), "no level or output.*z"),
        (lambda: happens(Reaches("end", 1, longer_than=1)), "end is an output"),
        (lambda: happens(X.before(Reaches("end", 1))), "known only at the end"),
        (
            lambda: desim.ConditionalMC(Sum()).estimate(Reaches("total", 9, longer_than=1)),
            "Use Crude or CrossEntropy",
        ),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(call, message):
    with pytest.raises(UsageError, match=message):
        call()
