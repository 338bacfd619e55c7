import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import desim
from desim.data import fit, read_log, read_times
from support.known_answers import assert_within_errors

JOBS = """job,start,end,kind,born
A,2024-03-01 23:30,2024-03-02 03:30,walk-in,1950-01-01
C,2024-03-03 07:00,2024-03-03 07:20,ambulance,1960-01-01
B,2024-03-02 00:00,2024-03-02 00:10,walk-in,1970-01-01
"""


@pytest.mark.parametrize(
    "content",
    [
        JOBS,
        JOBS.replace(",", ";"),
        "Jobs, March\n,,,,\n" + JOBS,
        "Jobs, March\n" + JOBS.replace(",", "\t"),
        "Jobs,,,,\nmade on,2024-04-01,,,\n" + JOBS,
        JOBS.replace("job", ""),
        JOBS.replace("2024-03-0", "March ")
        .replace(" 0", ", 2024 0")
        .replace(" 23", ", 2024 23")
        .replace(",", ";")
        .replace("; ", ", "),
    ],
)
def test_rows_stay_together_on_one_clock(saved, content):
    log = read_log(saved(content))
    assert log.durations("start", "end", unit="minutes").tolist() == [240, 20, 10]
    assert (log.times("end") - log.times("start")).tolist() == [14_400, 1200, 600]
    assert log.where(kind="ambulance").times("start", unit="hours").tolist() == [55]
    assert log.order_by("start").durations("start", "end", unit="minutes").tolist() == [240, 10, 20]
    assert log.where(log.times("start") > 86_000).where({"KIND": "Walk-in"}).times("end") == [
        87_000
    ]


@pytest.mark.parametrize(
    ("origin", "hour"),
    [("7:00", 48), ("2024-03-03", 7), ("Monday", 151), (datetime.date(2024, 3, 2), 31)],
)
def test_the_origin_is_that_of_the_whole_log(saved, origin, hour):
    log = read_log(saved(JOBS), origin=origin).where(kind="ambulance")
    assert log.times("start", unit="hours").tolist() == [hour]


def test_an_old_timestamp_that_drags_time_zero_back_gives_a_warning(saved):
    log = read_log(saved("since,at\n2015-06-01 10:00,2024-03-01 08:00"))
    with pytest.warns(desim.EstimateWarning, match="3,196 days after .* origin="):
        log.times("at")


def test_clock_times_pass_midnight(saved):
    log = read_log(saved("on,in,out\n2024-03-01,23:30,0:10\n2024-03-02,9:00,9:10"), date="on")
    assert log.durations("in", "out", unit="minutes").tolist() == [40, 10]
    assert log.times("in", unit="minutes").tolist() == [1410, 1980]
    assert log.times("out", unit="minutes").tolist() == [1450, 1990]


def test_a_length_of_time_is_not_taken_for_a_start(saved):
    log = read_log(
        saved("on,at,talk\n1,0:01:00,0:04:00\n1,9:00:00,0:02:00\n1,23:00:00,0:01:00"), date="on"
    )
    assert log.times("at", unit="minutes").tolist() == [1, 540, 1380]


def test_each_end_may_have_a_date_of_its_own(saved):
    log = read_log(saved("d1,t1,d2,t2\n12/03/2024,8:00,13/03/2024,21:00"))
    assert log.durations(("d1", "t1"), ("d2", "t2"), unit="hours").tolist() == [37]
    assert log.times(["d2", "t2"], unit="hours").tolist() == [45]


def test_one_column_settles_the_order_of_anothers_dates_or_it_is_asked_for(saved):
    content = "a,b\n01/02/2024 8:00,{}/02/2024 9:00"
    assert read_log(saved(content.format(13))).durations("a", "b", unit="hours")[0] == 289
    with pytest.raises(desim.UsageError, match="date_order="):
        read_log(saved(content.format("02"))).durations("a", "b")


def test_a_change_of_the_clocks_changes_no_duration(saved):
    log = read_log(saved("a,b\n2024-03-31T01:30+01:00,2024-03-31T03:30+02:00"))
    assert log.durations("a", "b", unit="hours").tolist() == [1]
    assert log.times("b", unit="hours").tolist() == [2.5]


