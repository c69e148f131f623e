"""Correcting fixed models from their recent errors, in memory that does not grow.

The centre is a blend of ridge regressions on the residuals, which forget at different speeds. One
more regression follows the residuals' size. Memories are in batch weight, where a batch counts as
its rows up to ten. The values were chosen on the tuning streams of `benchmarks/streams.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.timeseries.tracking.state.stretch import MOST_WEIGHT

_MEMORIES = np.array([10.0, 30.0, 150.0, 800.0])
_MEAN_ONLY = 1e12
_EXPERTS = (
    *((memory, _MEAN_ONLY) for memory in range(3)),
    *((memory, 10.0) for memory in range(4)),
    *((memory, 1.0) for memory in range(3)),
)
"""Each is an index into the memories, and a penalty in rows. One more expert corrects nothing."""
_INTERCEPT_PENALTY = 1e-3
"""Next to none, or a target that has moved far would be pulled back by a share of the way."""
_ERROR_MEMORY, _SHARPNESS = 30.0, 12.0
"""An expert's weight is its mean error over this memory, to the power of minus this."""
_SCALE_MEMORY, _SCALE_PENALTY = 300.0, 60.0
_SCALE_POWER = 0.5
"""Sets follow this power of the fitted size. At 1 misses are spread more evenly, and sets are
wider on average."""
_LARGEST_LOG_SCALE = 2.0
"""The fitted size moves by at most e to this power. Beyond that the threshold has to follow."""
_LARGEST_RELATIVE_SIZE = 5.0
_GROWTH_STEPS, _USUAL_GROWTH = 15, 2.0
"""Errors are averaged over this many steps. Where they have grown by more than this factor, the
scale follows them in full. Feedback alone would lag behind a target that grows without end."""
_WILDEST_RESIDUAL = 20.0
"""In recent mean errors. One mistyped label would otherwise be remembered for months."""
_FEWEST_REGRESSORS, _MOST_REGRESSORS, _MOST_PRODUCTS = 8, 160, 400_000
"""Each update solves systems of the second size. All segments together keep the third's pairs."""
_LEAST_SIZE, _LEAST_PROBABILITY = 0.05, 1e-6


def most_regressors(segments: int) -> int:
    return int(np.clip(np.sqrt(_MOST_PRODUCTS / segments), _FEWEST_REGRESSORS, _MOST_REGRESSORS))


@dataclass(frozen=True)
class RunningRidge:
    """The fading sums that a ridge regression needs. A leading axis counts memories."""

    gram: Floats
    products: Floats

    @classmethod
    def empty(cls, memories: int, width: int, outputs: int) -> "RunningRidge":
        return cls(np.zeros((memories, width, width)), np.zeros((memories, width, outputs)))

    def added(
        self, matrix: Floats, targets: Floats, weights: Floats, kept: Floats
    ) -> "RunningRidge":
        """`kept` is the share of the past that each memory keeps."""
        weighted, kept = matrix.T * weights, kept[:, None, None]
        return RunningRidge(
            kept * self.gram + weighted @ matrix, kept * self.products + weighted @ targets
        )

    def solve(self, memory: int, penalty: float) -> Floats:
        penalties = np.full(self.gram.shape[1], penalty)
        penalties[0] = _INTERCEPT_PENALTY
        return np.linalg.solve(self.gram[memory] + np.diag(penalties), self.products[memory])


