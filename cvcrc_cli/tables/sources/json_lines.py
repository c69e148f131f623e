"""JSON Lines: one object a line. A nested object's keys become columns such as `size.width`."""

import json
import marshal
from collections.abc import Iterator
from typing import IO, Any

from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.limits import MOST_COLUMNS
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import ReadOptions
from cvcrc_cli.tables.sources.records import NumberWriter, RecordTable
from cvcrc_cli.tables.table import Batch, Conventions

_Records = dict[int, dict[str, str | None]]
"""By line number."""


class JsonLinesTable(RecordTable):
    """The columns are the keys of all lines. A line without one has a gap there.

    Any line may bring a new key, so all are parsed at once, and wait in `spool` to be read.
    """

    def __init__(
        self,
        label: str,
        blocks: Iterator[str],
        options: ReadOptions,
        notes: Notes,
        recorded: Conventions,
        spool: IO[bytes],
    ) -> None:
        self.label, self._spool, self._lines_read = label, spool, 0
        self._number, self._lists = NumberWriter(options, recorded), set[str]()
        self._sizes: list[int] = []
        filled: dict[str, bool] = {}
        for records in map(self._parse, blocks):
            for record in records.values():
                for key, cell in record.items():
                    if not filled.get(key):
                        filled[key] = cell is not None
            self._sizes.append(spool.write(marshal.dumps(records)))
            if len(filled) > 2 * MOST_COLUMNS:
                break  # The table is refused below, before its keys can fill the memory.
        # An object that is null in some lines is no column of its own.
        objects = {key.rpartition(".")[0] for key in filled}
        names = [key for key in filled if filled[key] or key not in objects]
        super().__init__(label, names, options, notes, recorded)
        self.nested = set(self._lists)

    def locate(self, place: int) -> str:
        return f"line {place} of {self.label}"

    def locate_header(self) -> str:
        return self.label

    def read(self, names: list[str]) -> Iterator[Batch]:
        self._spool.seek(0)
        for size in self._sizes:
            records: _Records = marshal.loads(self._spool.read(size))
            columns = [[record.get(name) for record in records.values()] for name in names]
            yield self.batch(names, columns, list(records))

    def _parse(self, block: str) -> _Records:
        records: _Records = {}
        for line in block.split("\n")[:-1]:
            self._lines_read += 1
            if not line.strip():
                continue
            try:
                cells = records.setdefault(self._lines_read, {})
                self._flatten(json.loads(line, object_pairs_hook=tuple), "", cells)
            except (ValueError, RecursionError) as error:
                raise DataError(
                    f"Cannot read {self.locate(self._lines_read)} as one JSON object: "
                    f"{getattr(error, 'msg', error)}.",
                    "Write one whole object on each line, as with jq -c.",
                ) from error
        return records

    def _flatten(self, pairs: Any, prefix: str, cells: dict[str, str | None]) -> None:
        if not isinstance(pairs, tuple):
            raise ValueError("it is another kind of value")
        for key, value in pairs:
            name = prefix + key
            if name in cells:
                raise ValueError(f"it has {quoted(name)} twice")
            if isinstance(value, tuple):
                self._flatten(value, f"{name}.", cells)
            elif isinstance(value, list):
                self._lists.add(name)
                cells[name] = json.dumps(_with_dicts(value), ensure_ascii=False)
            elif isinstance(value, float):
                cells[name] = self._number(repr(value))
            else:
                cells[name] = (
                    value if value is None or isinstance(value, str) else json.dumps(value)
                )
            (name + (cells.get(name) or "")).encode()  # Refuses half of a surrogate pair.


def _with_dicts(value: Any) -> Any:
    if isinstance(value, tuple):
        return {key: _with_dicts(item) for key, item in value}
    return list(map(_with_dicts, value)) if isinstance(value, list) else value
