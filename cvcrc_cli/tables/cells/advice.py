"""What to do about unreadable cells. Only options that would work on this column are named."""

import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.tables.table import Batch

_MOST_MARKERS, _MOST_CATEGORIES = 3, 100


def about_bad_cells(batch: Batch, name: str, bad: Bools) -> str:
    if name in batch.table.gapless:
        return "Correct it, or remove the row."
    cells = batch.column(name).filter(pa.array(bad)).unique().to_pylist()
    if len(cells) > _MOST_MARKERS:
        return "Correct those cells, or empty them."
    markers = " ".join(f"--missing {quoted(str(cell).strip())}" for cell in cells)
    return f"Correct it. If it means that the value is unknown, use {markers}."


def about_the_column(batch: Batch, name: str, is_feature: bool) -> str:
    """Only calibration can give a column another type or part."""
    if batch.table.recorded.names or name in batch.table.gapless:
        return ""
    if len(batch.column(name).unique()) <= min(_MOST_CATEGORIES, len(batch) / 2):
        return f" If the column is a category, use --categorical {quoted(name)}."
    return f" To do without the column, use --ignore {quoted(name)}." if is_feature else ""
