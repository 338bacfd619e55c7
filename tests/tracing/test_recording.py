import gc
import json
import sys

import attrs
import numpy as np
import pytest

import desim
from desim import Constant, Exponential, LevelTilt, Reaches, UsageError
from desim._experiment.study import Study
from desim.models import SingleServerQueue
from support import zoo
from support.static_problems import FourBranches
from support.traced_models import Faulty, Logger

CALLS = zoo.Station(
    Exponential(rate=3), desim.Weibull(shape=2, scale=1), Exponential(rate=1), horizon=6
)
BY_LEVEL = LevelTilt(
    name="present",
    edges=(2, 4),
    hazards={"arrival": (1, 1.5, 2), "service": (1, 0.7, 0.5), "patience": (2, 0.5, 0.3)},
)
TILTS = {
    "none": None,
    "mapping": {"arrival": Exponential(rate=4), "patience": Exponential(rate=0.3)},
    "rule": {"patience": lambda past: Exponential(rate=1 / (1 + past["present"]))},
    "by level": BY_LEVEL,
}


def study_of(model, target, n, seed, **options):
    with Study(seed=seed, workers=1, executor=None, engine="simpy") as study:
        return study.batch(n).run(model, target, **options)


def assert_traces_are_the_study(model, target, tilt, n, folder):
    sample = study_of(model, target, n, 5, tilt=tilt)
    traces = [desim.trace(model, 5, i, target=target, tilt=tilt) for i in range(n)]
    for i, trace in enumerate(traces):
        assert trace.log_likelihood_ratio == sample.log_weights[i]
        assert trace.outputs == {k: v[i] for k, v in sample.outputs.items() if not np.isnan(v[i])}
        assert trace.replay(model) == trace.outputs
    for trace, name in zip(traces, ("t.csv", "t.jsonl"), strict=False):
        trace.save(folder / name)
        assert desim.Trace.load(folder / name) == trace
        assert desim.Trace.load(folder / name).replay(model) == trace.outputs
    return traces


@pytest.mark.parametrize("tilt", TILTS.values(), ids=TILTS)
def test_a_trace_is_the_studys_replication_and_replays(tilt, tmp_path):
    traces = assert_traces_are_the_study(CALLS, Reaches("present", 8), tilt, 30, tmp_path)
    for trace in traces:
        assert trace.stopped == any(r.kind == "level" and r.value == 8 for r in trace)
        if trace.stopped:
            assert (trace[-1].kind, trace[-1].value, trace[-1].time) == ("level", 8, trace.end_time)
    assert any(trace.stopped for trace in traces)
    assert_traces_are_the_study(CALLS, "left", tilt, 10, tmp_path)


@pytest.mark.parametrize("case", zoo.CASES)
def test_every_kind_of_model_under_a_tilt_by_level(case, tmp_path):
    model, target, _ = case()
    delays = [name for name, law in desim.inputs(model).items() if not law.discrete]
    hazards = {name: (1.3, 0.8) if k % 2 else (0.9, 1.4) for k, name in enumerate(delays)}
    tilt = LevelTilt(name=target.name, edges=(2,), hazards=hazards)
    assert_traces_are_the_study(model, target, tilt, 4, tmp_path)


def test_a_mixed_tilt_is_chosen_and_weighed_as_in_the_study(tmp_path):
    model, target = FourBranches(), desim.FallsTo("margin", 0)
    tuned = desim.CrossEntropy(model, round_size=500).estimate(target, n=1000, engine="simpy")
    assert len(tuned.tuning.tilt.components) > 1
    assert_traces_are_the_study(model, target, tuned.tuning.tilt, 20, tmp_path)


def test_partial_support_and_streams_are_passed_on():
    model, tilt = SingleServerQueue(horizon=3), {"service": desim.Uniform(low=0, high=1)}
    with pytest.raises(UsageError, match="partial_support"):
        desim.trace(model, tilt=tilt)
    weight = study_of(model, "served", 1, 0, tilt=tilt, partial_support=True).log_weights[0]
    assert desim.trace(model, tilt=tilt, partial_support=True).log_likelihood_ratio == weight
    own = desim.trace(model, streams={"arrival": desim.MRG32k3a(9)})
    assert own.outputs == model.run(streams={"arrival": desim.MRG32k3a(9)}) != model.run()


def test_a_model_that_logs_nothing_still_tells_its_story():
    model = zoo.Station(Constant(value=2), Constant(value=1), horizon=3.5)
    assert [(r.time, r.kind, r.event, r.number, r.value) for r in desim.trace(model)] == [
        (0, "level", "present", None, 0),
        (0, "delay", "arrival", 1, 2),
        (2, "fire", "arrival", 1, 2),
        (2, "delay", "arrival", 2, 2),
        (2, "level", "present", None, 1),
        (2, "delay", "service", 1, 1),
        (3, "fire", "service", 1, 1),
        (3, "draw", "again", 1, 0),
        (3, "level", "present", None, 0),
    ]


