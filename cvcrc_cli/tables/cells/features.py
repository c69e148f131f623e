"""Applying the types fixed at calibration to a later batch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import Column, Features, Kind, Spelling
from cvcrc_cli.tables.cells.date_formats import COMPACT
from cvcrc_cli.tables.cells.dates import read_times
from cvcrc_cli.tables.cells.numbers import read_numbers
from cvcrc_cli.tables.cells.periods import PERIODS
from cvcrc_cli.tables.cells.words import match_cells, read_booleans, read_words
from cvcrc_cli.tables.table import Batch, Table


def side_by_side(columns: Sequence[Floats], rows: int) -> Floats:
    """Columns as one row-major matrix, copied in blocks that stay in the processor's cache."""
    matrix = np.empty((rows, len(columns)))
    step = max(2**16 // max(len(columns), 1), 256)
    for start in range(0, rows if columns else 0, step):
        matrix[start : start + step] = np.array([c[start : start + step] for c in columns]).T
    return matrix


def read_features(batch: Batch, columns: Sequence[Column]) -> Features:
    """A level that calibration never saw is added after the known ones."""
    typed = [_read(batch, column) for column in columns]
    values = side_by_side([values for _, values in typed], len(batch))
    original = batch.original([column.name for column in columns])
    return Features(values, tuple(column for column, _ in typed), original)


def read_predictions(batch: Batch, columns: Sequence[Column], probabilities: bool) -> Features:
    """Another model's predictions. Nothing can stand in for a missing one."""
    batch.table.gapless.update(column.name for column in columns)
    features = read_features(batch, columns)
    for column, values in zip(columns, features.values.T, strict=True):
        bad = ~((values >= 0) & (values <= 1)) if probabilities else np.isnan(values)
        if bad.any():
            wanted = "a probability from 0 to 1" if probabilities else "a prediction"
            raise batch.complaint(
                column.name, bad, f"where {wanted} belongs", "Correct it or remove the row."
            )
    return features


def may_be_absent(table: Table, column: Column) -> bool:
    """Releases up to 0.2 left out a column of periods, so their scripts need not supply it."""
    spelling = table.recorded.spellings.get(column.name, Spelling())
    return spelling.date_format in (*PERIODS, COMPACT) and not table.names.find(column.name)


def _read(batch: Batch, column: Column) -> tuple[Column, Floats]:
    if may_be_absent(batch.table, column):
        batch.table.notes.warn(
            f"{batch.table.label} lacks {quoted(column.name)}, which the model uses, so the "
            f"guarantee may not hold. Add it, or calibrate with --ignore {quoted(column.name)}."
        )
        return column, np.full(len(batch), np.nan)
    match column.kind:
        case Kind.NUMBER:
            return column, read_numbers(batch, column.name, is_feature=True)
        case Kind.BOOLEAN:
            return column, read_booleans(batch, column.name)
        case Kind.TIME:
            return column, read_times(batch, column.name, is_feature=True).values
    words = read_words(batch, column.name)
    codes: Ints
    if column.kind is Kind.TEXT:  # Texts that differ in any way stay apart.
        known = {text: code for code, text in enumerate(column.levels)}
        codes = np.array([known.get(text, len(known)) for text in words.distinct], dtype=np.int64)
    else:
        codes = match_cells(batch, words, column.levels)
    unseen = np.flatnonzero(codes == len(column.levels))
    codes[unseen] = len(column.levels) + np.arange(len(unseen))
    levels = (*column.levels, *(words.distinct[index] for index in unseen))
    return replace(column, levels=levels), words.lookup(codes, np.nan)
