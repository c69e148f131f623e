"""Which files in the folder of a Delta Lake, Iceberg or Hudi table hold its current rows.

Such a table keeps the files that it has overwritten, and only its own records tell them apart.
"""

import gzip
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from cvcrc_cli.basics.errors import DataError, listed
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.tables.sources.exports import export_advice

_DELTA_ENTRY = re.compile(r"(\d{20})\.(checkpoint\.(?:\d+\.(\d+)\.|[\w-]+\.)?)?(?:json|parquet)")
"""A file of the log: its version, whether it is a checkpoint, and of how many parts."""
_DELTA_ACTIONS = ("add", "sidecar", "metaData", "protocol")
"""The columns of a checkpoint that say what the table holds."""
_DELTA_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
"""Features that change no plain column, or whose use shows in the log. Others are refused."""
_HUDI_FILE = re.compile(r"(.+)_[\d-]+_(\d+)\.parquet")
"""The group of rows that a file is a version of, and the instant at which it was written."""
_HUDI_COMMIT = re.compile(r"(\d+)(?:_\d+)?\.(?:delta|replace)?commit")
"""A finished write. An unfinished one has a further ending."""


class _UnreadableError(Exception):
    """The table's rows are not simply those of some of its files. The argument says why."""


@dataclass(frozen=True)
class DeclaredKeys:
    """What a table's records say of the keys of its `key=value` folders."""

    text: frozenset[str] = frozenset()
    """Their values are names, even if they are digits."""
    derived: frozenset[str] = frozenset()
    """They are no columns of the table. Such a key may be the month of a date, or a hash."""


_Current = tuple[set[Path], DeclaredKeys]


@dataclass(frozen=True)
class _Format:
    name: str
    records: str
    """A pattern that finds the table's records from its top folder."""
    current: Callable[[Path], _Current]
    """From the table's top folder to its current files."""
    holds_data: Callable[[Path, Path], bool]
    """From the top folder and one below it to whether the table keeps data there."""
    package: str
    export: str
    """Python that reads the table at `{source}` into the Arrow table `t`, with that package."""


