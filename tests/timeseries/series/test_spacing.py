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
    ],
)
def test_dates_with_gaps_get_their_periods_and_go_on_as_pandas_would(frequency, name, season):
    every = microseconds(pd.date_range("1965-03-02", periods=90, freq=frequency))
    shown = np.flatnonzero(np.random.default_rng(0).random(70) < 0.8)
    spacing = Spacing.of_dates(every[shown], every[shown])
    periods, regular = spacing.periods(every)
    assert (spacing.name, spacing.season) == (name, season)
    assert regular.all() and (np.diff(periods) == 1).all()
    assert (spacing.times(periods) == every).all()


@pytest.mark.parametrize("frequency", ["BME", "BMS"])
def test_a_months_first_or_last_working_day_is_that_month(frequency):
    every = microseconds(pd.date_range("2020-01-01", periods=40, freq=frequency))
    periods, regular = Spacing.of_dates(every, every).periods(every)
    assert regular.all() and (np.diff(periods) == 1).all()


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
    assert regular.all() and (np.diff(periods) == 1).all() and spacing.season == season


def test_an_origin_between_periods_belongs_to_the_last_that_it_knew():
    ends = microseconds(pd.date_range("2020-01-31", periods=12, freq="ME"))
    spacing = Spacing.of_dates(ends, ends)
    periods, regular = spacing.periods(microseconds(pd.to_datetime(["2020-03-15", "2020-02-29"])))
    assert periods[0] == periods[1] and regular.tolist() == [False, True]
