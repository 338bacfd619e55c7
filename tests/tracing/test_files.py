import csv
import errno
import io
import json
import os
import re
import tracemalloc
from pathlib import Path

import attrs
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import desim
from desim import Trace, UsageError
from desim._tracing import files, json_lines
from desim.models import SingleServerQueue
from support.traced_models import AWKWARD, Counter, Faulty, Logger

SAMPLES = Path(__file__).parents[1] / "samples"
CSV, JSONL = ((SAMPLES / f"trace-v1.{end}").read_text("utf-8") for end in ("csv", "jsonl"))
NAMES = ["t.csv", "t.jsonl", "t.json"]


def loaded(folder, content, **options):
    path = folder / "given"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Trace.load(path, **options)


def table(text, **options):
    return list(csv.reader(io.StringIO(text), **options))


def resaved(change=str, **options):
    out = io.StringIO()
    csv.writer(out, **options).writerows([map(change, row) for row in table(CSV)])
    return out.getvalue()


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
def test_the_stored_samples_load_and_replay(text, tmp_path):
    trace = loaded(tmp_path, text)
    assert trace[0][1:4] == ("log", "=open", "@door")
    assert trace[0].fields == AWKWARD
    assert trace.replay(Counter()) == trace.outputs == pytest.approx(Counter().run())


@pytest.mark.parametrize("end", ["csv", "jsonl", "json"])
def test_each_format_is_written_as_its_sample_was(end, tmp_path):
    Trace.load(SAMPLES / "trace-v1.jsonl").save(tmp_path / f"t.{end}")
    written, sample = tmp_path / f"t.{end}", SAMPLES / f"trace-v1.{end}"
    assert written.read_text("utf-8") == sample.read_text("utf-8")


@pytest.mark.parametrize("name", NAMES)
def test_streaming_writes_what_saving_does(name, tmp_path):
    held = desim.trace(SingleServerQueue())
    held.save(tmp_path / f"saved-{name}")
    streamed = desim.trace(SingleServerQueue(), path=tmp_path / name)
    assert (tmp_path / name).read_bytes() == (tmp_path / f"saved-{name}").read_bytes()
    assert (str(streamed), len(streamed)) == (str(held), len(held))
    assert len(list(tmp_path.iterdir())) == 2


def test_a_streamed_trace_notices_that_its_file_was_replaced(tmp_path):
    first = desim.trace(SingleServerQueue(), path=tmp_path / "t.csv")
    second = desim.trace(SingleServerQueue(), seed=1, path=tmp_path / "t.csv")
    assert list(second) == list(desim.trace(SingleServerQueue(), seed=1))
    with pytest.raises(UsageError, match="has been replaced"):
        list(first)


def test_other_tools_read_the_files(tmp_path):
    trace = desim.trace(SingleServerQueue())
    for name in NAMES:
        trace.save(tmp_path / name)
    waits = [r.fields["wait"] for r in trace if r.event == "start"]
    assert list(pd.read_csv(tmp_path / "t.csv")["wait"].dropna()) == pytest.approx(waits)
    assert len(pd.read_json(tmp_path / "t.jsonl", lines=True)) == len(trace) + 2
    events = json.loads((tmp_path / "t.json").read_text())["traceEvents"]
    lengths = [(e["ts"], e["args"]["value"]) for e in events if e["name"] == "length"]
    assert lengths == [(r.time * 1e6, r.value) for r in trace if r.event == "length"]
    begun, ended = ({e["id"] for e in events if e["ph"] == phase} for phase in "be")
    assert ended < begun


def is_inert(cell):
    try:
        return abs(float(cell)) < float("inf") or cell[0] != "-"
    except ValueError:
        return not cell.lstrip(" ").startswith(tuple("=+-@\t\r"))


