"""Sums of Laplace kernels, exp(-rate * Manhattan distance), around stored rows.

Like a forest of random trees, this kernel follows steps and local detail. Unlike one, it is linear
in the targets, and changes little when a row is left out.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.blend.encoding import Encoding


@dataclass(frozen=True)
class Metric:
    columns: Ints
    """Of the encoding."""
    categories: Ints
    """Of the features. They are compared as they are, so no list of levels tells of a row."""
    mismatch: float
    """The distance between two levels."""
    rate: float

    def between(self, support: "Points", rows: "Points") -> Floats:
        """The kernel, as support by rows."""
        return np.asarray(np.exp(-self.rate * self.distances(support, rows)))

    def distances(self, support: "Points", rows: "Points") -> Floats:
        shape = len(support.features), len(rows.features)
        mismatches = np.zeros(shape, dtype=np.min_scalar_type(len(self.categories)))
        for category in self.categories:
            mismatches += (support.levels(category)[:, None] != rows.levels(category)).view("u1")
        return support.distances(rows, self.columns, self.mismatch * mismatches)


class Points:
    """Rows, with their columns' long tails pulled in."""

    def __init__(self, features: Features, matrix: Floats) -> None:
        self.features, self._matrix = features, np.arcsinh(matrix)

    def levels(self, category: int) -> Ints:
        return np.fmax(self.features.values[:, category], -1).astype(np.int32)

    def distances(self, rows: "Points", columns: Iterable[int], total: Floats) -> Floats:
        """Add those in these columns to `total`, which is these points by the rows."""
        step = np.empty_like(total)
        for column in columns:
            ours, theirs = self._matrix[column], rows._matrix[column]
            total += np.abs(np.subtract(ours[:, None], theirs, out=step), out=step)
        return total


@dataclass(frozen=True)
class LaplaceSum:
    metric: Metric
    support: Floats
    """The features of the whole table, which all folds share. A held-out row has no weight."""
    stride: int
    """The support has only every so many features, which are all that the metric reads."""
    weights: Floats
    """Outputs by rows of the support."""
    intercepts: Floats


class SharedLaplaceSums:
    """One sum of each model, all on one support. Each distinct kernel is computed once."""

    def __init__(
        self, sums: Sequence[LaplaceSum], encoding: Encoding, places: Sequence[Ints]
    ) -> None:
        support = Features(np.repeat(sums[0].support, sums[0].stride, axis=1), ())
        self._support = Points(support, encoding.matrix(support))
        self._intercepts = np.array([one.intercepts for one in sums])[..., None]
        alike, metrics = defaultdict(list), {}
        for model, (one, place) in enumerate(zip(sums, places, strict=True)):
            metric, columns = one.metric, place[one.metric.columns]
            key = (columns.tobytes(), metric.categories.tobytes(), metric.mismatch, metric.rate)
            metrics[key] = Metric(columns, metric.categories, metric.mismatch, metric.rate)
            alike[key].append(model)
        self._groups = [
            (metrics[key], models, np.vstack([sums[m].weights for m in models], dtype=float))
            for key, models in sorted(alike.items(), key=lambda item: -len(item[1]))
        ]

    def predict(self, rows: Points) -> Floats:
        """Models by outputs by rows."""
        sums = np.empty((*self._intercepts.shape[:2], len(rows.features)))
        usual = self._groups[0][0]
        distances = usual.distances(self._support, rows)
        for metric, models, weights in self._groups:
            kernel = -metric.rate * self._amended(distances, usual, metric, rows)
            np.exp(kernel, out=kernel)
            sums[models] = (weights @ kernel).reshape(len(models), *sums.shape[1:])
        return sums + self._intercepts

    def _amended(self, distances: Floats, usual: Metric, metric: Metric, rows: Points) -> Floats:
        """Another metric's distances. It differs from the usual one in a column or two."""
        if metric is usual:
            return distances
        if metric.mismatch != usual.mismatch or list(metric.categories) != list(usual.categories):
            return metric.distances(self._support, rows)
        had, has = set(usual.columns.tolist()), set(metric.columns.tolist())
        without = self._support.distances(rows, sorted(had - has), -distances)
        return self._support.distances(rows, sorted(has - had), -without)
