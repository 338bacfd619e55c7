import json
import math
import shutil
from functools import partial
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import CrossEntropy, Crude, EstimateWarning, Given, Ratio, Reaches, UsageError
from desim.models import SingleServerQueue, Sum
from desim.stats._quotients import Quotients, RatioSummary
from support import risk_questions as questions
from support.known_answers import assert_close
from support.stored_runs import Two


@attrs.frozen
class Claims(desim.Model):
    """An insurer pays what exceeds the `excess`. The size of a claim has no memory."""

    size: desim.Distribution = desim.Exponential(mean=2)
    excess: float = 3.0

    def simulate(self, run):
        size = run.draw("size")
        paid = max(0.0, size - self.excess)
        return {
            "size": size,
            "paid": paid,
            "large": paid > 2,
            "one": 1,
            "if_paid": paid or None,
            "balance": size - 2,
        }


PAID = Reaches("size", 3)
SHARE_PAID = math.exp(-1.5)


@pytest.mark.parametrize(
    "estimator",
    [
        Crude,
        desim.Antithetic,
        desim.QuasiMonteCarlo,
        lambda model: desim.Stratified(model, "size"),
        lambda model: desim.ImportanceSampling(model, {"size": desim.Exponential(mean=4)}),
    ],
)
def test_every_sampler_of_replications_serves_both(estimator):
    made = estimator(Claims())
    assert_close(made.estimate(Given("paid", PAID), n=4000), 2, within=0.05)
    assert_close(made.estimate(Ratio("paid", "size"), n=4000), SHARE_PAID, within=0.05)


def test_control_variates_serve_a_ratio():
    estimate = desim.ControlVariates(Claims()).estimate(Ratio("paid", "size"), n=4000)
    assert_close(estimate, SHARE_PAID, within=0.03)


def test_the_error_is_that_of_the_delta_method():
    outputs = desim.replicate(Claims(), 500)
    ratio = outputs["paid"].mean() / outputs["size"].mean()
    error = np.std(outputs["paid"] - ratio * outputs["size"], ddof=1) / outputs["size"].mean()
    estimate = Crude(Claims()).estimate(Ratio("paid", "size"), n=500)
    assert estimate.value == pytest.approx(ratio)
    assert estimate.std_error == pytest.approx(error / math.sqrt(500), rel=0.002)
    paid = outputs["paid"][outputs["size"] >= 3]
    estimate = Crude(Claims()).estimate(Given("if_paid", PAID), n=500)
    assert estimate.value == pytest.approx(paid.mean())
    assert estimate.std_error == pytest.approx(paid.std(ddof=1) / math.sqrt(len(paid)))


def test_the_expected_shortfall_of_a_rare_sum():
    model, target, exact = questions.shortfall()
    assert exact == pytest.approx(36.31554)
    estimate = CrossEntropy(model, round_size=500).estimate(target, n=4000)
    assert_close(estimate, exact, error_below=0.06)


@pytest.mark.slow
def test_the_run_goes_on_past_a_rare_event_with_no_tilt():
    model, target, exact = questions.left_after_overflow(10)
    estimate = CrossEntropy(model, round_size=200).estimate(target, n=1000)
    assert_close(estimate, exact, within=0.025)


@attrs.frozen
class Fires(desim.Model):
    spark: desim.Distribution = desim.Bernoulli(p=1e-4)
    blast: desim.Distribution = desim.Bernoulli(p=1e-9)

    def simulate(self, run):
        spark, blast = run.draw("spark"), run.draw("blast")
        return {"fires": spark + blast, "loss": spark + 1e6 * blast}


def test_a_route_that_adds_no_probability_may_carry_the_mean():
    estimate = CrossEntropy(Fires(), round_size=200).estimate(
        Given("loss", Reaches("fires", 1)), n=4000
    )
    assert_close(estimate, (1e-4 + 1e-3) / (1e-4 + 1e-9), within=0.05)


def test_a_ratio_with_a_rare_numerator():
    estimate = CrossEntropy(Claims(excess=40), round_size=500).estimate(Ratio("paid", "size"))
    assert_close(estimate, math.exp(-20), within=0.05)


def test_a_conditional_probability_gets_an_exact_interval():
    estimate = Crude(Claims()).estimate(Given("large", PAID), n=2000)
    assert_close(estimate, math.exp(-1), within=0.07)
    never = Crude(Claims(excess=90))
    with pytest.warns(EstimateWarning, match="same value"):
        low, high = never.estimate(Given("large", PAID), n=2000).interval
    assert low == 0 < high < 0.01


def test_it_stops_at_the_relative_error():
    estimate = Crude(Claims()).estimate(Given("paid", PAID), relative_error=0.03)
    assert 0.025 < estimate.relative_error <= 0.03
    assert_close(estimate, 2, within=0.035)


@pytest.mark.parametrize(
    "target", [Given("mean_wait", Reaches("length", 4)), Ratio("served", "started")]
)
def test_engines_and_workers_agree(target):
    crude = Crude(SingleServerQueue())
    alone = crude.estimate(target, n=300, engine="simpy")
    assert crude.estimate(target, n=300, engine="compiled").value == pytest.approx(alone.value)
    shared = crude.estimate(target, n=300, engine="simpy", workers=2)
    assert (shared.value, shared.interval) == (alone.value, alone.interval)


