"""What every score has in common: two verbs, each of which undoes the other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Generic, Literal, TypeVar

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.predictions import RawPredictions

Sets = TypeVar("Sets")
ScaleKind = Literal["by target", "by row"]


class Score(ABC, Generic[Sets]):
    """Says how badly a value fits a prediction. A set holds the values that fit well enough."""

    target_types: ClassVar[tuple[TargetType, ...]]
    scale: ClassVar[ScaleKind | None] = None
    """The scale that each model must learn for it, inside its own training set."""
    has_distribution: ClassVar[bool] = False
    """Whether each model learns a distribution there too."""

    @property
    def signed(self) -> bool:
        """Whether a score can be negative."""
        return False

    def least_thresholds(self, predicted: RawPredictions, alpha: Floats | float) -> Floats | float:
        """What no model's threshold should fall below. A larger set keeps any guarantee."""
        return -math.inf

    @abstractmethod
    def scores(self, predicted: RawPredictions, truth: Floats) -> Floats:
        """Rows by outputs, where each row has the prediction of one model."""

    @abstractmethod
    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Sets:
        """For each row, the union over the models of the values that score at most the threshold.

        `thresholds` broadcasts to models by rows by outputs, so each model can have its own.
        """

    @abstractmethod
    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> Sets:
        """The sets of CV+. `segments` picks the pool, and with none the set is everything."""
