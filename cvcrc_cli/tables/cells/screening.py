"""Which columns are no features, and what a user should know about the others."""

import re

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.basics.outliers import tame_range
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.tables.cells.inference import FEW_VALUES, TypedColumn
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.table import Batch, Table

AN_ID = "an id or free text"

_ID_NAME = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid)$|^id[\W_]|^(idx|row[\W_]?(names?|id|no|number)?|unnamed: \d+)$)"
    r"|[a-z](Id|ID)$"
)
_COUNTER_WORDS = {
    *("#", "no", "nos", "nr", "num", "number", "nummer", "numero", "n°", "id", "idx", "index"),
    *("row", "rowid", "rownum", "line", "obs", "observation", "record", "case", "entry", "key"),
    *("pk", "serial", "sn", "sno", "srno", "slno", "uid", "ref", "code", "identifier", "unnamed"),
    *("序号", "编号", "番号", "번호"),
}
"""One of these ends the name of a counter that is an id, unless the name speaks of time."""
_TIME_WORDS = {"t", "time", "hour", "day", "week", "month", "quarter", "year", "period", "step"}
_ID_SUFFIX = re.compile(r"(user|cust(omer)?|client|patient|order|item|product|record|subject)id")
_FEWEST_ROWS = 10
"""Fewer can all differ by chance."""
_TIES_EXPECTED = 8
"""Random whole numbers that should tie this often, and never do, were not drawn at random."""
_SHARE_COUNTED = 0.9
"""A counter has a value in at least this share of the rows."""
_YEARS = (1800, 2200)
_SHARE_REPEATED = 0.1


def reason_to_leave_out(typed: TypedColumn) -> str | None:
    """Why a column is no feature unless the user asks for it."""
    column = typed.column
    if column.kind is not Kind.CATEGORY and not _ID_NAME.search(column.name):
        return "empty" if np.isnan(typed.values).all() else None
    present = typed.values[~np.isnan(typed.values)]
    distinct = len(np.unique(present))
    if not distinct:
        return "empty"
    if column.kind is Kind.NUMBER and np.any(present % 1):
        return None
    if distinct == len(present) >= _FEWEST_ROWS or distinct > max(len(present) / 2, FEW_VALUES):
        return AN_ID
    return None


def counts_the_rows(typed: TypedColumn) -> bool:
    """Whole numbers that fill most of their range and never tie, in whatever order they come."""
    values = typed.values[~np.isnan(typed.values)]
    fewest = max(_FEWEST_ROWS, _SHARE_COUNTED * len(typed.values))
    if typed.column.kind is not Kind.NUMBER or len(values) < fewest:
        return False
    places = np.ptp(values) + 1
    if not len(values) <= places <= 2 * len(values) or np.any(values % 1):
        return False
    if _YEARS[0] <= values.min() and values.max() <= _YEARS[1]:
        return False
    unlikely = places == len(values) or len(values) ** 2 / (2 * places) >= _TIES_EXPECTED
    return bool(unlikely and len(np.unique(values)) == len(values))


def is_named_as_an_id(table: Table, name: str) -> bool:
    """For a counter. With another name, such as `week`, it may be what the target depends on."""
    words = re.findall(r"(?:[^\W\d_]|[#°])+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))
    if name in table.unnamed or re.fullmatch(r"\.\.\.\d+|level_0|_+index_level_0_+", name):
        return True  # The others are what R and pandas call a column that had no name.
    last = words[-1] if words else "-"
    return bool(last in _COUNTER_WORDS or _ID_SUFFIX.fullmatch(last)) and not _TIME_WORDS & {*words}


def suggest_group(batch: Batch, typed: TypedColumn, is_feature: bool) -> None:
    """For a column that was taken for an id, or is named like one."""
    column, notes = typed.column, batch.table.notes
    named_as_id = bool(_ID_NAME.search(column.name))
    if is_feature and not named_as_id:
        return
    if not (sharing := _rows_that_share(typed)):
        return
    # Free text repeats harmlessly, and a model may be meant to learn about each shop or product.
    doubtful = is_feature or (not named_as_id and any(" " in level for level in column.levels))
    notes.about_column(
        "perhaps a group" if doubtful else "a group",
        column.name,
        f"{quoted(column.name)} looks like an id, and {counted(sharing, 'row')} share theirs. If "
        f"new rows will have new ones, the guarantee needs --group {quoted(column.name)}.",
        warning=not doubtful,
    )


def suggest_text(batch: Batch, typed: TypedColumn, is_feature: bool) -> None:
    """For a column that is taken for an id or free text, if its values are mostly phrases."""
    name, sample = quoted(typed.column.name), typed.column.levels[:: len(typed.values) // 500 + 1]
    # Many scripts put no spaces between words, and an id is seldom written in them.
    phrases = sum(" " in level or not level.isascii() for level in sample)
    if 2 * phrases > len(sample) and reason_to_leave_out(typed):
        use = "is a category, and most of its values are new" if is_feature else "is left out"
        text = f"{name} {use}. To learn from its words, use --text {name}."
        batch.table.notes.about_column(f"a text that {use}", typed.column.name, text)


def warn_of_only_an_id(batch: Batch, typed: TypedColumn) -> None:
    """For the only feature, which `--group` would take away."""
    if _ID_NAME.search(name := typed.column.name) and (sharing := _rows_that_share(typed)):
        batch.table.notes.warn(
            f"The only feature, {quoted(name)}, looks like an id, and {counted(sharing, 'row')} "
            "share theirs. The model learns nothing else, and the guarantee does not cover rows "
            "with new ones. For those, it needs --replicates."
        )


def _rows_that_share(typed: TypedColumn) -> int:
    """How many rows share their value with another, or 0 where those are too few to matter."""
    counts = np.unique(typed.values[~np.isnan(typed.values)], return_counts=True)[1]
    sharing = int(counts[counts > 1].sum())
    return sharing * (
        len(counts) >= _FEWEST_ROWS and sharing >= _SHARE_REPEATED * len(typed.values)
    )


def note_wild_cells(batch: Batch, name: str, values: Floats) -> None:
    lowest, highest = tame_range(values)
    if (wild := (values < lowest) | (values > highest)).any():
        example = batch.column(name)[int(np.where(wild, np.abs(values), -1).argmax())].as_py()
        batch.table.notes.about_column(
            "wild cells",
            name,
            f"Column {quoted(name)} has {counted(int(wild.sum()), 'cell')} far from all others, "
            f"such as {quoted(example)}. "
            f"If that means unknown, use --missing {quoted(example)}.",
        )
