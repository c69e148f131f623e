"""The K fold models together."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.usercode import UserCode
from cvcrc_cli.models.fitted.base import Model, Together, one_by_one
from cvcrc_cli.models.fitted.corrections import Heads
from cvcrc_cli.models.fitted.scales import Scale, Scales
from cvcrc_cli.models.fitted.trees import Trees, load_kernel_if_worthwhile


@dataclass(frozen=True)
class FoldModels:
    models: tuple[Model, ...]
    scales: tuple[Scale, ...]
    """Empty for scores that fit no scale."""
    heads: Heads | None = None
    """If set, there is one model and at most one scale, and the folds differ only in these."""
    offsets: Model | None = None
    bags: Ints | None = None
    """If set, the folds share the models. This is models by folds, with a 1 where the model never
    saw the fold, and a fold's prediction is the mean of those models' predictions."""

    @classmethod
    def joined(cls, parts: Sequence["FoldModels"]) -> "FoldModels":
        models = tuple(model for part in parts for model in part.models)
        return cls(models, tuple(scale for part in parts for scale in part.scales))

    @property
    def count(self) -> int:
        """The number of folds."""
        if self.bags is not None:
            return int(self.bags.shape[1])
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
        return self.from_models(features, self._centres(features))

    def from_models(self, features: Features, centres: Floats) -> RawPredictions:
        """The folds' predictions, given what each of the models predicted."""
        if self.bags is None:
            return self.with_scales(features, centres)
        # A matrix product would round differently for each size of batch.
        sums = np.zeros((self.count, *centres.shape[1:]))
        for model, fold in zip(*np.nonzero(self.bags), strict=True):
            sums[fold] += centres[model]
        return self.with_scales(features, sums / self.bags.sum(axis=0)[:, None, None])

    def with_scales(self, features: Features, centres: Floats) -> RawPredictions:
        """The folds' centres, beside each fold's scale for these rows."""
        if not self.scales:
            return RawPredictions(centres, np.ones((1, 1, 1)))
        above, below = self._scales(features, centres)
        return RawPredictions(centres, above, lower_scales=below)

    @cached_property
    def _scales(self) -> Scales:
        return type(self.scales[0]).together(self.scales)

    @cached_property
    def _centres(self) -> Together:
        """The folds' models differ in kind only where a fold lacks a class."""
        kind, *others = {type(model) for model in self.models}
        return one_by_one(self.models) if others else kind.together(self.models)

    @cached_property
    def _tree_steps(self) -> int:
        """For one row. The folds' models are alike, so the first stands for all."""
        return len(self.models) * _steps_in((*self.models[:1], *self.scales[:1]))


def _steps_in(part: object) -> int:
    if isinstance(part, Trees):
        return part.steps_for_a_row
    if is_dataclass(part) and not isinstance(part, UserCode):
        part = tuple(getattr(part, field.name) for field in fields(part))
    return sum(map(_steps_in, part)) if isinstance(part, tuple) else 0