def test_customers_still_present_stay_visible():
    trace = desim.trace(SingleServerQueue(Constant(value=1), Constant(value=1), horizon=24))
    events = [r.event for r in trace if r.kind == "log"]
    assert [events.count(event) for event in ("arrive", "depart", "present")] == [23, 22, 1]
    assert (trace[-1].entity, trace[-1].fields["state"]) == (23, "in service")


def test_a_delay_by_level_gets_its_length_when_it_fires():
    trace = desim.trace(CALLS, tilt=BY_LEVEL)
    starts = {(r.event, r.number): r for r in trace if r.kind == "delay"}
    firings = [r for r in trace if r.kind == "fire"]
    assert {start.value for start in starts.values()} == {None}
    assert 10 < len(firings) < len(starts)
    assert all(r.value == r.time - starts[r.event, r.number].time for r in firings)


@attrs.frozen
class Stepper(desim.Model):
    gap: desim.Distribution = Constant(value=1)

    def simulate(self, run):
        def waiting():
            try:
                yield run.env.event()
            finally:
                run.log("collected")

        run.env.process(waiting())
        run.env.run(until=run.delay("gap"))
        run.delay("gap")
        while run.env.peek() < np.inf:
            run.env.step()
        return {"now": run.env.now}


def test_each_delay_fires_once_however_the_clock_is_run_and_nothing_comes_after_the_end():
    trace = desim.trace(Stepper())
    gc.collect()
    assert [(r.kind, r.time) for r in trace] == [
        ("delay", 0),
        ("fire", 1),
        ("delay", 1),
        ("fire", 2),
    ]


def test_fields_are_plain_copies_of_anything():
    class Broken:
        def __str__(self):
            raise RuntimeError

    line, loop = [1, 2], []
    loop.append(loop)
    fields = {"line": line, "self": np.arange(2), "time": {2, 1}, "event": Broken(), "loop": loop}
    (record,) = desim.trace(Logger(fields | {"entity": np.int64(4)}))
    line.clear()
    assert "..." in str(record.fields.pop("loop"))
    assert record.fields == {"line": [1, 2], "self": [0, 1], "time": [1, 2], "event": "<Broken>"}
    assert (record.time, record.event, record.entity, type(record.entity)) == (0, "note", 4, int)


@pytest.mark.parametrize("fault", [ZeroDivisionError("no stock"), KeyboardInterrupt()])
def test_the_events_before_an_error_can_be_seen(fault):
    with pytest.raises(type(fault)) as caught:
        desim.trace(Faulty(fault=fault))
    trace = caught.value.trace
    assert [r.entity for r in trace if r.kind == "log"] == [0, 1, 2]
    assert trace.error.startswith(type(fault).__name__)
    assert trace.log_likelihood_ratio is None
    assert "sale" in caught.value.__notes__[-1]
    assert "Failed at time" in str(trace)


def test_an_estimators_error_note_leads_to_the_trace():
    with pytest.raises(ZeroDivisionError) as first:
        desim.ImportanceSampling(Faulty(), {"gap": Exponential(rate=2)}).estimate("x", n=10, seed=3)
    assert "desim.trace(model, seed=3, replication=0, tilt=error.tilt)" in first.value.__notes__[0]
    with pytest.raises(ZeroDivisionError) as second:
        desim.trace(Faulty(), seed=3, replication=0, tilt=first.value.tilt)
    with pytest.raises(ZeroDivisionError, match="no stock"):
        second.value.trace.replay(Faulty())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": Reaches("lenght", 3)}, "Did you mean 'length'"),
        ({"target": "serve"}, "Did you mean 'served'"),
        ({"tilt": {"arival": Exponential(rate=1)}}, "Did you mean 'arrival'"),
        ({"replication": -1}, "at least 0"),
        ({"format": "csv"}, "give path="),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(UsageError, match=message):
        desim.trace(SingleServerQueue(horizon=2), **options)


def test_a_long_trace_prints_abridged():
    trace = desim.trace(SingleServerQueue())
    assert len(str(trace).splitlines()) == 34
    assert f"({len(trace) - 30:,} more)" in str(trace)


def test_markup_and_control_characters_stay_text():
    trace = desim.trace(Logger({"<b>": "<img src=x>", "bell": "\x1b[2J"}, "<script>"))
    assert not any(tag in trace._repr_html_() for tag in ("<b>", "<img", "<script"))
    assert "&lt;script&gt;" in trace._repr_html_()
    assert "\x1b" not in str(trace)


def test_tables_have_a_column_for_each_field():
    fields = {"time": "noon", "fields.time": 1, "id": 2**60 + 1, "due": np.inf}
    trace = desim.trace(Logger(fields))
    row = trace.to_dataframe().iloc[0]
    assert list(row[["time", "fields.time", "fields.fields.time", "id"]]) == [
        0,
        "noon",
        1,
        2**60 + 1,
    ]
    stored = json.loads(json.dumps(trace.to_dict(), allow_nan=False))
    assert stored["records"][0]["fields"]["time"] == "noon"


def test_a_dataframe_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(UsageError, match="pip install pandas"):
        desim.trace(Logger()).to_dataframe()
