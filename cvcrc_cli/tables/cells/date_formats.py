"""Text as times under one given format."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.schema import DAY, MICROSECONDS
from cvcrc_cli.tables.cells.floats import from_arrow
from cvcrc_cli.tables.cells.periods import PERIODS, parse_periods
from cvcrc_cli.tables.cells.strptime import ISO, OFFSET, strptime
from cvcrc_cli.tables.cells.words import matches, narrowed

TIME_OF_DAY = ""
"""The format of a time of day with no date."""
COMPACT = "compact"
"""Of stamps such as 20180101:0000."""
COUNTS = {
    "serial": (DAY, 25_569, MICROSECONDS),
    "unix": (MICROSECONDS, 0, 1),
    "unix-ms": (1_000, 0, 1),
}
"""Formats of plain numbers: their unit, the number of 1970-01-01, and what to round to."""

_COMPACT_STAMP = (
    r"^((?:19|20)\d{6})(?:[T:_ -](\d\d):?|(\d\d):)(\d\d):?(\d\d(?:\.\d+)?)?" + f"({OFFSET})?$"
)
_ZONE_AT_THE_END = rf"((?::\d\d|\dT\d{{2,6}}|^\d{{8}}[:_ -]\d{{4,6}})(?:\.\d+)? ?){OFFSET}()$"
_FROM_1900 = 2_208_988_800 * MICROSECONDS
_YEAR_10000 = 253_402_300_800 * MICROSECONDS


def parse(cells: pa.Array, date_format: str) -> Floats:
    """NaN where it does not fit."""
    cells = narrowed(cells)
    if date_format in PERIODS:
        return parse_periods(cells, date_format)
    if date_format in COUNTS:
        return _parse_counts(cells, *COUNTS[date_format])
    if date_format == COMPACT:
        return _parse_compact(cells)
    return strptime(cells, date_format) + (_FROM_1900 if date_format == TIME_OF_DAY else 0)


def _parse_compact(cells: pa.Array) -> Floats:
    times, fits = np.full(len(cells), np.nan), matches(cells, _COMPACT_STAMP)
    stamps = cells.filter(pa.array(fits))
    times[fits] = strptime(
        pc.replace_substring_regex(stamps, _COMPACT_STAMP, r"\1T\2\3\4\5\6"), ISO
    )
    return times


def _parse_counts(cells: pa.Array, unit: int, zero: int, precision: int) -> Floats:
    counts, plain = np.full(len(cells), np.nan), matches(cells, r"^\d+([.,]\d+)?(e\+?\d+)?$")
    counts[plain] = from_arrow(pc.replace_substring(cells.filter(pa.array(plain)), ",", "."))
    times = np.round((counts - zero) * (unit / precision)) * precision
    return np.where(times < _YEAR_10000, times, np.nan)


def have_zones(cells: pa.Array, date_format: str) -> Bools:
    return matches(cells, _around_the_zone(date_format))


def parse_wall_clock(cells: pa.Array, date_format: str) -> Floats:
    """The times as they are written, as if each cell's zone were UTC."""
    utc = "UTC" if "%Z" in date_format else "+0000" if "%z" in date_format else "Z"
    in_utc = pc.replace_substring_regex(cells, _around_the_zone(date_format), rf"\1{utc}\2")
    return parse(in_utc, date_format)


def _around_the_zone(date_format: str) -> str:
    """A pattern for a cell that has one. Its two groups hold what comes before and after it."""
    if not (directive := re.search("%[zZ]", date_format)):
        return _ZONE_AT_THE_END

    def pattern(part: str) -> str:
        literals = [r"\s+".join(map(re.escape, text.split(" "))) for text in re.split("%.", part)]
        return r"[\pL\d ]+?".join(literals)

    before, after = date_format[: directive.start()], date_format[directive.end() :]
    zone = OFFSET if directive[0] == "%z" else r"\pL[\w/+-]*?"
    return f"(?i)^({pattern(before)}){zone}({pattern(after)})$"
