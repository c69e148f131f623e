"""Ridge regression on a text's hashed pieces: exact for a small table, and iterative beyond."""

from functools import lru_cache
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.models.fitted.effects import Effect, TextEffect
from cvcrc_cli.models.fitted.pieces import packed, pieces_of, pieces_of_packed
from cvcrc_cli.models.learners.base import TrainingSet
from cvcrc_cli.models.learners.effects.levels import sums_by
from cvcrc_cli.models.learners.smoothing.kernel_ridge import KernelRidge
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties

_PENALTIES = Penalties(np.logspace(-2, 2, 9), sharpness=60.0, charge=2.5)
_MOST_EXACT_ROWS = 1_200
"""This covers every table whose folds `auto` fits at once."""
_MOST_SAVED_TEXTS = 2_000
"""Up to this many distinct texts, a model has a weight for each. Beyond, it has one per bucket."""
_PARTS, _STEPS = 6, 30
"""The iterative fit leaves out each of so many parts of the rows, and takes so many steps."""
_MOST_CELLS = 2**25
"""This bounds the vectors that it keeps at once."""


class TextRidge:
    """One text column of a table, prepared once for any of its rows and any targets."""

    def __init__(self, table: TrainingSet, source: int) -> None:
        texts = (*table.features.columns[source].levels, "")
        self._source, self._seeds = source, table.row_seeds
        self._codes = np.fmin(table.features.values[:, source], len(texts) - 1).astype(np.int64)
        self._packed = self._exact = kernel = None
        if len(texts) <= _MOST_SAVED_TEXTS:
            self._packed, self._pieces, kernel = _of_few(texts)
        else:
            self._pieces = pieces_of(texts)
        if len(table) <= _MOST_EXACT_ROWS:
            if kernel is None:
                own = self._pieces[self._codes]
                self._exact = KernelRidge((own @ own.T).toarray(), _PENALTIES)
            else:
                self._exact = KernelRidge(kernel[np.ix_(self._codes, self._codes)], _PENALTIES)

    def fit(
        self, rows: Ints, leave_one_out: LeaveOneOut, residuals: Floats
    ) -> tuple[Effect, Floats]:
        """The effect of these rows of the table, and its out-of-sample values for them."""
        if self._exact:
            duals, left = self._exact.fit(rows, residuals, leave_one_out)
        else:
            matrix = self._pieces[self._codes[rows]]
            duals, left = _iterated(matrix, self._seeds[rows], residuals, leave_one_out)
        weights = sums_by(self._codes[rows], duals, self._pieces.shape[0])
        weights = self._pieces.T @ weights if self._packed is None else weights
        return TextEffect(self._source, weights.astype(np.float32), self._packed), residuals - left


@lru_cache(4)
def _of_few(texts: tuple[str, ...]) -> tuple[Ints, Any, Floats]:
    """The packed texts, their pieces and their kernel, which are the same for every fold."""
    saved = packed(texts)
    by_bucket = pieces_of_packed(saved.tobytes())
    pieces = by_bucket.T.tocsr()
    return saved, pieces, (pieces @ by_bucket).toarray()


def _iterated(
    matrix: Any, seeds: Hashes, targets: Floats, leave_one_out: LeaveOneOut
) -> tuple[Floats, Floats]:
    """The rows' weights and their out-of-sample residuals, as `KernelRidge.fit` gives them."""
    rows, outputs = targets.shape
    matrix = matrix[:, np.unique(matrix.indices)]
    # The last fit leaves nothing out.
    trains = (seeds[:, None] >> np.uint64(16)) % np.uint64(_PARTS) != np.arange(_PARTS + 1)
    duals, residuals = np.zeros((2, len(_PENALTIES.values), rows, outputs), dtype=np.float32)
    residuals += targets
    fits = np.arange((_PARTS + 1) * outputs)
    for some in np.array_split(fits, min(-(-len(fits) * _STEPS * rows // _MOST_CELLS), len(fits))):
        parts, columns = np.divmod(some, outputs)
        solved = _lanczos(matrix, targets[:, columns], trains[:, parts])
        for part, column, own in zip(parts, columns, solved, strict=True):
            if part == _PARTS:
                duals[..., column] = own
            else:
                residuals[..., column] -= own * ~trains[:, part]
    shares = _PENALTIES.shares(leave_one_out.errors(residuals), np.zeros(len(duals)), rows)
    return (shares * duals).sum(axis=0), (shares * residuals).sum(axis=0)


def _lanczos(matrix: Any, targets: Floats, trains: Bools) -> Floats:
    """Fits by penalties by rows: the weight of a row that trains, and the prediction of any other.

    Each column of the targets is one fit. Its steps serve every penalty, since adding one to the
    kernel's diagonal changes only the diagonal of the small matrix that the steps leave.
    """
    fits = targets.shape[1]
    basis = np.empty((fits, _STEPS, len(targets)), dtype=np.float32)
    small, lengths = np.zeros((fits, _STEPS, _STEPS)), np.zeros((_STEPS, fits))
    vectors, following = np.zeros_like(targets), targets * trains
    for step in range(_STEPS):
        length = np.linalg.norm(following, axis=0)
        # A fit that has converged has only rounding left, and stops.
        lengths[step] = length = length * (length > (1e-7 if step else 0.0))
        previous, vectors = vectors, following / np.where(length > 0, length, np.inf)
        products = matrix @ (matrix.T @ vectors)
        basis[:, step] = np.where(trains, vectors, products).T
        small[:, step, step] = along = (vectors * products).sum(axis=0)
        following = products * trains - along * vectors - length * previous
    steps = np.arange(1, _STEPS)
    small[:, steps, steps - 1] = small[:, steps - 1, steps] = lengths[1:].T
    penalised = small[:, None] + _PENALTIES.values[:, None, None] * np.eye(_STEPS)
    combinations = np.linalg.inv(penalised)[..., 0] * lengths[0, :, None, None]
    return np.asarray(combinations.astype(np.float32) @ basis)
