"""What a text, or a category with too many levels for a column each, adds to a prediction."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Model, Together
from cvcrc_cli.models.fitted.pieces import pieces_of, pieces_of_packed


@dataclass(frozen=True)
class Effect(ABC):
    """It is linear in its weights, so the effects of many models can stand side by side as one."""

    source: int
    weights: Floats
    """Its columns are the outputs."""

    @abstractmethod
    def of(self, features: Features) -> Floats:
        """Rows by outputs."""


@dataclass(frozen=True)
class LevelEffect(Effect):
    """It has a weight for each level, and then 0 for a gap or an unseen level."""

    def of(self, features: Features) -> Floats:
        codes = np.fmin(features.values[:, self.source], len(self.weights) - 1)
        return self.weights[codes.astype(np.int64)]


@dataclass(frozen=True)
class TextEffect(Effect):
    """It has a weight for each bucket of pieces or, where those are fewer, for each known text."""

    texts: Ints | None
    """The whole table's, packed, which all folds share. A held-out text has no weight."""

    def of(self, features: Features) -> Floats:
        levels = features.columns[self.source].levels
        used, codes = np.unique(np.fmin(features.values[:, self.source], len(levels)), False, True)
        matrix = pieces_of([levels[int(code)] if code < len(levels) else "" for code in used])
        if self.texts is not None:
            matrix = (matrix @ pieces_of_packed(self.texts.tobytes())).toarray()
        return np.asarray(matrix @ self.weights)[codes]


class SharedEffects:
    """The summed effects of each of several models. A column is read once for all of them."""

    def __init__(self, by_model: Sequence[Sequence[Effect]]) -> None:
        self._count, by_source = len(by_model), defaultdict[int, dict[int, Effect]](dict)
        for model, effects in enumerate(by_model):
            for effect in effects:
                by_source[effect.source][model] = effect
        self._joined = [
            (
                list(own),
                replace(own[min(own)], weights=np.hstack([e.weights for e in own.values()])),
            )
            for own in by_source.values()
        ]

    def predict(self, features: Features) -> Floats | None:
        """Models by rows by outputs. None if no model has an effect."""
        sums = None
        for models, effect in self._joined:
            shape = len(features), len(models), effect.weights.shape[1] // len(models)
            sums = np.zeros((self._count, shape[0], shape[2])) if sums is None else sums
            sums[models] += effect.of(features).reshape(shape).swapaxes(0, 1)
        return sums


def beside(features: Features, sums: Floats) -> Features:
    """The features, and then these numbers as further ones."""
    return Features(
        np.hstack([features.values, sums]), features.columns + Features.of(sums).columns
    )


@dataclass(frozen=True)
class Stacked(Model):
    """A model that takes the sum of some effects as further features."""

    effects: tuple[Effect, ...]
    model: Model

    def predict(self, features: Features) -> Floats:
        return np.asarray(self._alone(features)[0])

    @classmethod
    def together(cls, models: Sequence[Self]) -> Together:
        if len({model.effects[0].weights.shape[1] for model in models}) > 1:
            return super().together(models)  # Only some of them have logarithms.
        return partial(_on_effects, SharedEffects([model.effects for model in models]), models)

    @cached_property
    def _alone(self) -> Together:
        return self.together([self])


def _on_effects(effects: SharedEffects, models: Sequence[Stacked], features: Features) -> Floats:
    sums = effects.predict(features)
    assert sums is not None
    pairs = zip(models, sums, strict=True)
    return np.stack([each.model.predict(beside(features, own)) for each, own in pairs])
