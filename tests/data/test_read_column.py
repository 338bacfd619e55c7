import csv
import io

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import desim
from desim.data import read_column, read_log, read_times

CLEAN = "desk,durée,note\nCafé,1292.5,x\nBar,7,\nCafé,0.25,y\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAME_DATA = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows-1252": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("é".encode(), b"\xe9", 2),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": SEMICOLONS,
    "separator hint": "sep=;\n" + SEMICOLONS,
    "grouped digits": SEMICOLONS.replace("1292", "1.292"),
    "spaced digits": SEMICOLONS.replace("1292", "1\u202f292"),
    "quoted groups": CLEAN.replace("1292.5", '"1,292.5"'),
    "wide digits": CLEAN.replace("1292", "１２９２"),
    "title": 'The "March" report, 2024\n,,\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "upper case": CLEAN.upper(),
    "padding": CLEAN.replace(",", " , "),
    "full stop after a label": CLEAN.replace("Café", "Café.", 1),
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace("note,", "note"),
    "trimmed rows": CLEAN.replace("7,", "7"),
    "line break in a note": CLEAN.replace("x", '"one\ntwo"'),
    "repeated header": CLEAN.replace("Bar", "\ufeffdesk,durée,note\nBar"),
}


@pytest.mark.parametrize("form", SAME_DATA)
def test_a_file_as_people_save_it_gives_the_clean_result(saved, form):
    path = saved(SAME_DATA[form])
    assert read_column(path, "durée").tolist() == [1292.5, 7, 0.25]
    assert read_column(path, "durée", where={"desk": "Café"}).tolist() == [1292.5, 0.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,x\n1,2\n\n3,oops\n", "line 4: 'oops' in column 'x' is not a number"),
        ('a,x\n"two\nlines",2\n3,inf\n', "line 4: 'inf' .* not a number"),
        ("a,x\n1,1_000\n", "line 2: .* not a number"),
        ("a,x\n1,1e999\n", "line 2: .* too large"),
        ("a,x\n1,2\n3,N/A\n", 'line 3: .*missing="skip"'),
        ("a;x\n1;5\n1;1.234\n", 'line 3: .* 1.234 with decimal="." and 1234 with'),
        ('a,x\n1,"1,234"\n', 'line 2: .* 1234 with decimal="." and 1.234 with'),
        ("a;x\n1;1,5\n1;2.5\n", "line 3: .* decimal comma"),
        ("a,x\n1,2,5\n", "line 2: this row has 3 cell"),
        ("x,note\n2,\n2,5,\n", "line 3: this row has 3 cell"),
        ("a,x\n1,2\n3\n", "line 3: .* no value"),
        ('a,x\n1,2\n"3,4\n5,6\n', "line 3: .* quotation mark"),
        ("a,x\n1,2\nTotal,2\n", "line 3: .* total"),
        ("1,2\na,x\n3,4\n", "line 1: .* above the header"),
        ("x,x\n1,2\n", "line 1: 2 columns are named 'x'"),
        ("Title\na,xs\n1,2\n", "line 2: .* no column 'x'. Did you mean 'xs'"),
        ("a,x\n1,0:02:46\n", "line 2: .* unit="),
        ("a,x\n", "no row has a value"),
        ("", "empty"),
        ("a,x\n1,2\x003\n", "line 2: .* NUL"),
        (b"PK\x03\x04abc", "workbook"),
        ("a,x\n1,2\n".encode("utf-16")[:-1], "line 2: this is not utf-16"),
    ],
)
def test_a_doubtful_file_is_refused_with_file_line_and_cause(saved, content, message):
    with pytest.raises(desim.UsageError, match=rf"log\.csv.*{message}"):
        read_column(saved(content), "x")


def test_options_settle_what_is_ambiguous(saved):
    path = saved("a;x\n1;1.234\n2;\n")
    assert read_column(path, "x", decimal=".", missing="skip").tolist() == [1.234]
    assert read_column(path, "x", decimal=",", missing="skip").tolist() == [1234]
    assert read_column(saved("a,x\n1,1.234\n"), "x").tolist() == [1.234]
    assert read_column(saved("a   x\n1  2.5\n"), "x", delimiter=" ").tolist() == [2.5]
    assert read_column(saved("x\n0:02:30\n26:00:00\n"), "x", unit="minutes").tolist() == [2.5, 1560]


def test_another_code_page_matters_only_for_names(saved):
    path = saved("city,x\nŁódź,1\nOslo,2\n", "cp1250")
    assert read_column(path, "x").tolist() == [1, 2]
    with pytest.raises(desim.UsageError, match=r"Line 2 is not UTF-8.*encoding="):
        read_column(path, "x", where={"city": "Łódź"})
    assert read_column(path, "x", where={"city": "Łódź"}, encoding="cp1250").tolist() == [1]


def test_where_takes_numbers_and_lists_and_refuses_a_value_that_no_row_has(saved):
    path = saved("kind,desk,x\nA,1.0,10\nB,1,20\nC,1,oops\nA,2,40\n")
    assert read_column(path, "x", where={"kind": ["a", "b"], "desk": 1}).tolist() == [10, 20]
    with pytest.raises(desim.UsageError, match="column 'kind' has no value 'BB'"):
        read_column(path, "x", where={"kind": ["A", "BB"]})


@pytest.mark.parametrize("content", ["1.5\n2\n", "# 2024\nwait\n1.5\n\n2", "wait\n1,5\n2\n"])
def test_a_file_of_one_column_needs_no_name(saved, content):
    assert read_column(saved(content)).tolist() == [1.5, 2]


