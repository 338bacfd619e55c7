import pytest

import desim
from desim.data import read_rates

EVENING = desim.PoissonProcess(times=[22, 23, 24], rates=[6, 3])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("period,n\n10PM-11PM,6\n11PM-12AM,3", {}),
        ("period,n\n23:00 – 00:00,3\n22:00 – 23:00,6", {}),
        ("Hour;n\n10 pm to 11 pm;6,0\n11 pm to 12 am;3,0", {"period": "hour"}),
        ("period,n\n22-23,6\n23-24,3", {}),
        ("from,to,n\n22:00,23:00,6\n23:00,24:00,3", {"start": "from", "end": "to"}),
        ("from,n\n23:00,3\n22:00,6", {"start": "from"}),
        ("from,n\n2024-01-01 22:00,6\n2024-01-01 23:00,3", {"start": "from"}),
    ],
)
def test_ways_to_write_periods(saved, content, options):
    assert read_rates(saved(content), "n", **options) == EVENING


def test_the_unit_changes_times_and_rates_but_not_the_expected_count(saved):
    path = saved("period,n\n10PM-11PM,6\n11PM-12AM,3")
    process = read_rates(path, "n", unit="minutes", origin="first")
    assert process.times == (0, 60, 120)
    assert process.rates == pytest.approx([0.1, 0.05])


def test_half_hours_hold_either_counts_or_rates(saved):
    path = saved("period,n\n9:00-9:30,10\n9:30-10:00,20")
    with pytest.raises(desim.UsageError, match=r"line 2: .*per="):
        read_rates(path, "n")
    assert read_rates(path, "n", per="period").expected() == pytest.approx(30)
    assert read_rates(path, "n", per="hour").expected() == pytest.approx(15)


@pytest.mark.parametrize(
    ("content", "options"),
    [("period,n\n11PM-12AM,6\n12AM-1AM,3", {}), ("at,n\n23:00,6\n0:00,3", {"start": "at"})],
)
def test_a_night_shift_passes_midnight_and_repeats_daily(saved, content, options):
    path = saved(content)
    assert read_rates(path, "n", **options).times == (23, 24, 25)
    daily = read_rates(path, "n", repeat=True, **options)
    assert daily == desim.PoissonProcess(times=[0, 1, 23, 24], rates=[3, 0, 6], repeat=True)
    shifted = read_rates(path, "n", repeat=True, origin="first", **options)
    assert shifted == desim.PoissonProcess(times=[0, 1, 2, 24], rates=[6, 3, 0], repeat=True)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("period,n\n0-10,1\n20-30,1", {}, "line 3: .* gap after the period on line 2"),
        ("period,n\n6AM-7AM,1\n6AM-7AM,2", {}, "line 3: .* overlaps"),
        ("period,n\n10-5,1", {}, "line 2: .* no length"),
        ("period,n\n0-10,-1", {}, "line 2: .* negative"),
        ("period,n\n0-10,", {}, "line 2: .* no value"),
        ("period,n\nmorning,1", {}, "line 2: .* not a period"),
        ("period,n\n6-7AM,1", {}, "line 2: '7AM'"),
        ("period,n\n0-10,1", {"per": "hour"}, "line 2: .* plain number"),
        ("period,n\n6AM-7AM,1", {"origin": "8:00"}, "line 2: .* before"),
        ("at,n\n0,1\n10,1\n30,1", {"start": "at"}, "line 4: .* end="),
    ],
)
def test_a_doubtful_table_is_refused(saved, content, options, message):
    with pytest.raises(desim.UsageError, match=message):
        read_rates(saved(content), "n", **options)
