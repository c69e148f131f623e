"""Whether 13.01.24 ends with its year or starts with it, judged by the whole column."""

import math

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import DAY

YEAR_FIRST = ("%y/%m/%d", "%y-%m-%d", "%y.%m.%d")
"""Rivals of the formats that end in a short year. Artifacts of format 1 do not know them."""

LIKELY, SURE = 6.0, 14.0
"""Log odds of about 400 to 1, and of a million to 1."""

_ODD_DAY_OF_MONTH = 8.0
"""Monthly rows are seldom all dated the 24th, which is how a misplaced year makes them look."""


def log_odds(one: Floats, other: Floats) -> float:
    """In favour of the first reading. The wrong one scatters the dates over many more days."""
    return _surprise(other) - _surprise(one)


def _surprise(times: Floats) -> float:
    """The log of the number of ways to pick these dates from the days or months that they span."""
    days = np.unique(times[np.isfinite(times)] // DAY).astype(np.int64)
    step = int(np.gcd.reduce(np.diff(days))) if len(days) > 2 else 1
    by_day = _log_choices(int(np.ptp(days)) // step + 1, len(days)) + math.log(step)
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    days_into_month = np.unique(dates - months).astype(int)
    month_ends = np.all((dates + np.timedelta64(1, "D")).astype("datetime64[M]") > months)
    if len(days) < 3 or not (month_ends or len(days_into_month) == 1):
        return by_day
    by_month = _log_choices(int(np.ptp(months.astype(int))) + 1, len(days))
    usual = month_ends or days_into_month[0] == 0
    return min(by_day, by_month + (0 if usual else _ODD_DAY_OF_MONTH))


def _log_choices(places: int, taken: int) -> float:
    return math.lgamma(places + 1) - math.lgamma(taken + 1) - math.lgamma(places - taken + 1)
