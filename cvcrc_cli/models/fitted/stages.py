"""Small stages and models from which the larger ones are put together."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Model, Stage


@dataclass(frozen=True)
class Affine(Stage):
    weights: Floats
    intercept: Floats

    def apply(self, matrix: Floats) -> Floats:
        return matrix @ self.weights + self.intercept


@dataclass(frozen=True)
class SideBySide(Stage):
    """Each stage gives some of the outputs."""

    stages: tuple[Stage, ...]

    def apply(self, matrix: Floats) -> Floats:
        return np.hstack([stage.apply(matrix) for stage in self.stages])


@dataclass(frozen=True)
class Chain(Stage):
    """Each stage feeds the next."""

    stages: tuple[Stage, ...]

    def apply(self, matrix: Floats) -> Floats:
        for stage in self.stages:
            matrix = stage.apply(matrix)
        return matrix


@dataclass(frozen=True)
class Blend(Stage):
    """A weighted sum of several members' outputs, which stand side by side."""

    weights: Floats
    """Members by outputs, or by 1."""

    def apply(self, matrix: Floats) -> Floats:
        pairs = zip(np.hsplit(matrix, len(self.weights)), self.weights, strict=True)
        return np.asarray(sum(outputs * weight for outputs, weight in pairs))


@dataclass(frozen=True)
class Clip(Stage):
    lowest: Floats
    highest: Floats

    def apply(self, matrix: Floats) -> Floats:
        return np.clip(matrix, self.lowest, self.highest)


@dataclass(frozen=True)
class Round(Stage):
    """Drops the last digits, which depend on the size of the batch, so that ties stay ties."""

    steps: Floats

    def apply(self, matrix: Floats) -> Floats:
        return np.round(matrix / self.steps) * self.steps


@dataclass(frozen=True)
class Exponential(Stage):
    """Undoes log(value + offset) in some columns."""

    columns: Ints
    offsets: Floats

    def apply(self, matrix: Floats) -> Floats:
        result = matrix.copy()
        result[:, self.columns] = np.exp(np.minimum(matrix[:, self.columns], 400.0)) - self.offsets
        return result


@dataclass(frozen=True)
class Rescale(Stage):
    centre: float
    gain: float

    def apply(self, matrix: Floats) -> Floats:
        return (matrix - self.centre) * self.gain


@dataclass(frozen=True)
class Softmax(Stage):
    def apply(self, matrix: Floats) -> Floats:
        odds = np.exp(matrix - matrix.max(axis=-1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=-1, keepdims=True))


@dataclass(frozen=True)
class Sigmoid(Stage):
    def apply(self, matrix: Floats) -> Floats:
        return np.exp(-np.logaddexp(0.0, -matrix))


@dataclass(frozen=True)
class OnRawFeatures(Model):
    """A stage on the features as they are."""

    stage: Stage

    def predict(self, features: Features) -> Floats:
        return self.stage.apply(features.values)


@dataclass(frozen=True)
class WithConstants(Model):
    """A model of some outputs. The others never varied in training, and keep that value."""

    model: Model | None
    outputs: Ints
    constants: Floats

    def predict(self, features: Features) -> Floats:
        predictions = np.tile(self.constants, (len(features), 1))
        if self.model is not None:
            predictions[:, self.outputs] = self.model.predict(features)
        return predictions
