"""What Splitting says when it cannot give an answer to trust."""

import random
import time
import traceback
from itertools import count

import attrs
import numpy as np
import pytest

import desim
from desim import EstimateWarning, FallsTo, Reaches, Splitting, UsageError
from desim.models import SingleServerQueue
from support.splitting_problems import Counter, Total, Walk
from support.static_problems import Bridge


@attrs.frozen
class Climb(Walk):
    """A walk that reports `shown(place)`."""

    shown: object = float
    observes: bool = True

    def simulate(self, run):
        place = 1
        while run.draw("up"):
            place += 1
            if self.observes:
                run.observe("height", self.shown(place))
        return {} if self.observes else {"height": self.shown(place)}


def no_estimate(estimator, target, words, **options):
    with pytest.warns(EstimateWarning, match=words):
        estimate = estimator.estimate(target, n=200, **options)
    assert (estimate.value, estimate.interval) == (0, (0, 1))


def test_an_impossible_level():
    no_estimate(Splitting(Walk()), FallsTo("place", -1), "All 10 splitting runs died out")


def test_an_impossible_output():
    model = Total(term=desim.Uniform(low=0, high=1), terms=3)
    no_estimate(Splitting(model), Reaches("total", 4), "gave up: total crept to 2.99")


def test_a_level_that_creeps_towards_a_bound():
    model = Climb(shown=lambda place: 1 / place)
    no_estimate(Splitting(model), FallsTo("height", -1), "gave up: height crept to 0.0")


def test_importance_that_rises_for_ever():
    estimator = Splitting(Climb(), importance=lambda levels, time: levels["height"])
    no_estimate(estimator, FallsTo("height", 0), "gave up: importance crept")


def test_runs_that_disagree():
    estimator = Splitting(SingleServerQueue(horizon=2.0), particles=10)
    with pytest.warns(EstimateWarning, match="Do not trust .* 20 splitting runs disagree"):
        estimator.estimate(Reaches("length", 11), n=200)


calls = count()


@pytest.mark.parametrize("observes", [True, False])
@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        (random.random, "Python's `random` module"),
        (np.random.random, "NumPy's global generator"),
        (np.random.default_rng(0).random, "generator of its own"),
        (time.perf_counter, "wall clock"),
        (lambda: next(calls), "state kept between replications"),
    ],
)
def test_a_model_that_does_not_replay(noise, cause, observes):
    model = Climb(shown=lambda place: place + 1e-3 * (noise() % 997), observes=observes)
    with pytest.raises(UsageError, match=f"Climb does not replay the same way.*{cause}"):
        Splitting(model).estimate(Reaches("height", 12), n=200)


def test_a_model_that_replays_until_it_gets_far():
    model = Climb(shown=lambda place: place + (place > 9) * random.random() / 2)
    with pytest.raises(UsageError, match="`random` module"):
        Splitting(model).estimate(Reaches("height", 15), n=1000)


def test_an_error_in_a_clone_keeps_its_traceback():
    def fragile(place):
        return place + 0 / (place - 10)

    with pytest.raises(ZeroDivisionError) as caught:
        Splitting(Climb(shown=fragile)).estimate(Reaches("height", 15), n=1000)
    text = "".join(traceback.format_exception(caught.value))
    assert "in fragile" in text
    assert "In a clone of Climb" in text


@pytest.mark.parametrize(
    ("target", "options", "words"),
    [
        ("served", {}, "not a mean"),
        (Reaches("lenght", 9), {}, "Did you mean 'length'"),
        (Reaches("length", 9), {"streams": {"arrival": desim.MRG32k3a()}}, "cannot take streams"),
    ],
)
def test_bad_requests(target, options, words):
    with pytest.raises(UsageError, match=words):
        Splitting(SingleServerQueue()).estimate(target, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"particles": 1}, "particles must be at least 2"),
        ({"particles": 500}, "at least two groups"),
        ({"importance": "ticks"}, "function of the observed levels and the time"),
        ({"importance": lambda levels: 0}, "function of the observed levels and the time"),
        ({"importance": lambda levels, time: None}, "must give a finite number, not None"),
        ({"importance": lambda levels, time: np.nan}, "must give a finite number, not nan"),
        ({"importance": lambda levels, time: levels["tikcs"]}, "Did you mean 'ticks'"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(UsageError, match=words):
        Splitting(Counter(), **options).estimate(Reaches("ticks", 5), n=200)


def test_importance_needs_a_level():
    with pytest.raises(UsageError, match="Bridge observes none"):
        Splitting(Bridge(), importance=lambda levels, time: time).estimate(Reaches("shortest", 2))
