"""Whether new rows still resemble the calibration rows, from counts alone.

Each column is reduced to a few yes/no questions: is it missing, is it at most this quantile, is
it this level. A column has moved when some question's share has changed both surely and by a lot.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints, take_rows
from cvcrc_cli.basics.errors import quoted
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.calibration.artifact import BinCounts, CutPoints, DriftSummary
from cvcrc_cli.calibration.monitoring.dates import date_ranges
from cvcrc_cli.calibration.monitoring.extents import extents_of

FALSE_ALARM_RATE = 0.005
"""For a whole batch. Half of the 1% that is guaranteed, as the questions are chosen from data."""
SMALLEST_EFFECT = 0.15
"""A change in share. A normal column reaches it by shifting 0.4 standard deviations."""

_QUANTILES = np.linspace(0.05, 0.95, 19)
_MOST_LEVELS = 20
_FEWEST_ROWS_OF_A_LEVEL = 5
_SHARE_OF_A_SPIKE = 0.05
_SUMMARISED_ROWS = 50_000
_SAMPLED_GROUPS = 5_000
_TELLING_COUNTS = 12
"""Fewer counts could agree by chance, and fewer different ones could nearly agree."""
_DRAWN_BINS = 6
_FEW_DIGITS = 10_000
"""Smaller numbers, such as years, need no separator."""


@dataclass(frozen=True)
class GroupSample:
    """One random row of each of some random groups. These rows are independent."""

    groups: Hashes
    draws: Hashes
    """A group is stood for by its row with the lowest."""
    features: Features

    def thinned(self) -> "GroupSample":
        order = np.lexsort([self.draws, self.groups])
        kept = order[np.unique(self.groups[order], return_index=True)[1][:_SAMPLED_GROUPS]]
        return take_rows(self, kept)

    def joined(self, other: "GroupSample") -> "GroupSample":
        values = np.vstack([self.features.values, other.features.values])
        groups, draws = np.append(self.groups, other.groups), np.append(self.draws, other.draws)
        return GroupSample(groups, draws, Features(values, self.features.columns)).thinned()


def summarise(
    features: Features, rows_per_unit: float, of_groups: Features | None, groups: Ints | None = None
) -> DriftSummary:
    """The rows must be in random order. `of_groups` is one random row of each group."""
    sample = features.take(slice(_SUMMARISED_ROWS))
    cut_points = tuple(map(_cut_points, sample.columns, sample.values.T))

    def answers(rows: Features) -> BinCounts:
        return BinCounts(len(rows), tuple(count(cut_points, rows).tolist()))

    by_group = None if of_groups is None else answers(of_groups)
    dates, extents = date_ranges(features), extents_of(features, sample, groups)
    return DriftSummary(cut_points, answers(sample), rows_per_unit, by_group, dates, extents)


def count(cut_points: tuple[CutPoints, ...], features: Features) -> Ints:
    """The answers to every column's questions. The counts of several batches add up."""
    counts: list[Any] = []
    ordered = np.array(features.values.T, order="C")
    ordered.sort(axis=1)
    for column, cuts, values in zip(features.columns, cut_points, ordered, strict=True):
        present = int(np.searchsorted(values, np.inf))  # NaN sorts last.
        answers = np.searchsorted(values, cuts.values, side="right")
        if column.kind is Kind.CATEGORY:
            answers -= np.searchsorted(values, cuts.values)
            answers = np.append(answers, present - answers.sum())
        counts += [len(values) - present, *answers, *np.searchsorted(values, cuts.spikes)]
    return np.array(counts, dtype=np.int64)


