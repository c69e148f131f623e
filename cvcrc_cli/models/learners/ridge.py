"""Ridge regression on standardised features, averaged softly over penalties inside each fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features, Kind, TargetType
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.conformal.folds import rows_by_fold
from cvcrc_cli.models.fitted.preprocessing import (
    MOST_LEVELS,
    Layout,
    Pipeline,
    Preprocessor,
    Term,
    calendar_terms,
    spreads,
    varies,
    widest_matrix,
)
from cvcrc_cli.models.fitted.stages import Affine
from cvcrc_cli.models.learners.base import SCALE_ROWS, Fit, TrainingSet, soft_weights
from cvcrc_cli.models.learners.effects.backfitting import OnEffects
from cvcrc_cli.models.learners.moments import Gaps, Moments, without_each

_PENALTIES_PER_ROW = np.logspace(-8, 2, 21)
"""The penalties that are tried, divided by the number of rows."""
_SHARPNESS = 10.0
"""A penalty's weight is its error to the power of minus this."""
_COST_OF_A_DEGREE = 1.2
"""Plain generalised cross-validation, at 1, favours fits that nearly interpolate."""
_MOST_SHORTCUT_CELLS = 2**25
_BLOCK_ROWS = 4_096
_FOLDS_AT_ONCE = 128


@dataclass(frozen=True)
class _Eigensystem:
    """A standardised training set along its principal axes. A leading axis may count folds."""

    rows: Floats
    """Folds of groups differ in it."""
    eigenvalues: Floats
    eigenvectors: Floats
    projections: Floats
    """Eigenvectors by targets: the features' products with the centred targets."""
    squares: Floats