def test_a_row_with_no_end_is_censored(saved):
    log = read_log(saved("start,end,kind\n0,10,a\n4,,b\n5,7,a\n8,NA,a"))
    durations = log.durations("start", "end")
    assert durations.values.tolist() == [10, 6, 2, 2]
    assert durations.censored.tolist() == [False, True, False, True]
    assert log.where(kind="b").durations("start", "end").values.tolist() == [6]
    assert log.durations("start", "end", until=12).values.tolist() == [10, 8, 2, 4]
    assert log.dropna("end").durations("start", "end").mean() == 6
    assert log.durations("start", censored={"kind": "b"}).censored.tolist() == [0, 1, 0, 0]
    for use in (np.mean, list, lambda values: desim.Empirical(values=values)):
        with pytest.raises(desim.UsageError, match="2 of these 4 durations are censored"):
            use(durations)


def test_a_row_of_units_under_the_header_can_be_left_out(saved):
    rows = "n,day,start,end\n,date,hh:mm,hh:mm\n1,2024-03-01,8:00,9:00\n2,2024-03-01,8:30,\n"
    log, start, end = read_log(saved(rows)).dropna("n"), ("day", "start"), ("day", "end")
    with pytest.raises(desim.UsageError, match=r"chosen or not.*until=.*dropna\(\('day', 'end'"):
        log.durations(start, end)
    assert log.dropna(end).durations(start, end, unit="hours").tolist() == [1]
    until = log.durations(start, end, unit="hours", until="2024-03-01 10:00")
    assert until.values.tolist() == [1, 1.5]


def test_ends_that_seem_lost_rather_than_awaited_give_a_warning(saved):
    with pytest.warns(desim.EstimateWarning, match=r"line 2: .*\.dropna\('end'\)"):
        read_log(saved("start,end\n0,\n50,52\n90,91")).durations("start", "end")


def test_stays_that_outlast_the_log_do_not_shorten_the_fit():
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 100, 3000)
    end = start + rng.exponential(80, 3000)
    log = read_log(pd.DataFrame({"in": start, "out": np.where(end < 100, end, np.nan)}))
    mean = fit(log.durations("in", "out"), families="exponential").best.law.mean
    assert_within_errors(mean, 80 / np.sqrt(np.sum(end < 100)), 80)


@pytest.mark.parametrize(
    ("content", "ask", "message"),
    [
        ("a,b\n5,7\n5,4", lambda log: log.durations("a", "b"), "line 3: .* before its start"),
        ("a,b\n5,7\n,4", lambda log: log.durations("a", "b"), r"line 3: .*\.dropna\('a'\)"),
        ("a,b\n5,7\n6,soon", lambda log: log.durations("a", "b"), "line 3: 'soon'"),
        ("a,b\n5,7", lambda log: log.durations("a", "b", unit="hours"), "plain number"),
        ("a,b\n5,", lambda log: log.durations("a", "b", until=4), "after until="),
        ("a,b\n2024-03-01 8:00,9:00", lambda log: log.durations("a", "b"), "both have a date"),
        ("a,b\n2024-03-01 8:00Z,2024-03-01 9:00", lambda log: log.durations("a", "b"), "zone"),
        ("on,a\n2024-03-01,8:00\n2024-03-02,9:00", lambda log: log.times("a"), "date='on'"),
        ("a,b\n5,7", lambda log: log.times("c"), "no column 'c'"),
        ("a,b\n5,7", lambda log: log.where(a=6), "no value 6"),
        ("a,b\n5,7", lambda log: log.where([1]), "True or False"),
        ("a,b\n5,7", lambda log: log.rates("a"), "cycle= and period="),
        ("a\n2024-03-01 8:00", lambda log: log.rates("a", cycle="week"), "not a week"),
        ("a\n2024-03-01 8:00", lambda log: log.rates("a", period="7 minutes"), "divide a day"),
        ("a\n2024-03-01 8:00", lambda log: log.rates("a", period="often"), "period must be"),
        ("a\n2024-03-01", lambda log: log.rates("a"), "no time of day"),
    ],
)
def test_what_is_doubtful_is_refused(saved, content, ask, message):
    with pytest.raises(desim.UsageError, match=message):
        ask(read_log(saved(content)))


@settings(derandomize=True, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.tuples(st.integers(0, 10**8), st.integers(0, 10**6)), min_size=1, max_size=8),
    st.sampled_from(
        ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %I:%M:%S %p", "%d %b %y %H:%M:%S", "%Y%m%d%H%M%S"]
    ),
)
def test_durations_read_back_exactly(saved, rows, form):
    def written(seconds):
        return (datetime.datetime(2020, 1, 1) + datetime.timedelta(seconds=seconds)).strftime(form)

    path = saved("a,b\n" + "".join(f"{written(a)},{written(a + span)}\n" for a, span in rows))
    log = read_log(path, date_order="YMD" if form.startswith("%Y") else "DMY", time_format="24h")
    assert log.durations("a", "b").tolist() == [span for _, span in rows]


