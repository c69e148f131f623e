"""What a sheet holds that python-calamine does not pass on, read from the file itself.

It gives an error, and a formula with no result, as an empty cell. Of an .ods it also drops the
merges, and what makes a time a duration.
"""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse
from zipfile import ZipFile

Place = tuple[int, int]
"""A row and a column, counted from 0."""

UNCOMPUTED = "a formula that was never computed"

_LAST_CELL = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3}\d+)"')
_PERHAPS_NO_VALUE = re.compile(rb"""t=["']e["']|v ?/>|v></(?:\w+:)?v>|(?:f|/)>\s*</(?:\w+:)?c>""")
_ODS_DETAILS = re.compile(rb'formula=|-spanned=|value-type="(?:time|error)"')
_XLS_SHEET = b"\x09\x08\x10\x00\x00\x06\x10\x00"
_XLS_ERROR = re.compile(
    rb"\x05\x02\x08\x00(....)..(.)\x01|\x06\x00..(....)..\x02\x00(.)\x00\x00\x00\xff\xff", re.DOTALL
)
"""The records BoolErr and Formula, where they hold an error: its place, and its code."""
_XLS_CODES = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_ODS_CONTENT = "content.xml"
_MOST_ODS_COLUMNS = 16_384
_WAYS = ("rows", "columns")


@dataclass
class Details:
    valueless: dict[Place, str] = field(default_factory=dict)
    """Cells that hold an error, with its text, or else UNCOMPUTED."""
    merges: list[tuple[Place, Place]] = field(default_factory=list)
    """The first and the last cell of each."""
    durations: set[int] = field(default_factory=set)
    """Columns whose times are shown as hours that can pass 24."""
    is_ods: bool = False


def is_ods(content: bytes) -> bool:
    return content.startswith(b"PK") and _ODS_CONTENT in ZipFile(io.BytesIO(content)).namelist()


def read_details(content: bytes, sheet: str, position: int) -> Details:
    if not content.startswith(b"PK"):
        return _of_xls(content, position)
    with ZipFile(io.BytesIO(content)) as archive:
        parts = archive.namelist()
        if _ODS_CONTENT in parts:
            return _of_ods(archive, sheet)
        if "xl/workbook.xml" in parts and "xl/_rels/workbook.xml.rels" in parts:
            return _of_xlsx(archive, sheet)
    return Details()


def cells_spanned(archive: ZipFile, part: str, affordable: int) -> int:
    """Of an .xlsx sheet. The size that it states counts cells that only have a format."""
    with archive.open(part) as stream:
        stated = _LAST_CELL.search(stream.read(4096))
    rows, columns = _place(stated[1].decode()) if stated else (0, 0)
    if (rows + 1) * (columns + 1) > affordable:
        rows = columns = 0
        for (row, column), cell in _xlsx_cells(archive.read(part)):
            if len(cell):
                rows, columns = max(rows, row), max(columns, column)
    return (rows + 1) * (columns + 1)


