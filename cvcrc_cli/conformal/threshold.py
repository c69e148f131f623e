"""The smallest threshold whose mean held-out loss is at most the level."""

import math
import struct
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
    signed: bool = False
    """Scores, and so thresholds, can be negative."""


def smallest_threshold(curve: RiskCurve, level: Fraction) -> float:
    """Exact for step losses and to the last bit for continuous ones.

    A finite result has itself been tested against the level. Infinity means the whole range.
    """
    if curve.steps is None:
        # Floats of one sign sort as their bits do, so bisection can visit every one.
        indices, candidate = range(-_LOWEST_BITS if curve.signed else 0, _INFINITY_BITS), _float_at
    else:
        steps = (
            curve.steps[np.isfinite(curve.steps)] if curve.signed else np.maximum(curve.steps, 0.0)
        )
        steps = np.sort(np.append(steps, 0.0))
        indices, candidate = range(len(steps)), lambda index: float(steps[index])
    first = _first(indices, lambda index: curve.at(candidate(index)) <= level)
    if first == -_LOWEST_BITS:
        return _end_of_plateau(curve)
    return candidate(first) if first < indices.stop else math.inf


def _end_of_plateau(curve: RiskCurve) -> float:
    """Where even the smallest sets pass, no threshold is the smallest.

    Take the largest, up to 0, that does no better than they do. It is of the size of the scores,
    so it can be reported and stretched, and a larger threshold never raises the risk.
    """
    worst = curve.at(_float_at(-_LOWEST_BITS))
    better = _first(range(-_LOWEST_BITS, 1), lambda index: curve.at(_float_at(index)) != worst)
    return _float_at(better - 1)


def _first(indices: range, passes: Callable[[int], bool]) -> int:
    """By bisection. The range can be too long for the bisect module."""
    low, high = indices.start, indices.stop
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle + 1, high)
    return low


def is_shared(thresholds: Floats) -> bool:
    """Whether thresholds, which broadcast to models by rows by outputs, are one for all models."""
    return thresholds.ndim < 3 or len(thresholds) == 1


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


def missed_share_curve(
    scores: Floats, loss_weights: LossWeights, units: int, signed: bool = False
) -> RiskCurve:
    """An entry is missed when its score is above the threshold. A tie is covered."""
    mean = exact_mean(loss_weights.totals, units)
    return RiskCurve(
        lambda threshold: mean(np.einsum("il,il->i", loss_weights.shares, scores > threshold)),
        steps=scores[loss_weights.shares > 0],
        signed=signed,
    )


_INFINITY_BITS = 0x7FF0_0000_0000_0000
_LOWEST_BITS = 0x6000_0000_0000_0000
"""Of about 1e154, which is beyond any target and still far from overflowing."""


def _float_at(index: int) -> float:
    return math.copysign(struct.unpack("<d", struct.pack("<q", abs(index)))[0], index)