def calls(days, hours=(9, 10, 10), each=20):
    """So many calls in each of these hours of these days, of which day 0 is a Wednesday."""
    minutes = [
        24 * 60 * d + 60 * h + m for d in days for h in hours for m in range(0, 60, 60 // each)
    ]
    at = pd.Timestamp("2024-03-06") + pd.to_timedelta(minutes, unit="min")
    return pd.DataFrame({"at": at, "kind": "walk-in", "weekday": at.day_name()})


def test_rates_are_the_mean_counts_of_each_period():
    log = read_log(calls(range(3)))
    daily = log.rates("at", unit="hours")
    assert [daily.rate(hour) for hour in (8.5, 9.5, 10.5, 34.5)] == pytest.approx([0, 20, 40, 40])
    assert log.rates("at", period="30 minutes").expected(9 * 3600, 9.5 * 3600) == pytest.approx(10)
    with pytest.warns(desim.EstimateWarning, match="steady rate.*shorter period="):
        assert log.rates("at", period=120, unit="minutes").rate(8 * 60) == pytest.approx(20 / 120)
    shifted = read_log(calls(range(3)), origin="9:30").rates("at", unit="hours")
    assert [shifted.rate(hour) for hour in (0, 1, 23.75)] == pytest.approx([20, 40, 20])


def test_a_week_counts_each_weekday_as_often_as_it_was_seen():
    frame = calls([0, 1, 2, 5, 6, 7, 8])
    week = read_log(frame).rates("at", cycle="week", unit="days")
    assert [week.expected(d, d + 1) for d in range(7)] == pytest.approx([60, 60, 60, 0, 0, 60, 60])
    week = read_log(frame, origin="Monday").rates("at", cycle="week", unit="days")
    assert [week.expected(d, d + 1) for d in range(7)] == pytest.approx([60] * 5 + [0, 0])


def test_empty_days_are_asked_about_unless_chance_explains_them():
    log = read_log(calls([0, 1, 3]))
    with pytest.raises(desim.UsageError, match=r"no rows, such as day 2024-03-08.*empty_days="):
        log.rates("at")
    for empty_days, mean in (("skip", 60), ("count", 45)):
        assert log.rates("at", empty_days=empty_days).expected(0, 86_400) == pytest.approx(mean)
    sparse = read_log(calls([0, 1, 3], hours=[9], each=2))
    assert sparse.rates("at").expected(0, 86_400) == pytest.approx(1.5)


def test_a_class_is_averaged_over_all_days_and_a_choice_of_days_over_those():
    frame = calls(range(8))
    frame.loc[70, "kind"] = "ambulance"
    log = read_log(frame)
    assert log.where(kind="ambulance").rates("at").expected(0, 86_400) == pytest.approx(1 / 8)
    assert log.where(weekday="Wednesday").rates("at").expected(0, 86_400) == pytest.approx(60)
    sparse = read_log(calls([0, 1, 2, 8, 14], hours=[9], each=1)).where(weekday="Wednesday")
    assert sparse.rates("at").expected(0, 86_400) == pytest.approx(2 / 3)


def test_a_class_that_ends_long_before_its_log_brings_a_warning():
    frame = calls(range(40), hours=[9], each=4)
    frame.loc[: 4 * 20 - 1 : 2, "kind"] = "admission"
    with pytest.warns(desim.EstimateWarning, match="absent from 20 of the log's 40 days"):
        thinned = read_log(frame).where(kind="admission").rates("at")
    alone = read_log(frame[frame.kind == "admission"]).rates("at")
    assert (thinned.expected(0, 86_400), alone.expected(0, 86_400)) == pytest.approx((1, 2))


def test_weekends_that_are_always_empty_are_asked_about_however_few_the_calls():
    frame = calls([day for day in range(70) if day % 7 < 5], hours=[9], each=3)
    with pytest.raises(desim.UsageError, match="empty_days="):
        read_log(frame).rates("at")


def test_a_log_that_starts_and_ends_in_mid_day_does_not_thin_those_hours():
    frame = calls(range(3), hours=range(24)).iloc[12 * 20 : -12 * 20 + 1]
    assert read_log(frame).rates("at", unit="hours").rates == pytest.approx([20] * 24, abs=0.51)


@pytest.mark.parametrize("start", ["18:45", "18:10", "18:00", "18:59:30", "23:40"])
@pytest.mark.parametrize("origin", [None, "first row"])
def test_a_short_log_keeps_its_rate_and_its_count(start, origin):
    at = pd.date_range(f"2024-03-01 {start}", periods=1800, freq="s")
    process = read_log(pd.DataFrame({"at": at}), origin=origin and start).rates("at")
    begun = 0 if origin else (at[0] - at[0].normalize()).seconds
    assert [process.rate(begun + 1), process.rate(begun + 1790)] == pytest.approx([1, 1], rel=0.01)
    assert process.rate(begun + 1900) == process.rate(begun + 86_000) == 0
    assert process.expected(0, 86_400) == pytest.approx(1800)


def test_a_week_that_starts_in_mid_hour_keeps_its_weekdays():
    at = pd.date_range("2024-03-06 9:30", "2024-03-12 17:00", freq="min")
    week = read_log(pd.DataFrame({"at": at}), origin="Monday").rates(
        "at", cycle="week", unit="hours"
    )
    assert [week.rate(hour) for hour in (57.4, 57.6, 1, 40.5, 44)] == pytest.approx(
        [0, 60, 60, 60, 0]
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    count=st.integers(5, 3000),
    hours=st.floats(1, 100),  # Rows that all share one time would be a burst.
    start=st.floats(0, 24),
    tick=st.sampled_from(["us", "s", "min", "5min", "15min"]),
)
def test_poisson_arrivals_are_not_taken_for_bursts(count, hours, start, tick):
    after = np.sort(np.random.default_rng(count).uniform(start, start + hours, count))
    at = (pd.Timestamp("2024-03-01 0:15") + pd.to_timedelta(after, unit="h")).floor(tick)
    process = read_log(pd.DataFrame({"at": at})).rates("at", unit="hours", empty_days="count")
    if at[0].date() == at[-1].date():
        assert process.expected(0, 24) == pytest.approx(count)


def test_bursts_bring_a_warning():
    rng = np.random.default_rng(0)
    after = np.repeat(rng.uniform(0, 72 * 3600, 500), 8) + rng.exponential(5, 4000)
    log = read_log(pd.DataFrame({"at": pd.Timestamp("2024-03-01") + pd.to_timedelta(after, "s")}))
    with pytest.warns(desim.EstimateWarning, match=r"vary [78]\.\d times as much.*Recorded"):
        log.rates("at")


def test_rates_are_by_the_clock_on_the_wall(saved):
    log = read_log(saved("at\n2024-03-30T09:10+01:00\n2024-03-31T09:10+02:00"))
    assert log.rates("at", unit="hours").rate(9.5) == pytest.approx(1)


def test_rates_of_plain_numbers(saved):
    process = read_log(saved("at\n1\n2\n7\n11")).rates("at", cycle=10, period=5)
    assert (process.times, process.rates) == ((0, 5, 10), pytest.approx((0.3, 0.1)))


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("y,month,d,at", ["2024,3,2,9:00", "2024,1,31,9:00", "2024,3,1,9:00"]),
        ("y,kk,d,at", ["2024,1,31,9:00", "2024,3,1,9:00", "2024,3,2,9:00"]),
        ("y,kk,d,at", ["2024,Mar,2,9:00", "2024,Jan,31,9:00", "2024,Mar,1,9:00"]),
    ],
)
def test_a_date_in_three_columns(saved, header, rows):
    path = saved("\n".join([header, *rows]))
    date = header.split(",")[:3]
    with pytest.warns(desim.EstimateWarning, match="year, month and day"):
        read_log(path, date="d").times("at")
    assert sorted(read_log(path, date=date).times("at", unit="hours")) == [9, 729, 753]
    assert read_times(path, "at", date=date, unit="hours").tolist() == [9, 729, 753]


