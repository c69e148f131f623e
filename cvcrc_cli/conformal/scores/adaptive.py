"""The default score for numbers: how far into a tail of its row's distribution the truth lies."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats, rows_by_value
from cvcrc_cli.conformal.distribution import Distributions
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.residual import Residual

_MOST_GROUPS = 16
"""Rows that share their thresholds are done together, if they fall into at most so many groups."""
_TIER = 0.25
"""Beside a trunk, thresholds are raised to multiples of this, so that few models stand for all."""


class Adaptive(Residual):
    """A set lies between two quantiles of a distribution that follows the row's centre and scale.

    Predictions without a distribution get the residual in that scale. So do the sets of CV+, whose
    ends must be straight in the score.
    """

    scale = "by row"
    has_distribution = True

    def least_thresholds(self, predicted: RawPredictions, alpha: Floats | float) -> Floats | float:
        distributions, owners = predicted.distributions, predicted.owners
        if not (distributions and distributions.has_piles):
            return -np.inf
        least = distributions.least_thresholds(alpha, self.side)
        return least if owners is None or len(least) == 1 else least[owners].swapaxes(0, 1)

    def scores(self, predicted: RawPredictions, truth: Floats) -> Floats:
        if not (distributions := predicted.distributions):
            return super().scores(predicted, truth)
        owners = np.zeros(len(truth), int) if predicted.owners is None else predicted.owners
        rows = truth, predicted.centres[0], predicted.scales[0]
        return distributions.scores(*rows, owners, self.side, predicted.anchors)

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Unions:
        if not (distributions := predicted.distributions):
            return super().sets(predicted, thresholds)
        sets = self._unions(distributions, predicted, np.array(thresholds, ndmin=3))
        if not self.whole or self.signed:
            return sets
        start, usual = (
            self._unions(distributions, predicted, np.full((1, 1, 1), t, float)) for t in (0, 2)
        )
        middles = (start.lowers + start.uppers) / 2
        return sets.reaching_a_whole_number(middles, middles - usual.lowers, usual.uppers - middles)

    def _unions(
        self, distributions: Distributions, predicted: RawPredictions, thresholds: Floats
    ) -> Unions:
        if shares_a_trunk := predicted.anchors is not None:
            thresholds = np.minimum(np.ceil(thresholds / _TIER) * _TIER, thresholds.max(axis=0))
        lowers, uppers = self._ends(distributions, predicted, thresholds)
        if shares_a_trunk or self.signed:
            return Unions(lowers.min(axis=0, keepdims=True), uppers.max(axis=0, keepdims=True))
        return Unions(lowers, uppers)

    def _ends(
        self, distributions: Distributions, predicted: RawPredictions, thresholds: Floats
    ) -> tuple[Floats, Floats]:
        """By the quickest way that serves. Rows share thresholds where they share a segment."""
        weights = np.random.default_rng(0).random(len(thresholds))
        keys = np.einsum("m,mrt->r", weights, np.minimum(thresholds, 1e9))
        groups = list(rows_by_value(np.unique(keys, return_inverse=True)[1]))
        if predicted.owners is not None or len(groups) > _MOST_GROUPS:
            parts = predicted.centres, predicted.scales, thresholds
            return distributions.ends_by_row(*parts, self.side, predicted.anchors, predicted.owners)
        if len(groups) == 1:
            return self._shared_ends(distributions, predicted, thresholds[:, 0])
        models = len(predicted.centres) if predicted.anchors is None else 1
        ends = np.empty((2, models, *predicted.centres.shape[1:]))
        for _, rows in groups:
            own = thresholds[:, rows[0]]
            ends[:, :, rows] = self._shared_ends(distributions, predicted.take(rows), own)
        return ends[0], ends[1]

    def _shared_ends(
        self, distributions: Distributions, predicted: RawPredictions, thresholds: Floats
    ) -> tuple[Floats, Floats]:
        """For thresholds as models by targets. A trunk's models give only their outermost ends."""
        centres, scales, anchors = predicted.centres, predicted.scales, predicted.anchors
        if anchors is None:
            return distributions.ends(centres, scales, thresholds, self.side)
        # At one threshold their sets differ only by a shift, so two centres stand for all.
        tiers, which = np.unique(thresholds, axis=0, return_inverse=True)
        members = (centres if len(tiers) == 1 else centres[which == t] for t in range(len(tiers)))
        outermost = np.concatenate([(own.min(axis=0), own.max(axis=0)) for own in members])
        ends = distributions.ends(outermost, scales, tiers.repeat(2, axis=0), self.side, anchors)
        return ends[0].min(axis=0, keepdims=True), ends[1].max(axis=0, keepdims=True)
