"""Means and centred products of the rows outside each fold, from one pass over the table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints


@dataclass(frozen=True)
class Gaps:
    """Columns that have missing values, each beside the column that marks them."""

    values: Ints
    markers: Ints


@dataclass(frozen=True)
class Moments:
    """Of rows whose missing values are filled with these same rows' means."""

    count: int
    mean: Floats
    products: Floats

    @classmethod
    def of(cls, matrix: Floats, gaps: Gaps) -> "Moments":
        """Overwrites the matrix."""
        mean = np.ones(len(matrix)) @ matrix / len(matrix)
        if len(gaps.values):
            gappy = matrix[:, gaps.values]
            missing = np.isnan(gappy)
            fills = np.nansum(gappy, axis=0) / np.maximum((~missing).sum(axis=0), 1)
            matrix[:, gaps.values], mean[gaps.values] = np.where(missing, fills, gappy), fills
        matrix -= mean
        return cls(len(matrix), mean, matrix.T @ matrix)

    def merged(self, other: "Moments", gaps: Gaps) -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque, which only ever adds."""
        if not (self.count and other.count):
            return self if self.count else other
        first, second = self, other
        if len(gaps.values):
            present = [part.count * (1 - part.mean[gaps.markers]) for part in (self, other)]
            total = present[0] * self.mean[gaps.values] + present[1] * other.mean[gaps.values]
            fills = total / np.maximum(present[0] + present[1], 0.5)
            first, second = self._refilled(fills, gaps), other._refilled(fills, gaps)
        count, step = self.count + other.count, second.mean - first.mean
        products = np.multiply.outer(step, step * (self.count * other.count / count))
        products += first.products
        products += second.products
        return Moments(count, first.mean + step * (other.count / count), products)

    def _refilled(self, fills: Floats, gaps: Gaps) -> "Moments":
        """A new fill adds a multiple of the marker column to the value column."""
        change = fills - self.mean[gaps.values]
        mean, products = self.mean.copy(), self.products.copy()
        mean[gaps.values] += change * mean[gaps.markers]
        products[gaps.values] += change[:, None] * products[gaps.markers]
        products[:, gaps.values] += change * products[:, gaps.markers]
        return Moments(self.count, mean, products)


def without_each(folds: Sequence[Moments], spare: Moments, gaps: Gaps) -> Iterator[Moments]:
    """For each fold, everything before it merged with everything after it.

    Subtracting a fold from the total would be simpler, but one huge held-out value would then
    reach its own model through rounding.
    """

    def merge(first: Moments, second: Moments) -> Moments:
        return first.merged(second, gaps)

    nothing = Moments(0, spare.mean, spare.products)
    after = list(accumulate(folds[:0:-1], merge, initial=nothing))
    for before in accumulate(folds[:-1], merge, initial=spare):
        yield merge(before, after.pop())
