"""Sets of classes or labels, which are chosen by their scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cvcrc_cli.basics.arrays import Bools, Floats, take_rows
from cvcrc_cli.conformal.threshold import is_shared

LARGEST_SCORE = 1.0
"""The score of probability 0 and of nothing else, and so that of a class never seen."""

ROUNDING = 1e-10


def leniently(scores: Floats) -> Floats:
    """A probability's last bits depend on the size of its batch, and must not break a tie."""
    return np.where(scores < LARGEST_SCORE, scores - ROUNDING, scores)


def without_dips(values: NDArray[Any]) -> NDArray[Any]:
    """Raises any value that lies between two higher ones, along the last axis, to the lower."""
    from_the_end = np.maximum.accumulate(values[..., ::-1], axis=-1)[..., ::-1]
    return np.asarray(np.minimum(np.maximum.accumulate(values, axis=-1), from_the_end))


@dataclass(frozen=True)
class ChoiceSets:
    """For each row, the classes or labels in its set."""

    members: Bools
    anything: Bools
    """The set also holds classes that calibration never saw."""

    @classmethod
    def below(cls, scores: Floats, thresholds: Floats) -> "ChoiceSets":
        """The union over models. `scores` is models by rows by classes."""
        scores = scores.min(axis=0, keepdims=True) if is_shared(thresholds) else scores
        return cls.joining(leniently(scores) <= thresholds, thresholds)

    @classmethod
    def joining(cls, members: Bools, thresholds: Floats) -> "ChoiceSets":
        """The union of the members that the models have at these thresholds."""
        highest = np.array(thresholds, ndmin=3).max(axis=0)
        anything = np.broadcast_to(highest >= LARGEST_SCORE, members.shape[1:]).all(axis=1)
        return cls(np.asarray(members.any(axis=0)), np.asarray(anything))

    take = take_rows

    @property
    def sizes(self) -> Floats:
        return np.asarray(self.members.sum(axis=1, keepdims=True), dtype=float)

    def with_top_where_empty(self, probabilities: Floats) -> "ChoiceSets":
        members = self.members.copy()
        empty = np.flatnonzero(~members.any(axis=1))
        members[empty, probabilities[empty].argmax(axis=1)] = True
        return ChoiceSets(members, self.anything)