class Ridge(OnEffects):
    target_types = frozenset({TargetType.VALUES, TargetType.EVENTS})
    defaults: ClassVar[Mapping[str, Any]] = {"penalty": None}
    refits_whole = True

    def learn(self, training: TrainingSet) -> Fit:
        preprocessor = Preprocessor.fit(training.features)
        matrix, mean = preprocessor.transform(training.features), training.targets.mean(axis=0)
        centred = training.targets - mean
        if matrix.shape[1] <= len(matrix):
            eigenvalues, eigenvectors = np.linalg.eigh(matrix.T @ matrix)
        else:
            _, singular_values, transposed = np.linalg.svd(matrix, full_matrices=False)
            eigenvalues, eigenvectors = singular_values**2, transposed.T
        projections, squares = eigenvectors.T @ (matrix.T @ centred), (centred**2).sum(axis=0)
        inverses = self._inverses(
            _Eigensystem(np.array(len(matrix)), eigenvalues, eigenvectors, projections, squares)
        )
        model = Pipeline(preprocessor, Affine(eigenvectors @ (inverses * projections), mean))
        sample = training.take(slice(SCALE_ROWS))
        return Fit(model, _left_out(model, eigenvectors, inverses, len(training), sample))

    def has_shortcut(self, data: TrainingSet, folds: Ints) -> bool:
        columns, count = data.features.columns, int(folds.max()) + 1
        width = widest_matrix(columns) + data.targets.shape[1]
        # Which levels are the commonest differs from fold to fold, and so do the effects.
        capped = any(
            len(column.levels) > MOST_LEVELS or column.kind is Kind.TEXT for column in columns
        )
        return (
            count > 1
            and not capped
            and width <= len(data)
            and count * width**2 <= _MOST_SHORTCUT_CELLS
            and _one_calendar(data.features, folds)
        )

    def fit_all_folds(
        self, data: TrainingSet, folds: Ints, out_of_sample: bool, threads: int
    ) -> list[Fit]:
        """From each fold's moments, which takes one pass over the table instead of K."""
        layout, (spare, *members) = Layout.of(data.features), rows_by_fold(folds)
        width = len(layout.terms) + data.targets.shape[1]
        gaps = _gaps(layout)

        def summarise(rows: Ints) -> Moments:
            blocks = (
                data.take(rows[i : i + _BLOCK_ROWS]) for i in range(0, len(rows), _BLOCK_ROWS)
            )
            matrices = (np.hstack([layout.expand(b.features), b.targets]) for b in blocks)
            nothing = Moments(0, np.zeros(width), np.zeros((0, 0)))
            return reduce(
                lambda so_far, m: so_far.merged(Moments.of(m, gaps), gaps), matrices, nothing
            )

        def solve(run: list[tuple[int, Moments]]) -> list[Fit]:
            fits = []
            solutions = self._solve([moments for _, moments in run], layout)
            for (fold, moments), (model, eigenvectors, inverses) in zip(
                run, solutions, strict=True
            ):
                left_out = None
                if out_of_sample:
                    sample = data.take(data.rows_outside(folds == fold)[:SCALE_ROWS])
                    left_out = _left_out(model, eigenvectors, inverses, moments.count, sample)
                fits.append(Fit(model, left_out))
            return fits

        # Small folds spend their time in Python, where threads only get in each other's way.
        large = len(members[0]) >= _BLOCK_ROWS
        of_folds = list(map_in_order(summarise, members, threads if large else 1))
        outside = enumerate(without_each(of_folds, summarise(spare), gaps))
        runs = iter(lambda: list(islice(outside, _FOLDS_AT_ONCE)), [])
        return [fit for fits in map_in_order(solve, runs, threads) for fit in fits]

    def _solve(
        self, folds: Sequence[Moments], layout: Layout
    ) -> list[tuple[Pipeline, Floats, Floats]]:
        rows, width = np.array([f.count for f in folds], dtype=float), len(layout.terms)
        means, products = np.array([f.mean for f in folds]), np.array([f.products for f in folds])
        squares = np.maximum(np.diagonal(products, axis1=1, axis2=2), 0.0)
        centre, deviation = means[:, :width], np.sqrt(squares[:, :width] / rows[:, None])
        spread = spreads(layout, centre, deviation)
        shrink = varies(centre, deviation) / spread
        standardised = products[:, :width] * shrink[:, :, None]
        eigenvalues, eigenvectors = np.linalg.eigh(standardised[:, :, :width] * shrink[:, None])
        projections = eigenvectors.transpose(0, 2, 1) @ standardised[:, :, width:]
        inverses = self._inverses(
            _Eigensystem(rows, eigenvalues, eigenvectors, projections, squares[:, width:])
        )
        # A column that only held-out rows have stays silent.
        eigenvectors *= (shrink > 0)[:, :, None]
        weights = eigenvectors @ (inverses * projections)
        models = [
            Pipeline(
                Preprocessor(layout, centre[k], spread[k]), Affine(weights[k], means[k, width:])
            )
            for k in range(len(folds))
        ]
        return list(zip(models, eigenvectors, inverses, strict=True))

    def _inverses(self, system: _Eigensystem) -> Floats:
        """By eigenvector and target: 1 / (eigenvalue + penalty), averaged over penalties."""
        fixed, rows = self.params["penalty"], system.rows[..., None]
        penalties = (np.array([fixed]) if fixed else _PENALTIES_PER_ROW * rows)[..., None]
        eigenvalues = np.maximum(system.eigenvalues, 0.0)[..., None, :]
        inverses = 1 / (eigenvalues + penalties)
        explained = (inverses * (1 + penalties * inverses)) @ system.projections**2
        squares = system.squares[..., None, :]
        residual = np.maximum(squares - explained, 1e-13 * squares)
        free = rows - 1 - _COST_OF_A_DEGREE * (eigenvalues * inverses).sum(axis=-1)
        errors = residual / np.maximum(free, 1e-9)[..., None] ** 2
        return np.asarray(np.swapaxes(inverses, -1, -2) @ soft_weights(errors, _SHARPNESS, axis=-2))


def _left_out(
    model: Pipeline, eigenvectors: Floats, inverses: Floats, rows: int, sample: TrainingSet
) -> Floats:
    """Leave-one-out predictions for some training rows, from their leverages."""
    matrix = model.preprocessor.transform(sample.features)
    leverage: Floats = np.minimum((matrix @ eigenvectors) ** 2 @ inverses + 1 / rows, 1 - 1e-6)
    return sample.targets - (sample.targets - model.stage.apply(matrix)) / (1 - leverage)


def _one_calendar(features: Features, folds: Ints) -> bool:
    """Whether every training set has the whole table's cycles, without its first or last date."""
    for column, times in zip(features.columns, features.values.T, strict=True):
        if column.kind is Kind.TIME and (whole := calendar_terms(times)):
            ends = folds[[np.nanargmin(times), np.nanargmax(times)]]
            if any(calendar_terms(times[folds != fold]) != whole for fold in ends):
                return False
    return True


def _gaps(layout: Layout) -> Gaps:
    marked = np.flatnonzero(layout.terms == Term.MISSING)
    values = np.flatnonzero(~layout.indicators & np.isin(layout.sources, layout.sources[marked]))
    return Gaps(values, marked[np.searchsorted(layout.sources[marked], layout.sources[values])])
