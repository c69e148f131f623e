"""The K fold models together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.usercode import UserCode
from cvcrc_cli.conformal.distribution import Distributions
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.base import Model, Together, one_by_one
from cvcrc_cli.models.fitted.scales import Scale, Scales
from cvcrc_cli.models.fitted.trees import Trees, load_kernel_if_worthwhile


@dataclass(frozen=True)
class FoldModels:
    """One model for each fold. A design whose folds share their fits has a subclass."""

    models: tuple[Model, ...]
    scales: tuple[Scale, ...]
    """Empty for scores that fit no scale."""
    distributions: Distributions | None = field(default=None, kw_only=True)
    """One for each scale, where the score has them."""

    @classmethod
    def joined(cls, parts: Sequence["FoldModels"]) -> "FoldModels":
        models = tuple(model for part in parts for model in part.models)
        scales = tuple(scale for part in parts for scale in part.scales)
        each = [part.distributions for part in parts if part.distributions]
        return cls(models, scales, distributions=Distributions.joined(each) if each else None)

    @property
    def count(self) -> int:
        """The number of folds."""
        return len(self.models)

    def predict(self, features: Features) -> RawPredictions:
        return self.with_scales(features, self.centres(features))

    def centres(self, features: Features) -> Floats:
        """Models by rows by outputs."""
        load_kernel_if_worthwhile(len(features) * self._tree_steps)
        return self._centres(features)

    def with_scales(self, features: Features, centres: Floats) -> RawPredictions:
        """The folds' centres, beside each fold's scale for these rows."""
        if not self.scales:
            return RawPredictions(centres, np.ones((1, 1, 1)))
        above, below = self._scales(features, centres)
        return RawPredictions(centres, above, lower_scales=below, distributions=self.distributions)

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
        part = tuple(getattr(part, own.name) for own in fields(part))
    return sum(map(_steps_in, part)) if isinstance(part, tuple) else 0
