"""From typed features to a complete, standardised matrix, using one training set's figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.outliers import tame_range
from cvcrc_cli.basics.schema import DAY, Column, Features, Kind
from cvcrc_cli.models.fitted.base import Model, Stage, Together, one_by_one
from cvcrc_cli.models.fitted.stages import Affine

MOST_LEVELS = 100
"""At most this many of a category's levels get a column. The built-in models learn the rest as an
effect."""
NO_COLUMN = -1
"""In training rows, this stands for a level that is learned as an effect."""

INDICATOR_SPREAD = 0.5
"""Scaling an indicator by its own deviation would let a rare level dominate every distance."""

YEAR_IN_DAYS = 365.2425
FARTHEST = 1e30  # Keeps a wild value finite in single precision.


class Term(IntEnum):
    """What a matrix column takes from its source. A term of 0 or more marks that level."""

    VALUE = -1
    MISSING = -2
    DAYS = -3
    WEEKDAY = -4
    HOUR = -5
    SEASON_SINE = -6
    SEASON_COSINE = -7


_CYCLES_IN_DAYS = {
    Term.WEEKDAY: 7,
    Term.HOUR: 1,
    Term.SEASON_SINE: YEAR_IN_DAYS,
    Term.SEASON_COSINE: YEAR_IN_DAYS,
}
FEWEST_CYCLES = 1.97
"""Two, less a little, since two years of weekly rows span only 103 weeks."""


def weekdays(days: Floats) -> Floats:
    """From 0 for Monday. Day 0, 1 January 1970, was a Thursday."""
    return np.asarray((np.floor(days) + 3) % 7)


def calendar_terms(times: Floats) -> list[int]:
    """The cycles that these times go through twice. Once cannot be told from a trend."""
    present = times[~np.isnan(times)]
    days = np.ptp(present) / DAY if len(present) else 0.0
    return [term for term, cycle in _CYCLES_IN_DAYS.items() if days >= FEWEST_CYCLES * cycle]


@dataclass(frozen=True)
class Layout:
    """The columns of a matrix: each is one term, which is derived from one feature."""

    sources: Ints
    terms: Ints

    @classmethod
    def of(cls, features: Features) -> "Layout":
        values = features.values
        complete = not np.isnan(values.max(initial=0.0))
        gaps = [0] * values.shape[1] if complete else np.isnan(values).sum(axis=0)
        pairs: list[tuple[int, int]] = []
        for source, column in enumerate(features.columns):
            if gaps[source] == len(features):
                continue
            if column.kind is Kind.CATEGORY:
                terms = _common_levels(values[:, source])
            elif column.kind is Kind.TIME:
                terms = [Term.DAYS, *calendar_terms(values[:, source])]
            else:
                terms = [] if column.kind is Kind.TEXT else [Term.VALUE]
            if gaps[source]:
                terms.append(Term.MISSING)
            pairs += [(source, term) for term in terms]
        sources, term_codes = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        return cls(sources, term_codes)

    @property
    def indicators(self) -> Bools:
        return np.asarray((self.terms >= 0) | (self.terms == Term.MISSING))

    def expand(self, features: Features) -> Floats:
        """The matrix before filling and scaling. It may be the features' own array."""
        values = features.values
        if self._unchanged == len(self.sources) == values.shape[1]:
            return values
        matrix = values[:, self.sources]
        levels = self.terms >= 0
        matrix[:, levels] = matrix[:, levels] == self.terms[levels]
        for index in np.flatnonzero(self.terms < Term.VALUE.value):
            matrix[:, index] = _derive(matrix[:, index], int(self.terms[index]))
        return matrix

    @cached_property
    def _unchanged(self) -> int:
        """How many columns are just the feature in the same place."""
        in_place = self.sources == np.arange(len(self.sources))
        return int(np.sum(in_place & (self.terms == Term.VALUE.value)))


@dataclass(frozen=True)
class Preprocessor:
    """Centres and scales a layout's columns. A missing value becomes the centre, which is 0."""

    layout: Layout
    centre: Floats
    spread: Floats
    limits: Floats | None = None
    """The lowest and the highest value of each feature. One beyond them counts as missing."""

    @classmethod
    def fit(cls, features: Features) -> "Preprocessor":
        layout = Layout.of(features)
        matrix = layout.expand(features)
        centre = np.nanmean(matrix, axis=0)
        deviation = np.sqrt(np.nansum((matrix - centre) ** 2, axis=0) / len(matrix))
        return cls(layout, centre, spreads(layout, centre, deviation))

    @classmethod
    def fit_without_outliers(cls, features: Features) -> "Preprocessor":
        """A few wild cells would set a column's deviation, and squeeze the rest to a point."""
        limits = tame_limits(features)
        return replace(cls.fit(within(features, limits)), limits=limits)

    @classmethod
    def fit_for_trees(cls, features: Features) -> "Preprocessor":
        """Keeps neighbouring values apart in single precision, however far off others lie."""
        layout = Layout.of(features)
        columns = [cells[~np.isnan(cells)] for cells in layout.expand(features).T]
        steps = [np.diff(np.unique(cells)) for cells in columns]
        spread = np.array([np.median(step) if len(step) else 1.0 for step in steps])
        return cls(layout, np.array([np.median(cells) for cells in columns]), spread)

    def transform(self, features: Features) -> Floats:
        matrix = self.layout.expand(within(features, self.limits)) - self.centre
        matrix /= self.spread
        # One comparison finds both NaN and wild values, and most batches have neither.
        if matrix.size and not max(matrix.max(), -matrix.min()) < FARTHEST:
            matrix[np.isnan(matrix)] = 0.0
            np.clip(matrix, -FARTHEST, FARTHEST, out=matrix)
        return matrix


