"""Plausible values for the cells that a new row lacks, borrowed from calibration's rows.

Half of the rows fit a ridge regression of the unknown cells on the known ones, in normal scores.
The other half are donors: those whose estimates lie nearest to a new row's lend it their errors.
As the regression never saw them, the values vary as much as the true one would.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints, rows_by_value
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.models.fitted.preprocessing import MOST_LEVELS

FILLINGS = 8
"""A row is filled in this many ways. These settings were chosen as `benchmarks/gaps.py` says."""
_NEIGHBOURS_OF_A_FILLING = (6, 12)
"""Each stands for from so few to so many donors."""
_SHARE_OF_NEIGHBOURS = 0.4
"""Within those limits, this share of the donors is near enough to a row."""
_FEWEST_ROWS, _MOST_ROWS, _MOST_CELLS = 64, 1_000, 250_000
"""A wide table keeps fewer rows, so that its artifact stays small."""
_MOST_INDICATORS = 300
"""All categories together get about this many columns. Filling a row costs their square."""
_PENALTY = 0.3
"""In rows, for each column of the regression."""
_TIE_BREAKER = 1e-9
"""Equally near donors go by their order, and not by rounding, which varies with the batch."""


@dataclass(frozen=True)
class Donors:
    """Some of calibration's rows, in random order and without their targets."""

    values: Floats
    columns: tuple[Column, ...]
    effects: Floats
    """Roughly what each column of their matrix does to the targets."""
    most_levels: Ints = field(default_factory=lambda: np.array(MOST_LEVELS))
    """One number: how many of a category's levels have a column. Format 4 has the default."""
    never_held_out: bool = False
    """They are among the one model's training rows, so `select` may use them."""

    @classmethod
    def of(cls, features: Features, truth: Floats, task: Task[Any]) -> "Donors":
        """From rows in random order, or in groups. Even steps through them reach many groups."""
        most = np.clip(_MOST_CELLS // len(features.columns), _FEWEST_ROWS, _MOST_ROWS)
        count = min(most, len(features))
        rows = np.arange(count) * len(features) // count
        values, columns = features.values[rows], tuple(c.saved for c in features.columns)
        for index, (whole, saved) in enumerate(zip(features.columns, columns, strict=True)):
            if len(saved.levels) < len(whole.levels):  # A text lends the saved one nearest to it.
                values[:, index] = values[:, index] * len(saved.levels) // len(whole.levels)
        levels = np.array([len(c.levels) * (c.kind is Kind.CATEGORY) for c in columns])
        widths = np.minimum(levels[:, None], np.arange(1, MOST_LEVELS + 1)).sum(axis=0)
        most_levels = np.array(max(np.sum(widths <= _MOST_INDICATORS), 2))
        donors = cls(values, columns, np.zeros(0), most_levels)
        with one_thread_each():
            outcome = _as_one(task.learning_targets(truth[rows]))
            return replace(donors, effects=donors._dual.T @ outcome[: count // 2])

    @property
    def is_sound(self) -> bool:
        """Whether arrays that were loaded fit the columns."""
        values, counts = self.values, self.level_counts
        if values.dtype != np.float64 or values.shape[1:] != counts.shape or not len(values):
            return False
        impossible = (values >= counts) | (np.isfinite(counts) & (values < 0)) | np.isinf(values)
        return self.effects.ndim == 1 and self.most_levels.ndim == 0 and not impossible.any()

    @cached_property
    def level_counts(self) -> Floats:
        return np.array([column.first_unseen for column in self.columns])

    def fillings(self, values: Floats, wanted: Bools) -> Floats:
        """Fillings by rows by features: copies of the rows, with new values in the wanted cells."""
        unknown = np.isnan(values) | (values >= self.level_counts)
        products = self._times_precision(self._matrix(values))
        filled = np.repeat(values[None], FILLINGS, axis=0)
        packed = np.packbits(unknown, axis=1)
        patterns = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        for _, rows in rows_by_value(patterns):
            lacking = unknown[rows[0]]
            filled[:, rows[:, None], np.flatnonzero(lacking)] = self._drawn(products[rows], lacking)
        return np.where(wanted, filled, values)

    def _drawn(self, products: Floats, lacking: Bools) -> Floats:
        """Fillings by rows by the features that all of the rows lack."""
        features, unknown = np.flatnonzero(lacking), np.flatnonzero(lacking[self._sources])
        ours, errors = self._estimates(products, unknown)
        theirs = self._halves[1][:, unknown] - errors
        chosen = _spread_over(_nearest(ours, theirs), errors @ self.effects[unknown])
        drawn = self.values[len(self._halves[0]) :, features][chosen]
        for place, feature in enumerate(features.tolist()):
            known, scores = self._scores[feature]
            if self.columns[feature].kind is not Kind.CATEGORY and len(known):
                column = np.searchsorted(self._sources[unknown], feature)
                wanted = ours[:, column] + errors[chosen, column]
                drawn[..., place] = known[np.searchsorted((scores[1:] + scores[:-1]) / 2, wanted)]
        return drawn

    def _estimates(self, products: Floats, unknown: Ints) -> tuple[Floats, Floats]:
        """The regression's estimates of these rows' unknown columns, and its errors on the donors.

        Both follow from the precision matrix, of which only the unknown columns' block is solved.
        """
        block = np.eye(len(unknown)) - self._halves[0][:, unknown].T @ self._dual[:, unknown]
        inverse = np.linalg.inv(block)
        return -products[:, unknown] @ inverse, self._donors_products[:, unknown] @ inverse

    def _times_precision(self, matrix: Floats) -> Floats:
        return np.asarray(matrix - matrix @ self._halves[0].T @ self._dual)

    @cached_property
    def _donors_products(self) -> Floats:
        return self._times_precision(self._halves[1])

    @cached_property
    def _dual(self) -> Floats:
        """The one system to solve, whose size is the rows' however many columns there are."""
        rows = self._halves[0]
        penalty = _PENALTY * max(rows.shape[1], 1) * np.eye(len(rows))
        return np.asarray(np.linalg.solve(rows @ rows.T + penalty, rows))

    @cached_property
    def _halves(self) -> list[Floats]:
        """The matrix of the rows that fit the regression, and that of the donors."""
        return np.split(self._matrix(self.values), [len(self.values) // 2])

    def _matrix(self, values: Floats) -> Floats:
        """A column of normal scores for each number, and one for each category. Unknown is 0."""
        parts = []
        for column, cells, (known, scores) in zip(
            self.columns, values.T, self._scores, strict=True
        ):
            if column.kind is Kind.CATEGORY:
                part = (cells[:, None] == known) - scores
                parts.append(np.where(cells[:, None] < len(column.levels), 2 * part, 0.0))
            elif len(known):
                parts.append(np.where(np.isnan(cells), 0.0, np.interp(cells, known, scores)))
        return np.column_stack([values[:, :0], *parts])

    @cached_property
    def _sources(self) -> Ints:
        """The feature that each column of the matrix comes from."""
        sizes = np.array([len(known) for known, _ in self._scores])
        widths = np.where(np.isfinite(self.level_counts), sizes, sizes > 0)
        return np.repeat(np.arange(len(widths)), widths)

    @cached_property
    def _scores(self) -> list[tuple[Floats, Floats]]:
        """Each feature's distinct values, with their normal scores or, for categories, shares.

        A text has none, so it takes no part in the regression.
        """
        count, found = len(self.values), []
        by_rank = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)]
        sums = np.append(0.0, np.cumsum(by_rank))
        for column, cells in zip(self.columns, self.values.T, strict=True):
            present = cells[:0] if column.kind is Kind.TEXT else cells[~np.isnan(cells)]
            known, counts = np.unique(present, return_counts=True)
            scores = counts / max(counts.sum(), 1)
            if column.kind is Kind.CATEGORY:
                commonest = np.argsort(-counts, kind="stable")[: int(self.most_levels)]
                known, scores = known[commonest], scores[commonest]
            elif len(known):
                # Equal values share the mean score of their ranks, so the column's mean is 0.
                edges = np.append(0, np.cumsum(counts)) * count // counts.sum()
                scores = np.diff(sums[edges]) / np.diff(edges)
            found.append((known, scores))
        return found


def _nearest(ours: Floats, theirs: Floats) -> Ints:
    """For each of our rows, those of theirs that lie nearest, in the order that they have."""
    each = np.clip(round(_SHARE_OF_NEIGHBOURS * len(theirs) / FILLINGS), *_NEIGHBOURS_OF_A_FILLING)
    count = min(each * FILLINGS, len(theirs))
    distances = ours @ (-2 * theirs.T)
    distances += (theirs**2).sum(axis=1) + _TIE_BREAKER * np.arange(len(theirs))
    return np.sort(np.argpartition(distances, count - 1, axis=1)[:, :count], axis=1)


def _spread_over(neighbours: Ints, effects: Floats) -> Ints:
    """Fillings by rows: neighbours at even steps from the lowest effect to the highest."""
    order = np.argsort(effects[neighbours], axis=1, kind="stable")
    middles = (2 * np.arange(FILLINGS) + 1) * neighbours.shape[1] // (2 * FILLINGS)
    return np.take_along_axis(neighbours, order[:, middles], axis=1).T


def _as_one(targets: Floats) -> Floats:
    """One number for each row: the first principal component of its targets' ranks."""
    ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in targets.T])
    centred = ranks - ranks.mean(axis=0)
    return np.asarray(np.linalg.svd(centred, full_matrices=False)[0][:, 0])
