"""Writing a table batch by batch, to standard output or to a file that appears whole."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.files import whole_file
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import OutputOptions, require_choice
from cvcrc_cli.basics.plaintext import printable
from cvcrc_cli.tables.output.rendering import DelimitedText, LateFractions, json_lines

FORMATS = ("csv", "tsv", "parquet", "jsonl")
_CELLS_IN_A_ROW_GROUP = 1 << 19
_MOST_BYTES_HELD = 1 << 24
"""Rows wait, up to this size, while it is open how a column's whole numbers are to be written."""

Write = Callable[[pa.Table], None]


def output_format(path: Path | None, forced: str | None) -> str:
    if forced:
        require_choice(forced, FORMATS, "--format")
        return forced
    extension = path.suffix.lower().removeprefix(".") if path else ""
    if extension and extension not in FORMATS:
        raise OptionError(
            f"The name {path} does not say which format to write.",
            "End it in .csv, .tsv, .parquet or .jsonl, or set --format.",
        )
    return extension or "csv"


def holds_types(path: Path | None, forced: str | None) -> bool:
    return output_format(path, forced) in ("parquet", "jsonl")


@contextmanager
def table_writer(path: Path | None, options: OutputOptions, notes: Notes) -> Iterator[Write]:
    """With no path, standard output."""
    format_name = output_format(path, options.format)
    with ExitStack() as stack:
        stream = stack.enter_context(whole_file(path)) if path else sys.stdout.buffer
        if format_name == "parquet":
            yield stack.enter_context(_parquet_writer(stream))
        elif format_name == "jsonl":
            yield lambda table: _put(stream, json_lines(table))
        else:
            yield stack.enter_context(_text_writer(stream, format_name, options.verbatim, notes))
    if not path:
        stream.flush()


def _put(stream: IO[bytes], content: bytes) -> None:
    stream.write(printable(content.decode()).encode() if stream.isatty() else content)


@contextmanager
def _text_writer(stream: IO[bytes], name: str, verbatim: bool, notes: Notes) -> Iterator[Write]:
    text = DelimitedText("\t" if name == "tsv" else ",", verbatim)
    fractions: LateFractions | None = None
    held: list[pa.Table] = []
    seen_bytes = 0

    def flush() -> None:
        for table in held:
            _put(stream, text.rows(table, fractions.found if fractions else ()))
        held.clear()

    def write(table: pa.Table) -> None:
        nonlocal fractions, seen_bytes
        if fractions is None:
            fractions = LateFractions(table.schema)
            _put(stream, text.header(table.column_names))
        if fractions.undecided and seen_bytes < _MOST_BYTES_HELD:
            fractions.see(table)
            seen_bytes += table.nbytes
        held.append(table)
        if not fractions.undecided or seen_bytes >= _MOST_BYTES_HELD:
            flush()

    yield write
    flush()
    if text.escaped_formulas:
        notes.warn(
            f"Escaped {counted(text.escaped_formulas, 'text cell')} that a spreadsheet would run "
            "as a formula, with a leading '. Use --verbatim to keep them as they are."
        )


@contextmanager
def _parquet_writer(stream: IO[bytes]) -> Iterator[Write]:
    if stream.isatty():
        raise OptionError("Parquet is not for a terminal.", "Use -o FILE, or redirect the output.")
    writer: pq.ParquetWriter | None = None
    pending: list[pa.Table] = []

    def flush() -> None:
        nonlocal writer
        table = pa.concat_tables(pending)
        pending.clear()
        repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        writer = writer or pq.ParquetWriter(stream, table.schema, use_dictionary=repeating)
        writer.write_table(table)

    def write(table: pa.Table) -> None:
        pending.append(table)
        if sum(map(len, pending)) * table.num_columns >= _CELLS_IN_A_ROW_GROUP:
            flush()

    try:
        yield write
        if pending:
            flush()
    except BaseException:
        if writer:  # A footer would make the rows written so far look like the whole result.
            writer.is_open = False
            stream.close()
        raise
    if writer:
        writer.close()