def same_rows(summary: DriftSummary, now: BinCounts) -> bool:
    """Whether these are the rows that were summarised, but for a few that were edited since.

    Other rows' counts would differ by about the square root of their number.
    """
    before = summary.of_rows
    if len(now.counts) < _TELLING_COUNTS:
        return False
    edits = max(math.isqrt(before.rows) // 10, 1) * (len(set(before.counts)) >= _TELLING_COUNTS)
    changes = np.subtract([now.rows, *now.counts], [before.rows, *before.counts])
    return bool(np.abs(changes).max() <= edits)


def moved_columns(
    summary: DriftSummary, columns: tuple[Column, ...], now: BinCounts, groups: GroupSample | None
) -> list[dict[str, Any]]:
    """The columns that moved, each with its largest sure change."""
    before, per_unit = summary.of_rows, summary.rows_per_unit
    if groups and summary.of_groups:
        counts = count(summary.cut_points, groups.features)
        before, per_unit = summary.of_groups, 1.0
        now = BinCounts(len(groups.features), tuple(counts.tolist()))
    if not now.rows:
        return []
    old_units, new_units = (max(round(side.rows / per_unit), 1) for side in (before, now))
    moved, start = [], 0
    for column, cut_points in zip(columns, summary.cut_points, strict=True):
        questions = _questions(column, cut_points)
        chance = FALSE_ALARM_RATE / (2 * len(questions) * len(columns))
        changes, span = [], slice(start, start + len(questions))
        for index, question in enumerate(questions, start):
            old, new = before.counts[index] / before.rows, now.counts[index] / now.rows
            usual = old
            if column.kind is Kind.CATEGORY and index == span.stop - 1 and new > old:
                usual = min(old + _luck(before.counts[span], per_unit) / before.rows, new)
            is_large = abs(new - old) >= SMALLEST_EFFECT
            if is_large and chance_of_change(usual, old_units, new, new_units) < chance:
                # New gaps take their share from every other answer, so they count double.
                changes.append((abs(new - old) * (2 if index == start else 1), question, old, new))
        if changes:
            _, question, old, new = max(changes)
            moved.append(
                {"column": column.name, "what": question, "before": old, "now": new}
                | {"shares": _shares(column, cut_points, [before, now], span)}
            )
        start += len(questions)
    return moved


def _luck(counts: tuple[int, ...], rows_per_unit: float) -> float:
    """How many rows the commonest levels may owe to luck, and so will lose to the rare ones.

    They were chosen for their high counts, each of which is off by about its square root. The
    rare levels are taken to have been short of at most as many rows as they had.
    """
    _missing, *commonest, rare = counts
    return min(sum(math.sqrt(count * rows_per_unit) for count in commonest), rare)


def _cut_points(column: Column, values: Floats) -> CutPoints:
    present = values[~np.isnan(values)]
    # New rows are bound to have later dates, and other texts.
    if column.kind in (Kind.TIME, Kind.TEXT) or not len(present):
        return CutPoints(())
    if column.kind is not Kind.CATEGORY:
        lowest, *others = np.unique(np.quantile(present, _QUANTILES, method="lower")).tolist()
        many = max(_SHARE_OF_A_SPIKE * len(present), 2)
        spikes = [point for point in others if np.count_nonzero(present == point) >= many]
        return CutPoints((lowest, *others), (lowest, *spikes))
    counts = np.bincount(present.astype(np.int64))
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return CutPoints(tuple(float(c) for c in commonest if counts[c] >= _FEWEST_ROWS_OF_A_LEVEL))


def _questions(column: Column, cut_points: CutPoints) -> list[str]:
    if column.kind is Kind.CATEGORY:
        levels = [quoted(column.levels[int(point)]) for point in cut_points.values]
        return ["missing", *levels, "rare or unseen"]
    if column.kind is Kind.BOOLEAN:
        at_most = ["present" if point else "no" for point in cut_points.values]
        return ["missing", *at_most, *("no" for _ in cut_points.spikes)]
    at_most = [f"at most {point:.6g}" for point in cut_points.values]
    return ["missing", *at_most, *(f"below {point:.6g}" for point in cut_points.spikes)]


def _shares(
    column: Column, cut_points: CutPoints, answers: list[BinCounts], span: slice
) -> list[dict[str, Any]]:
    """A few bins that hold every row between them, with their shares before and now."""
    shares = np.array([np.array(one.counts[span]) / one.rows for one in answers])
    missing, asked = shares[:, 0], shares[:, 1 : 1 + len(cut_points.values)]
    if column.kind is Kind.CATEGORY:
        shown = np.sort(np.argsort(-asked.max(axis=0), kind="stable")[:_DRAWN_BINS])
        bins = {quoted(column.levels[int(cut_points.values[i])]): asked[:, i] for i in shown}
        rest = "others"
    elif column.kind is Kind.BOOLEAN and cut_points.values:
        noes = np.equal(_questions(column, cut_points), "no")
        bins, rest = {"no": shares[:, noes].max(axis=1)}, "yes"
    else:
        shown = np.unique(
            np.linspace(0, len(cut_points.values) - 1, _DRAWN_BINS).round().astype(int)
        )
        shown = shown if cut_points.values else shown[:0]
        style = ",.10g" if max(cut_points.values, default=0) >= _FEW_DIGITS else ".6g"
        edges = [format(cut_points.values[index], style) for index in shown]
        names = [*(f"up to {edge}" for edge in edges[:1]), *map(" to ".join, pairwise(edges))]
        bins = dict(zip(names, np.diff(asked[:, shown], prepend=0).T, strict=True))
        rest = f"over {edges[-1]}" if edges else "present"
    bins |= {rest: 1 - missing - sum(bins.values()), "missing": missing}
    return [
        {"bin": name, "before": max(float(old), 0.0), "now": max(float(new), 0.0)}
        for name, (old, new) in bins.items()
        if max(old, new) > 1e-9
    ]


def chance_of_change(old: float, old_units: int, new: float, new_units: int) -> float:
    """The chance of so large a change of share, in its direction, if nothing has moved."""
    if new < old:
        old, new = 1 - old, 1 - new
    return _fisher_tail(round(new * new_units), new_units, round(old * old_units), old_units)


def _fisher_tail(hits: int, rows: int, other_hits: int, other_rows: int) -> float:
    """An upper bound on the chance that, of all the hits, this many or more fall in `rows`."""

    def log_choices(count: int, chosen: int) -> float:
        return math.lgamma(count + 1) - math.lgamma(chosen + 1) - math.lgamma(count - chosen + 1)

    exactly = log_choices(rows, hits) + log_choices(other_rows, other_hits)
    exactly -= log_choices(rows + other_rows, hits + other_hits)
    # Each further term shrinks by at least this ratio, so a geometric series bounds the tail.
    ratio = (rows - hits) * other_hits / ((hits + 1) * (other_rows - other_hits + 1))
    return math.exp(exactly) / (1 - ratio) if ratio < 1 else 1.0
