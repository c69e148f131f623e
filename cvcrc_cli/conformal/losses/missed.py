"""Losses that count missed entries."""

from abc import abstractmethod
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.conformal.losses.base import HeldOutRows, Locate, Loss, count_units
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve, missed_share_curve

_MEANINGS = {
    "intervals": ("chance that a set misses the true value", "targets"),
    "classes": ("chance that a set misses the true class", "classes"),
    "labels": ("chance that a set misses a true label", "true labels"),
    "events": ("chance that a set misses the next event", "next events"),
}


class CountingLoss(Loss):
    """Depends only on which entries are missed, and so only on their scores."""

    counts_misses = True

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        task, truth = held_out.task, held_out.truth
        scores = task.entry_scores(truth, held_out.predicted)
        weights = self.loss_weights(task, truth)
        return self.curve_of_scores(scores, weights, held_out.unit_sizes, task.signed)

    @abstractmethod
    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve: ...


class MissedShare(CountingLoss):
    """The weighted share of a row's entries that its set misses."""

    def of(self, task: Task[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        loss_weights = self.loss_weights(task, truth)
        return np.asarray(
            (loss_weights.shares * (task.missed(truth, sets) > 0)).sum(1) / loss_weights.totals
        )

    def meaning(self, task: Task[Any]) -> str:
        single, noun = _MEANINGS[task.target_type]
        weighted = "weighted " if len(set(self.weights)) > 1 else ""
        return weighted + (single if len(task.entries) == 1 else f"share of {noun} missed")

    def is_missed_share(self, task: Task[Any]) -> bool:
        return True

    def is_binary(self, task: Task[Any]) -> bool:
        return len(task.entries) == 1 and len(set(self.weights)) == 1

    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve:
        by_unit = LossWeights(weights.shares, weights.totals * unit_sizes)
        return missed_share_curve(scores, by_unit, count_units(unit_sizes), signed)


class AnyMissed(CountingLoss):
    """Miscoverage of several entries: 1 if the set misses any of them."""

    def of(self, task: Task[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        return np.asarray((task.missed(truth, sets) > 0).any(axis=1), dtype=float)

    def meaning(self, task: Task[Any]) -> str:
        return f"chance that a set misses any of the {_MEANINGS[task.target_type][1]}"

    def is_binary(self, task: Task[Any]) -> bool:
        return True

    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve:
        worst = np.where(weights.shares > 0, scores, -np.inf).max(axis=1, keepdims=True)
        by_unit = LossWeights(np.ones(worst.shape, dtype=np.int64), unit_sizes)
        return missed_share_curve(worst, by_unit, count_units(unit_sizes), signed)
