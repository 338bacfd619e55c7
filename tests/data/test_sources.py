import datetime
import gzip
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import desim
from desim.data import _loading, _source, read_column, read_log, read_rates, read_times

FRAME = pd.DataFrame(
    {
        "at": pd.to_datetime(["2024-03-01 23:00", "2024-03-02 00:00"]),
        "n": [1.234, 5.0],
        "talk": pd.to_timedelta(["00:04:35", "26:00:00"]),
        "desk": [1, 2],
    }
)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=["csv", "csv.gz", "xlsx", "frame", "indexed frame"])
def source(request, tmp_path):
    path = tmp_path / f"log.{request.param}"
    if "frame" in request.param:
        return FRAME.set_index("at") if "indexed" in request.param else FRAME
    if request.param == "xlsx":
        return workbook(
            path, Log=[["March"], [], list(FRAME), *FRAME.to_numpy().tolist()], Empty=[]
        )
    FRAME.to_csv(path)
    return path


def test_every_reader_takes_every_source(source):
    assert read_column(source, "n").tolist() == [1.234, 5]
    assert read_column(source, "talk", unit="seconds", where={"desk": 2}).tolist() == [93_600]
    assert read_times(source, "at", unit="hours").tolist() == [23, 24]
    assert read_rates(source, "n", start="at").expected() == pytest.approx(6.234)
    assert read_log(source).times("at", unit="hours").tolist() == [23, 24]
    assert read_log(source).durations("talk").tolist() == [275, 93_600]


def test_typed_numbers_keep_their_value_under_any_decimal_mark(tmp_path):
    rows = [["x"], [1.234], ["2,5"]]
    for source in (workbook(tmp_path / "a.xlsx", S=rows), pd.Series([1.234, "2,5"], name="x")):
        assert read_column(source, decimal=",").tolist() == [1.234, 2.5]


def test_a_frames_gaps_and_time_zones():
    start = pd.to_datetime(["2024-03-31 01:30", "2024-03-31 04:00"]).tz_localize("Europe/Oslo")
    frame = pd.DataFrame({"start": start, "end": [start[0] + pd.Timedelta("3h"), pd.NaT]})
    durations = read_log(frame).durations("start", "end", unit="hours")
    assert (durations.values.tolist(), durations.censored.tolist()) == ([3, 1.5], [False, True])
    with pytest.raises(desim.UsageError, match=r"DataFrame, position 1: .* no value"):
        read_times(frame, "end")


def test_a_workbooks_dates_and_clock_times(tmp_path):
    rows = [["on", "at"], *([datetime.date(2024, 3, day), datetime.time(9)] for day in (1, 2))]
    log = read_log(workbook(tmp_path / "a.xlsx", S=rows), date="on")
    assert log.times("at", unit="hours").tolist() == [9, 33]


def test_sheets_are_found_by_their_columns_or_asked_for(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=[["x", "y"], [1, 2]], B=[[], ["x", "z"], [3, "oops"]])
    assert read_column(path, "y").tolist() == [2]
    assert read_column(path, "x", sheet="b").tolist() == [3]
    for options, message in [
        ({"column": "x"}, "'A', 'B' each hold .* sheet="),
        ({"column": "x", "sheet": "C"}, "no sheet 'C'"),
        ({"column": "z"}, "sheet 'B', row 3: 'oops'"),
    ]:
        with pytest.raises(desim.UsageError, match=message):
            read_column(path, **options)


def test_a_sheet_of_notes_is_not_taken_for_the_log(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"], ["Made up"]], Log=[["a", "b"], [1, 3]])
    assert read_log(path).durations("a", "b").tolist() == [2]


def test_a_gap_in_a_series_is_not_dropped_unasked():
    with pytest.raises(desim.UsageError, match=r"position 1: .* no value"):
        read_column(pd.Series([1, None, 2]))


def test_the_limit_is_on_the_unpacked_size(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(_source, "MOST_BYTES", 50_000)
    packed = saved(gzip.compress(b"x\n" + b"1\n" * 30_000))
    for path in (packed, workbook(tmp_path / "a.xlsx", S=[["x"], *[[1]] * 2000])):
        assert path.stat().st_size < 50_000
        with pytest.raises(desim.UsageError, match="unpacked, it is over the limit"):
            read_column(path, "x")


def test_a_stray_cell_far_from_the_table_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(desim.UsageError, match=r"[Cc]ell"):
        read_column(tmp_path / "a.xlsx", "x")


def test_damaged_files_are_refused(saved, tmp_path):
    book = workbook(tmp_path / "a.xlsx", S=[["x"], [1]]).read_bytes()
    for content in (
        gzip.compress(b"x\n1\n")[:-5],
        book[:-200],
        book[:300] + bytes(99) + book[399:],
    ):
        with pytest.raises(desim.UsageError, match=r"cut short|cannot be read as a workbook"):
            read_column(saved(content), "x")


@pytest.mark.parametrize("row", range(2, 12))
def test_a_long_row_is_found_wherever_the_file_is_cut_into_pieces(saved, monkeypatch, row):
    monkeypatch.setattr(_loading, "PIECE", 10)
    lines = ["a,x", *["k,2"] * 10]
    assert read_column(saved("\r\n".join(lines)), "x").tolist() == [2] * 10
    lines[row - 1] += ",5"
    with pytest.raises(desim.UsageError, match=f"line {row}: this row has 3"):
        read_column(saved("\r\n".join(lines)), "x")


def test_only_reading_data_loads_pandas():
    program = "import desim.plots, sys; desim.Trace, desim.Crude; print('pandas' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout == "False\n"
