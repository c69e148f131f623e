"""A chunk's output rows: the copied columns, then the task's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.options import OutputOptions, several
from cvcrc_cli.basics.schema import Kind
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.chunk import Chunk
from cvcrc_cli.calibration.monitoring.unusual import unusual_cells
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.tasks.base import list_array
from cvcrc_cli.tables.cells.words import is_text
from cvcrc_cli.tables.table import Table


def copied_columns(artifact: Artifact, table: Table, options: OutputOptions) -> list[str]:
    """The sequence and the ids under calibration's names, then the kept columns."""
    copied = [
        *filter(None, [artifact.task.sequence_column]),
        *artifact.naming_columns(table),
        *artifact.inputs.ids,
    ]
    copied = list(dict.fromkeys(copied))
    kept = table.names.all if options.keep_all else table.names.select(options.keep, "--keep")
    already = set(map(table.names.find, copied))
    return copied + [name for name in kept if name not in already]


def asked_suffixes(options: OutputOptions) -> list[str]:
    suffixes = [f"_{alpha}".strip() for alpha in several(options.alpha)]
    return suffixes if len(suffixes) > 1 else [""]


@dataclass(frozen=True)
class OutputRows:
    artifact: Artifact
    copied: list[str]
    options: OutputOptions
    typed: bool
    """The output has types, so a number read from text should be written as a number."""
    suffixes: Sequence[str]
    """What the columns of each alpha end in."""

    def __call__(self, issued: Issued) -> pa.Table:
        return self.beside_the_input(issued.predicted.chunk, self.set_columns(issued))

    def set_columns(self, issued: Issued) -> dict[str, pa.Array]:
        task, results = self.artifact.task, dict[str, pa.Array]()
        chunk, raw = issued.predicted.chunk, issued.predicted.raw
        for sets, suffix in zip(issued.by_alpha, self.suffixes, strict=True):
            for name, column in task.columns(chunk.rows, raw, sets, self.options).items():
                results[name if task.same_for_any_alpha(name) else name + suffix] = column
        return results

    def beside_the_input(self, chunk: Chunk, results: dict[str, pa.Array]) -> pa.Table:
        """The copied columns of every row, and then these results of the usable ones."""
        if self.options.unusual:
            results = results | {"unusual": self._unusual_features(chunk)}
        if not chunk.usable.all():
            places = pa.array(np.maximum(np.cumsum(chunk.usable) - 1, 0), mask=~chunk.usable)
            results = {name: column.take(places) for name, column in results.items()}
        numbers = self._numeric_features(chunk) if self.typed and self.copied else {}
        columns: dict[str, pa.Array] = {}
        for name in self.copied:
            column, title = chunk.batch.column(name), name
            if name in numbers and is_text(column.type):
                column = pa.array(chunk.features.values[:, numbers[name]], from_pandas=True)
            while title in results or title in columns or (title != name and title in self.copied):
                title += "_input"
            if title != name:
                chunk.batch.table.notes.warn(
                    f"The input's {quoted(name)} is kept as {quoted(title)}."
                )
            columns[title] = column
        return pa.table(columns | results)

    def _unusual_features(self, chunk: Chunk) -> pa.Array:
        cells = unusual_cells(self.artifact, chunk.features.values)
        names = pa.array([column.name for column in self.artifact.inputs.features], pa.string())
        return list_array(names.take(np.nonzero(cells)[1]), cells.sum(axis=1))

    def _numeric_features(self, chunk: Chunk) -> dict[str | None, int]:
        find, features = chunk.batch.table.names.find, enumerate(self.artifact.inputs.features)
        own_features = chunk.rows.features is not None
        return (
            {} if own_features else {find(c.name): i for i, c in features if c.kind is Kind.NUMBER}
        )
