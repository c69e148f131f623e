"""What a miss costs. A loss is bounded, and never rises as the set grows."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.conformal.confidence import TAIL, lowest_mean, mean_interval
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import Space
from cvcrc_cli.conformal.threshold import LossWeights, RiskCurve, exact_mean, missed_share_curve

Locate = Callable[[int], str]
_MEANINGS = {
    "intervals": ("chance that a set misses the true value", "targets"),
    "classes": ("chance that a set misses the true class", "classes"),
    "labels": ("chance that a set misses a true label", "true labels"),
    "events": ("chance that a set misses the next event", "next events"),
}


def count_units(unit_sizes: Ints) -> int:
    """From the size of each row's group."""
    return round(float(np.sum(1 / unit_sizes)))


@dataclass(frozen=True)
class HeldOutRows:
    """Rows with the prediction of the model that never saw them."""

    space: Space[Any]
    truth: Floats
    predicted: RawPredictions
    unit_sizes: Ints
    """The rows in each row's group, or 1."""
    locate: Locate

    @property
    def units(self) -> int:
        return count_units(self.unit_sizes)

    @property
    def unit_starts(self) -> Ints:
        units_before = np.cumsum(1 / self.unit_sizes) - 1 / self.unit_sizes
        return np.flatnonzero(np.abs(units_before - np.round(units_before)) < 1e-6)

    def take(self, rows: Ints) -> "HeldOutRows":
        taken = self.truth[rows], self.predicted.take(rows), self.unit_sizes[rows]
        return HeldOutRows(self.space, *taken, lambda row: self.locate(int(rows[row])))

    def sets(self, threshold: float) -> Any:
        return self.space.sets(self.predicted, np.array(threshold))


