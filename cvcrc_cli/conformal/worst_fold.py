"""How much worse than the others the worst fold can be, which is what the tight bound charges.

Two folds of n units are a random split of their 2n. Going through those units from the highest
loss down, one fold's count less `c` times the other's is a walk of n steps of +1 and n steps of -c
in random order. `docs/guarantees.md` derives the level from that walk's highest point M.
"""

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


@lru_cache(maxsize=1024)
def worst_fold_charge(folds: int, fold_size: int, down: int) -> Fraction:
    """A bound, at most 1, on the mean of the highest of K+1 such walks, as a share of a fold."""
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
