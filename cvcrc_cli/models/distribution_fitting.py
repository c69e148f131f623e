"""Fitting a distribution for each row to a training set's own out-of-sample predictions.

At each knot, the training rows whose centres rank nearby give two sets of quantiles. Their errors,
in units of their scales, suit most targets. Their targets as they are keep piles and long tails.
The two are averaged by how well each fits, and drawn towards a logistic law, since a union pays for
noise. The values here were chosen on the tuning tables of `benchmarks/distributions.py`.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.outliers import FAR, drawn_in, median, tame_range, usual_reach
from cvcrc_cli.conformal.distribution import (
    KNOTS,
    POSITIONS,
    Distributions,
    among_knots,
    crps_of,
    levels_at,
    means_and_spreads,
    positions_of,
)
from cvcrc_cli.models.learners.base import soft_weights

_RANKS, _KNOT_WIDTH = np.linspace(0, 1, KNOTS), 0.05
"""A knot is the mean of the centres that rank about this near to one of these."""
_ERROR_WIDTH, _OUTCOME_WIDTH = 0.2, 0.55
"""Rows weigh by a bell in their ranks. The second width is over the cube root of their number."""
_WEAK_CORRELATION = 0.15
"""Where centres follow the targets less than this, the bells widen. Leaving a row out moves its
centre away from its target, which would otherwise look like a perfect pattern."""
_BLUR = 0.4
"""A quantile is the mean of those within this distance of its position."""
_SHARPNESS, _OUTCOME_PRIOR = 20.0, 0.4
"""Each of the two weighs its CRPS to the power of minus the first. The outcomes fit their own rows
too well, so their weight is multiplied by the second."""
_LOGISTIC_ROWS, _LEAST_LOGISTIC_SHARE = 30, 0.05
"""The logistic law counts as this many rows, or this share. It keeps the quantiles rising."""
_LEAST_PILE_SHARE, _LEAST_PILE_ROWS = 0.05, 5
_ROWS_TO_OVERLOOK_ONE = 100
"""With this many, a single stray value beyond a pile does not hide the pile."""


def fit_distribution(targets: Floats, centres: Floats, scales: Floats) -> Distributions:
    """One model's. The arrays are rows by targets, and the scales are positive."""
    columns = zip(targets.T, centres.T, np.broadcast_to(scales, centres.shape).T, strict=True)
    return Distributions.joined([_fit_one(*column) for column in columns], axis=1)


def _fit_one(targets: Floats, centres: Floats, scales: Floats) -> Distributions:
    rows, unit, ranks = len(targets), scales.mean(), _ranks(centres)
    knots = _knots(centres, ranks, unit)
    widening = np.hypot(1, _WEAK_CORRELATION / _correlation(ranks, _ranks(targets)))
    wide = _bells(ranks, _ERROR_WIDTH * widening)
    narrow = _bells(ranks, _OUTCOME_WIDTH / np.cbrt(rows) * widening)

    middle, distances = _about_the_median(targets)
    outcomes = (middle - knots)[:, None] + _quantiles(distances, narrow)
    bias, misses = _about_the_median((targets - centres) / scales)
    errors = bias + _quantiles(misses, wide)
    floor, ceiling = _piled_end(targets), -_piled_end(-targets)

    (before,), (share,) = among_knots(knots[None], centres[None])
    of_knots = np.zeros((rows, KNOTS))  # Each row lies between two of them.
    of_knots[np.arange(rows), [before, before + 1]] = 1 - share, share

    def for_each_row(offsets: Floats, factors: Floats) -> Floats:
        quantiles = centres[:, None] + of_knots @ offsets + scales[:, None] * (of_knots @ factors)
        return np.asarray(quantiles.clip(floor, ceiling))

    nothing = np.zeros_like(errors)
    tried = np.array([for_each_row(nothing, errors), for_each_row(outcomes, nothing)])
    losses = drawn_in(crps_of(targets[:, None] - tried, POSITIONS).T).mean(axis=0)
    weights = soft_weights(losses, _SHARPNESS) * [1, _OUTCOME_PRIOR]
    logistic = max(_LOGISTIC_ROWS / (_LOGISTIC_ROWS + rows), _LEAST_LOGISTIC_SHARE)
    weights *= (1 - logistic) / weights.sum()
    factors = weights[0] * errors + logistic * _logistic_quantiles(bias, misses)
    offsets = weights[1] * outcomes
    for end, outward in ((floor, -1), (ceiling, 1)):
        if np.isfinite(end):
            pushed = _past_a_pile(narrow @ (targets == end), narrow @ scales)
            offsets += outward * pushed[:, ::-outward]

    # Sorting mends the last digit of a flat stretch.
    stored = (np.sort(table).astype(np.float32) for table in (offsets / unit, factors))
    kept = _believable(targets) & _believable(centres)
    tail = _tail(targets[kept], for_each_row(offsets, factors)[kept])
    parts = (knots, *stored, unit, floor, ceiling, tail, (targets % 1 == 0).all())
    return Distributions(*(np.asarray(part)[None, None] for part in parts))


