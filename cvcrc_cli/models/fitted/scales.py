"""How wide one model's interval is, relative to the threshold."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Stage
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

Scales = Callable[[Features, Floats], tuple[Floats, Floats | None]]
"""From features and centres to the scales above the centres, and those below if they differ.

The centres are models by rows by targets. The scales are positive, and broadcastable to them.
Models that have predicted keep this, and come back from workers, so it must pickle.
"""


class Scale(ABC):
    @classmethod
    @abstractmethod
    def together(cls, scales: Sequence[Self]) -> Scales:
        """One scale for each model."""


@dataclass(frozen=True)
class TargetScale(Scale):
    """One scale for each target."""

    values: Floats

    @classmethod
    def together(cls, scales: Sequence[Self]) -> Scales:
        return partial(_for_any_row, np.array([scale.values for scale in scales])[:, None])


def _for_any_row(values: Floats, _features: Features, _centres: Floats) -> tuple[Floats, None]:
    return values, None


@dataclass(frozen=True)
class ExponentialTrend(Stage):
    """Grows or shrinks exponentially with each of the last columns, one for each target."""

    slopes: Floats
    intercepts: Floats
    lowest: Floats

    def apply(self, matrix: Floats) -> Floats:
        predictions = np.maximum(matrix[:, -len(self.slopes) :], self.lowest)
        return np.exp(np.minimum(predictions * self.slopes + self.intercepts, 10.0))


@dataclass(frozen=True)
class RowScale(Scale):
    """A scale for each row and target, by trees and a trend, as formats 1 and 2 saved it."""

    preprocessor: Preprocessor
    centre: Floats
    spread: Floats
    """These two standardise the predictions."""
    difficulty: Stage
    """Takes the features, then the predictions. It averages about 1."""
    floor: float
    typical: Floats

    @classmethod
    def together(cls, scales: Sequence[Self]) -> Scales:
        return partial(_one_by_one, scales)

    def predict(self, features: Features, centres: Floats) -> Floats:
        standardised = np.arcsinh((centres - self.centre) / self.spread)
        difficulty = self.difficulty.apply(
            np.hstack([self.preprocessor.transform(features), standardised])
        )
        return self.typical * (self.floor + (1 - self.floor) * np.maximum(difficulty, 0.0))


def _one_by_one(
    scales: Sequence[RowScale], features: Features, centres: Floats
) -> tuple[Floats, None]:
    pairs = zip(scales, centres, strict=True)
    return np.stack([scale.predict(features, own) for scale, own in pairs]), None