def test_months_show_by_their_lengths_but_desks_do_not():
    days = pd.date_range("2023-01-01", "2023-12-31").repeat(5)
    frame = pd.DataFrame({"kk": days.month, "d": days.day, "at": "9:00"}).sample(
        frac=1, random_state=0
    )
    with pytest.warns(desim.EstimateWarning, match="day of the month in column 'kk'"):
        read_log(frame, date="d").times("at")
    frame["kk"] = np.arange(len(frame)) % 12 + 1
    assert read_log(frame, date="d").times("at", unit="days").max() == 30.375


def test_weekdays_keep_all_columns_on_one_clock(saved):
    log = read_log(saved("in,out\nMon 23:00,Tue 1:00\nTue 9:00,Wed 9:30"))
    assert log.times("out", unit="hours").tolist() == [25, 57.5]
    assert log.durations("in", "out", unit="hours").tolist() == [2, 24.5]


def test_day_numbers_in_two_columns(saved):
    path = saved("d1,t1,d2,t2\n1,23:00,2,1:00\n2,9:00,4,9:30")
    log = read_log(path)
    assert log.durations(("d1", "t1"), ("d2", "t2"), unit="hours").tolist() == [2, 48.5]
    with pytest.warns(desim.EstimateWarning, match="own first day is time 0"):
        log.times(("d2", "t2"))
    assert read_log(path, date="d1").times(("d2", "t2"), unit="hours").tolist() == [25, 81.5]


