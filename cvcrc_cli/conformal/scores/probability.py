"""Scores for classes and labels: how little probability a model gives to each."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.choices import LARGEST_SCORE, ROUNDING, ChoiceSets, leniently, without_dips
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.scores.base import Score

_NEXT_LARGEST = np.nextafter(LARGEST_SCORE, 0.0)


class ChoiceScore(Score[ChoiceSets]):
    """Gives every class or label a score, whichever of them is true."""

    @abstractmethod
    def of(self, probabilities: Floats) -> Floats:
        """The scores, in the shape of the probabilities, whose last axis is the outputs."""

    def scores(self, predicted: RawPredictions, truth: Floats) -> Floats:
        return self.of(predicted.centres[0])

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> ChoiceSets:
        return ChoiceSets.below(self.of(predicted.centres), thresholds)

    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> ChoiceSets:
        scores = self.of(predicted.centres)
        members, unseen = np.ones((2, *scores.shape[1:]), dtype=bool)
        for segment in np.unique(segments[segments < len(pools)]):
            cells = np.broadcast_to(segments == segment, members.shape)
            members[cells] = pools[segment].admits(leniently(scores[:, cells]))
            unseen[cells] = pools[segment].admits(np.full((len(scores), 1), LARGEST_SCORE))
        return ChoiceSets(members, np.asarray(unseen.all(axis=1)))


class Probability(ChoiceScore):
    """One less the probability, which gives the smallest sets."""

    target_types = (TargetType.CLASSES, TargetType.LABELS)

    def of(self, probabilities: Floats) -> Floats:
        return _reserving_largest(1 - probabilities, probabilities)

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> ChoiceSets:
        """The thresholds are turned into probabilities, since they are far fewer."""
        least = np.maximum(1 - thresholds - ROUNDING, np.nextafter(0.0, 1.0))
        members = predicted.centres >= np.where(thresholds >= LARGEST_SCORE, -np.inf, least)
        return ChoiceSets.joining(members, thresholds)


class Cumulative(ChoiceScore):
    """The probability of all likelier classes, plus half of the class's own.

    Adaptive prediction sets count a random share of the class's own probability. Half is the mean
    of that share, and keeps predictions repeatable.
    """

    target_types = (TargetType.CLASSES,)

    def of(self, probabilities: Floats) -> Floats:
        order = np.argsort(-probabilities, axis=-1, kind="stable")
        descending = np.take_along_axis(probabilities, order, axis=-1)
        before = np.cumsum(descending, axis=-1) - descending
        # Equally likely classes get equal scores, whatever their names.
        before[..., 1:][descending[..., 1:] == descending[..., :-1]] = 0.0
        scores = np.empty_like(probabilities)
        ranked = np.maximum.accumulate(before, axis=-1) + descending / 2
        np.put_along_axis(scores, order, ranked, axis=-1)
        return _reserving_largest(scores, probabilities)


class InOrder(ChoiceScore):
    """For ordered classes. One scores no worse than it takes to have a class on either side of it.

    A model's set is then a run, and the threshold gets credit for the classes that fill its gaps.
    """

    def __init__(self, score: ChoiceScore) -> None:
        self._score = score

    def of(self, probabilities: Floats) -> Floats:
        return -without_dips(-self._score.of(probabilities))


def _reserving_largest(scores: Floats, probabilities: Floats) -> Floats:
    return np.where(probabilities > 0, np.clip(scores, 0.0, _NEXT_LARGEST), LARGEST_SCORE)
