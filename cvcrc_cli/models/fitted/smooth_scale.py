"""A scale for each row, target and side, which is smooth in the prediction and the features."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.blend.encoding import Encoding, united
from cvcrc_cli.models.fitted.blend.outputs import stacked, within
from cvcrc_cli.models.fitted.blend.series import Series, SharedSeries, blocks_of_rows
from cvcrc_cli.models.fitted.scales import Scale, Scales

_LOG_LIMIT = 3.0
_FLOOR = 0.12
"""The share of the scale that is the same for every row, so that none can shrink to nothing."""
_LEAST_LOWER_SCALE = 0.15


@dataclass(frozen=True)
class ErrorProfile:
    """Every field is targets by 1, so the fields of many models can be stacked."""

    typical: Floats
    """The mean absolute error."""
    centre: Floats
    spread: Floats
    least: Floats
    """These three standardise the predictions."""
    intercept: Floats
    slope: Floats
    skew: Floats
    bottom: Floats
    reach: Floats
    """The least target seen, and the half-width of a usual interval of relative scale 1."""

    def standardised(self, centres: Floats) -> Floats:
        return np.arcsinh((np.maximum(centres, self.least) - self.centre) / self.spread)

    def trend(self, centres: Floats) -> Floats:
        return np.asarray(self.intercept + self.slope * self.standardised(centres))

    def sides(self, centres: Floats, from_features: Floats) -> tuple[Floats, Floats]:
        """The scales above the prediction and below it."""
        scale = relative_scale(self.trend(centres) + from_features)
        above: Floats = scale * (1 + self.skew)
        below: Floats = scale * (1 - self.skew)
        # A usual interval should not reach far under the least target, as it would for counts.
        below = within((centres - self.bottom) / self.reach, _LEAST_LOWER_SCALE * below, below)
        # Rounding drops the last digits, which depend on the size of a batch.
        return self.typical * above.astype(np.float32), self.typical * below.astype(np.float32)


def relative_scale(logarithms: Floats) -> Floats:
    return np.asarray(_FLOOR + (1 - _FLOOR) * np.exp(np.clip(logarithms, -_LOG_LIMIT, _LOG_LIMIT)))


@dataclass(frozen=True)
class SmoothScale(Scale):
    encoding: Encoding
    series: Series
    """What the features add to the logarithm of the scale."""
    profile: ErrorProfile

    @classmethod
    def together(cls, scales: Sequence[Self]) -> Scales:
        return _SharedScales(scales)


class _SharedScales:
    """Each column and wave that they share is computed once."""

    def __init__(self, scales: Sequence[SmoothScale]) -> None:
        self._encoding, places = united([scale.encoding for scale in scales])
        self._series = SharedSeries([scale.series for scale in scales], places)
        self._profile = stacked([scale.profile for scale in scales])

    def __call__(self, features: Features, centres: Floats) -> tuple[Floats, Floats]:
        centres, matrix = centres.swapaxes(1, 2), self._encoding.matrix(features)
        above, below = np.empty((2, *centres.shape))
        for rows in blocks_of_rows(len(features), len(centres)):
            sides = self._profile.sides(centres[..., rows], self._series.predict(matrix[:, rows]))
            above[..., rows], below[..., rows] = sides
        return above.swapaxes(1, 2), below.swapaxes(1, 2)
