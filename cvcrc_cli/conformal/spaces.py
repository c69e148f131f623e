"""The spaces that a truth can lie in: numbers, the times of events, classes, or labels.

A space says what a set can miss, and how large a set is. Its score turns predictions into sets.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Generic

import numpy as np
from numpy.typing import NDArray

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.options import ONE_SIDED, Side
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.choices import LARGEST_SCORE, ChoiceSets, without_dips
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores import SCORES
from cvcrc_cli.conformal.scores.base import Score, Sets
from cvcrc_cli.conformal.scores.probability import InOrder
from cvcrc_cli.conformal.threshold import LossWeights


@dataclass(frozen=True)
class Space(ABC, Generic[Sets]):
    """An entry is one thing that a set can miss: a target, a row's class, or a true label.

    A truth is an array of rows by entries.
    """

    target_type: ClassVar[TargetType]
    default_score: ClassVar[str]

    targets: tuple[str, ...]
    score: str

    @classmethod
    def score_names(cls) -> list[str]:
        return [name for name, kind in SCORES.items() if cls.target_type in kind.target_types]

    @property
    def scorer(self) -> Score[Sets]:
        return SCORES[self.score]()

    @property
    def signed(self) -> bool:
        return self.scorer.signed

    @property
    def entries(self) -> tuple[str, ...]:
        return self.targets

    @property
    def outputs(self) -> tuple[str, ...]:
        """What a model predicts, and what `--weight` names."""
        return self.entries

    @property
    def labels(self) -> tuple[object, ...]:
        """Where the outputs are classes, how a learner is to call each."""
        return ()

    def learning_targets(self, truth: Floats) -> Floats:
        """Rows by outputs."""
        return truth

    def impossible(self, truth: Floats) -> Bools:
        """Rows by entries: what the user declared cannot occur."""
        return np.zeros(truth.shape, dtype=bool)

    def entry_scores(self, truth: Floats, predicted: RawPredictions) -> Floats:
        """Rows by entries, where each row has the prediction of one model."""
        return self.scorer.scores(self.shaped(predicted), truth)

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Sets:
        """The union of the models' sets. `thresholds` broadcasts to models by rows by outputs."""
        return self.finished(self.scorer.sets(self.shaped(predicted), thresholds), predicted)

    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> Sets:
        sets = self.scorer.cv_plus_sets(self.shaped(predicted), pools, segments)
        return self.finished(sets, predicted)

    def shaped(self, predicted: RawPredictions) -> RawPredictions:
        """The predictions as the score sees them."""
        return predicted

    def finished(self, sets: Sets, predicted: RawPredictions) -> Sets:
        """The score's sets as they are given out, without any values that cannot occur."""
        return sets

    @property
    def sides(self) -> tuple["Space[Sets]", ...]:
        """The spaces that each get a threshold, and whose sets together make this one's."""
        return (self,)

    def between(self, sides: Sequence[Sets]) -> Sets:
        """The sets that those of the sides make."""
        return sides[0]

    def by_side(self, sets: Sets) -> Sequence[Sets]:
        """The sides' sets that make these."""
        return [sets]

    @abstractmethod
    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        """What missing each entry costs, given a weight for each output."""

    @abstractmethod
    def missed(self, truth: Floats, sets: Sets) -> Floats:
        """Rows by entries: 1 if missed, 0 if held, NaN if there was nothing to miss."""

    @abstractmethod
    def sizes(self, sets: Sets) -> tuple[Floats, Floats]:
        """Each row's set size, and the same for each of its entries."""

    @abstractmethod
    def enlarged(
        self, sets: Sets, predicted: RawPredictions, rows: Ints, others: Sequence[Sets]
    ) -> Sets:
        """The sets of these predictions, where those of some rows take in others for them."""

    @abstractmethod
    def never_empty(self, sets: Sets, predicted: RawPredictions) -> Sets:
        """The sets, with the prediction in any that was empty."""

    @abstractmethod
    def flags(self, sets: Sets) -> dict[str, Bools]:
        """Kinds of set whose share the reports give, by their key there."""

    def ends(self, predicted: RawPredictions, sets: Sets) -> Floats | None:
        """Rows by entries by (lower, prediction, upper), where sets can be drawn that way."""
        return None


