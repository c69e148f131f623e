"""Tables whose columns carry their own types: Parquet files and folders, and tables in memory."""

import json
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.basics.original import Original
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.tables.cells.durations import INTERVALS_AS, as_durations
from cvcrc_cli.tables.sources.lakes import Declared, current_files, partitions_of
from cvcrc_cli.tables.table import Batch, Conventions, Table

_CELLS_IN_A_BATCH = 1 << 19
_INTERVAL_BYTES = pa.binary(12)
_HUDI_COLUMNS = {
    f"_hoodie_{name}"
    for name in ("commit_time", "commit_seqno", "record_key", "partition_path", "file_name")
}
"""Hudi adds these to every row, to say where and when it was written."""


class ParquetPart(NamedTuple):
    file: Path | IO[bytes]
    partitions: Mapping[str, str | None] = {}
    """The `key=value` folders that it lies in."""
    declared: Declared = Declared()


def find_parts(folder: Path) -> list[ParquetPart]:
    """The files that hold a folder's rows, in the order of their names."""
    parts = [
        ParquetPart(path, partitions_of(path.relative_to(folder)), declared)
        for path, declared in sorted(_current_files_under(folder).items())
    ]
    if not parts:
        raise DataError(
            f"The folder {folder} has no Parquet parts, or only ones that its table has removed.",
            "Name a file or its folder.",
        )
    return parts


def _current_files_under(folder: Path) -> dict[Path, Declared]:
    """The folder may lie inside a Delta Lake, Iceberg or Hudi table, whose records then decide."""
    inside = folder.resolve()
    for top in inside.parents:
        if (files := current_files(top, inside)) is not None:
            return {folder / path.relative_to(inside): keys for path, keys in files.items()}
    return dict(_files_under(folder, ()))


def _files_under(folder: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Declared]]:
    """Every file but the markers and checksums that writers leave, and those a table has removed.

    Links are followed. One that leads nowhere, or in a circle, would lose or repeat rows.
    """
    if (files := current_files(folder, folder)) is not None:
        yield from files.items()
        return
    above = (*above, folder.resolve())
    for path in folder.iterdir():
        if path.name.startswith((".", "_")) and "=" not in path.name:
            continue
        if path.is_symlink() and (not path.exists() or path.resolve() in above):
            raise DataError(f"The link {path} leads nowhere, or back up.", "Mend or remove it.")
        if path.is_dir():
            yield from _files_under(path, above)
        elif path.is_file():
            yield path, Declared()


def _workable(kind: pa.DataType) -> pa.DataType:
    """Arrow cannot pick rows from views, or join dictionaries whose indices are too small."""
    if pa.types.is_dictionary(kind):
        return pa.dictionary(pa.int32(), _workable(kind.value_type), kind.ordered)
    if pa.types.is_list(kind):
        return pa.list_(kind.value_field.with_type(_workable(kind.value_type)))
    if pa.types.is_struct(kind):
        return pa.struct([field.with_type(_workable(field.type)) for field in kind])
    views = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return next((plain for view, plain in views.items() if kind == view), kind)


def _workable_schema(schema: pa.Schema) -> pa.Schema:
    return pa.schema([field.with_type(_workable(field.type)) for field in schema], schema.metadata)


class _TypedTable(Table):
    def __init__(
        self,
        label: str,
        schema: pa.Schema,
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
    ) -> None:
        self.label = label
        super().__init__(label, schema.names, options, notes, recorded)
        if not schema.names:
            raise DataError(f"{label} has no columns.", "Export the table again.")
        self.schema = schema
        self.nested = {field.name for field in schema if pa.types.is_nested(field.type)}
        self.row_names = _stored_index(schema) | (_HUDI_COLUMNS & {*schema.names})
        self.frequencies = {f.name: found for f in schema if (found := _frequency(f))}

    def locate_header(self) -> str:
        return self.label

    def locate(self, place: int) -> str:
        return f"row {place} of {self.label}"

    def _durations(self, name: str, intervals: pa.Array) -> pa.Array:
        durations, has_months = as_durations(intervals)
        if has_months:
            text = f"A month in the intervals of {quoted(name)} counts as 30.4375 days."
            self.notes.about_column("months", name, text)
        return durations