def _of_xlsx(archive: ZipFile, sheet: str) -> Details:
    book = fromstring(archive.read("xl/workbook.xml"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = [
        _local(tab).get("id") for tab in book.iterfind(".//{*}sheet") if tab.get("name") == sheet
    ]
    paths = [link.get("Target", "") for link in links if link.get("Id") in ids]
    parts = [name for name in archive.namelist() for path in paths if f"/{name}".endswith(path)]
    xml = archive.read(parts[0]) if parts else b""
    # Some libraries write 0 for every formula, and ask the spreadsheet to compute them on opening.
    deferred = book.find("{*}calcPr[@fullCalcOnLoad='1']") is not None and b"f>" in xml
    details, zeros, computed = Details(), [], False
    for place, cell in _xlsx_cells(xml) if deferred or _PERHAPS_NO_VALUE.search(xml) else ():
        kind, value = cell.get("t"), cell.findtext("{*}v")
        if kind == "e":
            details.valueless[place] = value or "#VALUE!"
        elif cell.find("{*}f") is None or kind == "inlineStr":
            continue
        elif value is None or (not value and kind != "str"):
            details.valueless[place] = UNCOMPUTED
        elif value == "0":
            zeros.append(place)
        else:
            computed = True
    if deferred and not computed:
        details.valueless |= dict.fromkeys(zeros, UNCOMPUTED)
    return details


def _xlsx_cells(xml: bytes) -> Iterator[tuple[Place, Element]]:
    """A row or a cell that does not say where it is follows the one before."""
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        if _tag(element) == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                row, column = _place(name) if (name := cell.get("r")) else (row, column + 1)
                yield (row, column), cell
            element.clear()


def _place(name: str) -> Place:
    letters = name.upper().rstrip("0123456789")
    column = reduce(lambda total, letter: 26 * total + ord(letter) - 64, letters, 0)
    return int(name[len(letters) :]) - 1, column - 1


def _of_xls(content: bytes, position: int) -> Details:
    """Sheets lie in their order in the file. The caller checks that these cells are empty."""
    details = Details()
    for records in content.split(_XLS_SHEET)[position + 1 : position + 2]:
        for found in _XLS_ERROR.finditer(records):
            if text := _XLS_CODES.get(ord(found[2] or found[4])):
                details.valueless[struct.unpack("<HH", found[1] or found[3])] = text
    return details


def _of_ods(archive: ZipFile, sheet: str) -> Details:
    details, xml = Details(is_ods=True), archive.read(_ODS_CONTENT)
    if not _ODS_DETAILS.search(xml):
        return details
    content = fromstring(xml)
    shared = [fromstring(archive.read(name)) for name in archive.namelist() if name == "styles.xml"]
    elapsed = _duration_styles([content, *shared])
    tables = [t for t in content.iterfind(".//{*}table") if _local(t).get("name") == sheet]
    for table in tables[:1]:
        column_styles = {
            index: _local(column).get("default-cell-style-name")
            for span, column in _repeated(table.findall(".//{*}table-column"), "columns")
            for index in span[:_MOST_ODS_COLUMNS]
        }
        for rows, row in _repeated(table.findall(".//{*}table-row"), "rows"):
            for columns, cell in _repeated(list(row), "columns"):
                about, first = _local(cell), (rows[0], columns[0])
                style = about.get("style-name", column_styles.get(columns[0]))
                if "time-value" in about and style in elapsed:
                    details.durations.update(columns)
                elif "error" in [v for key, v in cell.items() if key.endswith("value-type")]:
                    text = "".join(cell.itertext()).strip() or "#VALUE!"
                    details.valueless |= dict.fromkeys(product(rows, columns), text)
                elif "formula" in about and "value-type" not in about and not len(cell):
                    details.valueless |= dict.fromkeys(product(rows, columns), UNCOMPUTED)
                down, across = (int(about.get(f"number-{w}-spanned", 1)) for w in _WAYS)
                if down * across > 1:
                    details.merges.append((first, (first[0] + down - 1, first[1] + across - 1)))
    return details


def _duration_styles(documents: list[Element]) -> set[str]:
    def every(tag: str) -> list[dict[str, str]]:
        return [_local(found) for root in documents for found in root.iterfind(f".//{{*}}{tag}")]

    formats = {
        f.get("name") for f in every("time-style") if f.get("truncate-on-overflow") == "false"
    }
    return {s.get("name", "") for s in every("style") if s.get("data-style-name") in formats}


def _repeated(elements: list[Element], way: str) -> Iterator[tuple[range, Element]]:
    """In an .ods one element stands for a run of equal rows or cells."""
    start = 0
    for element in elements:
        count = max(int(_local(element).get(f"number-{way}-repeated", 1)), 1)
        yield range(start, start + count), element
        start += count


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _local(element: Element) -> dict[str, str]:
    """Its attributes, without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.items()}
