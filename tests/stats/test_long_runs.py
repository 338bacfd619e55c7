import math
import subprocess
import sys
import warnings

import attrs
import numpy as np
import pytest
from scipy import signal, stats

import desim
from desim.stats import batch_means, mser, quantile
from support.known_answers import assert_within_errors
from support.queue_waits import waits


def autoregressive(seed, n, phi):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=n))


def covers(result, truth):
    return result.interval[0] <= truth <= result.interval[1]


def assert_nominal_coverage(results, truth):
    share = np.mean([covers(result, truth) for result in results])
    assert_within_errors(share, math.sqrt(0.95 * 0.05 / len(results)), 0.95)


def test_batch_means_is_the_student_interval_of_the_batches():
    values = np.random.default_rng(0).normal(size=1100)
    means = values[100:].reshape(10, 100).mean(axis=1)
    result = batch_means(values, warm_up=100, batches=10, confidence=0.9)
    assert (result.n, result.warm_up, result.warnings) == (1000, 100, ())
    assert result.interval == pytest.approx(
        stats.t.interval(0.9, 9, means.mean(), stats.sem(means))
    )


def test_no_value_is_lost_when_the_batches_are_unequal():
    values = np.random.default_rng(0).normal(size=1013)
    assert batch_means(values).value == pytest.approx(values.mean(), rel=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::desim.EstimateWarning")
def test_intervals_cover_the_mean_wait_at_load_nine_tenths():
    results = [batch_means(waits(seed, 400_000), warm_up=2000) for seed in range(200)]
    assert_nominal_coverage(results, 9)
    assert np.mean([result.std_error for result in results]) < 0.35
    assert np.mean([bool(result.warnings) for result in results]) < 0.1


def test_a_run_that_is_too_short_seldom_misses_without_a_warning():
    with warnings.catch_warnings(action="ignore"):
        results = [batch_means(waits(seed, 5_000)) for seed in range(200)]
    assert sum(not covers(result, 9) for result in results) > 30
    assert sum(not covers(result, 9) and not result.warnings for result in results) <= 10


@pytest.mark.parametrize(
    ("values", "doubt"),
    [
        (waits(0, 50_000, load=1.1), "still correlated"),
        (np.random.default_rng(0).random(50), "too short"),
        (np.full(500, 0.1), "never varied"),
        (np.arange(5000) == 77, "far from the rest"),
    ],
)
def test_batch_means_warns_and_keeps_the_sentence(values, doubt):
    with pytest.warns(desim.EstimateWarning, match=doubt) as caught:
        result = batch_means(values)
    assert result.warnings == (str(caught[0].message),)
    assert caught[0].filename == __file__
    assert doubt in str(result)


def test_mser_minimises_the_marginal_standard_error():
    values = autoregressive(0, 2000, 0.5) + 20 * np.exp(-np.arange(2000) / 50)
    means = values.reshape(-1, 5).mean(axis=1)
    best = min(range(201), key=lambda d: means[d:].var() / len(means[d:]))
    assert mser(values) == mser(values + 1e9) == 5 * best
    assert best >= 20
    assert batch_means(values, warm_up="mser").warm_up == 5 * best


def test_mser_warns_of_a_run_that_never_settles():
    with pytest.warns(desim.EstimateWarning, match="not settled"):
        mser(np.arange(1000))


def test_a_quantile_lies_between_the_order_statistics_of_the_sign_test():
    values = np.random.default_rng(0).permutation(100) + 1
    median = quantile(values, 0.5)
    assert (median.value, median.interval) == (50, (40, 61))
    assert quantile(values, 0.07).value == 7


def test_quantile_intervals_cover_for_independent_values():
    samples = np.random.default_rng(0).exponential(size=(400, 1000))
    assert_nominal_coverage([quantile(values, 0.9) for values in samples], math.log(10))


@pytest.mark.filterwarnings("ignore::desim.EstimateWarning")
def test_quantile_intervals_cover_within_one_run_by_batches():
    results = [quantile(waits(seed, 20_000, load=0.5), 0.9, batches=20) for seed in range(300)]
    assert_nominal_coverage(results, 2 * math.log(5))
    assert np.mean([result.std_error for result in results]) < 0.2


def test_a_quantile_warns_of_correlation_and_of_too_few_values():
    with pytest.warns(desim.EstimateWarning, match="batches=20"):
        quantile(waits(0, 2000), 0.5)
    with pytest.warns(desim.EstimateWarning, match="too few"):
        result = quantile([3, 1, 2, 5, 4], 0.99)
    assert result.interval[1] == math.inf
    assert "inf]" in str(result)


def test_results_print_significant_digits_and_escape_their_html():
    result = batch_means(np.random.default_rng(0).normal(size=1000))
    result = attrs.evolve(result, value=9.0312, interval=(8.7301, 9.3323), name="<i>")
    assert (
        str(result)
        == "mean <i>: 9.0, 95% confidence interval [8.73, 9.33] (1,000 values in 20 batches)"
    )
    assert "mean &lt;i&gt;" in result._repr_html_()


@pytest.mark.parametrize(
    "call",
    [
        lambda: batch_means(range(10)),
        lambda: batch_means(range(500), warm_up=500),
        lambda: batch_means(range(500), warm_up="auto"),
        lambda: batch_means(range(500), batches=1),
        lambda: batch_means(range(500), confidence=95),
        lambda: batch_means([[1, 2]] * 500),
        lambda: batch_means(["1"] * 500),
        lambda: quantile([1, None], 0.5),
        lambda: quantile([], 0.5),
        lambda: quantile([1, 2], 90),
        lambda: mser([1, 2, 3]),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(desim.UsageError):
        call()


def test_loading_the_package_does_not_load_scipy():
    code = "import sys; from desim.stats import *; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