@dataclass(frozen=True)
class Translated:
    """A table that was made from an X of any kind, beside that X."""

    cells: pa.Table
    original: Original


def with_intervals_as_text(column: Any) -> Any:
    """A pandas column from `cut` or `qcut` holds intervals, which Arrow cannot show as words."""
    import pandas as pd

    if isinstance(column.dtype, pd.IntervalDtype):
        column = column.astype("category")
    if isinstance(getattr(column.dtype, "categories", None), pd.IntervalIndex):
        return pd.Categorical(column).rename_categories(str)
    return column


def _cells_of(data: Any) -> pa.Table:
    if isinstance(data, Translated):
        return data.cells
    if isinstance(data, pa.Table):
        return data
    frame = data.copy(deep=False)
    for place in np.flatnonzero(
        [kind.name.startswith(("cat", "interval")) for kind in data.dtypes]
    ):
        frame.isetitem(int(place), with_intervals_as_text(data.iloc[:, place]))
    return pa.Table.from_pandas(frame)


class MemoryTable(_TypedTable):
    def __init__(
        self, data: Any, options: ReadOptions, notes: Notes, recorded: Conventions
    ) -> None:
        with _reading("The table", "Give each column one type, as with astype(str), and one name."):
            cells = _cells_of(data)
            schema = _workable_schema(cells.schema)
            self._cells = cells if schema == cells.schema else cells.cast(schema)
        super().__init__("the table", self._cells.schema, options, notes, recorded)
        self.intervals = {field.name for field in schema if pa.types.is_interval(field.type)}
        for name in sorted(self.intervals):
            durations = self._durations(name, self._cells[name].combine_chunks())
            self._cells = self._cells.set_column(schema.get_field_index(name), name, durations)
        how_to_read_cells = (
            options.decimal,
            options.missing,
            options.categorical,
            options.date_format,
        )
        if isinstance(data, Translated):
            self.original = data.original
        elif not isinstance(data, pa.Table) and not any(how_to_read_cells):
            self.original = Original(data, "frame", np.arange(len(data)))

    def read(self, names: list[str]) -> Iterator[Batch]:
        yield Batch(self._cells.select(names), 1 + np.arange(len(self._cells)), self)


