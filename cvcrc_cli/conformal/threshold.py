"""The smallest threshold whose mean held-out loss is at most the level."""

import math
import struct
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints


@dataclass(frozen=True)
class LossWeights:
    """Missing entry l of row i costs shares[i, l] / totals[i]. Integers keep sums exact."""

    shares: Ints
    totals: Ints


@dataclass(frozen=True)
class RiskCurve:
    """The mean held-out loss as a function of the threshold. It never rises."""

    at: Callable[[float], Fraction]
    steps: Floats | None = None
    """The only thresholds at which it can fall, where those are known."""


def smallest_threshold(curve: RiskCurve, level: Fraction) -> float:
    """Exact for step losses and to the last bit for continuous ones.

    A finite result has itself been tested against the level. Infinity means the whole range.
    """
    if curve.steps is None:
        # Floats that are not negative sort as their bits do, so bisection can visit every one.
        count, candidate = _INFINITY_BITS, _float_with_bits
    else:
        steps = np.sort(np.append(curve.steps, 0.0))
        count, candidate = len(steps), lambda index: float(steps[index])
    first = bisect_left(range(count), True, key=lambda index: curve.at(candidate(index)) <= level)
    return candidate(first) if first < count else math.inf


def exact_mean(denominators: Ints, units: int) -> Callable[[Floats | Ints], Fraction]:
    """A function for the sum of numerators[i] / denominators[i] over rows, per unit."""
    distinct, which = denominators[:1], np.arange(0)
    if np.ptp(denominators):
        distinct, which = np.unique(denominators, return_inverse=True)

    def mean(numerators: Floats | Ints) -> Fraction:
        sums = np.bincount(which, numerators) if len(distinct) > 1 else [numerators.sum()]
        parts = (Fraction(total.item()) / int(n) for total, n in zip(sums, distinct, strict=True))
        return sum(parts, Fraction(0)) / units

    return mean


def missed_share_curve(scores: Floats, loss_weights: LossWeights, units: int) -> RiskCurve:
    """An entry is missed when its score is above the threshold. A tie is covered."""
    mean = exact_mean(loss_weights.totals, units)
    return RiskCurve(
        lambda threshold: mean(np.einsum("il,il->i", loss_weights.shares, scores > threshold)),
        steps=scores[loss_weights.shares > 0],
    )


_INFINITY_BITS = 0x7FF0_0000_0000_0000


def _float_with_bits(index: int) -> float:
    return float(struct.unpack("<d", struct.pack("<q", index))[0])
