"""What models predict, before a threshold turns it into sets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class RawPredictions:
    """Predictions or probabilities, as models by rows by outputs."""

    centres: Floats
    scales: Floats
    """Broadcastable to the centres."""
    offsets: Floats | None = None
    """Of given intervals: rows by the lower ends and then the upper ends, less the centres."""
    lower_scales: Floats | None = None
    """If set, a two-sided interval has these below the centre, and the scales only above it."""

    def __len__(self) -> int:
        return int(self.centres.shape[1])

    def take(self, rows: Ints | Bools | slice) -> "RawPredictions":
        scales = self.scales if self.scales.shape[1] == 1 else self.scales[:, rows]
        offsets = None if self.offsets is None else self.offsets[rows]
        lower_scales = None if self.lower_scales is None else self.lower_scales[:, rows]
        return RawPredictions(self.centres[:, rows], scales, offsets, lower_scales)

    def of_models(self, models: Ints) -> "RawPredictions":
        """Each row's prediction by its own one of the models."""

        def chosen(array: Floats) -> Floats:
            return np.broadcast_to(array, self.centres.shape)[None, models, np.arange(len(self))]

        lower_scales = None if self.lower_scales is None else chosen(self.lower_scales)
        return RawPredictions(chosen(self.centres), chosen(self.scales), self.offsets, lower_scales)

    @property
    def scales_below(self) -> Floats:
        return self.scales if self.lower_scales is None else self.lower_scales

    @classmethod
    def joined(cls, parts: Sequence["RawPredictions"]) -> "RawPredictions":
        """The rows of one after those of another."""
        scales = [
            np.broadcast_to(part.scales, (len(part.scales), len(part), part.scales.shape[2]))
            for part in parts
        ]
        offsets = [part.offsets for part in parts if part.offsets is not None]
        centres = np.hstack([part.centres for part in parts])
        lopsided = any(part.lower_scales is not None for part in parts)
        below = [
            np.broadcast_to(p.scales_below, s.shape) for p, s in zip(parts, scales, strict=True)
        ]
        return cls(
            centres,
            np.hstack(scales),
            np.vstack(offsets) if offsets else None,
            np.hstack(below) if lopsided else None,
        )

    def averaged(self) -> "RawPredictions":
        """As if from one model, with one scale for both sides."""
        centres, scales = (
            array.mean(axis=0, keepdims=True) for array in (self.centres, self.scales)
        )
        return RawPredictions(centres, scales, self.offsets)

    def broken_rows(self) -> Bools:
        sound = np.isfinite(self.centres).all(axis=(0, 2))
        return np.asarray(~(sound & (self.scales > 0).all(axis=(0, 2))))
