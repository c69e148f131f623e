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
from cvcrc_cli.tables.output.rendering import DelimitedText, json_lines

FORMATS = ("csv", "tsv", "parquet", "jsonl")
_CELLS_IN_A_ROW_GROUP = 1 << 19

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
        else:
            yield stack.enter_context(_text_writer(stream, format_name, options.verbatim, notes))
    if not path:
        stream.flush()


@contextmanager
def _text_writer(stream: IO[bytes], name: str, verbatim: bool, notes: Notes) -> Iterator[Write]:
    text = DelimitedText("\t" if name == "tsv" else ",", verbatim)
    started = False

    def write(table: pa.Table) -> None:
        nonlocal started
        if name == "jsonl":
            content = json_lines(table)
        else:
            content = (b"" if started else text.header(table.column_names)) + text.rows(table)
        started = True
        stream.write(printable(content.decode()).encode() if stream.isatty() else content)

    yield write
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
