"""A blend of series and a Laplace kernel, and many such blends as one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.base import Model, Together, one_by_one
from cvcrc_cli.models.fitted.blend.encoding import Encoding, united
from cvcrc_cli.models.fitted.blend.laplace import LaplaceSum, Points, SharedLaplaceSums
from cvcrc_cli.models.fitted.blend.outputs import Mixture, stacked
from cvcrc_cli.models.fitted.blend.series import Series, SharedSeries, blocks_of_rows
from cvcrc_cli.models.fitted.effects import Effect, SharedEffects


@dataclass(frozen=True)
class SmoothBlend(Model):
    encoding: Encoding
    series: tuple[Series, ...]
    kernel: LaplaceSum
    effects: tuple[Effect, ...]
    """These are added to every member."""
    mixture: Mixture

    def predict(self, features: Features) -> Floats:
        return np.asarray(self._alone.predict(features)[0])

    @classmethod
    def together(cls, models: Sequence[Self]) -> Together:
        """Blends on one support share their columns, terms and kernels."""
        first, *others = (blend.kernel.support for blend in models)
        # Equal arrays are saved once, so those that were shared still lie at one address.
        same = all((s.ctypes.data, s.shape) == (first.ctypes.data, first.shape) for s in others)
        return SharedBlends(models).predict if same else one_by_one(models)

    @cached_property
    def _alone(self) -> "SharedBlends":
        return SharedBlends([self])


class SharedBlends:
    """Blends on one support. Each column, term and kernel that they share is computed once."""

    def __init__(self, blends: Sequence[SmoothBlend]) -> None:
        self._encoding, places = united([blend.encoding for blend in blends])
        members = zip(*(blend.series for blend in blends), strict=True)
        self._series = [SharedSeries(series, places) for series in members]
        self._kernels = SharedLaplaceSums([b.kernel for b in blends], self._encoding, places)
        self._effects = SharedEffects([blend.effects for blend in blends])
        self._mixture = stacked([blend.mixture for blend in blends])

    def predict(self, features: Features) -> Floats:
        """Models by rows by outputs."""
        models, outputs, _ = self._mixture.lowest.shape
        centres, whole = np.empty((models, outputs, len(features))), self._encoding.matrix(features)
        offsets = self._effects.predict(features)
        for rows in blocks_of_rows(len(features), models):
            matrix = whole[:, rows]
            sums = [series.predict(matrix) for series in self._series]
            sums.append(self._kernels.predict(Points(features.take(rows), matrix)))
            if offsets is not None:
                sums = [each + offsets[:, rows].swapaxes(1, 2) for each in sums]
            mixed = self._mixture.mixed(self._mixture.members(sums))
            centres[..., rows] = self._mixture.finished(mixed)
        return centres.swapaxes(1, 2)
