"""Months, quarters and weeks as statistics offices and spreadsheets write them.

Each reads as the date on which it starts. A format's name covers all its spellings, because a
spreadsheet that saves 2004-01 again writes Jan-04.
"""

import re
from contextlib import suppress
from datetime import date
from functools import cache

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import DAY

_YEAR = r"(?P<year>(?:1[5-9]|2[0-2])\d\d)"
_ANY_YEAR = r"['\u2019]?(?P<year>(?:1[5-9]|2[0-2])?\d\d)"
_GAP = r"[-/:._, ]{0,3}"
_NUMBER, _NAME = r"(?P<number>\d\d?)", r"(?P<name>[^\W\d_]{3,10})\.?"
_FIRST_SHORT_YEAR = 1945
"""Series that reach back to the 1950s are commoner than any that reach the 2050s."""


def _lettered(letters: str) -> tuple[str, ...]:
    """Such as 2004-Q1, Q1 2004, 1Q04 and 2004 1st quarter."""
    before = rf"(?:{letters})\.? ?{_NUMBER}"
    after = rf"{_NUMBER}(?:st|nd|rd|th|\.)? ?(?:{letters})"
    return (
        f"{_YEAR}{_GAP}{before}",
        f"{_YEAR}[-/ ]{after}",
        f"{before}[-/:._, ]{{1,3}}{_ANY_YEAR}",
        f"{after}{_GAP}{_ANY_YEAR}",
    )


_SPELLINGS = {
    "month": (
        f"{_YEAR}[-/]{_NUMBER}",
        f"{_NUMBER}[-/]{_YEAR}",
        f"{_YEAR}{_GAP}(?:m|mm|month ){_NUMBER}",
        f"{_YEAR}{_GAP}{_NAME}",
        f"{_NAME}{_GAP}{_ANY_YEAR}",
        f"{_YEAR}[年년] ?{_NUMBER}[月월]",
    ),
    "quarter": _lettered("q|qtr|quarter|quartal|k|t"),
    "half-year": _lettered("h|s|half"),
    "week": (
        *_lettered("w|wk|week|kw|cw|u|v"),
        rf"{_YEAR}-(?P<number>\d\d)-(?P<day>\d\d)/\d{{4}}-\d\d-\d\d",  # As pandas writes one.
    ),
    "day": (
        rf"{_YEAR}[m年년] ?{_NUMBER}[d月월] ?(?P<day>\d\d?)[日일]?",
        rf"{_YEAR}-?w(?P<number>\d\d)-?(?P<weekday>[1-7])",
    ),
}
PERIODS = tuple(_SPELLINGS)
_MONTHS_IN = {"month": 1, "quarter": 3, "half-year": 6}
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)


def parse_periods(cells: pa.Array, period: str) -> Floats:
    """NaN where a cell is no such period."""
    starts = np.array([_start(cell, period) for cell in cells.to_pylist()], "datetime64[D]")
    return np.where(np.isnat(starts), np.nan, starts.astype(float) * DAY)


def period_starts(counts: pa.Array, frequency: str) -> pa.Array:
    """Of periods as pandas stores them."""
    import pandas as pd

    ordinals = counts.cast(pa.int64()).fill_null(np.iinfo(np.int64).min).to_numpy()
    periods = pd.arrays.PeriodArray(ordinals, dtype=pd.PeriodDtype(frequency))
    return pa.array(periods.to_timestamp())


def _start(cell: str, period: str) -> date | None:
    for spelling in _SPELLINGS[period]:
        if found := re.fullmatch(spelling, cell, re.IGNORECASE):
            with suppress(ValueError):
                return _date(found.groupdict(), period)
    return None


def _date(parts: dict[str, str], period: str) -> date:
    year = int(parts["year"])
    if year < 100:
        year = _FIRST_SHORT_YEAR + (year - _FIRST_SHORT_YEAR) % 100
    number = _month_named(parts["name"].lower()) if "name" in parts else int(parts["number"])
    if "day" in parts:
        return date(year, number, int(parts["day"]))
    if period in _MONTHS_IN:
        return date(year, (number - 1) * _MONTHS_IN[period] + 1, 1)
    return date.fromisocalendar(year, number, int(parts.get("weekday", 1)))


@cache
def _month_named(start: str) -> int:
    """0 unless the names of exactly one month start that way."""
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 else 0
