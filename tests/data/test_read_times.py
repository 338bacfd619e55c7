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
