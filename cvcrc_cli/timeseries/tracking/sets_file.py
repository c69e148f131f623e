"""A file of labels as `update` reads it. It may be one that `predict` wrote, with its sets."""

from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, OptionError, listed
from cvcrc_cli.basics.options import exact
from cvcrc_cli.calibration.tasks.base import Rows, Task
from cvcrc_cli.tables.cells.words import is_text
from cvcrc_cli.tables.names import ESCAPED, Names, folded
from cvcrc_cli.tables.table import Batch, Table
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.feedback import judge, unjudged

_KEPT = "_input"
"""What `predict` adds to the name of an input that is called like one of its own columns."""


class LabelsTable(Table):
    """Undoes what `predict` did to the columns that it copied: escapes, and changes of name."""

    def __init__(self, source: Table, artifact: TrackedArtifact) -> None:
        self._source, self._artifact = source, artifact
        self._titles = {name: name for name in source.names.all}
        self.set_columns = {0: columns} if (columns := self._take_apart_sets()) else {}
        """By band, those that hold the sets as they were issued, if the file has them."""
        for band, alpha in enumerate(artifact.tracker.alphas[1:], 1):
            if (suffix := self._suffix(alpha)) and not source.names.missing(self._named(suffix)):
                self.set_columns[band] = self._named(suffix)
        if list(self.set_columns) == [0] and len(artifact.tracker.alphas) > 1:
            own = f"{float(artifact.rule.alpha):g}"
            self.notes.assume(f"The sets in {self.label} were taken to be those of alpha = {own}.")
        self.names = Names(list(self._titles))

    @property
    def all_set_columns(self) -> list[str]:
        return [name for names in self.set_columns.values() for name in names]

    def judged(self, rows: Rows) -> Floats:
        """The sets that these rows come with. NaN where they have none."""
        task, judged = self._artifact.task, unjudged(self._artifact, len(rows.batch))
        for band, columns in self.set_columns.items():
            present, sets = task.read_sets(rows.batch, columns)
            written, sets = rows.take(present), sets.take(np.flatnonzero(present))
            locate = written.batch.locate
            judged[present, band] = judge(task, self._artifact.loss, written.truth, [sets], locate)[
                :, 0
            ]
        return judged

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def locate(self, place: int) -> str:
        return self._source.locate(place)

    def locate_header(self) -> str:
        return self._source.locate_header()

    def read(self, names: list[str]) -> Iterator[Batch]:
        titles = [self._titles[name] for name in names]
        for batch in self._source.read(list(dict.fromkeys(titles))):
            columns = [_unescaped(batch.cells.column(title)) for title in titles]
            yield Batch(pa.table(columns, names=names), batch.places, self)

    def _take_apart_sets(self) -> list[str]:
        artifact, find = self._artifact, self._source.names.find
        task, needed = artifact.task, Names(artifact.inputs.needed(artifact.task))
        wanted = self._named(suffix := self._suffix(artifact.rule.alpha))
        clashes = [name for name in self._titles if needed.find(name) and is_output(task, name)]
        kept = {name: find(name + _KEPT) for name in clashes}
        from_predict = any(kept.values()) or (
            has_sets(self._source, task, suffix) and not artifact.tracker.history_had_sets
        )
        if any(map(needed.find, wanted)) and not from_predict:
            return []  # They are another tool's intervals.
        if missing := self._source.names.missing(wanted):
            if all(name in missing or task.same_for_any_alpha(name) for name in wanted):
                return []
            raise DataError(
                f"{self.label} has some of predict's columns, and lacks {listed(missing)}.",
                "Keep them all, so that the sets can be read as they were issued, or none.",
            )
        columns = [f"{name} (as issued)" if find(name) in kept else name for name in wanted]
        self._titles |= {
            c: find(name) or name for c, name in zip(columns, wanted, strict=True) if c != name
        }
        self._titles |= {name: title for name, title in kept.items() if title}
        if from_predict and (
            lost := [name for name, title in kept.items() if not title and not suffix]
        ):
            self.notes.warn(
                f"In {self.label}, predict's own {listed(lost)} took the place of the inputs. "
                "The sets are recorded rightly, but less is learned. Predict with --keep-all."
            )
        return columns

    def _named(self, suffix: str) -> list[str]:
        task = self._artifact.task
        return [n if task.same_for_any_alpha(n) else n + suffix for n in task.set_columns]

    def _suffix(self, alpha: Fraction) -> str:
        """Where the file has sets for several alphas, the ending of this one's."""
        start = folded(self._artifact.task.set_columns[0]) + "_"
        for ending in [
            folded(n).removeprefix(start) for n in self._titles if folded(n).startswith(start)
        ]:
            with suppress(OptionError):
                if exact(ending, "") == alpha:
                    return f"_{ending}"
        return ""


def is_output(task: Task[Any], name: str) -> bool:
    return bool(Names([*task.set_columns, *_sizes(task)]).find(name)) or task.same_for_any_alpha(
        name
    )


def has_sets(table: Table, task: Task[Any], suffix: str = "") -> bool:
    """Another tool's intervals may be named as ours are, but come with no column of sizes."""
    return not table.names.missing([name + suffix for name in (task.set_columns[0], *_sizes(task))])


def _sizes(task: Task[Any]) -> list[str]:
    return [f"{entry}_size" for entry in task.entries]


def _unescaped(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if is_text(column.type) and pc.any(pc.starts_with(column, "'")).as_py():
        return pc.replace_substring_regex(column, ESCAPED, r"\1")
    return column
