import pytest

import desim
from desim.data import read_times


def column(*cells):
    return "\n".join(["id;at", *(f"{i};{cell}" for i, cell in enumerate(cells))])


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-29 00:30", "2024-02-28 13:00"),
        ("2024-02-29T00:30:00.000", "2024-02-28T13:00:00"),
        ("2024-02-28T23:30:00Z", "2024-02-28T13:00:00+01:00"),
        ("2024-02-29 01:30 -0400", "2024-02-28 13:00 -0500"),
        ("29.02.2024 0:30", "28.02.2024 13:00"),
        ("2/29/2024 12:30 AM", "2/28/2024 1 p.m."),
        ("Thu, 29 Feb 2024 00:30:00", "Wed, 28 Feb 2024 13:00:00"),
        ("February 29th, 2024, 12:30am", "February 28th, 2024, 1:00pm"),
        ("20240229 00:30", "20240228 13:00"),
        ("24:30:00", "13:00:00"),
    ],
)
def test_timestamps_come_sorted_as_time_since_the_first_midnight(saved, cells):
    assert read_times(saved(column(*cells)), "at", unit="hours").tolist() == [13, 24.5]


@pytest.mark.parametrize(
    "days", [("991231", "000101"), ("1", "2"), ("1999-12-31 00:00:00", "2000-01-01 00:00:00")]
)
def test_dates_may_have_their_own_column(saved, days):
    path = saved(f"day,at\n{days[1]},0:00:01\n{days[0]},23:59:59.5\n")
    assert read_times(path, "at", date="day", date_order="YMD").tolist() == [86_399.5, 86_401]


@pytest.mark.parametrize(
    ("origin", "expected"),
    [("first", [0, 90]), ("8:00", [60, 150]), ("2024-01-01 9AM", [1440, 1530])],
)
def test_origin_moves_time_zero(saved, origin, expected):
    path = saved(column("2024-01-02 10:30", "2024-01-02 09:00"))
    assert read_times(path, "at", unit="minutes", origin=origin).tolist() == expected


def test_numbers_stay_in_their_own_unit(saved):
    path = saved(column("7,5", "2", "2"))
    assert read_times(path, "at").tolist() == [2, 2, 7.5]
    assert read_times(path, "at", origin=1).tolist() == [1, 1, 6.5]


def test_the_order_of_a_date_is_asked_for_only_if_it_matters(saved):
    assert read_times(saved(column("01/02/2024 1:00")), "at", unit="hours").tolist() == [1]
    path = saved(column("01/02/2024", "02/02/2024"))
    with pytest.raises(desim.UsageError, match="date_order='DMY' or 'MDY'"):
        read_times(path, "at")
    assert read_times(path, "at", unit="days", date_order="DMY").tolist() == [0, 1]
    assert read_times(path, "at", unit="days", date_order="MDY").tolist() == [0, 31]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (column("01/02/2024"), {"origin": "2024-01-01"}, "line 2: .*date_order="),
        (column("13/01/2024", "01/13/2024"), {}, "line 3: .* in the order DMY"),
        (column("2023-02-29 8:00"), {}, "line 2: .* cannot be read"),
        (column("0014-11-18 15:40:26"), {}, "line 2: .* year is not from 1700"),
        (column("8:00", "8:61"), {}, "line 3: .* neither a clock time nor a date"),
        (column("8:00", "13:00 PM"), {}, "line 3: .* neither"),
        (column("2024-01-01 8:00", "9:00"), {}, "line 3: .* both have a date"),
        (column("2024-01-01 8:00Z", "2024-01-01 9:00"), {}, "line 3: .* time zone"),
        (column("23:50", "23:58", "0:03"), {}, "line 4: .* next day"),
        ("Date,at\n1,8:00\n2,9:00", {}, "line 3: .* second day"),
        (column("9:00", "7:00"), {"origin": "8:00"}, "line 3: .* before the origin"),
        (column("9:00"), {"origin": "2024-01-01"}, "origin must be"),
        (column("9:00"), {"origin": 5}, "origin must be"),
        (column("9:00"), {"unit": "weeks"}, "no unit 'weeks'"),
        (column("1700000000"), {"unit": "minutes"}, "line 2: .* plain number"),
        (column("45323,29", "45324,01"), {}, "line 2: .* spreadsheet"),
    ],
)
def test_doubtful_times_are_refused(saved, content, options, message):
    with pytest.raises(desim.UsageError, match=message):
        read_times(saved(content), "at", **options)


