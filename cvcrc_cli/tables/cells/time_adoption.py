"""Finding, at calibration, the times that are not written as plain dates."""

import re

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import DAY
from cvcrc_cli.tables.cells.date_formats import COMPACT, COUNTS, parse
from cvcrc_cli.tables.cells.dates import is_time
from cvcrc_cli.tables.cells.inference import FEW_VALUES
from cvcrc_cli.tables.cells.numbers import missing_cells
from cvcrc_cli.tables.cells.periods import PERIODS
from cvcrc_cli.tables.cells.short_years import log_odds
from cvcrc_cli.tables.cells.words import is_text, matches, plain_column, trimmed
from cvcrc_cli.tables.table import Batch

_YEAR = r"(19|20)\d\d"
_LOOKS = {
    "%Y-%q": (rf"{_YEAR}-[1-4]", "quarters"),
    "%Y/%q": (rf"{_YEAR}/[1-4]", "quarters"),
    "%Y%q": (rf"{_YEAR}[1-4]", "quarters"),
    "%Y%m": (rf"{_YEAR}\d\d", "months"),
    "%G%V": (rf"{_YEAR}\d\d", "weeks"),
    "%G-%V": (rf"{_YEAR}-\d\d?", "weeks"),
    "%Y%m%d": (rf"{_YEAR}\d{{4}}", "dates"),
    "%Y%m%d%H": (rf"{_YEAR}\d{{6}}", "dates with hours"),
    "%Y%m%d%H%M": (rf"{_YEAR}\d{{8}}", "dates with times"),
    "%Y%m%d%H%M%S": (rf"{_YEAR}\d{{10}}", "dates with times"),
    "serial": (r"[2-5]\d{4}([.,]\d+)?", "a spreadsheet's serial numbers of dates"),
    "unix": (r"(\d|1\d|2[0-4])\d{8}([.,]\d+)?", "seconds since 1970"),
    "unix-ms": (r"(\d|1\d|2[0-4])\d{11}", "milliseconds since 1970"),
}
"""Formats that digits alone cannot prove, each with the cells that suggest it."""
_TWO_PARTS = r"\d[-/:_ ]\d|\d.*[^\x00-@]|[^\x00-@].*\d|[\x{ff10}-\x{ff19}]"
_TIME_NAME = re.compile(
    r"(?i:(^|[\W_])(date|day|month|week|datum|(date)?time(stamp)?)$)|[a-z]Date$"
)
_SAMPLE = 30
_SHARE_READ = 0.8


def adopt_periods(batch: Batch, name: str, is_the_time: bool = False) -> None:
    """Record the format of periods or compact stamps, so that they read as times from here on.

    A feature with a few recurring periods, or with any other word, stays a category.
    """
    table, option = batch.table, batch.table.options.date_format
    if table.spelling(name).date_format or not (is_the_time or _may_be_periods(batch, name)):
        return
    cells = _distinct(batch, name)
    recurring = len(cells) <= FEW_VALUES and len(cells) < len(batch)
    if not len(cells) or (recurring and not is_the_time):
        return
    sample = cells[:: max(len(cells) // _SAMPLE, 1)]
    if option and option not in COUNTS and _share_read(sample, option) >= _SHARE_READ:
        return
    for form in [*([option] if is_the_time and option in COUNTS else []), *PERIODS, COMPACT]:
        if (
            _share_read(sample, form) >= _SHARE_READ / 2
            and _share_read(cells, form) >= (_SHARE_READ if is_the_time else 1)
            and not (form == "month" and _are_days(cells))
        ):
            table.settle(name, date_format=form)
            if form in PERIODS and form != "day":
                text = f"Each {form} in {quoted(name)} is read as the date on which it starts."
                table.notes.about_column(form, name, text)
            return


def _may_be_periods(batch: Batch, name: str) -> bool:
    """By its first cells, which spares most columns a pass over all of them."""
    column = plain_column(batch, name)
    if not is_text(column.type):
        return False
    return bool(matches(column.drop_null()[:_SAMPLE], _TWO_PARTS).any())


def adopt_digits(batch: Batch, name: str) -> None:
    """For a feature that is named like a time. Of any other, digits say too little."""
    table = batch.table
    if table.spelling(name).date_format or not _TIME_NAME.search(name):
        return
    likely = likely_format(batch, name) if not is_time(plain_column(batch, name).type) else None
    if likely and likely[0] == table.options.date_format:
        table.settle(name, date_format=likely[0])
    elif likely and not table.options.date_format:
        text = f"{quoted(name)} is not read as dates. {advice_on(likely)}"
        table.notes.about_column(f"digits like {likely[0]}", name, text)


def advice_on(likely: tuple[str, str]) -> str:
    return f"Its cells look like {likely[1]}; to read them so, use --date-format {likely[0]}."


def likely_format(batch: Batch, name: str) -> tuple[str, str] | None:
    """A format that reads every cell of a time column, and what it takes them for."""
    cells = _distinct(batch, name)
    for form, (pattern, meaning) in _LOOKS.items():
        if len(cells) and matches(cells, f"^{pattern}$").all() and _share_read(cells, form) == 1:
            return form, meaning
    return None


def _distinct(batch: Batch, name: str) -> pa.Array:
    cells = trimmed(plain_column(batch, name)).unique().drop_null()
    return cells.filter(pa.array(~missing_cells(batch, cells))).sort()


def _share_read(cells: pa.Array, form: str) -> float:
    return float(np.isfinite(parse(cells, form)).mean())


def _are_days(cells: pa.Array) -> bool:
    """Whether cells such as Jan-04 lie closer together as days of one year than as months."""
    if not matches(cells, r"^\pL+\.?[- ]\d\d$").all():
        return False
    months = parse(cells, "month")
    months = months[np.isfinite(months)].astype("datetime64[us]").astype("datetime64[M]")
    years, month = np.divmod(months.astype(int), 12)
    day = (1970 + years) % 100
    firsts = (np.datetime64("2000-01") + month.astype("timedelta64[M]")).astype("datetime64[D]")
    days = firsts + (day - 1).astype("timedelta64[D]")
    as_months = months.astype("datetime64[D]").astype(float) * DAY
    return (
        bool(np.all((day >= 1) & (day <= 31))) and log_odds(days.astype(float) * DAY, as_months) > 0
    )