@dataclass(frozen=True)
class Corrector:
    target_type: TargetType
    by_row: bool
    """The scale may differ from row to row, as the `adaptive` score's does."""
    typical_scale: Floats
    typical_error: Floats
    """In scales. Both are for each output, over the history."""
    residuals: RunningRidge
    sizes: RunningRidge
    experts: Floats
    """Experts by regressors by outputs."""
    errors: Floats
    """Each expert's recent mean error, in typical ones."""
    log_scale: Floats
    recent_size: Floats
    least_size: Floats
    """The errors' running mean, in typical ones, and the least that it has been."""

    @classmethod
    def start(
        cls,
        target_type: TargetType,
        by_row: bool,
        width: int,
        predicted: RawPredictions,
        targets: Floats,
    ) -> "Corrector":
        """One that has learned nothing yet. The rows only give it its units."""
        scales = np.broadcast_to(predicted.scales[0], targets.shape)
        errors = np.abs(targets - predicted.centres[0]) / scales
        errors = np.minimum(errors, np.quantile(errors, 0.99, axis=0, method="lower")).mean(axis=0)
        typical = np.where(errors > 0, errors, 1.0) if target_type.numeric else np.ones(len(errors))
        return cls._empty(target_type, by_row, np.median(scales, axis=0), typical, width)

    @classmethod
    def _empty(
        cls, target_type: TargetType, by_row: bool, scale: Floats, error: Floats, width: int
    ) -> "Corrector":
        outputs = len(error)
        return cls(
            target_type,
            by_row,
            scale,
            error,
            RunningRidge.empty(len(_MEMORIES), width, outputs),
            RunningRidge.empty(1, width, outputs),
            np.zeros((1 + len(_EXPERTS), width, outputs)),
            np.ones((1 + len(_EXPERTS), outputs if target_type.numeric else 1)),
            np.zeros((width, outputs)),
            *np.ones((2, outputs)),
        )

    def untrained(self) -> "Corrector":
        units = self.typical_scale, self.typical_error
        return self._empty(self.target_type, self.by_row, *units, len(self.log_scale))

    def apply(self, matrix: Floats, predicted: RawPredictions) -> RawPredictions:
        centres = predicted.centres + matrix @ self._blend()
        if self.target_type.numeric:
            scales = (
                predicted.scales * self._growth * np.exp(_SCALE_POWER * self._log_scales(matrix))
            )
            return RawPredictions(centres, scales, predicted.offsets)
        centres = np.clip(centres, _LEAST_PROBABILITY, 1.0)
        total = (
            centres.sum(axis=2, keepdims=True) if self.target_type is TargetType.CLASSES else 1.0
        )
        return RawPredictions(centres / total, np.ones((1, 1, 1)))

    def learned(self, matrix: Floats, predicted: RawPredictions, targets: Floats) -> "Corrector":
        """After one step's rows."""
        weight = min(len(matrix), MOST_WEIGHT)
        scales = np.broadcast_to(predicted.scales[0], targets.shape)
        units, correction = scales * self.typical_error, matrix @ self._blend()
        missed_by = targets - predicted.centres[0] - correction
        if self.target_type.numeric:
            limit = _WILDEST_RESIDUAL * np.maximum(self.errors.min(axis=0), 1.0) * units
            missed_by = np.clip(missed_by, -limit, limit)
        residuals = correction + missed_by
        relative = (residuals - matrix @ self.experts) / units
        if self.target_type.numeric:
            errors = np.abs(relative).mean(axis=1)
        else:
            errors = (relative**2).mean(axis=(1, 2))[:, None]
        precision = (self.typical_scale / scales).mean(axis=1)
        sums = self.residuals.added(matrix, residuals, precision, np.exp(-weight / _MEMORIES))
        kept = np.exp(-weight / _ERROR_MEMORY)
        learned = replace(
            self,
            residuals=sums,
            experts=np.array([0 * self.experts[0], *(sums.solve(*expert) for expert in _EXPERTS)]),
            errors=kept * self.errors + (1 - kept) * errors,
        )
        if not self.target_type.numeric:
            return learned
        sizes = np.abs(missed_by) / units
        return learned._with_sizes(matrix, sizes / self._growth, weight)._with_growth(sizes)

    @property
    def _growth(self) -> Floats:
        return np.maximum(self.recent_size / (_USUAL_GROWTH * self.least_size), 1.0)

    def _with_growth(self, sizes: Floats) -> "Corrector":
        size = np.minimum(sizes.mean(axis=0), _LARGEST_RELATIVE_SIZE * self.recent_size)
        recent = np.maximum(
            self.recent_size + (size - self.recent_size) / _GROWTH_STEPS, _LEAST_SIZE
        )
        return replace(self, recent_size=recent, least_size=np.minimum(self.least_size, recent))

    def _with_sizes(self, matrix: Floats, sizes: Floats, weight: float) -> "Corrector":
        """One Newton step of a gamma regression, whose link is the logarithm."""
        log_scales = self._log_scales(matrix)
        working = log_scales + np.minimum(sizes / np.exp(log_scales), _LARGEST_RELATIVE_SIZE) - 1
        kept = np.exp(np.array([-weight / _SCALE_MEMORY]))
        sums = self.sizes.added(matrix, working, np.ones(len(matrix)), kept)
        log_scale = sums.solve(0, _SCALE_PENALTY if self.by_row else _MEAN_ONLY)
        return replace(self, sizes=sums, log_scale=log_scale)

    def _blend(self) -> Floats:
        return np.asarray(
            (soft_weights(self.errors, _SHARPNESS)[:, None] * self.experts).sum(axis=0)
        )

    def _log_scales(self, matrix: Floats) -> Floats:
        return np.clip(matrix @ self.log_scale, -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE)