@pytest.mark.parametrize(
    ("cells", "time_format", "minutes"),
    [
        (("0855", "0859", "0901"), "hhmm", [535, 539, 541]),
        ([f"{h}{m:02}" for h in (8, 9) for m in range(0, 60, 4)], "hhmm", range(480, 600, 4)),
        ([f"{h}.{m:02}" for h in (8, 9) for m in range(0, 60, 4)], "hhmm", range(480, 600, 4)),
        (
            [f"{h}{m:02}" for h in range(8, 12) for m in (0, 15, 30, 45)],
            "hhmm",
            range(480, 720, 15),
        ),
        (("085900", "090130"), "hhmmss", [539, 541.5]),
        (("9:15", "11:40", "12:30", "1:05", "2:45"), "12h", [555, 700, 750, 785, 885]),
        (("2:45", "1:05", "11:40", "9:15"), "12h", [555, 700, 785, 885]),
        (("2024-03-01 11:00", "2024-03-01 1:00", "2024-03-02 12:30"), "12h", [660, 780, 2190]),
    ],
)
def test_clock_times_in_disguise_are_asked_about_and_then_read(saved, cells, time_format, minutes):
    path = saved(column(*cells))
    with pytest.raises(desim.UsageError, match=f'time_format="{time_format}"'):
        read_times(path, "at")
    assert read_times(path, "at", unit="minutes", time_format=time_format).tolist() == [*minutes]


def test_times_can_be_taken_as_they_stand(saved):
    assert read_times(saved(column("0855", "0901")), "at", time_format="number")[1] == 901
    assert read_times(saved(column("100", "130", "250")), "at")[1] == 130
    assert read_times(saved(column("11:00", "1:00")), "at", time_format="24h")[0] == 3600


def test_a_day_that_does_not_show_its_noon_is_refused(saved):
    with pytest.raises(desim.UsageError, match="Add AM and PM"):
        read_times(saved(column("7:00", "8:00")), "at", time_format="12h")


@pytest.mark.parametrize(
    "cells", [("20240301085959", "20240301090001"), ("20240301T085959", "20240301T090001")]
)
def test_compact_timestamps(saved, cells):
    assert read_times(saved(column(*cells)), "at").tolist() == [32_399, 32_401]


def test_compact_dates_are_asked_about(saved):
    path = saved(column("20240131", "20240201"))
    with pytest.raises(desim.UsageError, match='date_order="YMD"'):
        read_times(path, "at")
    assert read_times(path, "at", unit="days", date_order="YMD").tolist() == [0, 1]


@pytest.mark.parametrize(
    "days",
    [("2024-03-01", "2024-03-02"), ("13.03.24", "14.03.24"), ("990201", "990202"), ("Mo", "Di")],
)
def test_a_column_of_days_is_known_by_its_values(saved, days):
    path = saved("pvm,at\n{0},09:00\n{0},16:00\n{1},09:30\n{1},15:30".format(*days))
    with pytest.raises(desim.UsageError, match=r"line 4: .* second day. Pass date='pvm'"):
        read_times(path, "at")
    order = {"date_order": "DMY"} if "." in days[0] else {}
    assert read_times(path, "at", date="pvm", unit="hours", **order).tolist() == [9, 16, 33.5, 39.5]
    assert read_times(path, "at", date=False, unit="hours").tolist() == [9, 9.5, 15.5, 16]


@pytest.mark.parametrize(
    "content",
    [
        "born,at\n1980-05-01,9:00\n1950-01-13,10:00\n1990-01-13,14:00",
        "tag,at\n1,9:00\n1,14:00\n2,10:00",
        "tag,at\nD1,9:00\nD1,14:00\nD2,10:00",
        "tag,at\n1-Mar,9:00\n1-Mar,10:00\n2-Mar,14:00",
        "tag,at\n1. März 2024,9:00\n1. März 2024,10:00\n2. März 2024,14:00",
    ],
)
def test_a_column_that_only_may_hold_days_gives_a_warning(saved, content):
    with pytest.warns(desim.EstimateWarning, match="second day"):
        assert read_times(saved(content), "at", unit="hours").tolist() == [9, 10, 14]


@pytest.mark.parametrize(
    "rows",
    [
        "2024-03-01 08:00,2024-03-01 12:00\n2024-03-01 09:00,2024-03-01 09:10",
        "2024-03-01 23:30,2024-03-02 00:10\n2024-03-02 09:00,2024-03-02 09:10",
    ],
)
def test_ends_that_no_longer_pair_with_their_starts_give_a_warning(saved, rows):
    path = saved(f"start,end\n{rows}")
    read_times(path, "start")
    with pytest.warns(desim.EstimateWarning, match=r"\.durations\('start', 'end'\)") as caught:
        read_times(path, "end")
    assert caught[0].filename == __file__


def test_a_class_on_a_clock_of_its_own_gives_a_warning(saved):
    path = saved("day,at,kind\n2024-03-01,08:00,walk-in\n2024-03-03,07:00,ambulance")
    options = {"date": "day", "unit": "hours", "where": {"kind": "ambulance"}}
    with pytest.warns(desim.EstimateWarning, match="2 day.* after the others"):
        assert read_times(path, "at", **options).tolist() == [7]
    assert read_times(path, "at", origin="2024-03-01", **options).tolist() == [55]
    assert read_times(path, "at", **options | {"where": {"day": "2024-03-03"}}).tolist() == [7]


def test_lengths_of_time_are_not_taken_for_starts(saved):
    path = saved("on,at,talk\n1,9:00:00,0:02:00\n1,15:00:00,0:01:00\n3,10:00:00,0:04:00")
    assert read_times(path, "at", date="on", unit="hours").tolist() == [9, 15, 58]
