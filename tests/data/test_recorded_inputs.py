import math
import pickle
import runpy
from pathlib import Path

import attrs
import numpy as np
import pytest
import simpy

import desim
from desim.data import read_column, read_log, read_rates, read_times
from support.known_answers import assert_mean, assert_within_errors

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "call_centre.py"


@attrs.frozen
class Desk(desim.Model):
    arrival: desim.Distribution
    service: desim.Distribution = desim.Constant(value=1)
    horizon: float | None = None

    def simulate(self, run):
        env, arrived = run.env, 0
        server = simpy.Resource(env)

        def customer():
            with server.request() as turn:
                yield turn
                yield run.delay("service")
            run.tally("done", env.now)

        def door():
            nonlocal arrived
            while True:
                yield run.delay("arrival")
                arrived += 1
                env.process(customer())

        env.process(door())
        env.run(until=self.horizon)
        done = run.tallied("done").n
        return {"arrived": arrived, "done": done, "in_service": server.count, "end": env.now}


@attrs.frozen
class Arrivals(desim.Model):
    """Counts the arrivals, and those that come during `window`."""

    arrival: desim.Distribution
    window: tuple[float, float]

    def simulate(self, run):
        def door():
            while True:
                yield run.delay("arrival")
                run.tally("within", self.window[0] < run.env.now < self.window[1])

        run.env.process(door())
        run.env.run()
        return {"count": run.tallied("within").n, "within": run.tallied("within").max == 1}


@pytest.mark.parametrize("record", [{"times": range(30, 0, -1)}, {"values": [1] * 30}])
def test_every_replication_replays_the_record_from_its_start(record):
    outputs = desim.replicate(Desk(desim.Recorded(**record), horizon=24), n=3)
    for name, expected in {"arrived": 23, "done": 22, "in_service": 1}.items():
        assert outputs[name].tolist() == [expected] * 3


def test_a_record_that_runs_out_raises_stops_or_waits():
    def run(at_end):
        return Desk(desim.Recorded(times=[1, 2.5, 4], at_end=at_end)).run()

    with pytest.raises(desim.UsageError, match="ran out after 3 draws"):
        run("raise")
    assert run("stop").items() >= {"arrived": 3, "done": 2, "end": 4}.items()
    assert run("wait") == {"arrived": 3, "done": 3, "in_service": 0, "end": 5}


def test_replayed_times_do_not_drift():
    times = np.random.default_rng(0).uniform(0, 1e6, 2000)
    model = Desk(desim.Recorded(times=times, at_end="stop"))
    assert model.run()["end"] == times.max()


def test_a_record_cannot_be_tilted_or_asked_for_probabilities():
    record = desim.Recorded(values=[1, 2, 3], at_end="wait")
    with pytest.raises(desim.UsageError, match="replays a record"):
        desim.ImportanceSampling(
            Desk(record), tilt={"arrival": desim.Exponential(rate=1)}
        ).estimate("done", n=10)
    with pytest.raises(desim.UsageError, match="replayed, not drawn"):
        record.sample(desim.MRG32k3a())


def test_an_empirical_law_resamples_its_values():
    law = desim.Empirical(values=[5, 1, 1, 9])
    assert (law.mean, law.cdf(1), law.support()) == (4, 0.5, (1, 9))
    draws = law.sample(desim.MRG32k3a(), 10_000)
    assert draws.dtype == np.int64
    assert set(draws) == {1, 5, 9}
    assert_mean(draws == 1, 0.5, within=0.011)


@pytest.mark.parametrize("kind", [desim.Empirical, desim.Recorded])
def test_a_long_record_is_an_immutable_value_with_a_short_repr(kind):
    values = np.arange(10_000.0)
    law = kind(values=values)
    values[0] = 7
    assert {law} == {pickle.loads(pickle.dumps(law)), kind(values=range(10_000))}
    assert "<10,000 numbers from 0 to 9999>" in repr(law)


@pytest.mark.parametrize(
    "make",
    [
        lambda: desim.Empirical(values=[]),
        lambda: desim.Empirical(values=[1, math.nan]),
        lambda: desim.Empirical(values="calls.csv"),
        lambda: desim.Recorded(),
        lambda: desim.Recorded(values=[1], times=[1]),
        lambda: desim.Recorded(times=[-1, 2]),
        lambda: desim.Recorded(times=np.array(["2024-01-01"], dtype="datetime64[s]")),
        lambda: desim.Recorded(values=[1], at_end="loop"),
    ],
)
def test_a_bad_record_is_refused(make):
    with pytest.raises(desim.UsageError):
        make()


def counts(model, n):
    outputs = desim.replicate(model, n=n)
    assert not outputs["within"].any()
    return outputs["count"]


def test_a_table_of_rates_drives_arrivals(saved):
    path = saved("from,to,rate\n0,10,0.4\n10,20,0\n20,40,0.2\n40,100,0.3\n")
    process = read_rates(path, "rate", start="from", end="to")
    assert process.expected() == pytest.approx(26)
    assert_mean(counts(Arrivals(process, window=(10, 20)), n=2000), 26, within=0.005)


def test_the_emergency_departments_day(public_file):
    process = read_rates(public_file("ed_arrivals.csv"), "arrival_rate", unit="minutes")
    assert round(process.expected(), 3) == 227.133
    assert_mean(counts(Arrivals(process, window=(0, 360)), n=300), 227.133, within=0.005)


@attrs.frozen
class Desks(desim.Model):
    arrival: desim.Distribution
    service: desim.Distribution

    def simulate(self, run):
        desks = simpy.Resource(run.env, capacity=7)

        def call():
            arrived = run.env.now
            with desks.request() as turn:
                yield turn
                run.tally("wait", run.env.now - arrived)
                yield run.delay("service")

        def switchboard():
            while True:
                yield run.delay("arrival")
                run.env.process(call())

        run.env.process(switchboard())
        run.env.run()
        return {"calls": run.tallied("wait").n, "mean_wait": run.tallied("wait").mean}


def test_the_banks_calls_drive_a_queue_with_several_servers(public_file):
    path, served = public_file("bank_calls.csv"), {"outcome": "AGENT"}
    assert len(read_times(path, "vru_exit", date="date")) == 5362
    times = read_times(path, "vru_exit", date="date", where=served)
    service = read_column(path, "ser_time", where=served, order_by=["date", "vru_exit"])
    free, waits = np.zeros(7), []
    for time, length in zip(times, service, strict=True):
        waits.append(max(free.min() - time, 0))
        free[free.argmin()] = time + waits[-1] + length

    log = read_log(path, date="date").where(served).order_by("vru_exit")
    arrival = desim.Recorded(times=log.times("vru_exit"), at_end="wait")
    outputs = Desks(arrival, desim.Recorded(values=log.durations("ser_time"))).run()
    assert outputs["calls"] == 4271
    assert outputs["mean_wait"] == pytest.approx(np.mean(waits))


@pytest.mark.slow
def test_the_example_finds_the_inputs_that_its_log_was_made_from():
    inputs = runpy.run_path(str(EXAMPLE))["inputs_from"](EXAMPLE.with_name("calls.csv"))
    assert_within_errors(inputs["arrival"].expected(0, 86_400), math.sqrt(225 / 3), 225)
    # The log has 542 services, and 117 callers who hung up.
    assert_within_errors(inputs["service"].mean, 150 / math.sqrt(1.5 * 542), 150)
    impatient = 1 - math.exp(-60 / 240)
    assert_within_errors(inputs["patience"].cdf(60), impatient / math.sqrt(117), impatient)
