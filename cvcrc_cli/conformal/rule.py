"""How predictions become sets, and the held-out scores from which any alpha can be solved."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.distribution import Distributions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import CountingLoss, HeldOutRows, Loss
from cvcrc_cli.conformal.methods import Method
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve


@dataclass(frozen=True)
class HeldOutScores:
    """One row for each held-out row, in canonical order."""

    scores: Floats
    """For each side, a column for each entry."""
    shares: Ints
    totals: Ints
    folds: Ints
    segments: Ints
    unit_sizes: Ints | None = None
    """The rows in each row's group, where there are groups."""
    truth: Floats | None = None
    centres: Floats | None = None
    scales: Floats | None = None
    offsets: Floats | None = None
    lower_scales: Floats | None = None
    anchors: Floats | None = None
    """The truth and the prediction are kept for a loss that the scores do not decide, and for
    selecting rows."""
    distributions: Distributions | None = None
    """The models' own, which are saved with them."""

    @property
    def predicted(self) -> RawPredictions:
        assert self.centres is not None and self.scales is not None
        arrays = self.centres, self.scales, self.offsets, self.lower_scales
        return RawPredictions(*arrays, self.distributions, self.folds, self.anchors)

    @property
    def scores_by_side(self) -> list[Floats]:
        return np.hsplit(self.scores, self.scores.shape[1] // self.shares.shape[1])

    @cached_property
    def caps(self) -> Floats:
        """Sides by folds by segments: the least threshold at which the fold misses nothing.

        The last segment stands for any unseen one, and has no cap.
        """
        sides = self.scores_by_side
        caps = np.full((len(sides), self.folds.max() + 1, self.segments.max() + 2), np.inf)
        caps[..., :-1] = min(self.scores.min(), 0.0)
        for own, scores in zip(caps, sides, strict=True):
            highest = np.where(self.shares > 0, scores, -np.inf).max(axis=1)
            np.maximum.at(own, (self.folds, self.segments), highest)
        return caps

    def curves(self, space: Space[Any], loss: Loss) -> list[RiskCurve]:
        """The mean loss as the threshold grows, by side and then by segment."""
        segments = [rows for _, rows in rows_by_value(self.segments)]
        sides = zip(space.sides, self.scores_by_side, strict=True)
        return [
            self._curve(side, loss, scores, rows) for side, scores in sides for rows in segments
        ]

    def _curve(self, space: Space[Any], loss: Loss, scores: Floats, rows: Ints) -> RiskCurve:
        sizes = np.ones(len(scores), dtype=np.int64) if self.unit_sizes is None else self.unit_sizes
        if isinstance(loss, CountingLoss):
            weights = LossWeights(self.shares[rows], self.totals[rows])
            return loss.curve_of_scores(scores[rows], weights, sizes[rows], space.signed)
        assert self.truth is not None
        every = HeldOutRows(space, self.truth, self.predicted, sizes, lambda _: "a held-out row")
        return loss.curve(every.take(rows))


@dataclass(frozen=True)
class Rule:
    """How raw predictions become sets: by a threshold for each segment, or else by CV+."""

    alpha: Fraction
    method: Method
    thresholds: tuple[float, ...] | None
    held_out: HeldOutScores
    floor: HeldOutScores | None = None
    """Beside a trunk: the held-out rows and some of its own, under which no threshold falls."""

    def limit(self, max_risk: Number | None) -> Fraction:
        """The risk above which a check fails."""
        return self.alpha if max_risk is None else exact(max_risk, "--max-risk")

    def at(self, alpha: Number, space: Space[Any], loss: Loss) -> "Rule":
        """What calibrating at this alpha would have given, on the same folds.

        Where only cvcrc's own choice of few folds keeps it out of reach, the result is the rule of
        the smallest alpha that they do reach. Earlier releases chose more folds, and gave sets.
        """
        budget, method = loss.budget(alpha, space), self.method
        if not (method.fold_sizes and (loss.counts_misses or self.held_out.truth is not None)):
            needs = "groups" if loss.counts_misses else f"the loss {loss.name}"
            raise OptionError(
                f"cvcrc 0.1 saved too little for another alpha with {needs}.",
                f"Use its own alpha, {float(self.alpha):g}, or calibrate again.",
            )
        if not method.reaches(budget):
            smallest, fold_size = _smallest_alpha(method, budget), min(method.fold_sizes)
            if method.capped and (method.folds + 1) * fold_size > budget.fewest_blocks():
                return self.at(str(smallest), space, loss)
            raise OptionError(
                f"This artifact's held-out rows cannot guarantee alpha = {alpha}. "
                f"The smallest that they can is {smallest}.",
                f"Use that, or calibrate again with --alpha {alpha}.",
            )
        floors = self.floor.curves(space, loss) if self.floor else []
        thresholds = method.solve(self.held_out.curves(space, loss), budget, floors)
        return replace(self, alpha=budget.alpha, thresholds=thresholds)

    def warn_if_weaker(self, alpha: Number | None, notes: Notes) -> None:
        """Say so if this rule stands in for an alpha that was asked for and is out of reach."""
        if alpha is not None and exact(alpha, "--alpha") < self.alpha:
            notes.warn(
                f"This artifact's {self.method.folds:,} folds cannot guarantee alpha = {alpha}, so "
                f"these sets are for {float(self.alpha):g}, the smallest that they can. Calibrate "
                f"again with --alpha {alpha}, which takes more folds."
            )

    def sets(self, space: Space[Any], predicted: RawPredictions, segments: Ints) -> Any:
        """`segments` is a column for rows' segments, or a row for classes as segments."""
        if self.thresholds is None:
            sides = zip(space.sides, self._pools, strict=True)
            return space.between([side.cv_plus_sets(predicted, p, segments) for side, p in sides])
        if len(segments) and np.all(segments == segments[0]):
            segments = segments[:1]  # The rows share their thresholds, which saves much work.
        sets, blocks = [], np.reshape(self.thresholds, (len(space.sides), -1))
        for index, (side, block) in enumerate(zip(space.sides, blocks, strict=True)):
            thresholds = np.append(block, np.inf)[segments]  # An unseen segment gets everything.
            own = self.for_each_model(thresholds, segments, index)
            sets.append(
                side.sets(
                    predicted, self.raised(own, side, predicted, float(self.alpha) / len(blocks))
                )
            )
        return space.between(sets)

    def for_each_model(self, thresholds: Floats, segments: Ints, side: int = 0) -> Floats:
        """These segments' thresholds, as models by rows by outputs, under any caps."""
        if not self.method.capped:
            return thresholds[None]
        return np.asarray(np.minimum(thresholds, self.held_out.caps[side][:, segments]))

    def raised(
        self, thresholds: Floats, side: Space[Any], predicted: RawPredictions, alpha: Floats | float
    ) -> Floats:
        """The models' thresholds, raised where their scores ask for more at this side's alpha."""
        if not self.method.counts_misses:
            return thresholds
        return np.asarray(np.maximum(thresholds, side.scorer.least_thresholds(predicted, alpha)))

    def uncapped(self, thresholds: Sequence[float] | None = None) -> "Rule":
        """For held-out rows, each of which has the prediction of just one model."""
        own = self.thresholds if thresholds is None else tuple(thresholds)
        return replace(self, method=replace(self.method, capped=False), thresholds=own)

    @cached_property
    def _pools(self) -> list[list[ScorePool]]:
        """By side and by segment."""
        held, sides = self.held_out, self.held_out.scores_by_side

        def pool(scores: Floats, rows: Ints) -> ScorePool:
            weights = LossWeights(held.shares[rows], held.totals[rows])
            return ScorePool.of(scores[rows], weights, held.folds[rows], self.alpha / len(sides))

        return [[pool(side, rows) for _, rows in rows_by_value(held.segments)] for side in sides]


def _smallest_alpha(method: Method, budget: Budget) -> Decimal:
    """The smallest alpha that the method reaches, rounded up to three digits."""
    too_small, enough = budget.alpha, budget.most
    for _ in range(60):
        middle = (too_small + enough) / 2
        too_small, enough = (
            (too_small, middle)
            if method.reaches(replace(budget, alpha=middle))
            else (middle, enough)
        )
    return Context(3, ROUND_CEILING).divide(too_small.numerator, too_small.denominator).normalize()
