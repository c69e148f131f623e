"""Opening a table by what it holds, whatever its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import pyarrow as pa

from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.schema import Column
from cvcrc_cli.tables.cells.survey import all_bad_cells_at_once
from cvcrc_cli.tables.sources.columnar import (
    MemoryTable,
    ParquetPart,
    ParquetTable,
    Translated,
    find_parts,
)
from cvcrc_cli.tables.sources.decoding import text_blocks
from cvcrc_cli.tables.sources.exports import refuse_statistics_file
from cvcrc_cli.tables.sources.json_lines import JsonLinesTable
from cvcrc_cli.tables.sources.text import TextTable
from cvcrc_cli.tables.table import Conventions, Table

if TYPE_CHECKING:
    import pandas as pd

Data: TypeAlias = Union[str, os.PathLike[str], "pd.DataFrame", pa.Table, Translated]
"""A file, a folder of Parquet parts, `-` for standard input, or a table in memory."""

CHUNK_BYTES = 1 << 22

_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON_LINES = r'(?:\s*(?:```|//).*\n)?\s*\{\s*["}]'
"""Under a comment or a code fence too, which is then named as the bad line that it is."""
_OTHER_FORMATS = {
    r'\s*\[\s*\{\s*"': ("one JSON array", "Write one object a line, as with jq -c '.[]'."),
    r"(?:[ \t]*(?:%.*)?\n)*+[ \t]*(?i:@relation)\s": (
        "ARFF, the format of Weka and OpenML",
        "Convert it to CSV: keep the lines after @data, under one line of the @attribute names.",
    ),
}


@contextmanager
def open_table(
    data: Data,
    options: ReadOptions,
    notes: Notes,
    recorded: Conventions | None = None,
    columns: Sequence[Column] = (),
) -> Iterator[Table]:
    """`recorded` is how the calibration table was written, and `columns` are the types it had."""
    with ExitStack() as stack:
        table = _open(data, stack, options, notes, recorded or Conventions())
        with all_bad_cells_at_once(table, columns):
            yield table


def _open(
    data: Data, stack: ExitStack, options: ReadOptions, notes: Notes, recorded: Conventions
) -> Table:
    if not isinstance(data, str | os.PathLike):
        return MemoryTable(data, options, notes, recorded)
    path = Path(data)
    label = "standard input" if data == "-" else str(path)
    try:
        if data == "-":
            return _open_stream(_standard_input(), None, label, stack, options, notes, recorded)
        if path.is_dir():
            return ParquetTable(label, find_parts(path), options, notes, recorded)
        stream = stack.enter_context(path.open("rb"))
        return _open_stream(stream, path, label, stack, options, notes, recorded)
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise DataError(f"Cannot open {label}: {error.strerror}.", "Check the path.") from error


def _standard_input() -> Any:
    if sys.stdin is None or sys.stdin.isatty():
        raise DataError("Nothing is piped to standard input.", "Pipe a table in, or name a file.")
    return sys.stdin.buffer


def _open_stream(
    stream: Any,
    path: Path | None,
    label: str,
    stack: ExitStack,
    options: ReadOptions,
    notes: Notes,
    recorded: Conventions,
) -> Table:
    start = stream.read(16)
    stream = io.BufferedReader(_Rejoined(start, stream))
    if start.startswith(b"ARROW1"):
        raise DataError(f"{label} is an Arrow file.", "Save the table as CSV or Parquet.")
    if start.startswith(_WORKBOOKS):
        from cvcrc_cli.tables.sources.workbook import WorkbookTable

        return WorkbookTable(label, b"".join(_chunks(stream, label)), options, notes, recorded)
    # A text file may start with a column named PAR1, but no control byte follows it there.
    if start.startswith(b"PAR1") and min(start.translate(None, b"\t\r\n")) < 32:
        if path is None or not path.is_file():  # Parquet is read from its end, so a pipe won't do.
            spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(stream, spool)
            return ParquetTable(label, [ParquetPart(spool)], options, notes, recorded)
        return ParquetTable(label, [ParquetPart(path)], options, notes, recorded)
    for magic, decompress in _DECOMPRESSORS.items():
        if start.startswith(magic):
            stream, path = decompress(stream), None
    chunks = _chunks(stream, label)
    first = next(chunks, b"")
    refuse_statistics_file(first, label, path if path and path.is_file() else None)
    blocks = text_blocks(chain([first], chunks), options.encoding, recorded.encoding, label, notes)
    head = next(blocks, "")
    for pattern, (name, fix) in _OTHER_FORMATS.items():
        if re.match(pattern, head):
            raise DataError(f"{label} is {name}.", fix)
    blocks = chain(filter(None, [head]), blocks)
    if re.match(_JSON_LINES, head):
        parsed = stack.enter_context(tempfile.SpooledTemporaryFile(4 * CHUNK_BYTES))  # noqa: SIM115
        return JsonLinesTable(label, blocks, options, notes, recorded, parsed)
    return TextTable(label, blocks, options, notes, recorded)


def _chunks(stream: Any, label: str) -> Iterator[bytes]:
    try:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk
    except (OSError, EOFError, zlib.error, lzma.LZMAError, pa.ArrowException) as error:
        raise DataError(
            f"{label} is damaged or cut short: {error}.", "Copy or export it again."
        ) from error


class _Rejoined(io.RawIOBase):
    """A stream with the bytes already taken from it put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: Any) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._start.readinto(buffer) or int(self._rest.readinto(buffer))