def current_files(top: Path, inside: Path) -> dict[Path, DeclaredKeys] | None:
    """The current files under `inside`, if that is a table's `top` folder or a partition of it."""
    for form in _FORMATS:
        if any(top.glob(form.records)) and (inside == top or form.holds_data(top, inside)):
            try:
                files, keys = form.current(top)
                wanted = [path for path in files if path.is_relative_to(inside)]
                for path in wanted:
                    path.stat()
            except _UnreadableError as error:
                raise _refusal(form, top, str(error)) from None
            except (OSError, EOFError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
                raise DataError(
                    f"The {form.name} table {top} is damaged. {describe(error)}",
                    "Copy the whole table again.",
                ) from error
            return dict.fromkeys(wanted, keys)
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
    """Replay the log, as far as it concerns files."""
    added: dict[str, dict[str, Any]] = {}
    latest: dict[str, Any] = {"protocol": {}, "metaData": {}}
    for entries in _delta_versions(folder / "_delta_log"):
        actions = [action for entry in entries for action in _delta_actions(entry)]
        # One version may remove a file and add it again, with other deleted rows.
        for removal in filter(None, (action.get("remove") for action in actions)):
            added.pop(unquote(removal["path"]), None)
        for action in actions:
            if file := action.get("add"):
                added[unquote(file["path"])] = file
            latest |= {kind: action[kind] for kind in latest if action.get(kind)}

    if unknown := set(latest["protocol"].get("readerFeatures") or ()) - _DELTA_FEATURES:
        raise _UnreadableError(f"it uses {listed(sorted(unknown))}")
    fields = json.loads(latest["metaData"].get("schemaString", "{}")).get("fields", ())
    for field in fields:
        stored = field.get("metadata", {}).get("delta.columnMapping.physicalName", field["name"])
        if stored != field["name"]:
            raise _UnreadableError("they hold its columns under other names")
    for name, file in added.items():
        if file.get("deletionVector"):
            raise _UnreadableError("they still hold rows that it has deleted")
        if name.count("=") < len(file.get("partitionValues") or ()):
            raise _UnreadableError("only its log holds the partition columns")
        if Path(name).is_absolute() or re.match(r"\w+:/", name):
            raise _UnreadableError("some of them may lie in other folders")
    text = frozenset(field["name"] for field in fields if field["type"] == "string")
    return {folder / name for name in added}, DeclaredKeys(text=text)


def _delta_versions(log: Path) -> list[list[Path]]:
    """The files of the last whole checkpoint, if any, and then those of each later commit."""
    commits: dict[int, Path] = {}
    checkpoints: dict[tuple[int, int], list[Path]] = defaultdict(list)
    for path in log.iterdir():
        if (found := _DELTA_ENTRY.fullmatch(path.name)) and found[2]:
            checkpoints[int(found[1]), int(found[3] or 1)].append(path)
        elif found:
            commits[int(found[1])] = path
    whole = {at: files for (at, parts), files in checkpoints.items() if len(files) >= parts}
    start = max(whole, default=-1)
    later = range(start + 1, max(commits, default=0) + 1)
    if (lost := next((version for version in later if version not in commits), None)) is not None:
        raise ValueError(f"The log lacks version {lost}.")
    return [whole.get(start, []), *([commits[version]] for version in later)]


def _delta_actions(entry: Path) -> Iterator[dict[str, Any]]:
    """The actions in one file of the log, and in the further files that it names."""
    if entry.suffix == ".json":
        actions = [json.loads(line) for line in entry.read_bytes().splitlines() if line.strip()]
    else:
        with pq.ParquetFile(entry) as checkpoint:
            # Statistics are most of a checkpoint, and may hold times that Python cannot.
            leaves = [column.path for column in checkpoint.schema if ".stats" not in column.path]
            wanted = [leaf for leaf in leaves if leaf.startswith(_DELTA_ACTIONS)]
            actions = checkpoint.read(wanted, use_threads=False).to_pylist()
    for action in actions:
        if sidecar := action.get("sidecar"):
            name = Path(unquote(sidecar["path"])).name
            yield from _delta_actions(entry.parent / "_sidecars" / name)
        yield action


def _iceberg_files(folder: Path) -> _Current:
    """All data files, if the current snapshot's summary shows that each of them is in it.

    The snapshot lists its files in Avro, which Arrow does not read.
    """
    content = _iceberg_metadata(folder).read_bytes()
    table = json.loads(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    snapshots = {snapshot["snapshot-id"]: snapshot for snapshot in table.get("snapshots", ())}
    current = snapshots.get(table.get("current-snapshot-id"), {})
    totals = current.get("summary", {})
    files = {path for path in folder.glob("data/**/[!._]*") if path.is_file()}
    if int(totals.get("total-delete-files", 0)):
        raise _UnreadableError("they still hold rows that it has deleted")
    if "total-data-files" in totals:
        size = sum(path.stat().st_size for path in files)
        counted = int(totals["total-data-files"]), int(totals.get("total-files-size", size))
        is_whole = counted == (len(files), size)
    else:  # Totals are optional.
        is_whole = not files or _only_grew(current, snapshots)
    if not is_whole:
        raise _UnreadableError("they are not just the files of its current snapshot")

    columns = {
        schema["schema-id"]: {(field["id"], field["name"]) for field in schema["fields"]}
        for schema in table.get("schemas", ())
    }
    now = columns.get(table.get("current-schema-id"), set())
    if any(columns.get(snapshot.get("schema-id"), now) - now for snapshot in snapshots.values()):
        raise _UnreadableError("they hold columns that it has since renamed or dropped")
    keys = [field for spec in table.get("partition-specs", ()) for field in spec["fields"]]
    derived = frozenset(key["name"] for key in keys if key["transform"] != "identity")
    return files, DeclaredKeys(derived=derived)


def _only_grew(current: dict[str, Any], snapshots: dict[int, dict[str, Any]]) -> bool:
    """Whether an Iceberg table's snapshots are one line of appends, which ends in the current."""
    for _ in snapshots:
        if current.get("summary", {}).get("operation") != "append":
            return False
        last, current = current, snapshots.get(current.get("parent-snapshot-id", -1), {})
    return bool(snapshots) and last.get("parent-snapshot-id") in (None, -1)


def _iceberg_metadata(folder: Path) -> Path:
    """The latest description of the table. Its name starts with its version, as v7 or 00007."""

    def age(path: Path) -> tuple[int, float]:
        version = re.match(r"v?(\d+)[.-]", path.name)
        return int(version[1]) if version else 0, path.stat().st_mtime

    return max(folder.glob(_ICEBERG.records), key=age)


def _hudi_files(folder: Path) -> _Current:
    """Of each group of rows that has not been replaced, the last version that was committed."""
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
    return {path for _, path in latest.values()}, DeclaredKeys()


_DELTA = _Format(
    name="Delta Lake",
    records="_delta_log/[0-9]*",
    current=_delta_files,
    holds_data=lambda top, inside: all("=" in step for step in inside.relative_to(top).parts),
    package="deltalake",
    export="import deltalake as d, pyarrow as pa; "
    "q = d.QueryBuilder().register('t', d.DeltaTable({source})); "
    "t = pa.table(q.execute('select * from t').read_all())",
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
