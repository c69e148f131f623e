"""Numbers with a unit in letters, such as `1248 CC`. Calibration decides which columns have one."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, listed, quoted
from cvcrc_cli.tables.cells.advice import bad_cells_error
from cvcrc_cli.tables.cells.conversions import conversion, singular
from cvcrc_cli.tables.cells.durations import SECOND, seconds, spelled_nanoseconds
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.footnotes import LETTER_FLAG
from cvcrc_cli.tables.cells.spelling import SYMBOL, is_number, missing_markers
from cvcrc_cli.tables.cells.words import trimmed
from cvcrc_cli.tables.table import Batch, Table

_AMOUNT = "[-+\u2212]?(?:[0-9][0-9.,' ]*?|[.,][0-9]+)"
_UNIT = r"[\pL°][\pL°²³/.]{0,11}[23]?"
_MEASURE = f"^(?P<amount>{_AMOUNT})(?P<space>[ \u00a0\u202f]?)(?P<unit>{_UNIT})$"
_MULTIPLIERS = ("k", "K", "M", "B", "bn", "mn", "thousand", "million", "billion", "lakh", "crore")
"""Beside 12k, a bare 12 is another number. Beside 12 kg, it is taken for 12 kg."""
_MOST_UNITS = 4
"""With more that cannot be converted, the cells are codes or addresses."""
_SHARE_MEASURED = 0.5
_FEW_STRAYS, _STRAY_SHARE = 3, 0.2


@dataclass(frozen=True)
class Amounts:
    """A column without its unit, and what brings each row to that unit."""

    cells: pa.Array
    factors: Floats
    shifts: Floats


def find_word_unit(table: Table, name: str, cells: pa.Array, fewest_values: int) -> str | None:
    """The unit of these distinct cells, if any. With few values, `2B` is likelier to be a name."""
    found = pc.extract_regex(cells, _MEASURE).drop_null()
    amounts, spaces, spelled = (part.to_pylist() for part in found.flatten())
    if len(found) <= _SHARE_MEASURED * len(cells) or any(re.match(r"0\d", a) for a in amounts):
        return None
    units = {singular(unit): unit for unit in sorted(set(spelled))}
    if len(units) > 1 and all(re.fullmatch(LETTER_FLAG, unit) for unit in units.values()):
        return None
    commonest = units[Counter(sorted(map(singular, spelled))).most_common(1)[0][0]]
    if len(found) <= fewest_values:
        plain = len(units) == 1 and all(spaces) and len(found) > 1
        return commonest if plain and None not in _measures(table, cells, commonest) else None
    if all(conversion(unit, commonest) for unit in units.values()):
        strays = _measures(table, cells, commonest).count(None)
        return commonest if strays <= max(_FEW_STRAYS, _STRAY_SHARE * len(cells)) else None
    if len(units) <= _MOST_UNITS:
        table.notes.warn(
            f"Column {quoted(name)} mixes the units {listed(units.values())}, so it is read as "
            "text. To learn from it as numbers, convert it to one unit."
        )
    return None


def word_unit(table: Table, name: str) -> str:
    unit = (table.recorded.spellings.get(name) or table.spelling(name)).unit
    return "" if re.fullmatch(SYMBOL, unit) else unit


def without_word_unit(
    batch: Batch, name: str, column: pa.Array, unit: str, is_feature: bool
) -> Amounts:
    """A cell that cannot be brought to the unit is a gap in a feature, and otherwise refused."""
    encoded = trimmed(column).fill_null("").dictionary_encode()
    codes, notes = encoded.indices.to_numpy(), batch.table.notes
    measures = _measures(batch.table, encoded.dictionary, unit)
    if (odd := np.array([measure is None for measure in measures], dtype=bool)[codes]).any():
        problem = f"which cannot be read in {unit}, the column's unit"
        complaint = bad_cells_error(batch, name, odd, problem)
        if not is_feature:
            raise complaint
        text = f"{complaint.cause} Such cells count as missing."
        notes.about_column("another unit", name, text, warning=True)
    amounts, factors, shifts = zip(*(m or _GAP for m in measures), _GAP, strict=True)
    for cell, factor, shift in zip(encoded.dictionary, factors, shifts, strict=False):
        if (factor, shift) != (1, 0):
            text = f"In {quoted(name)}, cells such as {quoted(cell)} were converted to {unit}."
            notes.about_column("converted", name, text)
            break
    cells = pa.array(amounts, pa.large_string()).take(codes)
    return Amounts(cells, np.array(factors)[codes], np.array(shifts)[codes])


def in_seconds(batch: Batch, name: str, durations: pa.Array, unit: str) -> Amounts:
    """A typed column of durations, and what brings it to the unit that calibration had."""
    if not (to_unit := conversion(SECOND, unit)):
        raise DataError(
            f"Column {quoted(name)} of {batch.table.label} holds durations, "
            f"though calibration had it in {unit}.",
            "Check that it is the right column, or calibrate again on such rows.",
        )
    return Amounts(to_arrow(seconds(durations)), np.array(to_unit[0]), np.array(to_unit[1]))


_Measure = tuple[str, float, float]
"""An amount as it is written, and its conversion."""
_GAP: _Measure = ("", 1.0, 0.0)


def _measures(table: Table, cells: pa.Array, unit: str) -> list[_Measure | None]:
    """None for a cell that is neither missing nor such an amount. The unit alone is a gap."""
    markers, from_nanoseconds = missing_markers(table.options.missing), conversion("ns", unit)

    def measure(cell: str, parts: dict[str, str] | None) -> _Measure | None:
        if cell.lower() in markers or cell.removesuffix(unit).strip().lower() in markers:
            return _GAP
        if parts:
            amount, to_unit = parts["amount"].strip(), conversion(parts["unit"], unit)
            return (amount, *to_unit) if to_unit and is_number(amount) else None
        if from_nanoseconds and (length := spelled_nanoseconds(cell)) is not None:
            return str(length), *from_nanoseconds
        unsure = re.search(SYMBOL, cell) or (unit in _MULTIPLIERS and re.search("[1-9]", cell))
        return (cell, 1.0, 0.0) if is_number(cell) and not unsure else None

    return list(map(measure, cells.to_pylist(), pc.extract_regex(cells, _MEASURE).to_pylist()))
