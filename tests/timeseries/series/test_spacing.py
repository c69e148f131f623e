import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.timeseries.series.spacing import Spacing


def microseconds(times):
    return times.as_unit("us").asi8.astype(float)


@pytest.mark.parametrize(
    ("frequency", "name", "season"),
    [
        ("15min", "every 15 minutes", 96),
        ("h", "hourly", 24),
        ("D", "daily", 7),
        ("2D", "every 2 days", 1),
        ("B", "5 days a week", 5),
        (pd.offsets.CustomBusinessDay(weekmask="Mon Wed Fri"), "3 days a week", 3),
        ("W-WED", "weekly", 52),
        ("28D", "every 28 days", 13),
        ("MS", "monthly", 12),
        ("ME", "monthly", 12),
        ("QS-FEB", "quarterly", 4),
        ("QE", "quarterly", 4),
        ("YE", "yearly", 1),
        ("BME", "monthly", 12),
        ("BMS", "monthly", 12),
        ("BQE", "quarterly", 4),
        ("WOM-3WED", "monthly", 12),
        ("LWOM-FRI", "monthly", 12),
    ],
)
def test_dates_with_gaps_get_their_periods_and_go_on_as_pandas_would(frequency, name, season):
    every = microseconds(pd.date_range("1965-03-02", periods=90, freq=frequency))
    shown = np.flatnonzero(np.random.default_rng(0).random(70) < 0.8)
    spacing = Spacing.of_dates(every[shown], every[shown])
    periods, regular = spacing.periods(every)
    assert (spacing.name, spacing.seasons().short) == (name, season)
    assert regular.all() and (np.diff(periods) == 1).all()
    assert (spacing.times(periods) == every).all()


@pytest.mark.parametrize("day", [15, 27, 28, 29, 30])
@pytest.mark.parametrize("working", [False, True])
def test_a_day_of_the_month_stays_that_day(day, working):
    months = pd.date_range("2019-01-01", periods=60, freq="MS")
    dates = [month.replace(day=min(day, month.days_in_month)) for month in months]
    every = microseconds(
        pd.DatetimeIndex([pd.offsets.BDay().rollback(d) if working else d for d in dates])
    )
    spacing = Spacing.of_dates(every[:40], every[:40])
    assert (spacing.times(spacing.periods(every[:1])[0] + np.arange(60)) == every).all()


@pytest.mark.parametrize(
    ("frequency", "is_open", "season"),
    [
        ("h", "weekday < 5 and 10 <= hour <= 16", 7),
        ("30min", "9 <= hour < 18 and hour != 12", 16),
        ("h", "weekday < 5", 24),
        ("h", "weekday < 5 and 8 <= hour < 18 or weekday == 5 and 9 <= hour < 13", 54),
    ],
)
def test_closed_hours_are_no_periods(frequency, is_open, season):
    times = pd.date_range("2024-01-03", "2024-03-01", freq=frequency)
    fields = pd.DataFrame({"weekday": times.day_of_week, "hour": times.hour})
    opened = fields.eval(is_open).to_numpy()
    every = microseconds(times[opened])
    shown = np.delete(every[: len(every) // 2], slice(5, None, 17))
    spacing = Spacing.of_dates(shown, shown, may_close=True)
    periods, regular = spacing.periods(every)
    assert regular.all() and (np.diff(periods) == 1).all() and spacing.seasons().short == season
    assert (spacing.times(periods) == every).all()
    assert not spacing.periods(microseconds(times[~opened]))[1].any()


def test_sparse_hours_are_no_opening_hours():
    every = microseconds(pd.date_range("2024-01-01", periods=400, freq="h"))
    shown = every[np.random.default_rng(0).random(400) < 0.5]
    assert Spacing.of_dates(shown, shown, may_close=True).name == "hourly"


@pytest.mark.parametrize(
    ("frequency", "moment", "known"),
    [
        ("D", "2024-03-06", "2024-03-06"),
        ("D", "2024-03-06 00:30", "2024-03-05"),
        ("D", "2024-03-06 23:00", "2024-03-05"),
        ("B", "2024-03-09 02:00", "2024-03-08"),
        ("h", "2024-03-06 10:02", "2024-03-06 09:00"),
        ("MS", "2024-03-03", "2024-02-01"),
        ("ME", "2024-03-30", "2024-02-29"),
        ("ME", "2024-03-31 02:00", "2024-02-29"),
        ("ME", "2024-04-01 02:00", "2024-03-31"),
    ],
)
def test_a_moment_knows_only_the_periods_that_are_over(frequency, moment, known):
    every = microseconds(pd.date_range("2023-01-01", periods=30, freq=frequency))
    spacing = Spacing.of_dates(every, every)
    periods = spacing.periods_known_at(microseconds(pd.to_datetime([moment])))
    assert spacing.times(periods) == microseconds(pd.to_datetime([known]))


def test_local_midnights_written_in_utc_are_daily():
    times = pd.date_range("2024-03-01", periods=300, tz="Europe/London").tz_convert(None)
    periods, regular = Spacing.of_dates(*[microseconds(times)] * 2).periods(microseconds(times))
    assert regular.all() and (np.diff(periods) == 1).all()


@pytest.mark.parametrize(
    ("times", "season"),
    [
        (np.arange(3, 200, 5.0), 1),
        (np.arange(1990, 2020.0), 1),
        ((2000 + np.arange(60) / 12).round(3), 12),
    ],
)
def test_plain_numbers(times, season):
    spacing = Spacing.of_numbers(np.delete(times, [3, 4, 9]))
    periods, regular = spacing.periods(times)
    assert regular.all() and (np.diff(periods) == 1).all() and spacing.seasons().short == season


def test_an_origin_between_periods_belongs_to_the_last_that_it_knew():
    ends = microseconds(pd.date_range("2020-01-31", periods=12, freq="ME"))
    spacing = Spacing.of_dates(ends, ends)
    periods, regular = spacing.periods(microseconds(pd.to_datetime(["2020-03-15", "2020-02-29"])))
    assert periods[0] == periods[1] and regular.tolist() == [False, True]


@pytest.mark.parametrize(
    ("frequency", "chosen", "long", "short"),
    [
        ("h", None, 168, 24),
        ("8h", None, 21, 3),
        ("5min", None, 2016, 288),
        ("min", None, 1440, 1440),
        ("h", 24, 24, 24),
        ("h", 168, 168, 24),
        ("h", 100, 100, 100),
        ("D", None, 7, 7),
        ("D", 364, 364, 364),
    ],
)
def test_data_finer_than_a_day_has_a_day_within_a_week(frequency, chosen, long, short):
    times = microseconds(pd.date_range("2024-01-01", periods=50, freq=frequency))
    seasons = Spacing.of_dates(times, times).seasons(chosen)
    assert (seasons.long, seasons.short) == (long, short)
