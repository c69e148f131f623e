"""Kernel ridge regression with a Laplace kernel. Folds with one encoding share a decomposition."""

from functools import lru_cache

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.blend.encoding import Encoding, Step
from cvcrc_cli.models.fitted.blend.laplace import LaplaceSum, Metric, Points
from cvcrc_cli.models.learners.smoothing.columns import Columns
from cvcrc_cli.models.learners.smoothing.kernel_ridge import KernelRidge
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties

_RATE = 0.35
"""For distances that average about 1."""
_MISMATCH = 1.5
"""Two levels are this many deviations of a number apart."""
_PENALTIES = Penalties(np.logspace(-3, 1, 9), sharpness=35.0, charge=2.5)
_INTERCEPT = 10.0
"""A constant in the kernel, which leaves the mean nearly free."""
_MOST_FEATURES = 128
"""Of a wider table, evenly spaced ones, to bound the time and the size."""
_KEPT_DECOMPOSITIONS = 8


class LaplaceSolver:
    def __init__(self, table: Features) -> None:
        self._table, self._stride = table, max(-(-len(table.columns) // _MOST_FEATURES), 1)
        self._support = np.ascontiguousarray(table.values[:, :: self._stride])
        self._decomposed = lru_cache(_KEPT_DECOMPOSITIONS)(self._decompose)

    def fit(
        self, rows: Ints, columns: Columns, targets: Floats, leave_one_out: LeaveOneOut
    ) -> tuple[LaplaceSum, Floats]:
        """The model of these rows of the table, and their leave-one-out predictions."""
        read = columns.sources % self._stride == 0
        numbers = columns.plain[read & ~columns.levels]
        categories = np.unique(columns.sources[read & columns.levels])
        rate = _RATE / max(len(numbers) + _MISMATCH * len(categories), 1)
        ridge = self._decomposed(
            columns.encoding.recipes[numbers].tobytes(), tuple(categories.tolist()), rate
        )
        means = targets.mean(axis=0)
        dual, residuals = ridge.fit(rows, targets - means, leave_one_out)
        weights = np.zeros((targets.shape[1], len(self._table)), dtype=np.float32)
        weights[:, rows] = dual.T
        metric = Metric(numbers, categories, _MISMATCH, rate)
        intercepts = means + _INTERCEPT * dual.sum(axis=0)
        model = LaplaceSum(metric, self._support, self._stride, weights, intercepts)
        return model, targets - residuals

    def _decompose(self, recipes: bytes, categories: tuple[int, ...], rate: float) -> KernelRidge:
        encoding = Encoding(np.frombuffer(recipes).reshape(-1, len(Step)))
        metric = Metric(np.arange(len(encoding)), np.array(categories), _MISMATCH, rate)
        points = Points(self._table, encoding.matrix(self._table))
        return KernelRidge(metric.between(points, points) + _INTERCEPT, _PENALTIES)