def test_compare_pairs_the_ratios():
    models = {excess: Claims(excess=excess) for excess in (3.0, 3.1)} | {"twin": Claims()}
    comparison = desim.compare(models, Ratio("paid", "size"), goal="lowest", n=4000)
    difference = comparison.difference(3.0, 3.1)
    assert_close(difference, SHARE_PAID - math.exp(-1.55), within=0.025)
    assert comparison.best == (3.1,)
    assert comparison.estimates[3.0].std_error == pytest.approx(
        Crude(Claims()).estimate(Ratio("paid", "size"), n=4000).std_error
    )
    with pytest.warns(EstimateWarning, match="same value"):
        assert comparison.difference(3.0, "twin").value == 0
    assert json.dumps(comparison.to_dict())


def test_compare_neither_rules_out_nor_prefers_a_model_without_the_event():
    models = {"never": Claims(size=desim.Uniform(low=0, high=1)), "usual": Claims()}
    with pytest.warns(EstimateWarning, match="happened in none"):
        comparison = desim.compare(models, Given("paid", PAID), n=500)
    assert comparison.best == ("usual", "never")
    assert comparison.to_dict()["leader"] == "usual"
    assert "never" in str(comparison)


@pytest.mark.parametrize(
    "target", [Given("paid", PAID | Reaches("paid", 9)), Ratio("paid", "size")]
)
def test_checkpoints_resume(target, tmp_path, monkeypatch):
    calls = {
        "one": lambda **more: CrossEntropy(Claims(), round_size=100).estimate(
            target, n=1000, **more
        ),
        "two": lambda **more: desim.compare(
            {1: Claims(), 2: Claims(excess=2)}, target, n=1000, **more
        ).difference(1, 2),
    }
    of = Quotients.of
    for name, call in calls.items():
        whole, blocks = call(), iter(range(20))

        def interrupted(*arguments, blocks=blocks):
            if next(blocks, None) == 19:
                raise KeyboardInterrupt
            return of(*arguments)

        monkeypatch.setattr(Quotients, "of", interrupted)
        with pytest.warns(EstimateWarning) as caught:
            assert call(checkpoint=tmp_path / name).partial
        assert any("Interrupted" in str(each.message) for each in caught)
        for _ in ("resumed", "finished"):
            again = call(checkpoint=tmp_path / name)
            assert (again.value, again.interval) == (whole.value, whole.interval)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (Given("paid", Reaches("size", 90)), "happened in none.*CrossEntropy"),
        (Given("paid", Reaches("size", 9)), "happened in only.*CrossEntropy"),
        (Given("one", PAID), "same value"),
        (Ratio("size", "balance"), "balance may be 0"),
    ],
)
def test_a_doubtful_quotient_warns(target, message):
    with pytest.warns(EstimateWarning, match=message):
        estimate = Crude(Claims()).estimate(target, n=1000)
    assert "E[" in str(estimate)
    assert json.dumps(estimate.to_dict(), allow_nan=False)


@pytest.mark.parametrize("target", [Ratio("paid", "size"), Ratio("size", "paid")])
def test_a_part_that_is_always_0_warns(target):
    with pytest.warns(EstimateWarning, match="paid was 0 in all of 100.*CrossEntropy"):
        estimate = Crude(Claims(excess=90)).estimate(target, n=100)
    assert estimate.interval == (-math.inf, math.inf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Given(PAID, "paid"), "name of an output"),
        (lambda: Given("paid", "size"), "Expected an event"),
        (lambda: Crude(Claims()).estimate(Ratio("payd", "size")), "paid"),
        (lambda: Crude(Claims()).estimate(Given("if_paid", Reaches("size", 1))), "undefined"),
        (lambda: desim.Splitting(Claims()).estimate(Given("paid", PAID)), "CrossEntropy"),
        (lambda: desim.Splitting(Claims()).estimate(Ratio("paid", "size")), "CrossEntropy"),
        (lambda: desim.ControlVariates(Claims()).estimate(Given("paid", PAID)), "Use Crude"),
        (lambda: desim.ConditionalMC(Sum()).estimate(questions.shortfall()[1]), "Use Crude"),
        (lambda: desim.derivative(Claims(), Ratio("paid", "size"), "excess"), "ratio of two"),
    ],
)
def test_what_cannot_be_served_is_refused(call, message):
    with pytest.raises(UsageError, match=message):
        call()


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 99), st.integers(1, 39), st.floats(-600, 0))
def test_cutting_storing_and_scaling_change_no_ratio(seed, cut, log_scale):
    random = np.random.default_rng(seed)
    below = random.exponential(size=40) * (np.arange(40) % 3 > 0)
    above, logs = below * random.normal(3, 1, 40), random.normal(size=40)

    def summary(rows, shift):
        parts = [(above[rows], logs[rows] + shift), (below[rows], logs[rows] + shift)]
        return Quotients.of(parts, len(below[rows])).ratio()

    whole = summary(slice(None), 0.0)
    stored = json.dumps(summary(slice(cut), log_scale).to_json())
    merged = RatioSummary.from_json(json.loads(stored)).merged(summary(slice(cut, None), log_scale))
    assert (merged.mean, merged.std_error) == pytest.approx((whole.mean, whole.std_error))


def test_a_stored_run_of_a_ratio_still_resumes(tmp_path):
    sample = Path(__file__).parents[2] / "samples" / "ratio-checkpoint-v2.json"
    stored = json.loads(sample.read_text())["run"]
    assert 0 < stored["position"] < 200
    estimate = partial(Crude(Two()).estimate, Given("sum", Reaches("sum", 1)), n=200)
    resumed = estimate(checkpoint=shutil.copy(sample, tmp_path))
    assert not resumed.warnings
    assert resumed.interval == pytest.approx(estimate().interval)
    assert resumed.seconds >= stored["seconds"]
