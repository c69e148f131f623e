"""The level that the mean held-out loss must reach, and what each method then proves."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from cvcrc_cli.basics.arrays import Floats

STEEPEST = 8
"""The walk's step down is tried up to this size."""
_HIGHEST = 120
"""A walk that drifts down gets this high with a chance under 1e-24, so the sum stops there."""
_MOST_STEPS_DOWN = 400
"""After this many it has taken 1,200 steps, and by Hoeffding's inequality it is ever above 0 again
with a chance under 1e-27."""
_ROUNDING = Fraction(1, 10**9)
"""The charge is raised by this share, which is far more than floats and those two cuts lose."""


@dataclass(frozen=True)
class Budget:
    """A risk target alpha for a loss that lies in [least, most]."""

    alpha: Fraction
    least: Fraction = Fraction(0)
    most: Fraction = Fraction(1)
    sides: int = 1
    """With two, each end of an interval has its own threshold, and half of the risk."""

    @property
    def share(self) -> Fraction:
        """One side's alpha, for the loss rescaled to [0, 1]."""
        return (self.alpha - self.least) / (self.most - self.least) / self.sides

    @property
    def side_alpha(self) -> Fraction:
        return self.least + (self.most - self.least) * self.share

    def paper_level(self, blocks: int) -> Fraction:
        """For K folds or V validation rows: one unseen block more is charged the worst loss."""
        return ((blocks + 1) * self.side_alpha - self.most) / blocks

    def tight_level(self, folds: int, fold_size: int) -> Fraction:
        """For K folds of several units, where the unseen fold cannot be much worse than the others.

        Each step down gives a valid level, and a step of 0 gives the paper's.
        """
        shares = (
            ((folds + 1) * self.share - worst_fold_charge(folds, fold_size, down)) / (folds + down)
            for down in range(STEEPEST + 1)
        )
        return self.least + (self.most - self.least) * max(shares)

    def independent_level(self, folds: int, fold_size: int) -> Fraction:
        """What `--bound tight` meant up to format 3. Artifacts that were made with it keep it."""
        excess = math.sqrt(math.pi / (8 * fold_size)) + math.sqrt(math.log(folds + 1) / fold_size)
        rounded_up = Fraction(excess) * (1 + Fraction(1, 2**50))
        level = self.side_alpha - (self.most - self.least) * rounded_up / (folds + 1)
        return max(self.paper_level(folds), level)

    def fewest_blocks(self) -> int:
        """The smallest K or V whose paper level can be reached."""
        return max(1, math.ceil(1 / self.share - 1))

    def without_waste(self, blocks: int) -> int:
        """The fewest single rows that allow as many misses as this many do."""
        return math.ceil(math.floor((blocks + 1) * self.share) / self.share) - 1

    def cv_plus_bound(self, folds: int, fold_size: int) -> Fraction:
        return 2 * self.alpha + self.sides * (1 - Fraction(1, fold_size)) / (folds + 1)


@lru_cache(maxsize=1024)
def worst_fold_charge(folds: int, fold_size: int, down: int) -> Fraction:
    """A bound, at most 1, on how much worse than the others the worst of K+1 folds is on average.

    With c for `down`: two folds of n units are a random split of their 2n. Going through those
    units from the highest loss down, one fold's count less c times the other's is a walk of n steps
    of +1 and n steps of -c in random order. `docs/guarantees.md` derives the level from that walk's
    highest point M.
    """
    if not down:
        return Fraction(1)
    terms = np.minimum((folds + 1) * chances_of_reaching(fold_size, down), 1.0)
    total = terms.sum() + (fold_size - len(terms)) * terms[-1]
    return min(Fraction(float(total)) / fold_size * (1 + _ROUNDING), Fraction(1))


def chances_of_reaching(n: int, down: int) -> Floats:
    """P(M >= s) for s = 1, 2 and so on, as far as it is worth computing."""
    if down == 1:  # By reflection it is C(2n, n - s) / C(2n, n).
        heights = np.arange(1, n + 1)
        return np.asarray(np.exp(np.cumsum(np.log((n - heights + 1) / (n + heights)))))
    # The walk first reaches s after `downs` steps down, and so after s + down * downs steps up.
    heights, downs = np.ogrid[1 : min(n, _HIGHEST) + 1, : min(n // down, _MOST_STEPS_DOWN) + 1]
    possible = heights + down * downs <= n
    ups = np.minimum(heights + down * downs, n)
    steps = ups + downs
    most = int(steps.max())
    factorial = np.append(0.0, np.cumsum(np.log(np.arange(1, most + 1))))
    of_one_kind, of_all = _log_falling(n, min(most, n)), _log_falling(2 * n, most)
    orders = factorial[steps] - factorial[ups] - factorial[downs]
    there = np.exp(orders + of_one_kind[ups] + of_one_kind[downs] - of_all[steps])
    # Of the walks that are at s after m steps, a share s / m is there for the first time.
    return np.asarray(np.sum(heights / steps * there, axis=1, where=possible))


def _log_falling(start: int, most: int) -> Floats:
    """The logarithm of start (start - 1) ... for 0 to `most` factors."""
    return np.append(0.0, np.cumsum(np.log(start - np.arange(most))))
