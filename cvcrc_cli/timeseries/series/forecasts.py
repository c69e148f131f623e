"""Rows that are each one forecast: of one series and period, from one origin."""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints, join_rows, take_rows
from cvcrc_cli.basics.hashing import mixed
from cvcrc_cli.conformal.predictions import RawPredictions


def value_keys(series: Hashes, periods: Ints) -> Hashes:
    return mixed(series + mixed(periods.astype(np.int64).view(np.uint64)))


@dataclass(frozen=True)
class Wanted:
    """Which forecasts. Times and origins are numbers of periods."""

    series: Hashes
    times: Ints
    origins: Ints
    segments: Ints

    take = take_rows
    joined = staticmethod(join_rows)

    def __len__(self) -> int:
        return len(self.times)

    @property
    def steps(self) -> Ints:
        return self.times - self.origins

    @property
    def value_keys(self) -> Hashes:
        """The same for all forecasts of one value."""
        return value_keys(self.series, self.times)

    @property
    def keys(self) -> Hashes:
        return value_keys(self.value_keys, self.origins)


@dataclass(frozen=True)
class Forecasts:
    """As they were issued, with all that learning needs of them. Arrays are rows by targets."""

    wanted: Wanted
    centres: Floats
    scales: Floats
    sides: Floats
    """The factors on the scale below the centre and above it, along a last axis."""
    offsets: Floats
    """No wider than 0, unless intervals were given to an artifact whose recipe has no sides."""
    shifts: Floats
    """Towards simple forecasts, for a series whose raw ones are far worse. Corrections follow."""
    corrections: Floats
    regressors: Floats
    """What the corrections were linear in, in scales, along a last axis."""
    units: Floats
    """The size of simple forecasts' errors. NaN for a series that is too new to have any."""

    take = take_rows
    joined = staticmethod(join_rows)

    def __len__(self) -> int:
        return len(self.wanted)

    def widened(self, factors: Floats) -> "Forecasts":
        """With their scales multiplied by these. The regressors stay in scales."""
        regressors = (self.regressors / factors[..., None]).astype(np.float32)
        return replace(self, scales=self.scales * factors, regressors=regressors)

    @property
    def predicted(self) -> RawPredictions:
        offsets = self.offsets if self.offsets.shape[1] else None
        below, above = (self.scales[None] * self.sides[..., side] for side in (0, 1))
        return RawPredictions(self.centres[None], above, offsets, below)
