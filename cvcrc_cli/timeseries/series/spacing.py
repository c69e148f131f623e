"""The regular spacing of a panel's times, by which each has the number of its period."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.schema import DAY
from cvcrc_cli.timeseries.series.seasons import Seasons

_HOUR = DAY / 24
_EVERY_DAY, _FIRST_MONDAY = "1111111", np.datetime64("0001-01-01")
_A_MONDAY = 4 * DAY
"""The first Monday of 1970, in microseconds."""
_ONE_DAY, _ONE_MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
_NAMES = {
    ("clock", _HOUR): "hourly",
    ("day", 1): "daily",
    ("day", 7): "weekly",
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 12): "yearly",
}
_MOST_SEASON = 2_016
"""This is a week of periods of five minutes."""
_DAYS_OFF = 4
"""A month's date may be this far from its usual one, as after a holiday."""
_FEWEST_CLOSED = 0.1
"""A week has opening hours if at least this share of it never has a row."""
_FULL_ENOUGH = 0.75
"""This share of the open periods must then have a row, or the rows are merely sparse."""
_DAYS_FOR_HOURS = 3
"""It takes this many days of rows to show the hours of a day."""
_DAYS_FOR_WEEKDAYS = 11
"""It takes this many to show how weekdays differ."""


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
    roll: Literal["forward", "backward"] = "forward"
    """Which way a month's date moves to reach a weekday that counts."""
    local: bool = False
    """Periods shorter than a day go by the wall clock too, as shifts and opening hours do."""
    open_periods: tuple[int, ...] = ()
    """If only some of a week's short periods count: their places, from Monday's first."""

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
    def of_dates(cls, instants: Floats, local: Floats, may_close: bool = False) -> "Spacing":
        """`local` are the same times by the wall clock. `may_close` looks for opening hours."""
        if _usual_gap(instants) < DAY - 2 * _HOUR:
            return cls._within_a_day(instants, local, may_close)
        time_of_day = float(local[-1] % DAY)
        days = np.unique(cls("day", 1, 0, time_of_day)._days(local))
        gap = _usual_gap(days.astype(float))
        if gap >= 28 and (monthly := cls._of_months(days, time_of_day)):
            return monthly
        numbers = (days - _FIRST_MONDAY).astype(np.int64)
        if gap < 7 and (gap == 1 or np.any(np.diff(numbers) % gap)):
            weekdays = _weekdays_of(days) if np.ptp(numbers) > 9 else _EVERY_DAY
            # A mistyped year must not make the rows look sparse.
            span = np.minimum(np.diff(numbers), 28).sum()
            if len(days) > span * weekdays.count("1") / 14:
                return cls("day", 1.0, 0.0, time_of_day, weekdays)
        return cls("day", gap, float(numbers[-1] % gap), time_of_day)

    @classmethod
    def _within_a_day(cls, instants: Floats, local: Floats, may_close: bool) -> "Spacing":
        gap = _usual_gap(instants)
        steady = cls("clock", gap, float(instants[-1] % gap))
        if np.any(np.diff(local) <= 0):  # An hour comes twice, so the wall clock cannot count.
            return steady
        gap = _usual_gap(local)
        by_the_wall = cls("clock", gap, float(local[-1] % gap), local=True)
        if DAY % gap or np.any(np.diff(local) % gap):
            return steady
        if may_close and (periods := _open_periods(local, gap)):
            return replace(by_the_wall, open_periods=periods)
        if np.any(np.diff(instants) % gap):
            return by_the_wall
        # No change of clocks has told the two apart. Times that keep to UTC start at its 00:00.
        are_shifts = gap > 2 * _HOUR and steady.offset and np.any(local != instants)
        return by_the_wall if are_shifts else steady

    @classmethod
    def _of_months(cls, days: np.ndarray, time_of_day: float) -> "Spacing | None":
        """By the rule that gives most of these dates, such as each month's last working day."""
        months = days.astype("M8[M]")
        size = max(_usual_gap(months.astype(float)), 1)
        into, left = (days - months).astype(int), (months + _ONE_MONTH - days).astype(int)
        plain = cls("month", size, float(months[-1].astype(int) % size), time_of_day)
        # Among rules that fit equally, the plainest comes first.
        rules = [
            replace(plain, weekdays=weekdays, day_of_month=day, roll=roll)
            for weekdays in (_EVERY_DAY, "1111100", _weekdays_of(days))
            for day in (31, 1, int(np.median(into)) + 1, *range(2, 31))
            for roll in ("forward", "backward")
        ]
        fits = [np.mean(rule._dates_in(months) == days) for rule in rules]
        is_near_one_day = min(np.ptp(into), np.ptp(left)) <= _DAYS_OFF
        # Such as each first Monday, which a few periods of four weeks can look like.
        if max(fits) == 1 and (is_near_one_day or np.any(np.diff(days).astype(int) % 28)):
            return rules[int(np.argmax(fits))]
        if not is_near_one_day:
            return None
        best = rules[int(np.argmax(fits))]
        is_near = np.abs((best._dates_in(months) - days).astype(int)).max() <= _DAYS_OFF
        return best if is_near else replace(plain, day_of_month=int(np.median(into)) + 1)

    @property
    def by_the_wall_clock(self) -> bool:
        return self.local or self.unit in ("day", "month")

    @property
    def name(self) -> str:
        if self.unit == "day" and self.weekdays != _EVERY_DAY:
            return f"{self.weekdays.count('1')} days a week"
        size, noun = (
            (self.size / 60e6, "minute") if self.unit == "clock" else (self.size, self.unit)
        )
        every = f"every {size:.6g}" + ("" if noun == "number" else f" {noun}{'s' * (size != 1)}")
        return _NAMES.get((self.unit, self.size), every) + " while open" * bool(self.open_periods)

    def seasons(self, chosen: int | None = None) -> Seasons:
        """The cycles that the spacing suggests, or a chosen one with any day that fits into it."""
        short = self._shortest_cycle
        if self.unit != "clock":
            return Seasons.one(chosen or short)
        week = len(self.open_periods) or 7 * DAY / self.size
        long = chosen or (round(week) if not week % 1 and week <= _MOST_SEASON else short)
        return Seasons(long, short if short > 1 and not long % short else long)

    @property
    def _shortest_cycle(self) -> int:
        """The periods in a day, a week or a year."""
        if self.open_periods:
            counts = np.unique(np.array(self.open_periods) // (DAY / self.size), return_counts=True)
            return len(self.open_periods) if np.ptp(counts[1]) else int(counts[1][0])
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
            if self.local and self.size > 2 * _HOUR:  # They may yet prove to ignore a change.
                slack = max(slack, _HOUR)
            if self.open_periods:
                weeks, places = np.divmod(nearest - _A_MONDAY / self.size, 7 * DAY / self.size)
                earlier = np.searchsorted(self.open_periods, places, side="right")
                nearest = weeks * len(self.open_periods) + earlier - 1
        early = self.times(periods := nearest.astype(np.int64)) - times
        return periods - (early > slack), np.abs(early) <= slack

    def periods_known_at(self, times: Floats) -> Ints:
        """The last period that was over at each time, or that has exactly that time.

        A value may be the total from its time on, unless it is dated at a month's end.
        """
        periods = self.periods(times)[0]
        periods = periods - (self.times(periods) > times)
        if self.unit == "month":
            length = DAY if self.day_of_month >= 28 else np.inf
        else:
            length = self.size * (DAY if self.unit == "day" else 1)
        since = times - self.times(periods)
        return np.asarray(periods - ((since > 0) & (since < length)))

    def times(self, periods: Ints) -> Floats:
        if self.open_periods:
            weeks, earlier = np.divmod(periods, len(self.open_periods))
            places = np.array(self.open_periods)[earlier] * self.size + self.offset
            return np.asarray(_A_MONDAY + weeks * 7.0 * DAY + places)
        places = periods * self.size + self.offset
        if self.unit == "month":
            days = self._dates_in(places.astype(np.int64).astype("M8[M]"))
        elif self.unit == "day":
            days = np.busday_offset(
                _FIRST_MONDAY, places.astype(np.int64), "forward", self.weekdays
            )
        else:
            return np.asarray(places)
        return np.asarray(days.astype(np.int64) * float(DAY) + self.time_of_day)

    def _dates_in(self, months: np.ndarray) -> np.ndarray:
        """Each month's date, which is never rolled out of its month."""
        usual = months.astype("M8[D]") + (self.day_of_month - 1) * _ONE_DAY
        days = np.minimum(usual, (months + _ONE_MONTH).astype("M8[D]") - _ONE_DAY)
        roll: Any = "modifiedfollowing" if self.roll == "forward" else "modifiedpreceding"
        return np.asarray(np.busday_offset(days, 0, roll, self.weekdays))

    def _days(self, times: Floats) -> np.ndarray:
        return np.asarray(
            np.rint((times - self.time_of_day) / DAY).astype(np.int64).astype("M8[D]")
        )


def _usual_gap(times: Floats) -> float:
    """The lower third's, so that many periods may be missing."""
    return float(np.quantile(np.diff(times), 1 / 3, method="lower")) if len(times) > 1 else 1.0


def _weekdays_of(days: np.ndarray) -> str:
    seen = np.bincount((days - _FIRST_MONDAY).astype(np.int64) % 7, minlength=7) > 0
    return "".join("01"[int(day)] for day in seen)


def _open_periods(local: Floats, size: float) -> tuple[int, ...]:
    """The periods of the week at which these times show opening hours, or none if they do not."""
    per_day, numbers = round(DAY / size), ((local - _A_MONDAY) // size).astype(np.int64)
    days = np.ptp(numbers) / per_day
    if days < _DAYS_FOR_HOURS or 7 * per_day > _MOST_SEASON:
        return ()
    seen = np.bincount(numbers % (7 * per_day), minlength=7 * per_day).reshape(7, per_day) > 0
    is_open = np.tile(seen.any(axis=0), (7, 1))
    if days >= _DAYS_FOR_WEEKDAYS:  # Each weekday is open from its first row to its last.
        is_open &= (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    periods = np.flatnonzero(is_open)
    weeks, places = np.divmod(numbers, 7 * per_day)
    steps = np.diff(weeks * len(periods) + np.searchsorted(periods, places))
    is_full = np.mean(steps == 1) >= _FULL_ENOUGH
    return tuple(periods.tolist()) if is_full and 1 - is_open.mean() >= _FEWEST_CLOSED else ()
