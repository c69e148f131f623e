"""The members that are ridge regressions: on the columns, and on waves in them."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.models.fitted.blend.series import NO_FACTOR, ORDERS, Series, Terms
from cvcrc_cli.models.learners.smoothing.columns import Columns
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.smoothing.soft_ridge import Penalties, SoftRidge, relevance_of

_PENALTIES = Penalties(np.logspace(-6, 2, 17), sharpness=35.0, charge=4.0)
_MOST_STRAIGHT_TERMS, _MOST_WAVE_TERMS, _FEWEST_WAVE_TERMS = 64, 120, 70
_ROWS_FOR_A_WAVE_TERM = 2.5
"""These bound a fit's time, which grows as the cube of its terms."""
_RELEVANCE_FLOOR, _RELEVANCE_POWER = 0.01, 0.58
_HIGHEST_ORDER = 10
_DECAY, _DECAY_IN_PRODUCTS = 1.5, 2.5
"""A wave's weight is expected to fall as this power of its order."""
_PRODUCT_SHARE = 0.7
"""And to be this much for each further factor, even of the most relevant column."""
_ADDITIVE_ORDERS, _ADDITIVE_DECAY, _MOST_BENT_COLUMNS = 3, 0.6, 32
"""For the scale: each column's waves, the fall in their weights, and how many columns get them."""
_PAIRS, _TRIPLES = (np.array(list(combinations(range(n), k))) for n, k in ((20, 2), (8, 3)))
"""Which of the likeliest factors are multiplied."""


@dataclass(frozen=True)
class Member:
    series: Series
    out_of_sample: Floats
    """Rows by outputs."""


class Regression:
    """On some terms, each scaled by the size that its weight is expected to have."""

    def __init__(
        self, columns: Columns, terms: Ints, sizes: Floats, leave_one_out: LeaveOneOut
    ) -> None:
        self.terms, self._sizes = terms.astype(np.int32), sizes
        self.values = Terms(terms).values(columns.matrix)
        self._ridge = SoftRidge(self.values.T * sizes, leave_one_out)

    @classmethod
    def linear(cls, columns: Columns, view: Ints, leave_one_out: LeaveOneOut) -> "Regression":
        return cls(columns, view[:, None] * ORDERS, np.ones(len(view)), leave_one_out)

    @classmethod
    def additive(cls, columns: Columns, leave_one_out: LeaveOneOut) -> "Regression":
        """On a few slow waves in each column, which are bounded."""
        orders = np.arange(1, _ADDITIVE_ORDERS + 1)
        bent = columns.many_valued & (np.cumsum(columns.many_valued) <= _MOST_BENT_COLUMNS)
        column, index = np.nonzero(bent[:, None] | (orders == 1))
        terms = columns.logged[column] * ORDERS + orders[index]
        return cls(columns, terms[:, None], _ADDITIVE_DECAY**index, leave_one_out)

    def fit(self, targets: Floats, penalties: Penalties) -> Member:
        means = targets.mean(axis=0)
        scaled, residuals = self._ridge.fit(targets - means, penalties)
        weights = (scaled.T * self._sizes).astype(np.float32)
        intercepts = means - weights @ self.values.mean(axis=1)
        return Member(Series(self.terms, weights, intercepts), targets - residuals)


def series_members(columns: Columns, targets: Floats, leave_one_out: LeaveOneOut) -> list[Member]:
    """Each fit tells the next which columns matter."""
    views = (columns.logged, columns.plain)
    members = [Regression.linear(columns, v, leave_one_out).fit(targets, _PENALTIES) for v in views]
    effects = np.hstack([member.series.weights.T for member in members])
    for view in views:
        relevance = relevance_of(effects, _RELEVANCE_FLOOR, _RELEVANCE_POWER)
        terms, sizes = _likeliest_terms(columns, relevance, len(targets))
        in_view = np.append(view, -1)[terms // ORDERS] * ORDERS + terms % ORDERS
        regression = Regression(columns, in_view, sizes, leave_one_out)
        members.append(regression.fit(targets, _PENALTIES))
        if view is views[0]:
            effects = _effects(columns, terms, regression, members[-1].series)
    return members


def series_weights(rows: int, columns: int) -> int:
    """About how many all series have for one output, with that of its scale."""
    return 3 * columns + 2 * (min(columns, _MOST_STRAIGHT_TERMS) + _wave_terms(rows))


def _wave_terms(rows: int) -> int:
    return int(np.clip(rows / _ROWS_FOR_A_WAVE_TERM, _FEWEST_WAVE_TERMS, _MOST_WAVE_TERMS))


def _likeliest_terms(columns: Columns, relevance: Floats, rows: int) -> tuple[Ints, Floats]:
    """The terms, and the expected sizes of their weights.

    Those that just miss the list would have had little weight, so folds may disagree about them.
    """
    orders = np.arange(1, _HIGHEST_ORDER + 1)
    column, index = np.nonzero(columns.many_valued[:, None] | (orders == 1))
    order, top = orders[index], relevance.max(initial=1.0)
    waves = column * ORDERS + order
    candidates, sizes = [_padded(waves[:, None])], [relevance[column] * order**-_DECAY]
    as_factor = relevance[column] / top * _PRODUCT_SHARE * order**-_DECAY_IN_PRODUCTS
    ranked, sources = np.argsort(-as_factor, kind="stable"), columns.sources[column]
    for ranks in (_PAIRS, _TRIPLES):
        factors = np.sort(ranked[ranks[ranks[:, -1] < len(ranked)]], axis=1)
        factors = factors[np.diff(sources[factors], axis=1).all(axis=1)]
        candidates.append(_padded(waves[factors]))
        sizes.append(as_factor[factors].prod(axis=1) * top / _PRODUCT_SHARE)
    wave_sizes = np.concatenate(sizes)
    best = np.argsort(-wave_sizes, kind="stable")[: _wave_terms(rows)]
    straight = np.argsort(-relevance, kind="stable")[:_MOST_STRAIGHT_TERMS]
    terms = np.vstack([_padded(straight[:, None] * ORDERS), np.vstack(candidates)[best]])
    return terms, np.append(relevance[straight], wave_sizes[best])


def _padded(terms: Ints) -> Ints:
    return np.hstack([terms, np.full((len(terms), _TRIPLES.shape[1] - terms.shape[1]), NO_FACTOR)])


def _effects(columns: Columns, terms: Ints, regression: Regression, series: Series) -> Floats:
    """Columns by outputs: the linear weight that would move the fit as much as all its terms do."""
    uses = np.zeros((len(columns.plain) + 1, len(terms)))
    uses[terms // ORDERS, np.arange(len(terms))[:, None]] = 1.0
    moves = [((uses[:-1] * weights) @ regression.values).std(axis=1) for weights in series.weights]
    deviations = columns.matrix[columns.plain].std(axis=1)
    return np.asarray(np.array(moves) / (deviations + 1e-9)).T
