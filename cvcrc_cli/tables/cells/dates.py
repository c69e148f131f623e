"""Cells as times: microseconds since 1970, in UTC where the cell names a zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.schema import Spelling
from cvcrc_cli.tables.cells.advice import bad_cells_error
from cvcrc_cli.tables.cells.date_formats import (
    COMPACT,
    COUNTS,
    TIME_OF_DAY,
    have_zones,
    parse,
    parse_wall_clock,
)
from cvcrc_cli.tables.cells.floats import microseconds
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.periods import PERIODS, period_starts
from cvcrc_cli.tables.cells.short_years import LIKELY, SURE, YEAR_FIRST, log_odds
from cvcrc_cli.tables.cells.strptime import ISO
from cvcrc_cli.tables.cells.words import matches, narrowed, plain_column, trimmed
from cvcrc_cli.tables.table import Batch, Table

_DATE_FORMATS = (
    ISO,
    *("%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y"),
    *("%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"),
    *("%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y"),
    *("%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%b %d %Y", "%B %d, %Y"),
    TIME_OF_DAY,
)
SAY_THE_FORMAT = (
    "give their format, as in --date-format '%d %B %Y' for 31 January 2024, "
    "or --date-format serial for a spreadsheet's 45322."
)
_USUAL = {*_DATE_FORMATS, *YEAR_FIRST}
_DATE_LIKE = r"^(\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4}|[A-Za-z]{3,9} \d\d?,? \d{4}|\d\d?:\d\d)"


@dataclass(frozen=True)
class Times:
    values: Floats
    unreadable: Bools
    format: str | None = None
    zone: str | None = None


def is_time(kind: pa.DataType) -> bool:
    return bool(pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_time(kind))


def read_times(batch: Batch, name: str, is_feature: bool = False) -> Times:
    """In a feature of periods, another word is a gap: as a category, it would only be unseen."""
    times = parse_times(batch, name)
    if times.unreadable.any():
        complaint = not_a_time(batch, name, times)
        if not (is_feature and _recorded(batch.table, name).date_format in (*PERIODS, COMPACT)):
            raise complaint
        text = f"{complaint.cause} Such cells count as missing."
        batch.table.notes.about_column("no period", name, text, warning=True)
    _require_as_recorded(batch, name, times)
    return times


def read_wall_clock(batch: Batch, name: str) -> Floats:
    """What the clock showed: as the cell writes it, or in a typed column's zone."""
    times, column = read_times(batch, name), plain_column(batch, name)
    if times.zone is None:
        return times.values
    if is_time(column.type):
        return microseconds(pc.local_timestamp(column))
    assert times.format is not None
    encoded = pc.fill_null(trimmed(column), "").dictionary_encode()
    local = parse_wall_clock(encoded.dictionary, times.format)[encoded.indices.to_numpy()]
    return np.where(np.isnan(local + times.values), times.values, local)


def not_a_time(batch: Batch, name: str, times: Times) -> DataError:
    form = times.format or _recorded(batch.table, name).date_format
    wanted = form if form in PERIODS else f"date like {form}" if form else "date"
    more = ""
    if not np.isfinite(times.values).any():
        more = f" If the dates are now written in another way, {SAY_THE_FORMAT}"
    elif times.format and times.format == batch.table.options.date_format:
        more = " Or check --date-format."
    return bad_cells_error(batch, name, times.unreadable, f"where a {wanted} belongs", more)


def parse_times(batch: Batch, name: str) -> Times:
    column = plain_column(batch, name)
    if frequency := batch.table.frequencies.get(batch.table.names.find(name) or name):
        column = period_starts(column, frequency)
    if is_time(column.type):
        form = TIME_OF_DAY if pa.types.is_time(column.type) else None
        zone = getattr(column.type, "tz", None)
        values = _without_markers(microseconds(column), batch.table.options.missing)
        times = Times(values, np.zeros(len(column), dtype=bool), form, zone)
    else:
        times = _parse_text(batch, name, column)
    if np.isfinite(times.values).any():
        batch.table.settle(name, date_format=times.format, zoned=times.zone is not None)
    return times


def _without_markers(times: Floats, markers: Sequence[str]) -> Floats:
    """A typed column can hold a date that stands for unknown, such as 9999-12-31."""
    dates = [marker for marker in markers if re.match(_DATE_LIKE, marker)]
    return np.where(np.isin(times, parse(pa.array(dates), ISO)), np.nan, times) if dates else times


def _parse_text(batch: Batch, name: str, column: pa.Array) -> Times:
    encoded = pc.fill_null(trimmed(column), "").dictionary_encode()
    cells, codes = encoded.dictionary, encoded.indices.to_numpy()
    present = ~missing_cells(batch, cells)
    readings = _readings(batch, name, cells, present)
    if not readings:
        return Times(np.full(len(column), np.nan), present[codes])
    chosen = _choose_format(batch, name, readings, codes, present)
    values, zoned = readings[chosen], have_zones(cells, chosen)
    if zoned.any() and (unzoned := np.isfinite(values) & ~zoned).any():
        raise batch.complaint(
            name,
            unzoned[codes],
            "which lacks the time zone that other cells have",
            "Write all times with their zone, or none.",
        )
    unreadable = np.isnan(values) & present
    return Times(values[codes], unreadable[codes], chosen, "UTC" if zoned.any() else None)


