"""Whether new rows still resemble the calibration rows, from counts alone.

Each column is reduced to a few yes/no questions: is it missing, is it at most this quantile, is
it this level. A column has moved when some question's share has changed both surely and by a lot.
"""

import math
from typing import Any

import numpy as np

from cvcrc_cli.artifact.contents import DriftSummary
from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.errors import quoted
from cvcrc_cli.schema import Column, Features, Kind

FALSE_ALARM_RATE = 0.005
"""For a whole batch. Half of the 1% that is promised, as the questions are chosen from data."""
SMALLEST_EFFECT = 0.15
"""A change in share. A normal column reaches it by shifting 0.4 standard deviations."""

_QUANTILES = np.linspace(0.05, 0.95, 19)
_MOST_LEVELS = 20
_FEWEST_ROWS_OF_A_LEVEL = 5
_SUMMARISED_ROWS = 50_000


def summarise(features: Features, rows_per_unit: float) -> DriftSummary:
    sample = features.take(slice(_SUMMARISED_ROWS))
    marks = tuple(map(_marks, sample.columns, sample.values.T))
    return DriftSummary(len(sample), rows_per_unit, marks, tuple(count(marks, sample).tolist()))


def same_rows(summary: DriftSummary, counts: Ints, rows: int) -> bool:
    """Whether these are the rows that were summarised. A few counts could agree by chance."""
    enough = len(summary.counts) >= 12
    return enough and rows == summary.rows and np.array_equal(counts, summary.counts)


def moved_columns(
    summary: DriftSummary, columns: tuple[Column, ...], counts: Ints, rows: int
) -> list[dict[str, Any]]:
    """The columns that moved, each with its largest sure change."""
    moved, start = [], 0
    for column, marks in zip(columns if rows else (), summary.marks, strict=False):
        questions = _questions(column, marks)
        chance = FALSE_ALARM_RATE / (2 * len(questions) * len(columns))
        changes = []
        for index, question in enumerate(questions, start):
            before, now = summary.counts[index] / summary.rows, int(counts[index]) / rows
            if abs(now - before) >= SMALLEST_EFFECT and _tail(summary, before, now, rows) < chance:
                changes.append((abs(now - before), question, before, now))
        if changes:
            _, question, before, now = max(changes)
            moved.append({"column": column.name, "what": question, "before": before, "now": now})
        start += len(questions)
    return moved


def _tail(summary: DriftSummary, before: float, now: float, rows: int) -> float:
    old, new = (max(round(size / summary.rows_per_unit), 1) for size in (summary.rows, rows))
    if now < before:
        before, now = 1 - before, 1 - now
    return _fisher_tail(round(now * new), new, round(before * old), old)


def _marks(column: Column, values: Floats) -> tuple[float, ...]:
    present = values[~np.isnan(values)]
    if column.kind is Kind.TIME or not len(present):  # New rows are bound to have later dates.
        return ()
    if column.kind is not Kind.CATEGORY:
        return tuple(np.unique(np.quantile(present, _QUANTILES, method="lower")).tolist())
    counts = np.bincount(present.astype(np.int64))
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return tuple(float(level) for level in commonest if counts[level] >= _FEWEST_ROWS_OF_A_LEVEL)


def _questions(column: Column, marks: tuple[float, ...]) -> list[str]:
    if column.kind is Kind.CATEGORY:
        levels = [quoted(column.levels[int(mark)]) for mark in marks]
        return ["missing", *levels, "rare or unseen"]
    return ["missing", *(f"at most {mark:.6g}" for mark in marks)]


def count(marks: tuple[tuple[float, ...], ...], features: Features) -> Ints:
    """The counts of several batches add up."""
    counts: list[Any] = []
    ordered = np.array(features.values.T, order="C")
    ordered.sort(axis=1)
    for column, own, values in zip(features.columns, marks, ordered, strict=True):
        present = int(np.searchsorted(values, np.inf))  # NaN sorts last.
        answers = np.searchsorted(values, own, side="right")
        if column.kind is Kind.CATEGORY:
            answers -= np.searchsorted(values, own)
            answers = np.append(answers, present - answers.sum())
        counts += [len(values) - present, *answers]
    return np.array(counts, dtype=np.int64)


def _fisher_tail(hits: int, rows: int, other_hits: int, other_rows: int) -> float:
    """An upper bound on the chance that, of all the hits, this many or more fall in `rows`."""

    def log_choices(count: int, chosen: int) -> float:
        return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)

    exactly = log_choices(rows, hits) + log_choices(other_rows, other_hits)
    exactly -= log_choices(rows + other_rows, hits + other_hits)
    # Each further term shrinks by at least this ratio, so a geometric series bounds the tail.
    ratio = (rows - hits) * other_hits / ((hits + 1) * (other_rows - other_hits + 1))
    return math.exp(exactly) / (1 - ratio) if ratio < 1 else 1.0
