"""Losses that count missed entries."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve, missed_share_curve
from cvcrc_cli.losses.base import HeldOutRows, Locate, Loss
from cvcrc_cli.tasks.base import Task

_MEANINGS = {
    "intervals": ("chance that a set misses the true value", "targets"),
    "classes": ("chance that a set misses the true class", "classes"),
    "labels": ("chance that a set misses a true label", "true labels"),
    "events": ("chance that a set misses the next event", "next events"),
}


@dataclass(frozen=True)
class MissedShare(Loss):
    """The weighted share of a row's entries that its set misses."""

    counts_misses = True

    def of(self, task: Task[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        loss_weights = self.loss_weights(task, truth)
        return np.asarray(
            (loss_weights.shares * (task.missed(truth, sets) > 0)).sum(1) / loss_weights.totals
        )

    def meaning(self, task: Task[Any]) -> str:
        single, noun = _MEANINGS[task.outcome]
        weighted = "weighted " if len(set(self.weights)) > 1 else ""
        return weighted + (single if len(task.entries) == 1 else f"share of {noun} missed")

    def is_missed_share(self, task: Task[Any]) -> bool:
        return True

    def is_binary(self, task: Task[Any]) -> bool:
        return len(task.entries) == 1 and len(set(self.weights)) == 1

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        loss_weights = self.loss_weights(held_out.task, held_out.truth)
        scores = held_out.task.entry_scores(held_out.truth, held_out.forecast)
        by_unit = LossWeights(loss_weights.shares, loss_weights.totals * held_out.unit_sizes)
        return missed_share_curve(scores, by_unit, held_out.units)


@dataclass(frozen=True)
class AnyMissed(Loss):
    """Miscoverage of several entries: 1 if the set misses any of them."""

    counts_misses = True

    def of(self, task: Task[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        return np.asarray((task.missed(truth, sets) > 0).any(axis=1), dtype=float)

    def meaning(self, task: Task[Any]) -> str:
        return f"chance that a set misses any of the {_MEANINGS[task.outcome][1]}"

    def is_binary(self, task: Task[Any]) -> bool:
        return True

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        weighed = self.loss_weights(held_out.task, held_out.truth).shares > 0
        scores = held_out.task.entry_scores(held_out.truth, held_out.forecast)
        worst = np.where(weighed, scores, 0.0).max(axis=1, keepdims=True)
        loss_weights = LossWeights(np.ones(worst.shape, dtype=np.int64), held_out.unit_sizes)
        return missed_share_curve(worst, loss_weights, held_out.units)