def _choose_format(
    batch: Batch, name: str, readings: dict[str, Floats], codes: Ints, present: Bools
) -> str:
    """The option, or calibration's unless another reads more cells, or the only one that fits."""
    table, recorded = batch.table, _recorded(batch.table, name).date_format
    counts = {form: int(np.isfinite(values)[codes].sum()) for form, values in readings.items()}
    chosen, *rivals = best = [form for form in readings if counts[form] == max(counts.values())]
    if (forced := table.options.date_format) and forced in readings:
        return forced
    if recorded is not None and recorded in (readings if table.recorded.legacy else best):
        return recorded
    values = readings[chosen]
    differ = {rival: np.isfinite(values) & (values != readings[rival]) for rival in rivals}
    rivals = [rival for rival in rivals if differ[rival].any()]
    if rivals and 2 * counts[chosen] > present[codes].sum():
        if rivals[0] not in YEAR_FIRST:
            raise batch.complaint(
                name,
                differ[rivals[0]][codes],
                "whose day and month could be in either order",
                "Choose with " + " or ".join(f"--date-format {form}" for form in [chosen, *rivals]),
            )
        chosen = _place_the_year(table, name, readings, chosen, rivals[0])
    if _look_alike(chosen, recorded):
        table.notes.warn(
            f"The dates in {quoted(name)} fit {chosen} and not calibration's {recorded}, "
            "so they were read that way."
        )
    return chosen


def _place_the_year(
    table: Table, name: str, readings: dict[str, Floats], year_last: str, year_first: str
) -> str:
    """Last, unless the dates speak for the other reading."""
    odds = log_odds(readings[year_first], readings[year_last])
    chosen, other = (year_first, year_last) if odds > LIKELY else (year_last, year_first)
    guessed = abs(odds) < SURE
    why = "which is a guess" if guessed else "under which they lie closer together"
    table.notes.about_column(
        f"{chosen}, {why}",
        name,
        f"The dates in {quoted(name)} were read as {chosen}, {why}. "
        f"If that is wrong, use --date-format {other}.",
        warning=guessed,
    )
    return chosen


def _readings(batch: Batch, name: str, cells: pa.Array, present: Bools) -> dict[str, Floats]:
    """The values under each format that fits some cell."""
    table = batch.table
    option, recorded = table.options.date_format, _recorded(table, name).date_format
    if option in COUNTS and recorded is None:
        option = None  # It would fit every column of numbers.
    named = [*filter(None, [option, recorded])]
    formats = [*named, *_DATE_FORMATS, *(() if table.recorded.legacy else YEAR_FIRST)]
    if (settled := table.spelling(name).date_format) is not None:
        formats = [settled]
    date_like, readings = present & matches(narrowed(cells), _DATE_LIKE), {}
    for form in dict.fromkeys(formats):
        # ISO 8601 would take a bare 2024 for a date, which only a user's own format may do.
        declared = form == option or (form != ISO and (form in named or form not in _USUAL))
        eligible = present if declared else date_like
        candidates = cells.filter(pa.array(eligible))
        sample = candidates[:: max(len(candidates) // 30, 1)]
        if len(sample) and np.isfinite(parse(sample, form)).any():
            readings[form] = np.full(len(cells), np.nan)
            readings[form][eligible] = parse(candidates, form)
            if form == ISO or (form in named and np.isfinite(readings[form][present]).all()):
                break  # No other reading can be preferred.
    return readings


def _recorded(table: Table, name: str) -> Spelling:
    return table.recorded.spellings.get(name, Spelling())


def _look_alike(one: str | None, other: str | None) -> bool:
    """Whether two formats differ only in the order of their parts."""
    return one != other and sorted(one or "") == sorted(other or "") != []


def _require_as_recorded(batch: Batch, name: str, times: Times) -> None:
    """Refuse times that are another quantity than calibration's, or may be."""
    table, recorded, known = batch.table, _recorded(batch.table, name), ~np.isnan(times.values)
    if recorded.zoned is None or not known.any():
        return
    if recorded.zoned != (times.zone is not None):
        fix = "Add the zone." if recorded.zoned else "Write local times, with no zone."
        raise batch.complaint(
            name,
            known,
            f"which {'lacks' if recorded.zoned else 'has'} a time zone, unlike calibration's",
            f"{fix} Or calibrate again on times written this way.",
        )
    if table.recorded.legacy:
        return
    if (recorded.date_format == TIME_OF_DAY) != (times.format == TIME_OF_DAY):
        had = "only times of day" if recorded.date_format == TIME_OF_DAY else "dates"
        raise batch.complaint(name, known, f"though calibration had {had}", "Write it as it was.")
    for other, spelling in table.conventions.spellings.items():
        alike_before = _recorded(table, other).date_format == recorded.date_format
        if alike_before and _look_alike(spelling.date_format, times.format):
            changed = spelling.date_format if times.format == recorded.date_format else times.format
            raise batch.complaint(
                name,
                known,
                f"which reads as {times.format}, though {quoted(other)} reads as "
                f"{spelling.date_format} and calibration had both in one format",
                f"If both have changed, use --date-format {changed}.",
            )
