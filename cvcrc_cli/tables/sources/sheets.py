"""Opening a workbook, choosing its sheet, and checking that the sheet fits in memory."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from cvcrc_cli.basics.errors import DataError, OptionError, listed, quoted
from cvcrc_cli.basics.limits import usable_memory
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.names import Names
from cvcrc_cli.tables.sources.sheet_details import Details, cells_spanned, is_ods, read_details

_MEMORY_OF_A_BYTE, _MEMORY_OF_A_CELL = 8, 150
"""A sheet is read whole: these are bytes for each byte of its XML, and for each cell."""
_SMALLER = "Save the sheet as CSV, which is read piece by piece."


@dataclass(frozen=True)
class Sheet:
    name: str
    cells: list[list[Any]]
    details: Details


def read_sheet(
    content: bytes, wanted: str | None, usual: str | None, label: str, notes: Notes
) -> Sheet:
    """`wanted` was named by the user, and `usual` at calibration."""
    with _reading(label):
        _require_room(content, label)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        tabs = [tab for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        names = Names([tab.name for tab in tabs])
        if wanted is not None and not names.find(wanted):
            raise OptionError(
                f"{label} has no sheet {quoted(wanted)}.", f"It has {listed(names.all)}."
            )
        chosen = names.find(wanted or usual or "")
        # Calamine refuses to give the merged cells of an .ods file, so those are among its details.
        gives_merges = not is_ods(content)
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=gives_merges)
            for name in ([chosen] if chosen else names.all)
        }
        hidden = {tab.name for tab in tabs if tab.visible != SheetVisibleEnum.Visible}
        filled = {name: (s.width, s.height) for name, s in sheets.items() if s.height}
        name = _only(filled, hidden, label, notes)
        sheet = sheets[name]
        _require_cells((sheet.total_height + 1) * (sheet.total_width + 1), label)
        details = read_details(content, name, names.all.index(name))
        if gives_merges:
            details.merges += sheet.merged_cell_ranges
        return Sheet(name, sheet.to_python(skip_empty_area=False), details)


def _only(filled: dict[str, tuple[int, int]], hidden: set[str], label: str, notes: Notes) -> str:
    """A hidden sheet, or one column of notes, counts only if no other sheet has data."""
    shown = [name for name in filled if name not in hidden] or list(filled)
    tables = [name for name in shown if filled[name][0] > 1] or shown
    if len(tables) > 1:
        longest = max(tables, key=lambda name: filled[name][1])
        raise DataError(
            f"{label} has data in {listed(tables)}.",
            f"Choose one, as with --sheet {quoted(longest)}.",
        )
    if not tables:
        raise DataError(f"{label} is empty.", "A table needs at least its row of column names.")
    if passed_over := [name for name in filled if name not in tables]:
        why = "hidden" if hidden.issuperset(passed_over) else "hidden or only notes"
        notes.assume(f"Passed over {listed(passed_over)}, {why} in {label} (see --sheet).")
    return tables[0]


def _require_room(content: bytes, label: str) -> None:
    """Before the reader starts, since it cannot recover from a lack of memory."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        if unpacked * _MEMORY_OF_A_BYTE > usable_memory():
            raise DataError(
                f"{label} unpacks to {unpacked / 1e9:,.1f} GB, which will not fit in memory.",
                _SMALLER,
            )
        for part in [name for name in archive.namelist() if "worksheets/" in name]:
            _require_cells(
                cells_spanned(archive, part, usable_memory() // _MEMORY_OF_A_CELL), label
            )


def _require_cells(cells: int, label: str) -> None:
    if cells * _MEMORY_OF_A_CELL > usable_memory():
        raise DataError(
            f"A sheet of {label} spans {cells:,} cells, which will not fit in memory.", _SMALLER
        )


@contextmanager
def _reading(label: str) -> Iterator[None]:
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, ParseError)
    try:
        yield
    except (*damage, OSError, RuntimeError, ValueError) as error:
        raise DataError(
            f"{label} cannot be read as a workbook: {error}.",
            "If it is a zip archive, unpack it. Otherwise save it again, with no password.",
        ) from error