def _ranks(values: Floats) -> Floats:
    """Between 0 and 1. Equal values share one, so the order of the rows does not matter."""
    ordered = np.sort(values)
    ends = ordered.searchsorted(values) + ordered.searchsorted(values, "right")
    return np.asarray(ends / 2 / len(values))


def _knots(centres: Floats, ranks: Floats, unit: float) -> Floats:
    """They are kept a little apart, even where all centres are equal."""
    middle, distances = _about_the_median(centres)
    knots = middle + _bells(ranks, _KNOT_WIDTH) @ distances
    return np.asarray(knots + (1e-3 * unit + 1e-12 * np.abs(knots).max()) * _RANKS)


def _correlation(ranks: Floats, others: Floats) -> float:
    """It is kept just above 0."""
    ranks, others = ranks - 0.5, others - 0.5
    return max(float(ranks @ others / (np.sqrt((ranks @ ranks) * (others @ others)) + 1e-12)), 1e-4)


def _bells(ranks: Floats, width: float) -> Floats:
    """Knots by rows: weights that add up to 1."""
    bells = np.exp(-0.5 * ((ranks - _RANKS[:, None]) / width) ** 2)
    return np.asarray(bells / bells.sum(axis=1, keepdims=True))


def _about_the_median(values: Floats) -> tuple[float, Floats]:
    """The median, and the distances from it, of which the far ones are drawn in."""
    middle = median(values)
    return middle, drawn_in((values - middle)[:, None])[:, 0]


def _quantiles(values: Floats, weights: Floats) -> Floats:
    """Knots by positions. Each is a difference of the quantile function's integral."""
    order = np.argsort(values)
    weights = weights[:, order]
    # The knots' rows are laid end to end, so knot k has the levels from k to k + 1.
    levels, sums = (np.cumsum(np.append(0, each)) for each in (weights, weights * values[order]))
    starts = np.arange(len(weights))[:, None]
    low, high = starts + levels_at(POSITIONS - _BLUR), starts + levels_at(POSITIONS + _BLUR)
    return np.asarray((np.interp(high, levels, sums) - np.interp(low, levels, sums)) / (high - low))


def _logistic_quantiles(bias: float, misses: Floats) -> Floats:
    """With the same mean distance from the median, as if one more row lay a scale away."""
    distance = (np.abs(misses).sum() + 1) / (len(misses) + 1)
    least = 1e-3 * (1 + abs(bias) + np.abs(misses).max())  # Single precision still shows this.
    return np.asarray(bias + max(distance, least) / np.log(4) * POSITIONS)


def _piled_end(targets: Floats) -> float:
    """The least target if many rows have it, and otherwise minus infinity."""
    strays = int(len(targets) >= _ROWS_TO_OVERLOOK_ONE)
    least = np.partition(targets, strays)[strays]
    enough = max(_LEAST_PILE_SHARE * len(targets), _LEAST_PILE_ROWS)
    return float(least) if np.sum(targets == least) >= enough else -np.inf


def _past_a_pile(chances: Floats, scales: Floats) -> Floats:
    """Knots by positions: how far to push down the quantiles that belong to a pile at the floor.

    Errors alone would scatter them about it, and then half of them would not be cut.
    """
    edges = positions_of(np.clip(chances, 1e-4, 1 - 1e-3))
    slopes = scales * chances / (1.01 - chances)
    return np.asarray(slopes[:, None] * np.maximum(edges[:, None] - POSITIONS, 0))


def _tail(targets: Floats, quantiles: Floats) -> float:
    """The share of their spreads that makes the rows' means add up to their targets."""
    means, spreads = means_and_spreads(quantiles)
    return float((targets - means).sum() / spreads.sum()) if spreads.any() else 0.0


def _believable(values: Floats) -> Bools:
    """All but those that are both far and wild. Much of a total may lie in the merely far ones."""
    (lowest, highest), distances = tame_range(values), values - median(values)
    near = np.abs(distances) <= FAR * usual_reach(distances)
    return np.asarray(near | ((lowest <= values) & (values <= highest)))
