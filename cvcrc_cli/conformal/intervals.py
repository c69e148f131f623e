"""Scores for numbers, and the union of the models' closed intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints

_ROUNDING = 2.0**-44
"""Ends move out by this share, so that a value that ties with the threshold stays in. It covers a
score's own rounding, and a prediction's, which depends on the size of the batch."""


def residual_scores(truth: Floats, centres: Floats, scales: Floats) -> Floats:
    """With a scale of 1, the full width of the interval that just holds the truth."""
    return np.asarray(2 * np.abs(truth - centres) / scales)


@dataclass(frozen=True)
class Unions:
    """For each row and target, a union of intervals. The arrays are models by rows by targets.

    If the lower ends and the upper ends are each sorted on their own, the union stays the same,
    and it has a gap exactly where a lower end lies above the previous upper end.
    """

    lowers: Floats
    uppers: Floats

    @classmethod
    def around(cls, centres: Floats, scales: Floats, thresholds: Floats) -> "Unions":
        """Every value whose score under some model is at most the threshold."""
        if len(scales) == 1 and len(centres) > 2:
            # Intervals of one width leave no gap if the outermost two meet, and those then suffice.
            outermost = np.stack([centres.min(axis=0), centres.max(axis=0)])
            centres = (
                outermost if np.all(np.ptp(outermost, axis=0) <= scales * thresholds) else centres
            )
        half_widths = np.abs(centres)
        half_widths *= _ROUNDING
        half_widths += scales * (thresholds * (0.5 + _ROUNDING))
        return cls(centres - half_widths, centres + half_widths)

    @classmethod
    def between(cls, lower: Floats, upper: Floats) -> "Unions":
        """One interval for each row and target. Ends that cross are put in order."""
        lower, upper = np.minimum(lower, upper), np.maximum(lower, upper)
        margin = _ROUNDING * np.maximum(np.abs(lower), np.abs(upper))
        return cls((lower - margin)[None], (upper + margin)[None])

    def take(self, rows: Ints) -> "Unions":
        return Unions(self.lowers[:, rows], self.uppers[:, rows])

    def cut_below(self, floor: float) -> "Unions":
        return Unions(np.maximum(self.lowers, floor), np.maximum(self.uppers, floor))

    @cached_property
    def lower(self) -> Floats:
        return np.asarray(self.lowers.min(axis=0))

    @cached_property
    def upper(self) -> Floats:
        return np.asarray(self.uppers.max(axis=0))

    @cached_property
    def sizes(self) -> Floats:
        """The length of each union, without its gaps."""
        sizes = self.upper - self.lower
        spread_out, lowers, uppers = self._spread_out
        sizes[spread_out] -= np.maximum(lowers[:, 1:] - uppers[:, :-1], 0).sum(axis=1)
        return sizes

    def holds(self, truth: Floats) -> Bools:
        return np.asarray(((self.lowers <= truth) & (truth <= self.uppers)).any(axis=0))

    def distances(self, truth: Floats) -> Floats:
        outside = np.maximum(self.lowers - truth, truth - self.uppers)
        return np.asarray(np.maximum(outside.min(axis=0), 0))

    def pieces(self, target: int) -> list[list[tuple[float, float]]]:
        """For each row, the disjoint intervals of one target's union, in order."""
        hulls = zip(self.lower[:, target].tolist(), self.upper[:, target].tolist(), strict=True)
        pieces = [[hull] for hull in hulls]
        spread_out, lowers, uppers = self._spread_out
        rows, targets = np.nonzero(spread_out)
        for index in np.flatnonzero(targets == target):
            low, high = lowers[index], uppers[index]
            gap = low[1:] > high[:-1]
            starts, ends = low[np.append(True, gap)], high[np.append(gap, True)]
            pieces[rows[index]] = list(zip(starts.tolist(), ends.tolist(), strict=True))
        return pieces

    @cached_property
    def _spread_out(self) -> tuple[Bools, Floats, Floats]:
        """Intervals with a point in common leave no gap, so only the others need sorting."""
        mask = self.lowers.max(axis=0) > self.uppers.min(axis=0)
        return mask, np.sort(self.lowers[:, mask].T), np.sort(self.uppers[:, mask].T)