@pytest.mark.parametrize(
    ("rows", "options"),
    [("1,2330,0010\n2,0900,2200", {"time_format": "hhmm"}), ("1,23:30,0:10\n2,9:00,22:00", {})],
)
def test_an_end_passes_midnight_however_it_is_written(saved, rows, options):
    log = read_log(saved(f"on,in,out\n{rows}"), date="on", **options)
    assert log.durations("in", "out", unit="minutes").tolist() == [40, 780]
    assert log.times("out", unit="minutes").tolist() == [1450, 2760]


@pytest.mark.parametrize(
    "row", ["1900-01-01 00:00,2024-03-01 9:00", "2024-03-01 9:00,2099-12-31 23:59"]
)
def test_a_stand_in_for_no_time_gives_a_warning(saved, row):
    log = read_log(saved(f"in,out\n2024-03-01 8:00,2024-03-01 8:20\n{row}"))
    with pytest.warns(desim.EstimateWarning, match=r"line 3: .* may stand for no time"):
        log.durations("in", "out")


def test_a_column_that_was_said_to_hold_times_is_not_read_as_numbers(saved):
    log = read_log(saved("id,talk\n1,4.35"), time_format={"talk": "m:ss"})
    with pytest.raises(desim.UsageError, match="not a length of time"):
        log.durations("talk")


@pytest.mark.parametrize(
    "pattern",
    ["%d/%b/%Y:%H:%M:%S %z", "%a %b %d %H:%M:%S %Y", "%d-%b-%y %I.%M %p", "%Y年%j %H時%M"],
)
def test_any_spelling_is_read_by_its_pattern(saved, pattern):
    start = datetime.datetime(2024, 3, 1, 23, 30, tzinfo=datetime.UTC)
    a, b = (each.strftime(pattern) for each in (start, start + datetime.timedelta(minutes=40)))
    path = saved(f"id,a,b\n1,{a},{b}\n2,{b},\\N")
    with pytest.raises(desim.UsageError, match="by a pattern"):
        read_log(path).times("a")
    for time_format in (pattern, {"a": pattern, "b": pattern}):
        log = read_log(path, time_format=time_format)
        assert log.durations("a", "b", unit="minutes").values.tolist() == [40, 0]
        assert log.durations("id").tolist() == [1, 2]
        assert read_times(path, "a", time_format=time_format).tolist() == [84_600, 87_000]


def test_patterns_of_a_date_alone_and_a_clock_time_alone(saved):
    path = saved("on,at\n2024年3月1日,11時05\n2024年3月2日,1時30")
    log = read_log(path, date="on", time_format={"on": "%Y年%m月%d日", "at": "%H時%M"})
    assert log.times("at", unit="minutes").tolist() == [665, 1530]


@pytest.mark.parametrize(
    ("time_format", "message"),
    [
        ("%H.%M", "line 4: 'soon' .* does not fit"),
        ("%H:%M", "no column fits"),
        ("%d.%m", "whole date"),
        ("%M.%S", "whole date, an hour"),
        ("%I.%M", "%I and %p together"),
    ],
)
def test_a_pattern_that_does_not_fit_or_leaves_a_part_open_is_refused(saved, time_format, message):
    with pytest.raises(desim.UsageError, match=message):
        read_log(saved("id,a\n1,8.05\n2,9.10\n3,soon"), time_format=time_format)
