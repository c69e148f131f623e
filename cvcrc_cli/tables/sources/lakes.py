"""Which files in the folder of a Delta Lake, Iceberg or Hudi table hold its current rows.

Such a table keeps the files that it has overwritten. Its records tell the current ones, which are
then read like any other Parquet parts.
"""

import re
import tempfile
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from cvcrc_cli.basics.errors import DataError
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.tables.sources.exports import export_advice

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_SCHEME = re.compile(r"^(\w+:)?/+")
_HUDI_FILE = re.compile(r"(.+)_[\d-]+_(\d+)\.parquet")
"""The group of rows that a file is a version of, and the instant at which it was written."""
_HUDI_COMMIT = re.compile(r"(\d+)(?:_\d+)?\.(?:delta|replace)?commit")
"""A finished write. An unfinished one has a further ending."""
_DELETED = "they still hold rows that it has deleted"
_ELSEWHERE = "some of them may lie in other folders"


class _UnreadableError(Exception):
    """The table's rows are not simply those of some of its files. The argument says why."""


@dataclass(frozen=True, eq=False)
class Declared:
    """What a table's records say of its columns. A plain folder declares nothing."""

    names: Mapping[str, str] = field(default_factory=dict)
    """Each column's name, by any name that files hold it under, in small letters."""
    numbers: Mapping[int, str] = field(default_factory=dict)
    """Each column's name, by its number. This decides in a file that numbers its columns."""
    optional: Sequence[str] = ()
    """The columns that are empty in a file that lacks them, as one from before they were added."""
    text_keys: frozenset[str] = frozenset()
    """The keys of `key=value` folders whose values are names, even if they are digits."""
    derived_keys: frozenset[str] = frozenset()
    """The keys that are no columns of the table, such as the month of a date, or a hash."""

    def stored_names(self, stored: pa.Schema) -> dict[str, str]:
        """From the table's name for each of a file's columns to the file's own name for it."""
        if not self.names:
            return {name: name for name in stored.names}
        found = {}
        for own in stored:
            number = (own.metadata or {}).get(b"PARQUET:field_id") if self.numbers else None
            name = self.numbers.get(int(number)) if number else self.names.get(own.name.lower())
            if name:
                found[name] = own.name
        return found

    def schema_of(self, stored: pa.Schema, keys: Container[str]) -> pa.Schema:
        """A file's columns as the table has them, apart from the `keys` of its folders."""
        if not (self.names or self.optional):
            return stored
        found = self.stored_names(stored)
        fields = [stored.field(own).with_name(name) for name, own in found.items()]
        added = [name for name in self.optional if name not in found and name not in keys]
        return pa.schema([*fields, *(pa.field(name, pa.null()) for name in added)], stored.metadata)


_Current = tuple[list[str], Declared]


@dataclass(frozen=True)
class _Format:
    name: str
    records: str
    """A pattern that finds the table's records from its top folder."""
    current: Callable[[Path], _Current]
    """From the table's top folder to the paths of its current files below that."""
    holds_data: Callable[[Path, Path], bool]
    """From the top folder and one below it to whether the table keeps data there."""
    package: str
    export: str
    """Python that reads the table at `{source}` into the Arrow table `t`, with that package."""


def partitions_of(relative: Path) -> dict[str, str | None]:
    """The `key=value` folders in a file's path."""
    pairs = [step.split("=", 1) for step in relative.parts[:-1] if "=" in step]
    return {unquote(key): None if value == _HIVE_NULL else unquote(value) for key, value in pairs}


def current_files(top: Path, inside: Path) -> dict[Path, Declared] | None:
    """The current files under `inside`, if that is a table's `top` folder or a partition of it."""
    for form in _FORMATS:
        if any(top.glob(form.records)) and (inside == top or form.holds_data(top, inside)):
            try:
                files, declared = form.current(top)
                wanted = [path for name in files if (path := top / name).is_relative_to(inside)]
                for path in wanted:
                    path.stat()
            except _UnreadableError as error:
                raise _refusal(form, top, str(error)) from None
            except Exception as error:  # The libraries' errors have no narrower base in common.
                raise DataError(
                    f"The {form.name} table {top} is damaged, or too new. {describe(error)}",
                    "Copy the whole table again, or export it with the program that wrote it.",
                ) from error
            return dict.fromkeys(wanted, declared)
    return None


def _refusal(form: _Format, folder: Path, reason: str) -> DataError:
    source = _iceberg_metadata(folder) if form is _ICEBERG else folder
    code = f"import pyarrow.parquet as pq; {form.export}; pq.write_table(t, {{target}})"
    return DataError(
        f"The {form.name} table {folder} cannot be read from its files, since {reason}.",
        export_advice(
            f"{form.package} pyarrow", code, source.resolve(), f"{folder.resolve().name}.parquet"
        ),
    )


def _delta_files(folder: Path) -> _Current:
    from deltalake import DeltaTable

    # The library takes a path for a URL, and so would not find a folder named `a%20b`.
    with tempfile.TemporaryDirectory() as plain:
        Path(plain, "_delta_log").symlink_to(folder.resolve() / "_delta_log")
        table = DeltaTable(plain)
        added = pa.RecordBatchReader.from_stream(table.get_add_actions()).read_all()
    if "deletion_vector" in added.column_names and len(added["deletion_vector"].drop_null()):
        raise _UnreadableError(_DELETED)
    files = [unquote(path) for path in added["path"].to_pylist()]
    if any(map(_SCHEME.match, files)):
        raise _UnreadableError(_ELSEWHERE)
    keys, fields = set(table.metadata().partition_columns), table.schema().fields
    if keys and any(keys - partitions_of(Path(name)).keys() for name in files):
        raise _UnreadableError("only its log holds the partition columns")
    stored = "delta.columnMapping.physicalName"
    return files, Declared(
        names={own.metadata.get(stored, own.name).lower(): own.name for own in fields},
        optional=[own.name for own in fields if own.name not in keys],
        text_keys=frozenset(own.name for own in fields if own.type.type == "string"),
    )