@dataclass(frozen=True)
class Ranges:
    """The values that numbers can take, as declared. Guessing them would cost some risk."""

    lowest: tuple[float, ...]
    highest: tuple[float, ...]
    whole: bool
    whole_predictions: bool = False
    """Artifacts up to format 4 rounded their predictions too, which then did not add up."""

    def cut(self, unions: Unions) -> Unions:
        unions = unions.cut(np.array(self.lowest), np.array(self.highest))
        return unions.of_whole_numbers() if self.whole else unions

    def nearest(self, values: Floats) -> Floats:
        values = np.clip(values, self.lowest, self.highest)
        return np.rint(values) + 0.0 if self.whole else values

    def exclude(self, truth: Floats) -> Bools:
        return np.asarray((self.nearest(truth) != truth) & ~np.isnan(truth))

    def description(self, target: int) -> str:
        low, high = self.lowest[target], self.highest[target]
        words = ["whole numbers" if self.whole else "numbers"]
        words += [f"from {low:.12g}"] if math.isfinite(low) else []
        return " ".join(words + ([f"up to {high:.12g}"] if math.isfinite(high) else []))


@dataclass(frozen=True)
class IntervalSpace(Space[Unions]):
    """One or many numbers."""

    target_type = TargetType.VALUES
    default_score = "adaptive"

    _: KW_ONLY
    ranges: Ranges | None = None
    side: Side = "both"
    given_ends: bool = False
    """The predictions hold another tool's intervals, which the threshold widens or narrows."""

    @property
    def scorer(self) -> Score[Unions]:
        kind: Any = SCORES[self.score]
        score: Score[Unions] = kind(self.side, self.given_ends, self.is_whole)
        return score

    @property
    def is_whole(self) -> bool:
        return bool(self.ranges and self.ranges.whole)

    def impossible(self, truth: Floats) -> Bools:
        return self.ranges.exclude(truth) if self.ranges else super().impossible(truth)

    def predictions(self, predicted: RawPredictions) -> Floats:
        """Rows by targets: the mean of the models' centres, kept inside any range."""
        means: Floats = self.shaped(predicted).centres.mean(axis=0)
        if not (ranges := self.ranges):
            return means
        inside = np.clip(means, ranges.lowest, ranges.highest)
        return ranges.nearest(inside) if ranges.whole_predictions else inside

    def finished(self, sets: Unions, predicted: RawPredictions) -> Unions:
        sets = self.ranges.cut(sets) if self.ranges else sets
        return (
            self.with_reach(sets, self.predictions(predicted)) if self.side in ONE_SIDED else sets
        )

    def with_reach(self, sets: Unions, predictions: Floats) -> Unions:
        """One-sided sets that know how far their bound lies from the prediction."""
        reach = sets.upper - predictions if self.side == "upper" else predictions - sets.lower
        return replace(sets, reach=reach)

    @property
    def sides(self) -> tuple["IntervalSpace", ...]:
        if self.side != "each":
            return (self,)
        return replace(self, side="lower"), replace(self, side="upper")

    def between(self, sides: Sequence[Unions]) -> Unions:
        """Bounds that cross change places, so that no loss exceeds the sum of theirs."""
        if self.side != "each":
            return sides[0]
        ends = np.sort([sides[0].lower, sides[1].upper], axis=0)
        return Unions(ends[:1], ends[1:], sides[0].whole)

    def by_side(self, sets: Unions) -> list[Unions]:
        if self.side != "each":
            return [sets]
        endless = np.full_like(sets.lowers, np.inf)
        return [replace(sets, uppers=endless), replace(sets, lowers=-endless)]

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        return LossWeights(np.tile(weights, (len(truth), 1)), np.full(len(truth), weights.sum()))

    def missed(self, truth: Floats, sets: Unions) -> Floats:
        return 1.0 - sets.holds(truth)

    def sizes(self, sets: Unions) -> tuple[Floats, Floats]:
        sizes = sets.sizes if sets.reach is None else sets.reach
        return sizes.mean(axis=1), sizes

    def enlarged(
        self, sets: Unions, predicted: RawPredictions, rows: Ints, others: Sequence[Unions]
    ) -> Unions:
        sets = sets.spanning(rows, others)
        return sets if sets.reach is None else self.with_reach(sets, self.predictions(predicted))

    def never_empty(self, sets: Unions, predicted: RawPredictions) -> Unions:
        points = self.predictions(predicted)
        return sets.with_point_where_empty(self.ranges.nearest(points) if self.ranges else points)

    def flags(self, sets: Unions) -> dict[str, Bools]:
        return {"empty_share": np.asarray(sets.empty.any(axis=1))} if self.given_ends else {}

    def ends(self, predicted: RawPredictions, sets: Unions) -> Floats:
        return np.stack([sets.lower, self.predictions(predicted), sets.upper], -1)