TEXT = st.text("=+-@\t\r\n'\";, .01eé\ufeff\ud800\0$\\", max_size=5) | st.text(max_size=5)
TEXT |= st.sampled_from(
    ["nan", "Inf", "null", "True", "1e5", "time", "fields.x", "Event", "$float"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(TEXT, inner, max_size=2),
    max_leaves=3,
)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(TEXT, VALUES, st.dictionaries(TEXT.filter("entity".__ne__), VALUES, max_size=4))
def test_anything_logged_loads_unchanged_and_is_no_formula(tmp_path_factory, event, entity, fields):
    folder = tmp_path_factory.getbasetemp()
    for name in ("any.jsonl", "any.csv"):
        desim.trace(Logger(fields | {"entity": entity}, event), path=folder / name)
        (record,) = Trace.load(folder / name)
        assert repr((record.event, record.entity)) == repr((event, entity))
        assert repr(sorted(record.fields.items())) == repr(sorted(fields.items()))
    text = (folder / "any.csv").read_text("utf-8")
    for delimiter in ",;":
        assert all(is_inert(cell) for row in table(text, delimiter=delimiter) for cell in row)


def test_fields_beyond_the_columns_are_kept(tmp_path):
    fields = {f"f{k}": k for k in range(150)}
    assert desim.trace(Logger(fields), path=tmp_path / "t.csv")[0].fields == fields
    assert len(table((tmp_path / "t.csv").read_text())[0]) == 107


def decimal_comma(cell):
    return cell.replace(".", ",") if cell[:1].isdigit() else cell


RESAVED = {
    "mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "crlf": CSV.replace("\n", "\r\n"),
    "semicolons": resaved(decimal_comma, delimiter=";"),
    "unicode text": resaved(delimiter="\t").encode("utf-16"),
    "quoted": resaved(quoting=csv.QUOTE_ALL),
    "a column added": CSV.replace("\n", ",checked\n"),
    "row numbers": "".join(f"{k or ''},{line}" for k, line in enumerate(CSV.splitlines(True))),
    "title and gaps": "My trace\n\n" + CSV.replace("\n", "\n,,\n"),
    "sorted keys": "\n".join(json.dumps(json.loads(s), sort_keys=True) for s in JSONL.splitlines()),
    "json lines": JSONL.replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("content", RESAVED.values(), ids=RESAVED)
def test_a_file_saved_another_way_loads_the_same(content, tmp_path):
    assert loaded(tmp_path, content) == Trace.load(SAMPLES / "trace-v1.csv")


LINES = CSV.splitlines(keepends=True)
REFUSED = {
    "newer csv": (
        CSV.replace("trace/1", "trace/2").replace("time,", "when,"),
        "version 2.*Upgrade",
    ),
    "newer jsonl": (JSONL.replace("trace/1", "trace/12"), "version 12.*Upgrade"),
    "rounded": (resaved(lambda cell: cell[:8] if cell[:1].isdigit() else cell), "has changed"),
    "code page": (CSV.encode("cp1252", "replace"), "has changed"),
    "row lost": ("".join(LINES[:3] + LINES[4:]), "saved with 11 records, but holds 10"),
    "joined": (JSONL + JSONL, "line 14: this stands after the trace's end"),
    "made a date": (CSV.replace("'007", "07-Jan"), "line 3: .*'07-Jan' is not a number"),
    "other table": ("a,b\n1,2\n", "not a trace"),
    "other json": ('{"a": 1}', "not a trace"),
    "empty": ("", "not a trace"),
    "chrome": ((SAMPLES / "trace-v1.json").read_text(), "for viewers"),
}


@pytest.mark.parametrize(("content", "message"), REFUSED.values(), ids=REFUSED)
def test_a_file_that_is_not_the_whole_trace_is_refused(content, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        loaded(tmp_path, content)


@pytest.mark.parametrize("text", [CSV, JSONL], ids=["csv", "jsonl"])
def test_a_file_cut_anywhere_is_refused(text, tmp_path):
    ends = [k + 1 for k, character in enumerate(text[:-1]) if character == "\n"]
    for length in (*ends, *range(200, len(text.rstrip(",\n")), 13)):
        with pytest.raises(UsageError, match=r"cut short|not valid CSV|not a trace"):
            loaded(tmp_path, text[:length])


def test_an_edit_loads_once_the_checksum_is_gone(tmp_path):
    rows = [json.loads(line) for line in JSONL.splitlines()]
    del rows[-1]["fields"]["checksum"]
    next(row for row in rows if row["kind"] == "draw")["value"] = [7, 8, 9]
    assert loaded(tmp_path, "\n".join(map(json.dumps, rows))).replay(Counter())["first"] == 7


def test_a_trace_that_pandas_saved_again_loads_or_says_why_not(tmp_path):
    path, trace = tmp_path / "t.csv", desim.trace(SingleServerQueue())
    trace.save(path)
    as_text, as_numbers = pd.read_csv(path, dtype=str, keep_default_na=False), pd.read_csv(path)
    assert list(loaded(tmp_path, as_text.to_csv())) == list(trace)
    with pytest.raises(UsageError, match=r"have become 1\.0, as when pandas"):
        loaded(tmp_path, as_numbers.to_csv())
    unchecked = re.sub(r',""checksum"":""[\w:]+""', "", as_numbers.to_csv())
    assert [each.number for each in loaded(tmp_path, unchecked)] == [r.number for r in trace]


def test_a_file_too_large_is_refused_unread(monkeypatch):
    monkeypatch.setattr(files, "MOST_BYTES", 100)
    with pytest.raises(UsageError, match="too large to load"):
        Trace.load(SAMPLES / "trace-v1.csv")


def test_a_failed_run_is_saved_beside_the_file_and_replaces_none(tmp_path):
    (tmp_path / "t.csv").write_text("precious")
    for name in ("t.failed.csv", "t.failed-2.csv"):
        with pytest.raises(ZeroDivisionError) as caught:
            desim.trace(Faulty(), path=tmp_path / "t.csv")
        assert name in caught.value.__notes__[-1]
        assert Trace.load(tmp_path / name).error == "ZeroDivisionError: no stock"
    with pytest.raises(UsageError, match="Did you mean"):
        desim.trace(Counter(), target="close", path=tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "precious"
    assert len(list(tmp_path.iterdir())) == 3


@attrs.frozen
class Careless(desim.Model):
    def simulate(self, run):
        try:
            run.log("too much")
        except BaseException:
            return {}


def test_a_full_disk_loses_no_file_even_if_the_model_swallows_the_error(tmp_path, monkeypatch):
    def full(parts):
        if parts["kind"] == "log":
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(json_lines, "to_json", full)
    (tmp_path / "t.jsonl").write_text("precious")
    with pytest.raises(UsageError, match="cannot write it: No space"):
        desim.trace(Careless(), path=tmp_path / "t.jsonl")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_files_link_and_mode(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "t.csv").symlink_to("real")
    desim.trace(Counter(), path=tmp_path / "t.csv")
    assert Trace.load(tmp_path / "real").outputs == Counter().run()
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("name", "format", "message"),
    [
        ("t.xlsx", None, "pass format="),
        ("t", "jsonlines", "Did you mean 'jsonl'"),
        ("nowhere/t.csv", None, "cannot write it"),
        (".", "csv", "not a plain file"),
    ],
)
def test_a_bad_destination_is_refused_before_the_run(name, format, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        desim.trace(Faulty(), path=tmp_path / name, format=format)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_streaming_takes_no_more_memory_for_a_longer_run(name, tmp_path):
    def peak(horizon):
        tracemalloc.start()
        records = len(desim.trace(SingleServerQueue(horizon=horizon), path=tmp_path / name))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return records, most

    peak(5)
    (few, small), (many, large) = peak(100), peak(1500)
    # Variates made ahead account for a few bytes a record; a record that is kept takes 200.
    assert large - small < 40 * (many - few)
