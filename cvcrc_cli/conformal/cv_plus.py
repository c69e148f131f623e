"""CV+ for risk control: a value is in the set when enough held-out weight ties or beats it."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.conformal.threshold import LossWeights

_FINEST_UNIT = 2**36


@dataclass(frozen=True)
class ScorePool:
    """Held-out scores with whole-number weights, sorted within each fold."""

    scores: Floats
    """Folds by entries, ascending."""
    tails: Ints
    """tails[k, j] is the weight of scores[k, j:]."""
    allowance: int
    """alpha (N + 1) - 1, in the weights' unit. A member's rivals weigh more than this."""

    @classmethod
    def of(
        cls, scores: Floats, loss_weights: LossWeights, folds: Ints, alpha: Fraction
    ) -> "ScorePool":
        # Weights are exact unless the unit is capped. Rounding them up then only widens sets.
        totals, which = np.unique(loss_weights.totals, return_inverse=True)
        unit = min(math.lcm(*totals.tolist()), _FINEST_UNIT)
        multiples = np.array([-(-unit // total) for total in totals.tolist()], dtype=np.int64)
        weights = loss_weights.shares * multiples[which, None]

        by_fold, shape = np.argsort(folds, kind="stable"), (int(folds.max()) + 1, -1)
        scores, weights = scores[by_fold].reshape(shape), weights[by_fold].reshape(shape)
        order = np.argsort(scores, axis=1)
        tails = np.zeros((len(scores), scores.shape[1] + 1), dtype=np.int64)
        tails[:, :-1] = np.take_along_axis(weights, order, axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1]
        allowance = math.floor((alpha * (len(folds) + 1) - 1) * unit)
        return cls(np.take_along_axis(scores, order, axis=1), tails, allowance)

    def admits(self, candidate_scores: Floats) -> Bools:
        """Which candidates are in the set, given their scores under each fold's model."""
        rivals = np.zeros(candidate_scores.shape[1:], dtype=np.int64)
        for scores, tails, candidates in zip(
            self.scores, self.tails, candidate_scores, strict=True
        ):
            rivals += tails[np.searchsorted(scores, candidates)]
        return rivals > self.allowance

    def end(self, centres: Floats, scales: Floats, side: int) -> Floats:
        """For each row and target, the set's upper end for a side of 1, or its lower for -1.

        A score times a scale is the distance from a centre.
        """
        from cvcrc_cli.conformal.cv_plus_kernel import upper_ends

        if len(centres) != len(self.scores):
            raise ValueError("the held-out scores and the models belong to different folds")

        def by_cell(array: Floats) -> Floats:
            spread = np.broadcast_to(array, centres.shape)
            return np.array(spread.reshape(len(centres), -1).T, dtype=np.float64, order="C")

        cells = side * by_cell(centres)
        ends = upper_ends(cells, by_cell(scales), self.scores, self.tails, self.allowance)
        return side * ends.reshape(centres.shape[1:])
