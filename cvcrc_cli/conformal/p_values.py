"""P-values from held-out rows, and the rule that selects rows by them."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints

Level = Callable[[Fraction], Fraction]
"""A method's level at each alpha."""
_Line = tuple[Fraction, Fraction]
"""A slope and an intercept."""

_STEP = Fraction(1, 10**40)
"""Far shorter than any straight piece of a level."""
_ROUNDING = 1e-12
"""A p-value that ties with its limit is selected, though floats may put it this share above."""


def smallest_alphas(level: Level, scores: Floats, unit_sizes: Ints, thresholds: Floats) -> Floats:
    """For each threshold, the smallest alpha whose level allows the share of scores above it.

    Each is exact until it is rounded to a float, so it compares with an alpha as the level does.
    """
    sizes, which = np.unique(unit_sizes, return_inverse=True)
    whole = np.lcm.reduce(sizes.astype(object))
    order = np.argsort(scores)
    below = np.cumsum([0, *(whole // sizes.astype(object))[which[order]]], dtype=object)
    total, above = below[-1], below[-1] - below[np.searchsorted(scores[order], thresholds, "right")]
    alphas = np.ones(len(thresholds))
    for slope, intercept in _lines(level, _line_at(level, 0), _line_at(level, 1)):
        # This is (above / total - intercept) / slope, in whole numbers of any size.
        numerators = (
            above * intercept.denominator - total * intercept.numerator
        ) * slope.denominator
        on_this_line = numerators / (total * intercept.denominator * slope.numerator)
        alphas = np.minimum(alphas, on_this_line.astype(float))
    return alphas


def _line_at(level: Level, alpha: Fraction | int) -> _Line:
    here = level(Fraction(alpha))
    slope = (level(alpha + _STEP) - here) / _STEP
    return slope, here - slope * alpha


def _lines(level: Level, first: _Line, last: _Line) -> set[_Line]:
    """Every level is the highest of a few rising lines. These are those from one to another."""
    if first == last:
        return {first}
    crossing = (first[1] - last[1]) / (last[0] - first[0])
    if level(crossing) == first[0] * crossing + first[1]:
        return {first, last}
    middle = _line_at(level, crossing)
    return _lines(level, first, middle) | _lines(level, middle, last)


def claim_p_values(confidences: Floats, of_false_claims: Floats, held_out: int) -> Floats:
    """For each new claim, how often a held-out one was false though at least as confident.

    `of_false_claims` are the sorted confidences of the false ones among so many held-out claims.
    """
    as_confident = len(of_false_claims) - np.searchsorted(of_false_claims, confidences)
    return np.asarray((1 + as_confident) / (held_out + 1))


def selected(p_values: Floats, alpha: Fraction) -> Bools:
    """By Benjamini and Hochberg's rule, which keeps the mean share of false claims under alpha."""
    from scipy.stats import false_discovery_control

    adjusted = false_discovery_control(p_values, method="bh")
    return np.asarray(adjusted <= float(alpha) * (1 + _ROUNDING))