@pytest.mark.parametrize("content", ["1,5\n2,6\n", "a,b\n1,5\n", "O.5\n2\n", "NA\n2\n"])
def test_without_a_name_nothing_is_guessed(saved, content):
    with pytest.raises(desim.UsageError, match="line 1"):
        read_column(saved(content))


def test_order_by_pairs_values_with_sorted_times(saved):
    path = saved("date,at,x\n2024-01-02,8:00,3\n2024-01-01,10:00,2\n2024-01-01,9:00,1\n")
    assert read_column(path, "x", order_by=["date", "at"]).tolist() == [1, 2, 3]
    assert read_times(path, "at", date="date", unit="hours").tolist() == [9, 10, 32]


def test_a_huge_or_absent_file_is_refused(saved, tmp_path):
    path = saved("x\n1\n")
    with path.open("r+b") as file:
        file.truncate(200_000_001)
    with pytest.raises(desim.UsageError, match="limit of 200 MB"):
        read_column(path, "x")
    with pytest.raises(desim.UsageError, match=r"absent\.csv: cannot read"):
        read_column(tmp_path / "absent.csv", "x")


@pytest.mark.parametrize(
    "options",
    [
        {"where": "a=1"},
        {"missing": "drop"},
        {"decimal": ";"},
        {"delimiter": "::"},
        {"encoding": "klingon"},
        {"order_by": 3},
    ],
)
def test_a_bad_option_is_refused(saved, options):
    with pytest.raises(desim.UsageError):
        read_column(saved("a,x\n1,2\n"), "x", **options)


reusing_the_file = settings(
    derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@reusing_the_file
@given(
    st.lists(st.tuples(st.text('ab,;\t"\né'), st.floats(-1e300, 1e300)), min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
def test_what_a_csv_writer_saves_reads_back_exactly(saved, rows, delimiter, mark, encoding):
    text = io.StringIO()
    cells = [(note, repr(x).replace(".", mark)) for note, x in rows]
    csv.writer(text, delimiter=delimiter).writerows([("note", "x"), *cells])
    path = saved(text.getvalue(), encoding)
    assert read_column(path, "x", decimal=mark, totals="keep").tolist() == [x for _, x in rows]


FIVE = "call,seconds\n1,100\n2,120\n3,80\n4,90\n5,110\n"
NAMED = "desk,seconds\na,100\nb,120\nc,80\nd,90\ne,110\n"
WITH_TOTALS = {
    "longer label": FIVE + "Total calls,500",
    "total and average": FIVE + "Total,500\nAverage,100",
    "average alone": NAMED + "Average,100",
    "median": FIVE + "Median,101",
    "extremes": FIVE + "Min,80\nMax,120\nStd. dev.,15.8",
    "no label": FIVE + ",500",
    "no label among names": NAMED + ",500",
    "unknown language": FIVE + "Yhteensä,500\nKeskiarvo,100",
    "unknown language among names": NAMED + "Yhteensä,500",
    "at the top": FIVE.replace("1,100", "All,500\n1,100"),
    "subtotals": FIVE.replace("3,80", "Zwischensumme,220\n3,80") + "Zwischensumme,280\nSumme,500",
    "subtotals among names": NAMED.replace("c,", "Osa,220\nc,") + "Osa,280\nKaikki,500",
    "pivot table": NAMED.replace("a,", "Early,220\na,").replace("c,", "Late,280\nc,") + "Total,500",
    "one column": "seconds\n100\n120\n80\n90\n110\n500",
    "every column": "wait,seconds\n7,100\n9,120\n8,80\n30,90\n6,110\n60,500",
}


@pytest.mark.parametrize("content", WITH_TOTALS.values(), ids=WITH_TOTALS)
def test_totals_are_not_read_as_data(saved, content):
    path = saved(content)
    with pytest.raises(desim.UsageError, match=r'total or an average.*totals="skip"'):
        read_column(path, "seconds")
    assert read_column(path, "seconds", totals="skip").tolist() == [100, 120, 80, 90, 110]
    assert read_log(path, totals="skip").values("seconds").tolist() == [100, 120, 80, 90, 110]
    assert len(read_column(path, "seconds", totals="keep")) == content.strip().count("\n")


@pytest.mark.parametrize(
    "content",
    [
        FIVE + "6,500",
        "job,seconds\nHip,100\nTotal knee,120\nHip,80\nEye,90\nTotal knee,115",
        "mood,seconds\nGood,100\nAverage,120\nBad,80\nAverage,70\nGood,110",
        "seconds\n1\n1\n2\n4\n8\n16",
    ],
)
def test_rows_that_only_resemble_totals_are_data(saved, content):
    assert len(read_column(saved(content), "seconds")) == content.count("\n")


@pytest.mark.parametrize(
    ("cell", "time_format", "seconds"),
    [
        ("0:04:35", None, 275),
        ("0 days 00:04:35.500000", None, 275.5),
        ("1 day, 2:00:00", None, 93_600),
        ("4:35", "m:ss", 275),
        ("1:04:35", "m:ss", 3875),
        ("4:35", "h:mm", 16_500),
    ],
)
def test_lengths_of_time(saved, cell, time_format, seconds):
    path = saved(f"id;talk\n1;{cell}")
    assert read_column(path, "talk", unit="seconds", time_format=time_format).tolist() == [seconds]


def test_a_length_with_one_colon_is_asked_about(saved):
    with pytest.raises(desim.UsageError, match=r'line 2: .*time_format="m:ss"'):
        read_column(saved("id,talk\n1,4:35"), "talk", unit="seconds")
