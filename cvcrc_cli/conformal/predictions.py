"""What models predict, before a threshold turns it into sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.conformal.distribution import Distributions, Estimates

_BY_ROW = ("offsets", "owners", "anchors")
"""The fields whose first axis is the rows."""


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
    distributions: Distributions | None = None
    """Those of the models, where the score had them learn any."""
    owners: Ints | None = None
    """Where each row has the prediction of just one of those models, which one that is."""
    anchors: Floats | None = None
    """Where the models share a trunk and its distribution: its centres, as rows by outputs."""

    def __len__(self) -> int:
        return int(self.centres.shape[1])

    def take(self, rows: Ints | Bools | slice) -> "RawPredictions":
        scales = self.scales if self.scales.shape[1] == 1 else self.scales[:, rows]
        lower_scales = None if self.lower_scales is None else self.lower_scales[:, rows]
        by_row = {n: a[rows] for n in _BY_ROW if (a := getattr(self, n)) is not None}
        return replace(
            self, centres=self.centres[:, rows], scales=scales, lower_scales=lower_scales, **by_row
        )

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
        # Scales stay shared between the models where they are in every part, as a trunk's must.
        models, _, outputs = np.max([part.scales.shape for part in parts], axis=0)
        scales = [np.broadcast_to(part.scales, (models, len(part), outputs)) for part in parts]
        centres = np.hstack([part.centres for part in parts])
        lopsided = any(part.lower_scales is not None for part in parts)
        below = [
            np.broadcast_to(p.scales_below, s.shape) for p, s in zip(parts, scales, strict=True)
        ]
        by_row: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in _BY_ROW
            if getattr(parts[0], name) is not None
        }
        lower_scales = np.hstack(below) if lopsided else None
        return replace(
            parts[0], centres=centres, scales=np.hstack(scales), lower_scales=lower_scales, **by_row
        )

    def averaged(self) -> "RawPredictions":
        """As if from one model, with one scale for both sides."""
        centres, scales = (
            array.mean(axis=0, keepdims=True) for array in (self.centres, self.scales)
        )
        return RawPredictions(centres, scales, self.offsets)

    def estimates(self) -> Estimates:
        """Each row's distribution, which is the mean of the models'."""
        assert self.distributions
        mean = self.averaged()
        scales = np.broadcast_to(mean.scales[0], mean.centres.shape[1:])
        return self.distributions.average.estimates(mean.centres[0], scales)

    def broken_rows(self) -> Bools:
        sound = np.isfinite(self.centres).all(axis=(0, 2))
        return np.asarray(~(sound & (self.scales > 0).all(axis=(0, 2))))