@dataclass(frozen=True)
class EventSpace(IntervalSpace):
    """The times of a sequence's next events, measured from its last one."""

    target_type = TargetType.EVENTS
    default_score = "residual"

    horizon: int
    growth: float

    @property
    def entries(self) -> tuple[str, ...]:
        return tuple(f"{self.targets[0]}_{step + 1}" for step in range(self.horizon))

    def shaped(self, predicted: RawPredictions) -> RawPredictions:
        # A fitted scale has learned how errors grow, and needs no help.
        growth = 1.0 if self.scorer.scale else self.growth ** np.arange(1, self.horizon + 1)
        in_order = np.maximum.accumulate(np.maximum(predicted.centres, 0.0), axis=-1)
        return RawPredictions(in_order, predicted.scales * growth)

    def finished(self, sets: Unions, predicted: RawPredictions) -> Unions:
        return sets.cut(0.0, np.inf)


class ChoiceSpace(Space[ChoiceSets]):
    """What classes and labels share: a set is a choice among the outputs."""

    default_score = "probability"

    def enlarged(
        self, sets: ChoiceSets, predicted: RawPredictions, rows: Ints, others: Sequence[ChoiceSets]
    ) -> ChoiceSets:
        members = sets.members.copy()
        members[rows] |= np.any([other.members for other in others], axis=0)
        return ChoiceSets(members, sets.anything)

    def never_empty(self, sets: ChoiceSets, predicted: RawPredictions) -> ChoiceSets:
        return sets.with_top_where_empty(predicted.centres.mean(axis=0))

    def flags(self, sets: ChoiceSets) -> dict[str, Bools]:
        return {"empty_share": np.asarray(~sets.members.any(axis=1))}


@dataclass(frozen=True)
class ClassSpace(ChoiceSpace):
    """One of several classes. The truth is a class's index."""

    target_type = TargetType.CLASSES

    classes: tuple[str, ...]
    _: KW_ONLY
    ordered: bool = False
    """The classes are grades in their order, and a set skips none."""

    @property
    def scorer(self) -> Score[ChoiceSets]:
        score: Any = super().scorer
        return InOrder(score) if self.ordered else score

    def gapless(self, by_class: NDArray[Any]) -> NDArray[Any]:
        """Rows by classes, of members or p-values, as they are once every set is a run."""
        return without_dips(by_class) if self.ordered else by_class

    def finished(self, sets: ChoiceSets, predicted: RawPredictions) -> ChoiceSets:
        return replace(sets, members=self.gapless(sets.members))

    def enlarged(
        self, sets: ChoiceSets, predicted: RawPredictions, rows: Ints, others: Sequence[ChoiceSets]
    ) -> ChoiceSets:
        return self.finished(super().enlarged(sets, predicted, rows, others), predicted)

    @property
    def outputs(self) -> tuple[str, ...]:
        return self.classes

    @property
    def labels(self) -> tuple[object, ...]:
        return self.classes

    @property
    def unseen_class(self) -> int:
        """The index of any class that calibration never saw."""
        return len(self.classes)

    def learning_targets(self, truth: Floats) -> Floats:
        return np.asarray(truth == np.arange(len(self.classes)), dtype=float)

    def entry_scores(self, truth: Floats, predicted: RawPredictions) -> Floats:
        for_unseen = np.full(len(truth), LARGEST_SCORE)
        scores = np.column_stack([super().entry_scores(truth, predicted), for_unseen])
        return np.take_along_axis(scores, truth.astype(int), axis=1)

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        shares = np.append(weights, unseen_weight)[truth.astype(int)]
        return LossWeights(shares, np.full(len(truth), weights.max()))

    def missed(self, truth: Floats, sets: ChoiceSets) -> Floats:
        held = np.column_stack([sets.members, sets.anything])
        return 1.0 - np.take_along_axis(held, truth.astype(int), axis=1)

    def sizes(self, sets: ChoiceSets) -> tuple[Floats, Floats]:
        return sets.sizes[:, 0], sets.sizes

    def flags(self, sets: ChoiceSets) -> dict[str, Bools]:
        return {**super().flags(sets), "any_share": sets.anything}


class LabelSpace(ChoiceSpace):
    """Several labels, each of which is true or not. Only a true one can be missed."""

    target_type = TargetType.LABELS

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        shares = truth.astype(np.int64) * weights
        return LossWeights(shares, np.maximum(shares.sum(axis=1), 1))

    def missed(self, truth: Floats, sets: ChoiceSets) -> Floats:
        return np.where(truth > 0, 1.0 - sets.members, np.nan)

    def sizes(self, sets: ChoiceSets) -> tuple[Floats, Floats]:
        return sets.sizes[:, 0], sets.members.astype(float)
