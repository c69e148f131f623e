"""Kernel ridge regression with a Laplace kernel, without any given rows, from one decomposition.

With A the inverse of the whole table's penalised kernel matrix, that of the training rows alone is
A - A[:, h] A[h, h]⁻¹ A[h, :], for held-out rows h. Their targets are never read. Their features
cancel but for rounding, which stays small because the kernel is bounded and the penalty positive.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.blend.encoding import Encoding, Step
from cvcrc_cli.models.fitted.blend.laplace import LaplaceSum, Metric, Points
from cvcrc_cli.models.learners.smoothing.columns import Columns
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


@dataclass(frozen=True)
class _Decomposition:
    vectors: Floats
    inverses: Floats
    """Penalties by eigenvalues."""
    diagonals: Floats
    """Of A, as penalties by rows."""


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
        parts = self._decomposed(
            columns.encoding.recipes[numbers].tobytes(), tuple(categories.tolist()), rate
        )
        held_out = np.delete(np.arange(len(self._table)), rows)
        means, outputs = targets.mean(axis=0), targets.shape[1]
        centred = np.zeros((len(self._table), outputs))
        centred[rows] = targets - means

        # One product gives A times the targets, and A's held-out columns, for every penalty.
        rotated = np.vstack([centred.T @ parts.vectors, parts.vectors[held_out]])
        scaled = (parts.inverses[:, None] * rotated).reshape(-1, len(centred))
        products = (scaled @ parts.vectors.T).reshape(len(parts.inverses), -1, len(centred))
        duals, across = products[:, :outputs], products[:, outputs:]
        removal = np.linalg.inv(across[:, :, held_out]) @ across
        duals = (duals - duals[:, :, held_out] @ removal).swapaxes(1, 2)[:, rows]

        diagonals = (parts.diagonals - (across * removal).sum(axis=1))[:, rows]
        residuals = duals / diagonals[..., None]
        for block in leave_one_out.blocks:
            members, vectors = rows[block], parts.vectors[rows[block]]
            for penalty, inverse in enumerate(parts.inverses):
                among = (vectors * inverse) @ vectors.swapaxes(1, 2)
                among -= across[penalty].T[members] @ removal[penalty].T[members].swapaxes(1, 2)
                residuals[penalty, block] = np.linalg.solve(among, duals[penalty, block])

        freedoms = len(rows) - _PENALTIES.values * diagonals.sum(axis=1)
        shares = _PENALTIES.shares(leave_one_out.errors(residuals), freedoms, len(rows))
        dual = (shares * duals).sum(axis=0)
        weights = np.zeros((outputs, len(centred)), dtype=np.float32)
        weights[:, rows] = dual.T
        metric = Metric(numbers, categories, _MISMATCH, rate)
        intercepts = means + _INTERCEPT * dual.sum(axis=0)
        model = LaplaceSum(metric, self._support, self._stride, weights, intercepts)
        return model, targets - (shares * residuals).sum(axis=0)

    def _decompose(
        self, recipes: bytes, categories: tuple[int, ...], rate: float
    ) -> _Decomposition:
        encoding = Encoding(np.frombuffer(recipes).reshape(-1, len(Step)))
        metric = Metric(np.arange(len(encoding)), np.array(categories), _MISMATCH, rate)
        points = Points(self._table, encoding.matrix(self._table))
        eigenvalues, vectors = np.linalg.eigh(metric.between(points, points) + _INTERCEPT)
        inverses = 1 / (eigenvalues + _PENALTIES.values[:, None])
        return _Decomposition(vectors, inverses, inverses @ (vectors**2).T)
