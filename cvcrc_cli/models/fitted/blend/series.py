"""Weighted sums of terms, each a product of a few waves in single columns."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints

ORDERS = 16
"""A factor is `column * ORDERS + order`. Order 0 is the column, and order n has n half waves."""
NO_FACTOR = -1
_REACH, _AMPLITUDE = 2.6, 1.4
"""The waves slow down beyond this many deviations, and are this high."""
_BLOCK_ROWS = 128
"""Enough for fast matrix products, and few enough to stay in the processor's cache."""


def blocks_of_rows(rows: int, models: int) -> list[slice]:
    step = max(_BLOCK_ROWS, 1024 // models)
    return [slice(start, start + step) for start in range(0, rows, step)]


class Terms:
    def __init__(self, terms: Ints) -> None:
        """`terms` holds the factors of one term in each row."""
        used = np.zeros(terms.max(initial=0) + 2, dtype=bool)
        used[terms] = True
        factors = np.flatnonzero(used[:-1])
        self._columns, orders = np.divmod(factors, ORDERS)
        self._waves = np.flatnonzero(orders)
        self._orders = orders[self._waves, None]
        places = np.cumsum(used) - 1
        self._first, *others = places[terms].T
        self._others = [(np.flatnonzero(f < len(factors)), f[f < len(factors)]) for f in others]

    def values(self, matrix: Floats) -> Floats:
        """Terms by rows."""
        factors = matrix[self._columns]
        columns = factors[self._waves]
        turns = columns / np.sqrt(_REACH**2 + columns**2) * self._orders + (self._orders - 1)
        factors[self._waves] = _AMPLITUDE * np.sin(turns * (np.pi / 2))
        products: Floats = factors[self._first]
        for terms, factor in self._others:
            products[terms] *= factors[factor]
        return products


@dataclass(frozen=True)
class Series:
    terms: Ints
    weights: Floats
    """Outputs by terms."""
    intercepts: Floats


class SharedSeries:
    """One series of each model, as one product with the values of all their distinct terms."""

    def __init__(self, series: Sequence[Series], places: Sequence[Ints]) -> None:
        """`places` says where each model's columns are in the shared matrix."""
        # The last place is that of no factor, which floor division sends to -1.
        terms = np.vstack(
            [
                np.append(place, -1)[one.terms // ORDERS] * ORDERS + one.terms % ORDERS
                for one, place in zip(series, places, strict=True)
            ]
        )
        codes = np.ravel_multi_index(terms.T + 1, [terms.max(initial=0) + 2] * terms.shape[1])
        _, first, distinct = np.unique(codes, return_index=True, return_inverse=True)
        self._terms = Terms(terms[first])
        self._intercepts = np.array([one.intercepts for one in series])[..., None]
        self._weights = np.zeros((*self._intercepts.shape[:2], len(first)))
        owners = np.repeat(np.arange(len(series)), [len(one.terms) for one in series])
        self._weights[owners, :, distinct] = np.hstack([one.weights for one in series]).T

    def predict(self, matrix: Floats) -> Floats:
        """Models by outputs by rows."""
        models, outputs, terms = self._weights.shape
        sums = self._weights.reshape(models * outputs, terms) @ self._terms.values(matrix)
        sums += self._intercepts.reshape(-1, 1)
        return np.asarray(sums.reshape(models, outputs, matrix.shape[1]))