class ParquetTable(_TypedTable):
    def __init__(
        self,
        label: str,
        parts: Sequence[ParquetPart],
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
    ) -> None:
        self._parts = parts
        self._labels = [str(file) if isinstance(file, Path) else label for file, *_ in parts]
        schemas, self._first_rows, keys, intervals = [], [0], set[str](), set[str]()
        for (file, partitions, declared), name in zip(parts, self._labels, strict=True):
            with _reading(name), _open(file) as parquet:
                schema = _workable_schema(parquet.schema_arrow)
                for interval in _intervals(parquet, schema):
                    place = schema.get_field_index(interval)
                    schema = schema.set(place, schema.field(place).with_type(INTERVALS_AS))
                    intervals.add(interval)
                self._first_rows.append(self._first_rows[-1] + parquet.metadata.num_rows)
            schema = declared.schema_of(schema, partitions)
            for key in partitions:
                if key not in schema.names:
                    schema = schema.append(pa.field(key, pa.large_string()))
                    keys.add(key)
            schemas.append(schema)
        super().__init__(label, _common_schema(schemas, label), options, notes, recorded)
        self.intervals, self.untyped = intervals, keys - _text_in_pandas(self.schema)
        for declared in {part.declared for part in parts}:
            self.untyped -= declared.text_keys
            self.row_names |= keys & declared.derived_keys
            self.unwritten |= {
                n for n in declared.optional if self.schema.field(n).type == pa.null()
            }

    def locate(self, place: int) -> str:
        part = min(bisect_right(self._first_rows, place - 1), len(self._parts)) - 1
        return f"row {place - self._first_rows[part]} of {self._labels[part]}"

    def read(self, names: list[str]) -> Iterator[Batch]:
        rows = 0
        for part, label in zip(self._parts, self._labels, strict=True):
            for cells in self._read_part(part, label, names):
                yield Batch(cells, rows + 1 + np.arange(len(cells)), self)
                rows += len(cells)
        if not rows:
            empty = [pa.nulls(0, self.schema.field(name).type) for name in names]
            yield Batch(pa.table(empty, names=names), np.arange(0), self)

    def _read_part(self, part: ParquetPart, label: str, names: list[str]) -> Iterator[pa.Table]:
        file, partitions, declared = part
        with _reading(label), _open(file) as parquet:
            present = declared.stored_names(parquet.schema_arrow)
            constants = dict.fromkeys(declared.optional) | dict(partitions)
            for name in names:
                if name not in present and name not in constants:
                    raise DataError(
                        f"{label} lacks the column {quoted(name)}, which other parts have.",
                        f"Write all parts with it, or calibrate with --ignore {quoted(name)}.",
                    )
            size = max(_CELLS_IN_A_BATCH // len(names), 64)
            stored = [present[name] for name in names if name in present]
            # One reader for the whole file would keep every row group's buffers until the end.
            for group in range(parquet.num_row_groups):
                for batch in parquet.iter_batches(size, [group], stored, use_threads=False):
                    batch.validate(full=True)
                    columns = [
                        batch[present[name]]
                        if name in present
                        else pa.repeat(constants[name], len(batch))
                        for name in names
                    ]
                    yield pa.table(list(map(self._as_declared, names, columns)), names=names)

    def _as_declared(self, name: str, column: pa.Array) -> pa.Array:
        """A part's column, in the type that all parts share."""
        if name in self.intervals and column.type == _INTERVAL_BYTES:
            column = self._durations(name, column)
        wanted = self.schema.field(name).type
        return column if column.type == wanted else column.cast(wanted)


def _intervals(parquet: pq.ParquetFile, schema: pa.Schema) -> list[str]:
    """The columns of Parquet's type INTERVAL, which Arrow gives as plain bytes."""
    names = {field.name for field in schema if field.type == _INTERVAL_BYTES}
    stored = parquet.schema if names else ()
    return [c.path for c in stored if c.converted_type == "INTERVAL" and c.path in names]


def _open(file: Path | IO[bytes]) -> pq.ParquetFile:
    # Microseconds, because old int96 times can lie outside the range of nanoseconds.
    return pq.ParquetFile(
        file, coerce_int96_timestamp_unit="us", pre_buffer=False, buffer_size=1 << 16
    )


def _common_schema(schemas: list[pa.Schema], label: str) -> pa.Schema:
    if all(schema == schemas[0] for schema in schemas):
        return schemas[0]
    kinds: dict[str, set[pa.DataType]] = defaultdict(set)
    for field in chain.from_iterable(schemas):
        kinds[field.name].add(field.type)

    def plain(field: pa.Field) -> pa.Field:
        differs = len(kinds[field.name]) > 1 and pa.types.is_dictionary(field.type)
        return field.with_type(field.type.value_type) if differs else field

    schemas = [pa.schema(map(plain, schema), schema.metadata) for schema in schemas]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise DataError(
            f"The parts of {label} disagree on a column's type: {error}.",
            "Write all parts with the same types.",
        ) from error


def _frequency(field: pa.Field) -> str | None:
    """Arrow knows the type only once pandas has registered it, and else keeps its description."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    about = field.metadata or {}
    if about.get(b"ARROW:extension:name") != b"pandas.period":
        return None
    return str(json.loads(about[b"ARROW:extension:metadata"])["freq"])


def _stored_index(schema: pa.Schema) -> set[str]:
    try:
        return {name for name in schema.pandas_metadata["index_columns"] if name in schema.names}
    except (TypeError, ValueError, KeyError):  # Not written by pandas.
        return set()


def _text_in_pandas(schema: pa.Schema) -> set[str]:
    """The columns that pandas held as text. It lists those that it made folders of, too."""
    try:
        return {
            column["name"]
            for column in schema.pandas_metadata["columns"]
            if column["pandas_type"] == "unicode" or column["numpy_type"].startswith("str")
        }
    except (TypeError, ValueError, KeyError, AttributeError):  # Not written by pandas.
        return set()


@contextmanager
def _reading(label: str, fix: str = "") -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise DataError(
            f"{label} cannot be read as typed columns. {describe(error)}",
            fix or "A Parquet file must be whole, and a folder must hold only Parquet parts.",
        ) from error
