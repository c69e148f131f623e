"""A column's unit. It is dropped from the numbers, so all of them must be in the same one."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.tables.cells.advice import about_the_column
from cvcrc_cli.tables.cells.spelling import CURRENCY, SYMBOL
from cvcrc_cli.tables.cells.words import flags, matches
from cvcrc_cli.tables.table import Batch


def unit_of(batch: Batch, name: str, cells: pa.Array, codes: Ints, numeric: Bools) -> str:
    """The one that a batch's cells have. 12% beside 0.12, or dollars beside euros, is refused."""
    signed = matches(cells, SYMBOL) & numeric
    if not signed.any():
        return ""
    found = pc.extract_regex(cells.filter(pa.array(signed)), f"(?P<symbol>{SYMBOL})").field(0)
    unit: str = found[0].as_py()
    odd = numeric & ~flags(pc.match_substring(cells, unit))
    odd &= matches(cells, "[1-9]") if unit == "%" else matches(cells, f"%|{CURRENCY}")
    if odd.any():
        raise batch.complaint(
            name,
            odd[codes],
            f"though other cells are in {unit}",
            "Write the whole column in one unit." + about_the_column(batch, name, False),
        )
    if unit == "%":
        batch.table.notes.about_column(
            "percentages", name, f"Percentages in {quoted(name)} are read as written: 12% is 12."
        )
    return unit


def settle_unit(batch: Batch, name: str, unit: str, values: Floats) -> None:
    """Refuse a unit that calibration, or an earlier batch, contradicts."""
    table = batch.table
    earlier, recorded = table.spelling(name).unit, table.recorded.spellings.get(name)
    if recorded and not table.recorded.legacy:
        known, source = (earlier, "earlier rows") if earlier else (recorded.unit, "calibration")
        # An amount with no currency sign is still that amount. 0.5 with no % is another number.
        clash = unit != known and ("%" in (unit, known) or bool(unit and known))
        if clash and (amounts := np.abs(values) > 0).any():
            raise batch.complaint(
                name,
                amounts,
                f"though {source} had it {f'in {known}' if known else f'with no {unit}'}",
                f"Convert it, and write it {f'with {known}' if known else f'without {unit}'}. "
                "Or calibrate again on rows in the new unit.",
            )
    table.settle(name, unit=unit or earlier)