@dataclass(frozen=True)
class Loss(ABC):
    applies_by_entry: ClassVar[bool] = True
    """Whether `by_entry` is in the loss's own units."""
    counts_misses: ClassVar[bool] = False
    """Whether those are all 0 or 1."""
    ends_once_held: ClassVar[bool] = True
    """Whether a set that holds the truth surely has the least loss."""

    name: str
    least: Fraction
    most: Fraction
    weights: tuple[int, ...]
    """One for each of the space's outputs."""
    unseen_weight: int
    """That of a class that calibration never saw. It must equal that of a class which `--weight`
    does not name, since held-out rows of rare classes are all that stands for it."""

    @abstractmethod
    def of(self, space: Space[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        """Each row's loss."""

    @abstractmethod
    def meaning(self, space: Space[Any]) -> str:
        """What the risk is, in words that follow `the`."""

    def budget(self, alpha: Number, space: Space[Any]) -> Budget:
        budget = Budget(exact(alpha, "--alpha"), self.least, self.most, len(space.sides))
        if not budget.least < budget.alpha < budget.most:
            raise OptionError(
                f"--alpha must lie strictly between the loss's bounds, {float(self.least):g} and "
                f"{float(self.most):g}, and got {alpha}.",
                "It is the share that sets may miss, so for 90% coverage use --alpha 0.1."
                if self.counts_misses
                else "It is the mean loss to stay under. Change it, or set the largest loss with "
                "--loss-max.",
            )
        return budget

    def lowest_risk(self, mean: float, units: int, binary: bool, tail: float = TAIL) -> float:
        """The true risk is below this with a chance of at most `tail`."""
        least, span = float(self.least), float(self.most - self.least)
        return least + span * lowest_mean((mean - least) / span, units, binary, tail)

    def risk_interval(self, mean: float, units: int, binary: bool) -> tuple[float, float]:
        least, span = float(self.least), float(self.most - self.least)
        low, high = mean_interval((mean - least) / span, units, binary)
        return least + span * low, least + span * high

    def named_weights(self, space: Space[Any]) -> dict[str, float]:
        """Those that differ from an unnamed output's."""
        pairs, usual = zip(space.outputs, self.weights, strict=True), self.unseen_weight
        return {name: weight / usual for name, weight in pairs if weight != usual}

    def by_entry(self, space: Space[Any], truth: Floats, sets: Any) -> Floats:
        return space.missed(truth, sets)

    def is_missed_share(self, space: Space[Any]) -> bool:
        """Whether it is a weighted share of missed entries, which is what CV+ needs."""
        return False

    def is_binary(self, space: Space[Any]) -> bool:
        return False

    def loss_weights(self, space: Space[Any], truth: Floats) -> LossWeights:
        return space.loss_weights(truth, np.array(self.weights), self.unseen_weight)

    def check(self, held_out: HeldOutRows) -> None:  # noqa: B027 (built-in losses need no check)
        """Refuse a loss that the proof does not cover."""

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        mean = exact_mean(held_out.unit_sizes, held_out.units)
        return RiskCurve(
            lambda threshold: mean(self.at(held_out, threshold)), signed=held_out.space.signed
        )

    def at(self, held_out: HeldOutRows, threshold: float) -> Floats:
        return self.of(held_out.space, held_out.truth, held_out.sets(threshold), held_out.locate)


class CountingLoss(Loss):
    """Depends only on which entries are missed, and so only on their scores."""

    counts_misses = True

    def curve(self, held_out: HeldOutRows) -> RiskCurve:
        space, truth = held_out.space, held_out.truth
        scores = space.entry_scores(truth, held_out.predicted)
        weights = self.loss_weights(space, truth)
        return self.curve_of_scores(scores, weights, held_out.unit_sizes, space.signed)

    @abstractmethod
    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve: ...


class MissedShare(CountingLoss):
    """The weighted share of a row's entries that its set misses."""

    def of(self, space: Space[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        loss_weights = self.loss_weights(space, truth)
        return np.asarray(
            (loss_weights.shares * (space.missed(truth, sets) > 0)).sum(1) / loss_weights.totals
        )

    def meaning(self, space: Space[Any]) -> str:
        single, noun = _MEANINGS[space.target_type]
        weighted = "weighted " if len(set(self.weights)) > 1 else ""
        return weighted + (single if len(space.entries) == 1 else f"share of {noun} missed")

    def is_missed_share(self, space: Space[Any]) -> bool:
        return True

    def is_binary(self, space: Space[Any]) -> bool:
        return len(space.entries) == 1 and len(set(self.weights)) == 1

    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve:
        by_unit = LossWeights(weights.shares, weights.totals * unit_sizes)
        return missed_share_curve(scores, by_unit, count_units(unit_sizes), signed)


class AnyMissed(CountingLoss):
    """Miscoverage of several entries: 1 if the set misses any of them."""

    def of(self, space: Space[Any], truth: Floats, sets: Any, locate: Locate) -> Floats:
        return np.asarray((space.missed(truth, sets) > 0).any(axis=1), dtype=float)

    def meaning(self, space: Space[Any]) -> str:
        return f"chance that a set misses any of the {_MEANINGS[space.target_type][1]}"

    def is_binary(self, space: Space[Any]) -> bool:
        return True

    def curve_of_scores(
        self, scores: Floats, weights: LossWeights, unit_sizes: Ints, signed: bool
    ) -> RiskCurve:
        worst = np.where(weights.shares > 0, scores, -np.inf).max(axis=1, keepdims=True)
        by_unit = LossWeights(np.ones(worst.shape, dtype=np.int64), unit_sizes)
        return missed_share_curve(worst, by_unit, count_units(unit_sizes), signed)


class Distance(Loss):
    """Capped target by target, then averaged with the weights."""

    def of(self, space: Space[Any], truth: Floats, sets: Unions, locate: Locate) -> Floats:
        distances = self.by_entry(space, truth, sets)
        return np.asarray(np.average(distances, axis=1, weights=self.weights))

    def by_entry(self, space: Space[Any], truth: Floats, sets: Unions) -> Floats:
        return np.minimum(sets.distances(truth), float(self.most))

    def meaning(self, space: Space[Any]) -> str:
        return f"distance from the truth to the set, capped at {float(self.most):g},"
