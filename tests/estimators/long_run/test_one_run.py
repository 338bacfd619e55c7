import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim.models import SingleServerQueue
from desim.stats import batch_means
from desim.stats._micro_batches import MOST_MICRO_BATCHES, MicroBatches


@attrs.frozen
class Decay(desim.Model):
    """Noise about a level that falls from `start` to 0. It changes every half unit of time."""

    noise: desim.Distribution = desim.Normal(mean=0, sd=1)
    start: float = 0.0
    steps: int = 20_000
    own_warm_up: float = 0.0

    def simulate(self, run):
        run.warm_up(self.own_warm_up)
        for step in range(self.steps):
            value = self.start * 0.99**step + run.draw("noise")
            run.tally("value", value)
            run.observe("level", value)
            yield run.env.timeout(0.5)
        return {"value": run.tallied("value").mean, "level": run.time_average("level")}


@attrs.frozen
class Timeless(desim.Model):
    values: tuple

    def simulate(self, run):
        for value in self.values:
            run.tally("value", value)
            run.observe("level", value)


@pytest.mark.parametrize(("name", "exact"), [("wait", 0.5), ("length", 1.0)])
def test_the_queue_matches_theory(name, exact):
    result = desim.steady_state(SingleServerQueue(horizon=50_000), name, warm_up=100)
    assert result.value == pytest.approx(exact, abs=4 * result.std_error)
    assert result.std_error < 0.04 * exact


@pytest.mark.parametrize("name", ["value", "level"])
def test_the_value_is_the_runs_own_average_after_the_longer_warm_up(name):
    model = Decay(own_warm_up=100.25)
    expected = model.run(seed=3, replication=2)[name]
    for variant, warm_up in [(model, 0), (model, 50), (Decay(), 100.25)]:
        result = desim.steady_state(variant, name, warm_up=warm_up, seed=3, replication=2)
        assert (result.value, result.warm_up) == (pytest.approx(expected, abs=1e-12), 100.25)
    assert result.std_error == pytest.approx(result.n**-0.5, rel=4 / np.sqrt(2 * 19))


@pytest.mark.parametrize("name", ["value", "level"])
def test_mser_finds_the_transient_and_reports_its_time(name):
    model = Decay(start=100)
    with pytest.warns(desim.EstimateWarning):
        desim.steady_state(model, name)
    found = desim.steady_state(model, name, warm_up="mser")
    assert found.value == pytest.approx(0, abs=4 * found.std_error)
    assert found.std_error < 0.015
    fixed = desim.steady_state(model, name, warm_up=found.warm_up)
    assert (found.value, found.n) == (pytest.approx(fixed.value), fixed.n)


def test_without_time_it_is_batch_means_of_the_values():
    values = np.random.default_rng(0).random(1100)
    result = desim.steady_state(Timeless(tuple(values)), "value", warm_up=100)
    assert result.interval == pytest.approx(batch_means(values, warm_up=100).interval)


def test_an_overloaded_queue_is_flagged():
    model = SingleServerQueue(arrival=desim.Exponential(rate=2.5), horizon=2000)
    with pytest.warns(desim.EstimateWarning, match="steady state"):
        desim.steady_state(model, "length", warm_up="mser")


@pytest.mark.parametrize(
    ("model", "name", "options", "message"),
    [
        (Decay(steps=50), "levels", {}, "Did you mean 'level'"),
        (Decay(steps=50), "level", {"warm_up": 25}, "shorten the warm-up"),
        (Decay(steps=5), "value", {}, "cannot fill 20 batches"),
        (Decay(), "value", {"warm_up": "auto"}, "mser"),
        (Decay(), "value", {"batches": 1000}, "at most 100"),
        (Decay(), 3, {}, "name of a tally"),
        (Timeless((1, 2)), "level", {}, "no clock"),
    ],
)
def test_misuse_is_refused(model, name, options, message):
    with pytest.raises(desim.UsageError, match=message):
        desim.steady_state(model, name, **options)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.lists(st.tuples(st.floats(-100, 100), st.floats(1e-3, 1e3)), min_size=1))
def test_stretches_stay_few_and_keep_the_integral(steps):
    stretches, time = MicroBatches(timed=True), 0.0
    for value, length in steps:
        stretches.add(value, time, length)
        time += length
    means, lengths = stretches.means_and_lengths()
    assert MOST_MICRO_BATCHES / 2 <= len(means) <= MOST_MICRO_BATCHES
    assert lengths.sum() == pytest.approx(time)
    assert means @ lengths == pytest.approx(sum(v * length for v, length in steps), abs=1e-6)
