import json
import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import Crude, EstimateWarning, Exponential, ImportanceSampling, Reaches, UsageError
from desim._experiment.blocks import blocks
from desim.models import SingleServerQueue
from desim.stats._summary import Summary
from support.known_answers import assert_close
from support.scripted import Scripted
from support.static_problems import Total


class Fixed(desim.Estimator):
    """The first 882 replications hit."""

    def sample(self, target, batch):
        return batch.replications < 882


def test_only_significant_digits_are_printed():
    estimate = Fixed(Total()).estimate(Reaches("total", 1), n=1000)
    assert estimate.value == 0.882
    assert str(estimate).startswith(
        "P[total reaches 1] = 0.88, 95% confidence interval [0.860, 0.901]"
    )


def test_the_figures_fit_together():
    estimate = Crude(Total()).estimate("total", n=5000, confidence=0.99)
    values = desim.replicate(Total(), n=5000)["total"]
    assert estimate.value == pytest.approx(values.mean())
    assert estimate.std_error == pytest.approx(values.std(ddof=1) / math.sqrt(5000))
    assert estimate.relative_error == pytest.approx(estimate.std_error / estimate.value)
    assert estimate.interval[1] - estimate.value == pytest.approx(2.5768 * estimate.std_error, 1e-4)
    assert estimate.efficiency == pytest.approx(1 / (estimate.seconds * estimate.std_error**2))
    assert estimate.history[-1] == (5000, estimate.value, estimate.std_error)
    assert (estimate.engine, estimate.warnings, estimate.diagnostics) == ("compiled", (), None)


def test_no_hits_gives_a_bound_and_a_warning():
    with pytest.warns(EstimateWarning, match="None of 1,000 replications hit"):
        estimate = Crude(Total()).estimate(Reaches("total", 99), n=1000)
    assert estimate.interval == (0, pytest.approx(3.7 / 1000, rel=0.01))
    assert json.loads(json.dumps(estimate.to_dict(), allow_nan=False))["relative_error"] is None


def test_no_weighted_hits_gives_no_bound():
    estimator = ImportanceSampling(Total(), {"term": Exponential(rate=3)})
    with pytest.warns(EstimateWarning, match="None of 1,000"):
        assert estimator.estimate(Reaches("total", 6), n=1000).interval == (0, 1)


def test_relative_error_stops_a_run_soon_after_it_is_met():
    estimate = Crude(Total()).estimate(Reaches("total", 3), relative_error=0.02)
    assert_close(estimate, math.exp(-3), error_below=0.02 * estimate.value)
    assert estimate.n < 1.25 * (math.exp(3) - 1) / 0.02**2


@pytest.mark.parametrize(("n", "spent"), [(5000, 5000), (None, 100_000)])
def test_without_hits_the_budget_ends_it(n, spent):
    with pytest.warns(EstimateWarning) as raised:
        estimate = Crude(Total()).estimate(Reaches("total", 99), relative_error=0.1, n=n)
    assert spent <= estimate.n <= 1.13 * spent
    assert "budget" in estimate.warnings[0]
    assert tuple(str(warning.message) for warning in raised) == estimate.warnings


def test_a_value_that_never_varies_is_doubted():
    with pytest.warns(EstimateWarning, match="same value"):
        assert Crude(Scripted(lambda run: {"x": 0.1})).estimate("x", n=500).value == pytest.approx(
            0.1
        )


def test_a_mean_that_rests_on_a_few_replications_is_doubted():
    model = Scripted(lambda run: {"loss": max(0.0, run.draw("x") - 5)})
    with pytest.warns(EstimateWarning, match="carry the whole estimate"):
        Crude(model).estimate("loss", n=1000)


def test_the_engine_changes_nothing_but_rounding():
    simpy, compiled = (
        Crude(SingleServerQueue()).estimate("mean_wait", relative_error=0.05, engine=engine)
        for engine in ("simpy", "compiled")
    )
    assert (simpy.n, simpy.value) == (compiled.n, pytest.approx(compiled.value))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1}, "n must be at least 2"),
        ({"n": 2.5}, "n must be a whole number"),
        ({"relative_error": math.nan}, "relative_error must be a finite"),
        ({"relative_error": 5}, "relative_error must be less than 1"),
        ({"confidence": 95}, "confidence must be less than 1"),
        ({"engine": "numba"}, "no engine 'numba'"),
        ({"workers": 0}, "workers must be at least 1"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(UsageError, match=message):
        Crude(Total()).estimate("total", **options)


def test_an_infinite_output_has_no_mean():
    with pytest.raises(UsageError, match="A mean needs finite numbers"):
        Crude(Scripted(lambda run: {"x": math.inf})).estimate("x")


@settings(derandomize=True, deadline=None)
@given(st.integers(1, 10**7), st.integers(1, 50), st.booleans())
def test_blocks_cover_every_replication_once(count, group, may_stop):
    cuts = list(blocks(count, group, may_stop=may_stop))
    assert [cut.start for cut in cuts] == [0, *(cut.stop for cut in cuts[:-1])]
    assert cuts[-1].stop == count * group
    assert all(len(cut) and not len(cut) % group for cut in cuts)


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.tuples(st.integers(-99, 99), st.floats(-40, 40)), min_size=2, max_size=40),
    st.data(),
)
def test_summaries_merge_to_the_summary_of_the_whole(terms, data):
    values, log_weights = np.array(terms).T
    cut = data.draw(st.integers(1, len(terms) - 1))
    parts = (Summary.of(values[rows], log_weights[rows]) for rows in (slice(cut), slice(cut, None)))
    merged, weighted = next(parts).merged(next(parts)), values * np.exp(log_weights)
    rounding = 1e-12 * np.abs(weighted).max()
    assert merged.mean == pytest.approx(weighted.mean(), abs=rounding)
    assert merged.std_error * math.sqrt(len(terms)) == pytest.approx(
        weighted.std(ddof=1), abs=rounding
    )
    assert merged.hits == np.count_nonzero(values)
