"""Scores for numbers: how far the truth lies from the prediction, in the model's scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.options import ONE_SIDED, Side
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.base import Score


@dataclass(frozen=True)
class Residual(Score[Unions]):
    """The paper's score, 2 |truth - prediction|, so a threshold is one interval's full width.

    For one side, or from given ends, it is the signed distance by which the truth lies beyond.
    """

    target_types = (TargetType.VALUES, TargetType.EVENTS)

    side: Side = "both"
    given_ends: bool = False
    whole: bool = False
    """The sets will be cut to whole numbers."""

    @property
    def signed(self) -> bool:
        return self.given_ends or self.side != "both"

    def scores(self, predicted: RawPredictions, truth: Floats) -> Floats:
        lower, upper = _starting_ends(predicted)
        below = (lower[0] - truth) / predicted.scales_below[0]
        above = (truth - upper[0]) / predicted.scales[0]
        if self.side in ONE_SIDED:
            return np.asarray(below if self.side == "lower" else above)
        return np.asarray(np.maximum(below, above) * (1 if self.signed else 2) + 0.0)

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Unions:
        below, above = predicted.scales_below, predicted.scales
        if not self.signed:
            return Unions.around(predicted.centres, below, above, thresholds, self.whole)
        (lower, upper), down, up = _starting_ends(predicted), below * thresholds, above * thresholds
        noise = (np.abs(lower) + np.abs(upper) + np.fmax(np.abs(down), np.abs(up))).max(axis=0)
        return self._between((lower - down).min(axis=0), (upper + up).max(axis=0), noise)

    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> Unions:
        lower, upper = (np.full(predicted.centres.shape[1:], end) for end in (-np.inf, np.inf))
        for segment in np.unique(segments[segments < len(pools)]):
            rows = segments[:, 0] == segment
            part, share = predicted.take(rows), 1 if self.signed else 0.5
            if self.side != "upper":
                lower[rows] = pools[segment].end(part.centres, share * part.scales_below, -1)
            if self.side != "lower":
                upper[rows] = pools[segment].end(part.centres, share * part.scales, 1)
        return self._between(np.minimum(lower, upper), np.maximum(lower, upper))

    def _between(self, lower: Floats, upper: Floats, noise: Floats | None = None) -> Unions:
        """One interval for each row and target, which is open on any side that is not bounded."""
        lower = np.full_like(lower, -np.inf) if self.side == "upper" else lower
        upper = np.full_like(upper, np.inf) if self.side == "lower" else upper
        return Unions.between(lower, upper, noise)


class Scaled(Residual):
    """The residual in each target's typical error, so that all targets can share a threshold."""

    scale = "by target"


def _starting_ends(predicted: RawPredictions) -> tuple[Floats, Floats]:
    """Each model's interval at a threshold of 0."""
    if predicted.offsets is None:
        return predicted.centres, predicted.centres
    below, above = np.hsplit(predicted.offsets, 2)
    return predicted.centres + below, predicted.centres + above