def _iceberg_files(folder: Path) -> _Current:
    from pyiceberg.manifest import DataFileContent
    from pyiceberg.serializers import Compressor, FromByteStream

    latest = _iceberg_metadata(folder)
    with latest.open("rb") as file:
        table = FromByteStream.table_metadata(file, "utf-8", Compressor.get_compressor(latest.name))

    def beside(location: str) -> Any:
        """Records name each other by where they were written, which a copy of them is not."""
        return SimpleNamespace(open=partial(latest.with_name(Path(location).name).open, "rb"))

    records: Any = SimpleNamespace(new_input=beside)
    manifests = snapshot.manifests(records) if (snapshot := table.current_snapshot()) else []
    current = [entry.data_file for one in manifests for entry in one.fetch_manifest_entry(records)]
    if any(file.content != DataFileContent.DATA for file in current):
        raise _UnreadableError(_DELETED)
    top = Path(_SCHEME.sub("", table.location))
    paths = [Path(_SCHEME.sub("", file.file_path)) for file in current]
    if not all(path.is_relative_to(top) for path in paths):
        raise _UnreadableError(_ELSEWHERE)
    files, fields = [path.relative_to(top) for path in paths], table.schema().fields
    numbers = {own.field_id: own.name for own in fields}
    names = {name.lower(): name for name in numbers.values()}
    for known in table.name_mapping() or ():  # Files that the table took over have no numbers.
        names |= {old.lower(): numbers.get(known.field_id or 0, "") for old in known.names}
    keys = {key for name in files for key in partitions_of(name)}
    return list(map(str, files)), Declared(
        names,
        numbers,
        optional=[own.name for own in fields if own.initial_default is None],
        derived_keys=frozenset(keys - {*numbers.values()}),
    )


def _iceberg_metadata(folder: Path) -> Path:
    """The latest description of the table. Its name starts with its version, as v7 or 00007."""

    def age(path: Path) -> tuple[int, float]:
        version = re.match(r"v?(\d+)[.-]", path.name)
        return int(version[1]) if version else 0, path.stat().st_mtime

    return max(folder.glob(_ICEBERG.records), key=age)


def _hudi_files(folder: Path) -> _Current:
    """Of each group of rows that has not been replaced, the last version that was committed.

    Hudi's Python library refuses the tables of Hudi before 0.14, so the files' names decide.
    """
    timeline = [*folder.glob(".hoodie/[0-9]*"), *folder.glob(".hoodie/timeline/[0-9]*")]
    commits = {found[1]: p for p in timeline if (found := _HUDI_COMMIT.fullmatch(p.name))}
    replacements = {at: p.read_bytes() for at, p in commits.items() if p.suffix == ".replacecommit"}
    first = min(commits, default="")  # Earlier commits have been moved to an archive.
    latest: dict[tuple[Path, str], tuple[str, Path]] = {}
    for path in folder.rglob("*"):
        if path.is_dir() or path.is_relative_to(folder / ".hoodie"):
            continue
        if ".log." in path.name and not path.name.endswith(("cdc", ".crc")):
            raise _UnreadableError("it keeps changes in logs that must be merged with them")
        if path.name.startswith((".", "_")):
            continue
        if not (found := _HUDI_FILE.fullmatch(path.name)):
            raise _UnreadableError(f"{path.name} is not one of its Parquet files")
        group, written = found.groups()
        # A replacement is JSON or Avro. In both, it names an older group only to replace it.
        named = re.escape(group.encode()) + rb"(?!\d)"
        replaced = any(at > written and re.search(named, text) for at, text in replacements.items())
        if (written in commits or written < first) and not replaced:
            version = written, path
            latest[path.parent, group] = max(version, latest.get((path.parent, group), version))
    files = [path for _, path in sorted(latest.values())]
    # With a history of schemas, a column that a file lacks may be there under an older name.
    only_grew = files and not any(folder.glob(".hoodie/.schema/*"))
    declared = Declared(optional=pq.read_schema(files[-1]).names if only_grew else ())
    return [str(path.relative_to(folder)) for path in files], declared


_DELTA = _Format(
    name="Delta Lake",
    records="_delta_log/[0-9]*",
    current=_delta_files,
    holds_data=lambda top, inside: all("=" in step for step in inside.relative_to(top).parts),
    package="deltalake",
    export="import deltalake as d, pyarrow as pa; t = pa.table(d.DeltaTable({source}).scan())",
)
_ICEBERG = _Format(
    name="Iceberg",
    records="metadata/[!.]*.metadata.json",
    current=_iceberg_files,
    holds_data=lambda top, inside: inside.is_relative_to(top / "data"),
    package="pyiceberg",
    export="from pyiceberg.table import StaticTable; "
    "t = StaticTable.from_metadata({source}).scan().to_arrow()",
)
_HUDI = _Format(
    name="Hudi",
    records=".hoodie/hoodie.properties",
    current=_hudi_files,
    holds_data=lambda _, inside: any(inside.rglob(".hoodie_partition_metadata*")),
    package="hudi",
    export="import hudi, pyarrow as pa; t = pa.Table.from_batches(hudi.HudiTable({source}).read())",
)
_FORMATS = (_DELTA, _HUDI, _ICEBERG)
"""Iceberg comes last, since the other two can keep a copy of their records in its form."""
