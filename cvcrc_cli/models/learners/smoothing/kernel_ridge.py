"""Kernel ridge regression without any given rows of a table, from one decomposition.

With A the inverse of the whole table's penalised kernel matrix, that of the training rows alone is
A - A[:, h] A[h, h]⁻¹ A[h, :], for held-out rows h. Their targets are never read. Their features
cancel but for rounding, which stays small because the kernel is bounded and the penalty positive.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties


class KernelRidge:
    def __init__(self, kernel: Floats, penalties: Penalties) -> None:
        eigenvalues, self._vectors = np.linalg.eigh(kernel)
        self._penalties, self._inverses = penalties, 1 / (eigenvalues + penalties.values[:, None])
        self._diagonals = self._inverses @ (self._vectors**2).T  # Of A, as penalties by rows.

    def fit(self, rows: Ints, centred: Floats, leave_one_out: LeaveOneOut) -> tuple[Floats, Floats]:
        """The weights of these rows of the table, and their leave-one-out residuals."""
        vectors, inverses, outputs = self._vectors, self._inverses, centred.shape[1]
        held_out = np.delete(np.arange(len(vectors)), rows)
        targets = np.zeros((len(vectors), outputs))
        targets[rows] = centred

        # One product gives A times the targets, and A's held-out columns, for every penalty.
        rotated = np.vstack([targets.T @ vectors, vectors[held_out]])
        scaled = (inverses[:, None] * rotated).reshape(-1, len(vectors))
        products = (scaled @ vectors.T).reshape(len(inverses), -1, len(vectors))
        duals, across = products[:, :outputs], products[:, outputs:]
        removal = np.linalg.inv(across[:, :, held_out]) @ across
        duals = (duals - duals[:, :, held_out] @ removal).take(rows, axis=2).swapaxes(1, 2)

        diagonals = (self._diagonals - (across * removal).sum(axis=1)).take(rows, axis=1)
        residuals = duals / diagonals[..., None]
        for block in leave_one_out.blocks:
            members, theirs = rows[block], vectors[rows[block]]
            for penalty, inverse in enumerate(inverses):
                among = (theirs * inverse) @ theirs.swapaxes(1, 2)
                among -= across[penalty].T[members] @ removal[penalty].T[members].swapaxes(1, 2)
                residuals[penalty, block] = np.linalg.solve(among, duals[penalty, block])

        freedoms = len(rows) - self._penalties.values * diagonals.sum(axis=1)
        shares = self._penalties.shares(leave_one_out.errors(residuals), freedoms, len(rows))
        return (shares * duals).sum(axis=0), (shares * residuals).sum(axis=0)
