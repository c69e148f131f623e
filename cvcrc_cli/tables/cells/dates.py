"""Cells as times: microseconds since 1970, in UTC where the cell names a zone."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.errors import OptionError, quoted
from cvcrc_cli.schema import MICROSECONDS
from cvcrc_cli.tables.cells.floats import from_arrow
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.words import plain_column, trimmed
from cvcrc_cli.tables.table import Batch

_ISO = "ISO8601"
_CLOCK = ""
"""The format of a time of day with no date."""
_DATE_FORMATS = (
    _ISO,
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"),
    *("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%b %d %Y", "%B %d, %Y"),
    _CLOCK,
)
_TIMES_OF_DAY = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S %p", "%I:%M %p", "%H:%M:%S%z")
_DATE_LIKE = r"^(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}|\d\d?:\d\d)"
_ZONED = r":\d\d(\.\d+)? ?(Z|[+-]\d\d(:?\d\d)?)$"
_PER_UNIT = {"s": 1e6, "ms": 1e3, "us": 1.0}
_FROM_1900 = 2_208_988_800 * MICROSECONDS


@dataclass(frozen=True)
class Times:
    values: Floats
    unreadable: Bools
    format: str | None = None
    zone: str | None = None


def is_time(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_time(kind))


def read_times(batch: Batch, name: str, usual_format: str | None) -> Times:
    times = parse_times(batch, name, usual_format)
    if times.unreadable.any():
        raise not_a_time(batch, name, times)
    return times


def not_a_time(batch: Batch, name: str, times: Times) -> Exception:
    like = f" like {times.format}" if times.format else ""
    return batch.complaint(
        name,
        times.unreadable,
        f"where a date{like} belongs",
        "Correct it, name it with --missing, or set --date-format.",
    )


def parse_times(batch: Batch, name: str, usual_format: str | None = None) -> Times:
    column = plain_column(batch, name)
    if is_time(column.type):
        zone = getattr(column.type, "tz", None)
        return Times(_microseconds(column), np.zeros(len(column), dtype=bool), zone=zone)
    encoded = pc.fill_null(trimmed(column), "").dictionary_encode()
    cells, codes = encoded.dictionary, encoded.indices.to_numpy()
    present = ~missing_cells(batch, cells)
    readings = _readings(batch, name, cells, present)
    if not readings:
        return Times(np.full(len(column), np.nan), present[codes])

    counts = {form: int(np.isfinite(values)[codes].sum()) for form, values in readings.items()}
    best = [form for form in readings if counts[form] == max(counts.values())]
    known = [form for form in (batch.table.options.date_format, usual_format) if form in readings]
    chosen = known[0] if known else best[0]
    values = readings[chosen]
    for rival in [] if known else best[1:]:
        differ = np.isfinite(values) & (values != readings[rival])
        if differ.any() and 2 * counts[chosen] > present[codes].sum():
            raise batch.complaint(
                name,
                differ[codes],
                "which could have the day or the month first",
                f"Choose with --date-format {chosen} or --date-format {rival}",
            )
    batch.table.date_formats[name] = chosen
    zoned = pc.match_substring_regex(cells, _ZONED).to_numpy(zero_copy_only=False)
    if zoned.any() and (unzoned := np.isfinite(values) & ~zoned).any():
        raise batch.complaint(
            name, unzoned[codes], "which lacks the time zone that other cells have", "Add it."
        )
    unreadable = np.isnan(values) & present
    return Times(values[codes], unreadable[codes], chosen, "UTC" if zoned.any() else None)


def _readings(batch: Batch, name: str, cells: pa.Array, present: Bools) -> dict[str, Floats]:
    """The values under each format that fits some cell."""
    forced, settled = batch.table.options.date_format, batch.table.date_formats.get(name)
    date_like = present & pc.match_substring_regex(cells, _DATE_LIKE).to_numpy(zero_copy_only=False)
    formats = [settled] if settled is not None else [*filter(None, [forced]), *_DATE_FORMATS]
    readings = {}
    for form in formats:
        eligible = present if form == forced else date_like
        candidates = cells.filter(pa.array(eligible))
        sample = candidates[:: max(len(candidates) // 30, 1)]
        if len(sample) and np.isfinite(_parse(sample, form)).any():
            readings[form] = np.full(len(cells), np.nan)
            readings[form][eligible] = _parse(candidates, form)
            if form == _ISO:  # No other reading can differ from it.
                break
    return readings


def _parse(cells: pa.Array, date_format: str) -> Floats:
    """A time of day may follow the date in some cells and not in others."""
    import pandas as pd

    formats = [date_format]
    if date_format != _ISO and "%M" not in date_format and "%H" not in date_format:
        formats += [f"{date_format} {time}".strip() for time in _TIMES_OF_DAY]
    texts, values = cells.to_numpy(zero_copy_only=False), np.full(len(cells), np.nan)
    for form in filter(None, formats):
        if not (left := np.isnan(values)).any():
            break
        try:
            parsed = pd.to_datetime(texts[left], format=form, errors="coerce", utc=True)
        except Exception as error:  # A bad directive raises ValueError, a repeated one re.error.
            raise OptionError(
                f"--date-format {quoted(date_format)} is not a format: {error}",
                "Write it like %d/%m/%Y.",
            ) from error
        values[left] = _microseconds(pa.array(parsed))
    return values + _FROM_1900 if date_format == _CLOCK else values


def _microseconds(column: pa.Array) -> Floats:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    elif pa.types.is_time32(column.type):
        column = column.cast(pa.time64("us"))
    counts = column.cast(pa.int64())
    if column.type.unit == "ns":
        counts = pc.divide(counts, 1000)
    return from_arrow(counts) * _PER_UNIT.get(column.type.unit, 1.0)
