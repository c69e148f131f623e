"""The regular spacing of a panel's times, by which each has the number of its period."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.schema import DAY

_HOUR = DAY / 24
_EVERY_DAY, _FIRST_MONDAY = "1111111", np.datetime64("0001-01-01")
_NAMES = {
    ("clock", _HOUR): "hourly",
    ("day", 1): "daily",
    ("day", 7): "weekly",
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 12): "yearly",
}
_MOST_SEASON = 1_440
_DAYS_OFF = 4
"""A month's date may be this far from its usual one, as its last working day is."""


@dataclass(frozen=True)
class Spacing:
    """Days and months go by the wall clock, so that a change of the clocks moves none of them."""

    unit: Literal["number", "clock", "day", "month"]
    size: float
    """In that unit. The clock's is the microsecond."""
    offset: float
    """Where period 0 is."""
    time_of_day: float = 0.0
    weekdays: str = _EVERY_DAY
    """From Monday, 1 for each that counts."""
    day_of_month: int = 1
    """31 stands for the last."""

    @classmethod
    def of_numbers(cls, times: Floats) -> "Spacing":
        """Of at least two distinct times, sorted, as for `of_dates`."""
        size = _usual_gap(times)
        size = float(np.ptp(times) / np.rint(np.diff(times) / size).sum())
        # Such as twelfths of a year, written with a few decimals.
        simple = Fraction(size).limit_denominator(366)
        size = float(simple) if abs(simple - size) * len(times) < size / 20 else size
        offset = float(times[-1] % size)
        return cls("number", size, 0.0 if min(offset, size - offset) < size / 20 else offset)

    @classmethod
    def of_dates(cls, instants: Floats, local: Floats) -> "Spacing":
        if (gap := _usual_gap(instants)) < DAY - 2 * _HOUR:
            return cls("clock", gap, float(instants[-1] % gap))
        time_of_day = float(local[-1] % DAY)
        days = np.unique(cls("day", 1, 0, time_of_day)._days(local))
        gap, months = _usual_gap(days.astype(float)), days.astype("M8[M]")
        into, left = (days - months).astype(int), (months + 1 - days).astype(int)
        if gap >= 28 and min(np.ptp(into), np.ptp(left)) <= _DAYS_OFF:
            size = max(_usual_gap(months.astype(float)), 1)
            day = 31 if left.max() <= _DAYS_OFF and left.min() == 1 else int(np.median(into)) + 1
            return cls("month", size, months[-1].astype(int) % size, time_of_day, day_of_month=day)
        numbers = (days - _FIRST_MONDAY).astype(np.int64)
        if gap < 7 and (gap == 1 or np.any(np.diff(numbers) % gap)):
            seen = np.bincount(numbers % 7, minlength=7) > 0
            weekdays = (
                "".join("01"[int(day)] for day in seen) if np.ptp(numbers) > 9 else _EVERY_DAY
            )
            if len(days) > np.ptp(numbers) * weekdays.count("1") / 14:
                return cls("day", 1.0, 0.0, time_of_day, weekdays)
        return cls("day", gap, float(numbers[-1] % gap), time_of_day)

    @property
    def by_the_wall_clock(self) -> bool:
        return self.unit in ("day", "month")

    @property
    def name(self) -> str:
        if self.weekdays != _EVERY_DAY:
            return f"{self.weekdays.count('1')} days a week"
        size, noun = (
            (self.size / 60e6, "minute") if self.unit == "clock" else (self.size, self.unit)
        )
        every = f"every {size:.6g}" + ("" if noun == "number" else f" {noun}{'s' * (size != 1)}")
        return _NAMES.get((self.unit, self.size), every)

    @property
    def season(self) -> int:
        """The periods in a day, a week or a year."""
        week = self.weekdays.count("1") if self.size == 1 else 364
        cycle = {"number": 1.0, "clock": DAY, "day": week, "month": 12.0}[self.unit]
        periods = cycle / self.size
        is_weeks = self.unit != "day" or self.size == 1 or self.size % 7 == 0
        whole = abs(periods - round(periods)) < 1e-6 and 1 < periods <= _MOST_SEASON
        return round(periods) if whole and is_weeks else 1

    def periods(self, times: Floats) -> tuple[Ints, Bools]:
        """The last period at or before each time, and whether the time is that period's."""
        if self.unit == "month":
            months = self._days(times).astype("M8[M]").astype(np.int64)
            nearest = np.rint((months - self.offset) / self.size)
            slack = _DAYS_OFF * DAY + 2 * _HOUR
        elif self.unit == "day":
            days = np.busday_count(_FIRST_MONDAY, self._days(times), self.weekdays)
            nearest, slack = np.rint((days - self.offset) / self.size), 2 * _HOUR
        else:
            nearest, slack = np.rint((times - self.offset) / self.size), self.size / 10
        early = self.times(periods := nearest.astype(np.int64)) - times
        return periods - (early > slack), np.abs(early) <= slack

    def times(self, periods: Ints) -> Floats:
        places = periods * self.size + self.offset
        if self.unit == "month":
            months = places.astype(np.int64).astype("M8[M]")
            days = np.minimum(
                months.astype("M8[D]") + (self.day_of_month - 1), (months + 1).astype("M8[D]") - 1
            )
        elif self.unit == "day":
            days = np.busday_offset(
                _FIRST_MONDAY, places.astype(np.int64), "forward", self.weekdays
            )
        else:
            return np.asarray(places)
        return np.asarray(days.astype(np.int64) * float(DAY) + self.time_of_day)

    def _days(self, times: Floats) -> np.ndarray:
        return np.asarray(
            np.rint((times - self.time_of_day) / DAY).astype(np.int64).astype("M8[D]")
        )


def _usual_gap(times: Floats) -> float:
    """The lower third's, so that many periods may be missing."""
    return float(np.quantile(np.diff(times), 1 / 3, method="lower")) if len(times) > 1 else 1.0