@dataclass(frozen=True)
class Pipeline(Model):
    preprocessor: Preprocessor
    stage: Stage

    def predict(self, features: Features) -> Floats:
        return self.stage.apply(self.preprocessor.transform(features))

    @classmethod
    def together(cls, models: Sequence[Self]) -> Together:
        """Linear models predict as one matrix product."""
        linear = [
            (model.preprocessor, model.stage)
            for model in models
            if isinstance(model.stage, Affine) and model.preprocessor.limits is None
        ]
        return (
            _LinearModels(linear).predict if len(linear) == len(models) > 1 else one_by_one(models)
        )


class _LinearModels:
    """Many linear models, each with its own preprocessor, as one matrix product."""

    def __init__(self, models: list[tuple[Preprocessor, Affine]]) -> None:
        # One number for each (source, term), so that numpy can unite the layouts.
        codes = [(e.layout.sources << 32) + (e.layout.terms + 2**31) for e, _ in models]
        shared = np.unique(np.concatenate(codes))
        self._layout = Layout(shared >> 32, shared % 2**32 - 2**31)
        places = [np.searchsorted(shared, code) for code in codes]
        centres = np.full((len(models), len(shared)), np.nan)
        self._weights = np.zeros((len(models), len(models[0][1].intercept), len(shared)))
        for index, (preprocessor, affine) in enumerate(models):
            centres[index, places[index]] = preprocessor.centre
            self._weights[index][:, places[index]] = affine.weights.T / preprocessor.spread
        # One outlier gives most models a huge centre, whose rounding would swamp the other.
        self._centre = centres[np.nanargmin(np.abs(centres), axis=0), np.arange(len(shared))]
        # What moving from a model's own centre to the shared one adds, column by column.
        self._shifts = self._weights * np.nan_to_num(self._centre - centres)[:, None]
        self._intercepts = np.array([a.intercept for _, a in models]) + self._shifts.sum(axis=2)

    def predict(self, features: Features) -> Floats:
        models, outputs, columns = self._weights.shape
        matrix = self._layout.expand(features) - self._centre
        missing = np.isnan(matrix)
        matrix[missing] = 0.0
        products: Floats = self._weights.reshape(models * outputs, columns) @ matrix.T
        if missing.any():  # A missing value stands at each model's own centre, so has no shift.
            products -= self._shifts.reshape(models * outputs, columns) @ missing.T.astype(float)
        products += self._intercepts.reshape(-1, 1)
        return products.reshape(models, outputs, len(features)).transpose(0, 2, 1)


def tame_limits(features: Features) -> Floats | None:
    """None if no feature has wild values."""
    limits = np.tile([[-np.inf], [np.inf]], len(features.columns))
    for index, column in enumerate(features.columns):
        if column.kind in (Kind.NUMBER, Kind.TIME):
            limits[:, index] = tame_range(features.values[:, index])
    return limits if np.isfinite(limits).any() else None


def within(features: Features, limits: Floats | None) -> Features:
    if limits is None:
        return features
    wild = (features.values < limits[0]) | (features.values > limits[1])
    return Features(np.where(wild, np.nan, features.values), features.columns)


def widest_matrix(columns: tuple[Column, ...]) -> int:
    """The most columns that a layout can have, leaving aside markers of missing values."""
    times = sum(column.kind is Kind.TIME for column in columns)
    levels = sum(min(len(column.levels), MOST_LEVELS) or 1 for column in columns)
    return levels + times * len(_CYCLES_IN_DAYS)


def spreads(layout: Layout, centre: Floats, deviation: Floats) -> Floats:
    """What to divide each column by. A constant's rounding noise must not be scaled up."""
    spread = np.where(varies(centre, deviation), deviation, np.maximum(np.abs(centre), 1.0))
    return np.where(layout.indicators, INDICATOR_SPREAD, spread)


def varies(centre: Floats, deviation: Floats) -> Bools:
    return deviation > 1e-11 * np.abs(centre)


def _common_levels(codes: Floats) -> list[int]:
    levels, counts = np.unique(codes[codes > NO_COLUMN], return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[:MOST_LEVELS]
    return [int(level) for level in np.sort(levels[commonest])]


def _derive(values: Floats, term: int) -> Floats | Bools:
    days = values / DAY
    match Term(term):
        case Term.MISSING:
            return np.isnan(values)
        case Term.WEEKDAY:
            return weekdays(days)
        case Term.HOUR:
            return values % DAY * (24 / DAY)
        case Term.SEASON_SINE:
            return np.sin(2 * np.pi * days / YEAR_IN_DAYS)
        case Term.SEASON_COSINE:
            return np.cos(2 * np.pi * days / YEAR_IN_DAYS)
        case _:
            return days
