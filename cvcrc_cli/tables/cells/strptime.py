"""Text as times under a format such as %d/%m/%Y: by pandas, and what pandas gets wrong."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.schema import DAY
from cvcrc_cli.tables.cells.floats import microseconds
from cvcrc_cli.tables.cells.words import matches

ISO = "ISO8601"
OFFSET = r"(?:Z|[+-]\d\d(?::?\d\d)?)"

_TIMES_OF_DAY = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%z")
_ISO_HOUR_24 = rf"^([\d-]{{8,10}}[T ])24((?::?00){{0,2}}(?:\.0+)? ?{OFFSET}?)$"
_MISREAD_BY_PANDAS = (
    ("^(now|today)$", ""),  # It would read the clock, under any format.
    (r"(\d\d\.\d{6})\d+", r"\1"),  # Nanoseconds in one cell would limit all to 1677-2262.
)
_FOUR_CENTURIES = 146_097 * DAY
"""After which the calendar repeats, weekdays and all."""


def strptime(cells: pa.Array, date_format: str) -> Floats:
    """NaN where it does not fit. A time of day may follow the date in some cells only."""
    for pattern, replacement in _MISREAD_BY_PANDAS:
        if matches(cells, pattern).any():  # Far quicker than replacing nothing.
            cells = pc.replace_substring_regex(cells, pattern, replacement)

    def read(some: pa.Array, form: str, ending: str) -> Floats:
        texts = some.to_numpy(zero_copy_only=False)
        try:
            return _in_any_century(texts + ending if ending else texts, form)
        except Exception as error:  # A bad directive raises ValueError, a repeated one re.error.
            raise OptionError(
                f"--date-format {quoted(date_format)} is not a format: {error}",
                "Write it like %d/%m/%Y.",
            ) from error

    values = np.full(len(cells), np.nan)
    for form, ending in _readable_by_pandas(date_format):
        if not (left := np.isnan(values)).any():
            break
        values[left] = read(cells.filter(pa.array(left)), form, ending)
        late = np.isnan(values) & ("%H" in form or form == ISO)
        if late.any() and (late := late & matches(cells, "24")).any():
            values[late] = read(*_at_hour_24(cells.filter(pa.array(late)), form), ending) + DAY
    return values


def _readable_by_pandas(date_format: str) -> list[tuple[str, str]]:
    """Formats to try, each with an ending for the cells: pandas needs a period's first day."""
    if "%q" in date_format:
        return [(f"{date_format} %m".replace("%q", f"{n + 1}"), f" {3 * n + 1}") for n in range(4)]
    if re.search("%[UVW]", date_format) and not re.search("%[aAuwdj]", date_format):
        form = date_format.replace("%Y", "%G") if "%V" in date_format else date_format
        return [(f"{form} %w", " 0" if "%U" in form else " 1")]
    formats = [date_format]
    if date_format != ISO and "%M" not in date_format and "%H" not in date_format:
        formats += [f"{date_format} {time}".strip() for time in _TIMES_OF_DAY]
    return [(form, "") for form in formats if form]


def _at_hour_24(cells: pa.Array, form: str) -> tuple[pa.Array, str]:
    """Cells and a format that give the start of the day that 24:00 ends."""
    if form == ISO:
        ends = pc.if_else(pa.array(matches(cells, _ISO_HOUR_24)), cells, "")
        return pc.replace_substring_regex(ends, _ISO_HOUR_24, r"\100\2"), form
    return cells, re.sub("%[MS]", "00", form.replace("%H", "24"))


def _in_any_century(texts: np.ndarray, date_format: str) -> Floats:
    """pandas 2 reads only the years 1677 to 2262, so others are moved there and back."""
    import pandas as pd

    def read(texts: np.ndarray) -> Floats:
        parsed = pd.to_datetime(texts, format=date_format, errors="coerce", utc=True)
        return microseconds(pa.array(parsed)).copy()

    values = read(texts)
    before, has_year, _ = ("%Y" if date_format == ISO else date_format).partition("%Y")
    if not (has_year and pd.__version__.startswith("2.")):
        return values
    parts = r"(?:\d\d?|[^\W\d]+)".join(map(re.escape, re.split("%.", before)))
    far_year = re.compile(rf"{parts}(?!0000|1[7-9]|2[01])(\d{{4}})")
    failed = np.flatnonzero(np.isnan(values))
    found = {row: year for row in failed if (year := far_year.match(texts[row] or ""))}
    if found:
        cycles, years = np.divmod([int(year[1]) - 1800 for year in found.values()], 400)
        moved = [
            f"{match.string[: match.start(1)]}{1800 + year}{match.string[match.end(1) :]}"
            for match, year in zip(found.values(), years, strict=True)
        ]
        values[list(found)] = read(np.array(moved, dtype=object)) + cycles * _FOUR_CENTURIES
    return values
