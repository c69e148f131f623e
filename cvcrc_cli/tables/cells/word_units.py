"""Numbers with a unit in letters, such as `1248 CC`. Calibration decides which columns have one."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.errors import listed, quoted
from cvcrc_cli.tables.cells.spelling import SYMBOL, missing_markers
from cvcrc_cli.tables.cells.words import is_text, matches, plain_column, trimmed
from cvcrc_cli.tables.table import Batch, Table

_AMOUNT = "[-+\u2212]?(?:[0-9][0-9.,' ]*?|[.,][0-9]+)"
_UNIT = r"[\pL°][\pL°²³/.]{0,11}[23]?"
_MEASURE = f"^(?P<amount>{_AMOUNT})(?P<space>[ \u00a0\u202f]?)(?P<unit>{_UNIT})$"
_MULTIPLIERS = ("k", "K", "M", "B", "bn", "mn", "thousand", "million", "billion", "lakh", "crore")
"""Beside 12k, a bare 12 is another number. Beside 12 kg, it is taken for 12 kg."""
_MOST_UNITS = 4
"""With more, the cells are codes or addresses."""
_SHARE_MEASURED = 0.5


def adopt_word_unit(batch: Batch, name: str, fewest_values: int) -> None:
    """Record the column's unit, if it has one. With few values, `2B` is likelier to be a name."""
    column = plain_column(batch, name)
    if not is_text(column.type) or not matches(column.fill_null(""), r"[\pL°]").any():
        return
    cells = trimmed(column).unique().drop_null()
    found = pc.extract_regex(cells, _MEASURE).drop_null()
    amounts, spaces, spelled = (part.to_pylist() for part in found.flatten())
    if len(found) <= _SHARE_MEASURED * len(cells) or any(re.match(r"0\d", a) for a in amounts):
        return
    units = {_singular(unit): unit for unit in sorted(set(spelled))}
    many, notes = len(found) > fewest_values, batch.table.notes
    if len(units) == 1 and (many or (all(spaces) and len(found) > 1)):
        (unit,) = units.values()
        batch.table.settle(name, unit=unit)
        notes.assume(f"Column {quoted(name)} is read as numbers, in {unit}.")
    elif many and len(units) <= _MOST_UNITS:
        notes.warn(
            f"Column {quoted(name)} mixes the units {listed(units.values())}, so it is read as "
            "text. To learn from it as numbers, convert it to one unit."
        )


def word_unit(table: Table, name: str) -> str:
    unit = (table.recorded.spellings.get(name) or table.spelling(name)).unit
    return "" if re.fullmatch(SYMBOL, unit) else unit


def without_word_unit(batch: Batch, name: str, column: pa.Array, unit: str) -> pa.Array:
    """The amounts alone. The unit alone is a gap, and any other unit is refused."""
    encoded = trimmed(column).fill_null("").dictionary_encode()
    cells, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    measures = pc.extract_regex(encoded.dictionary, _MEASURE).to_pylist()
    markers = missing_markers(batch.table.options.missing)
    amounts, odd = [], []
    for cell, measure in zip(cells, measures, strict=True):
        if cell.lower() in markers or cell.removesuffix(unit).strip().lower() in markers:
            amounts.append("")
            odd.append(False)
        elif measure:
            amounts.append(measure["amount"].strip())
            odd.append(_singular(measure["unit"]) != _singular(unit))
        else:
            amounts.append(cell)
            bare = unit in _MULTIPLIERS and re.search("[1-9]", cell)
            odd.append(bool(bare or re.search(SYMBOL, cell)))
    if any(odd):
        raise batch.complaint(
            name,
            np.array(odd)[codes],
            f"though the column is in {unit}",
            f"Convert it and write it with {unit}, or calibrate with --categorical.",
        )
    return pa.array(amounts, pa.large_string()).take(codes)


def _singular(unit: str) -> str:
    """`1 year` goes with `2 years`. Case stays, since mW is not MW."""
    return unit.rstrip(".").removesuffix("s") if len(unit) > 2 else unit.rstrip(".")
