"""The K fold models together."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.blend.model import SharedBlends, share_a_support
from cvcrc_cli.models.fitted.corrections import Heads
from cvcrc_cli.models.fitted.preprocessing import Layout, Pipeline, Preprocessor
from cvcrc_cli.models.fitted.scales import Scale, Scales
from cvcrc_cli.models.fitted.stages import Affine
from cvcrc_cli.models.fitted.trees import Trees, load_kernel_if_worthwhile


@dataclass(frozen=True)
class FoldModels:
    models: tuple[Model, ...]
    scales: tuple[Scale, ...]
    """Empty for scores that fit no scale."""
    heads: Heads | None = None
    """If set, there is one model and at most one scale, and the folds differ only in these."""
    offsets: Model | None = None

    @classmethod
    def joined(cls, parts: Sequence["FoldModels"]) -> "FoldModels":
        models = tuple(model for part in parts for model in part.models)
        return cls(models, tuple(scale for part in parts for scale in part.scales))

    @property
    def count(self) -> int:
        return len(self.heads.weights) if self.heads else len(self.models)

    def predict(self, features: Features) -> RawPredictions:
        trunk = self._without_heads(features)
        if self.offsets:
            return RawPredictions(trunk.centres, trunk.scales, self.offsets.predict(features))
        if self.heads is None:
            return trunk
        centres = self.heads.predict(features, trunk.centres[0], trunk.scales[0])
        return replace(trunk, centres=centres)

    def _without_heads(self, features: Features) -> RawPredictions:
        load_kernel_if_worthwhile(len(features) * self._tree_steps)
        if together := self._blends or self._linear:
            centres = together.predict(features)
        else:
            centres = np.stack([model.predict(features) for model in self.models])
        if not self.scales:
            return RawPredictions(centres, np.ones((1, 1, 1)))
        above, below = self._scales(features, centres)
        return RawPredictions(centres, above, lower_scales=below)

    @cached_property
    def _scales(self) -> Scales:
        return type(self.scales[0]).together(self.scales)

    @cached_property
    def _blends(self) -> SharedBlends | None:
        blends = share_a_support(self.models)
        return SharedBlends(blends) if blends else None

    @cached_property
    def _tree_steps(self) -> int:
        """For one row. The folds' models are alike, so the first stands for all."""
        return len(self.models) * _steps_in((*self.models[:1], *self.scales[:1]))

    @cached_property
    def _linear(self) -> "_LinearModels | None":
        pairs = [
            (model.preprocessor, model.stage)
            for model in self.models
            if isinstance(model, Pipeline)
            and isinstance(model.stage, Affine)
            and model.preprocessor.limits is None
        ]
        return _LinearModels(pairs) if len(pairs) == len(self.models) > 1 else None


def _steps_in(part: object) -> int:
    if isinstance(part, Trees):
        return part.steps_for_a_row
    if is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in fields(part))
    return sum(map(_steps_in, part)) if isinstance(part, tuple) else 0


class _LinearModels:
    """Many linear models, each with its own preprocessor, as one matrix product."""

    def __init__(self, models: list[tuple[Preprocessor, Affine]]) -> None:
        # One number for each (source, term), so that numpy can unite the layouts.
        codes = [(e.layout.sources << 32) + (e.layout.terms + 2**31) for e, _ in models]
        shared = np.unique(np.concatenate(codes))
        self._layout = Layout(shared >> 32, shared % 2**32 - 2**31)
        places = [np.searchsorted(shared, code) for code in codes]
        centres = np.full((len(models), len(shared)), np.nan)
        self._weights = np.zeros((len(models), len(models[0][1].intercept), len(shared)))
        for index, (preprocessor, affine) in enumerate(models):
            centres[index, places[index]] = preprocessor.centre
            self._weights[index][:, places[index]] = affine.weights.T / preprocessor.spread
        # One outlier gives most models a huge centre, whose rounding would swamp the other.
        self._centre = centres[np.nanargmin(np.abs(centres), axis=0), np.arange(len(shared))]
        # What moving from a model's own centre to the shared one adds, column by column.
        self._shifts = self._weights * np.nan_to_num(self._centre - centres)[:, None]
        self._intercepts = np.array([a.intercept for _, a in models]) + self._shifts.sum(axis=2)

    def predict(self, features: Features) -> Floats:
        models, outputs, columns = self._weights.shape
        matrix = self._layout.expand(features) - self._centre
        missing = np.isnan(matrix)
        matrix[missing] = 0.0
        products: Floats = self._weights.reshape(models * outputs, columns) @ matrix.T
        if missing.any():  # A missing value stands at each model's own centre, so has no shift.
            products -= self._shifts.reshape(models * outputs, columns) @ missing.T.astype(float)
        products += self._intercepts.reshape(-1, 1)
        return products.reshape(models, outputs, len(features)).transpose(0, 2, 1)
