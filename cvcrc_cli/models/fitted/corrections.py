"""Linear corrections to a fixed model."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

_MOST_PREDICTIONS = 8
_FARTHEST = 8.0
"""In deviations. A correction is not followed beyond it."""
_LARGEST_STEP = 0.2
"""Under a quarter, so that no probability leaves 0 to 1."""


@dataclass(frozen=True)
class Regressors:
    """A constant, the first few predictions and the features, all standardised."""

    preprocessor: Preprocessor
    columns: Ints
    centre: Floats
    spread: Floats
    """These two standardise the first few predictions."""

    @classmethod
    def fit(cls, features: Features, predictions: Floats, most: int) -> "Regressors":
        """At most `most` of them."""
        preprocessor = Preprocessor.fit_without_outliers(features)
        numbers_first = np.argsort(preprocessor.layout.indicators, kind="stable")
        predictions = predictions[:, : min(_MOST_PREDICTIONS, most // 2)]
        centre, spread = predictions.mean(axis=0), predictions.std(axis=0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        return cls(preprocessor, numbers_first[: most - 1 - len(centre)], centre, spread)

    @property
    def width(self) -> int:
        return 1 + len(self.centre) + len(self.columns)

    def matrix(self, features: Features, predictions: Floats) -> Floats:
        predictions = (predictions[:, : len(self.centre)] - self.centre) / self.spread
        columns = self.preprocessor.transform(features)[:, self.columns]
        matrix = np.column_stack([np.ones(len(features)), predictions, columns])
        return np.clip(matrix, -_FARTHEST, _FARTHEST)


@dataclass(frozen=True)
class Heads:
    """What each fold's model adds to a trunk that they all share."""

    regressors: Regressors
    weights: Floats
    """Folds by outputs by regressors."""
    units: Floats | None
    """For numbers, each target's typical error over its scale. None for probabilities."""
    add_to_one: bool

    def predict(self, features: Features, trunk: Floats, scales: Floats) -> Floats:
        """Folds by rows by outputs."""
        folds, outputs, width = self.weights.shape
        products = self.weights.reshape(-1, width) @ self.regressors.matrix(features, trunk).T
        return self.added(products.reshape(folds, outputs, -1).transpose(0, 2, 1), trunk, scales)

    def added(self, corrections: Floats, trunk: Floats, scales: Floats) -> Floats:
        """Overwrites the corrections."""
        if self.units is not None:
            corrections *= self.units * scales
        else:  # Like a step in the logit, which keeps a probability of 0 at 0.
            np.clip(corrections, -_LARGEST_STEP, _LARGEST_STEP, out=corrections)
            corrections *= 4 * trunk * (1 - trunk)
        corrections += trunk
        if self.add_to_one:
            corrections /= corrections.sum(axis=-1, keepdims=True)
        return corrections
