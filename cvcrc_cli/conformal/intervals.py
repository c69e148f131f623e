"""Sets of numbers: the union of the models' closed intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.conformal.threshold import is_shared

_ROUNDING = 2.0**-44
"""Ends move out by this share, so that a value that ties with the threshold stays in. It covers a
score's own rounding, and a prediction's, which depends on the size of the batch."""


def interval_scores(
    truth: Floats, lower: Floats, upper: Floats, alpha: float, side: str = "both"
) -> Floats:
    """The width, plus 2 / alpha times the distance of a miss (Gneiting and Raftery, 2007).

    True quantiles make its mean least, so a lucky threshold gains nothing by it. One bound is
    scored by its share of that sum, with all of alpha on its side.
    """
    below, above = np.maximum(lower - truth, 0.0), np.maximum(truth - upper, 0.0)
    if side == "lower":
        return np.asarray(truth - lower + below / alpha)
    if side == "upper":
        return np.asarray(upper - truth + above / alpha)
    return np.asarray(upper - lower + (below + above) * (2 / alpha))


def rounded(values: Floats, digits: int, direction: int) -> Floats:
    """Down for a direction of -1, up for 1, and to the nearest for 0."""
    scale = 10.0**digits
    # A larger float has no digits to lose, and scaling it would only disturb its last bit.
    coarse = np.abs(values) >= 2.0**53 / scale
    fine = np.where(coarse, 0.0, values)
    units = np.rint(fine * scale)
    units += direction * (direction * units / scale < direction * fine)
    return np.where(coarse, values, units / scale) + 0.0


@dataclass(frozen=True)
class Unions:
    """For each row and target, a union of intervals. The arrays are models by rows by targets.

    If the lower ends and the upper ends are each sorted on their own, the union stays the same,
    and it has a gap exactly where a lower end lies above the previous upper end.
    """

    lowers: Floats
    uppers: Floats
    """Below the lower ends for an empty set, which only a single model can give."""
    whole: bool = False
    """Only whole numbers are members, so there is no gap between 2 and 3."""
    reach: Floats | None = None
    """For one-sided sets, whose size says little: how far the bound lies from the prediction."""

    @classmethod
    def around(
        cls, centres: Floats, below: Floats, above: Floats, thresholds: Floats, whole: bool = False
    ) -> "Unions":
        """Every value whose score under some model is at most the threshold."""
        if len(above) == 1 and is_shared(thresholds) and len(centres) > 2:
            # Intervals of one width leave no gap if the outermost two meet, and those then suffice.
            outermost = np.stack([centres.min(axis=0), centres.max(axis=0)])
            meet = np.ptp(outermost, axis=0) <= (below + above) / 2 * thresholds
            centres = outermost if meet.all() else centres
        noise, half = np.abs(centres), thresholds * (0.5 + _ROUNDING)
        noise *= _ROUNDING
        lowers, uppers = centres - (noise + below * half), centres + (noise + above * half)
        sets = cls(lowers, uppers)
        is_lopsided = whole and below is not above
        return sets.reaching_a_whole_number(centres, below, above) if is_lopsided else sets

    def reaching_a_whole_number(self, centres: Floats, below: Floats, above: Floats) -> "Unions":
        """Each interval takes in the first whole number that it would reach as it grew.

        Where its sides grow at different rates, that may not be the nearest one, which a larger
        set could then lose.
        """
        down, up = np.floor(centres), np.ceil(centres)
        first = np.where((centres - down) * above <= (up - centres) * below, down, up)
        return Unions(np.minimum(self.lowers, first), np.maximum(self.uppers, first))

    @classmethod
    def between(cls, lower: Floats, upper: Floats, noise: Floats | None = None) -> "Unions":
        """One interval for each row and target. `noise` is the size of what the ends came from."""
        if noise is None:
            noise = np.maximum(*(np.nan_to_num(np.abs(end), posinf=0.0) for end in (lower, upper)))
        return cls((lower - _ROUNDING * noise)[None], (upper + _ROUNDING * noise)[None])

    def take(self, rows: Ints) -> "Unions":
        reach = None if self.reach is None else self.reach[rows]
        return Unions(self.lowers[:, rows], self.uppers[:, rows], self.whole, reach)

    def cut(self, lowest: Floats | float, highest: Floats | float) -> "Unions":
        """An interval that lies beyond an end becomes that end, and not nothing."""
        lowers, uppers = (np.clip(ends, lowest, highest) for ends in (self.lowers, self.uppers))
        return replace(self, lowers=lowers, uppers=uppers)

    def of_whole_numbers(self) -> "Unions":
        """An interval that holds none becomes the nearest, which is the first to enter it."""
        lowers, uppers = np.ceil(self.lowers), np.floor(self.uppers)
        between = (lowers > uppers) & (self.lowers <= self.uppers)
        lowers[between] = uppers[between] = np.rint(
            (self.lowers[between] + self.uppers[between]) / 2
        )
        return Unions(lowers + 0.0, uppers + 0.0, True, self.reach)  # Adding 0 turns -0 into 0.

    def rounded(self, digits: int) -> "Unions":
        lowers, uppers = rounded(self.lowers, digits, -1), rounded(self.uppers, digits, 1)
        return replace(self, lowers=lowers, uppers=uppers)

    def spanning(self, rows: Ints, others: Sequence["Unions"]) -> "Unions":
        """Each of these rows gets the one interval that holds its own set and the others for it."""
        lowers, uppers = self.lowers.copy(), self.uppers.copy()
        lowers[:, rows] = np.fmin.reduce([self.lower[rows], *(other.lower for other in others)])
        uppers[:, rows] = np.fmax.reduce([self.upper[rows], *(other.upper for other in others)])
        return replace(self, lowers=lowers, uppers=uppers)

    def with_point_where_empty(self, points: Floats) -> "Unions":
        lowers, uppers = (np.where(self.empty, points, ends) for ends in (self.lowers, self.uppers))
        return replace(self, lowers=lowers, uppers=uppers)

    @property
    def empty(self) -> Bools:
        return self.lower > self.upper

    @cached_property
    def lower(self) -> Floats:
        return np.asarray(self.lowers.min(axis=0))

    @cached_property
    def upper(self) -> Floats:
        return np.asarray(self.uppers.max(axis=0))

    @cached_property
    def sizes(self) -> Floats:
        """The length of each union, without its gaps."""
        sizes = np.maximum(self.upper - self.lower, 0.0)
        spread_out, lowers, uppers = self._spread_out
        gaps = lowers[:, 1:] - uppers[:, :-1]
        sizes[spread_out] -= np.where(gaps > self._step, gaps, 0.0).sum(axis=1)
        return sizes

    def holds(self, truth: Floats) -> Bools:
        inside = np.asarray(((self.lowers <= truth) & (truth <= self.uppers)).any(axis=0))
        return inside & (truth % 1 == 0) if self.whole else inside

    def distances(self, truth: Floats) -> Floats:
        outside = np.maximum(self.lowers - truth, truth - self.uppers)
        return np.where(self.empty, np.inf, np.maximum(outside.min(axis=0), 0))

    def pieces(self, target: int) -> list[list[tuple[float, float]]]:
        """For each row, the disjoint intervals of one target's union, in order."""
        hulls = zip(self.lower[:, target].tolist(), self.upper[:, target].tolist(), strict=True)
        pieces = [[(low, high)] if low <= high else [] for low, high in hulls]
        spread_out, lowers, uppers = self._spread_out
        rows, targets = np.nonzero(spread_out)
        for index in np.flatnonzero(targets == target):
            low, high = lowers[index], uppers[index]
            gap = low[1:] > high[:-1] + self._step
            starts, ends = low[np.append(True, gap)], high[np.append(gap, True)]
            pieces[rows[index]] = list(zip(starts.tolist(), ends.tolist(), strict=True))
        return pieces

    @property
    def _step(self) -> float:
        return 1.0 if self.whole else 0.0

    @cached_property
    def _spread_out(self) -> tuple[Bools, Floats, Floats]:
        """Intervals with a point in common leave no gap, so only the others need sorting."""
        mask = (self.lowers.max(axis=0) > self.uppers.min(axis=0)) & ~self.empty
        return mask, np.sort(self.lowers[:, mask].T), np.sort(self.uppers[:, mask].T)
