"""A training set's encoding. Its figures lie on coarse grids, so most folds get the same one."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.models.fitted.blend.encoding import Encoding, Step
from cvcrc_cli.models.fitted.preprocessing import (
    INDICATOR_SPREAD,
    Layout,
    Term,
    tame_limits,
    varies,
    within,
)

LOG_OFFSET = 0.05
"""This share of a column's mean is added before taking its logarithm, so that 0 has one."""
_SPREADS_IN_AN_OCTAVE, _CENTRES_IN_A_SPREAD = 2, 2


@dataclass(frozen=True)
class Columns:
    encoding: Encoding
    matrix: Floats
    """Of the training rows."""
    plain: Ints
    logged: Ints
    """Two views of the same columns. The second has logarithms where no value is negative."""
    many_valued: Bools

    @property
    def sources(self) -> Ints:
        return np.asarray(self.encoding.recipes[self.plain, Step.SOURCE], dtype=np.int64)

    @property
    def levels(self) -> Bools:
        return np.asarray(self.encoding.recipes[self.plain, Step.TERM] >= 0)

    @classmethod
    def of(cls, features: Features) -> "Columns":
        limits = tame_limits(features)
        tame = within(features, limits)
        layout = Layout.of(tame)
        values = layout.expand(tame)
        centre, deviation = _moments(values)
        kept = varies(centre, deviation)
        layout, values = Layout(layout.sources[kept], layout.terms[kept]), values[:, kept]
        centre, deviation = centre[kept], deviation[kept]

        recipes = np.tile([0, -np.inf, np.inf, 0, -np.inf, np.inf, 0, 0, 1], (len(centre), 1))
        recipes[:, Step.SOURCE], recipes[:, Step.TERM] = layout.sources, layout.terms
        _standardise(recipes, centre, np.where(layout.indicators, INDICATOR_SPREAD, deviation))
        if limits is not None:
            coarse = _coarse_limits(limits, tame.values)[:, layout.sources]
            recipes[:, Step.WILD_BELOW], recipes[:, Step.WILD_ABOVE] = coarse
        # A later date is taken as the last one seen. Every new row has one, and no trend lasts.
        lowest, highest = np.fmin.reduce(values), np.fmax.reduce(values)
        dates = layout.terms == Term.DAYS
        recipes[dates, Step.LOWEST], recipes[dates, Step.HIGHEST] = lowest[dates], highest[dates]

        many_valued = ((values > lowest) & (values < highest)).any(axis=0)
        positive = many_valued & (lowest >= 0) & (layout.terms == Term.VALUE)
        logs, offsets = recipes[positive], _on_grid(LOG_OFFSET * centre[positive], 1)
        logs[:, Step.LOWEST], logs[:, Step.LOG_OFFSET] = 0.0, offsets
        _standardise(logs, *_moments(np.log(values[:, positive] + offsets)))
        plain = np.arange(len(recipes))
        logged = np.where(positive, len(recipes) + np.cumsum(positive) - 1, plain)
        encoding = Encoding(np.vstack([recipes, logs]) + 0.0)  # Adding 0 turns -0 into 0.
        return cls(encoding, encoding.matrix(features), plain, logged, many_valued)

    def thinned(self, most: int) -> "Columns":
        """At most this many, evenly spaced, and in the second view alone."""
        step = slice(None, None, max(-(-len(self.logged) // most), 1))
        kept = self.logged[step]
        view, encoding = np.arange(len(kept)), Encoding(self.encoding.recipes[kept])
        return Columns(encoding, self.matrix[kept], view, view, self.many_valued[step])


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """The mean and deviation of each column, without its gaps."""
    present = ~np.isnan(values)
    counts = np.maximum(present.sum(axis=0), 1)
    centre = np.where(present, values, 0.0).sum(axis=0) / counts
    return centre, np.sqrt((np.where(present, values - centre, 0.0) ** 2).sum(axis=0) / counts)


def _standardise(recipes: Floats, centre: Floats, deviation: Floats) -> None:
    recipes[:, Step.SPREAD] = spread = _on_grid(deviation, _SPREADS_IN_AN_OCTAVE)
    step = spread / _CENTRES_IN_A_SPREAD
    recipes[:, Step.CENTRE] = np.round(centre / step) * step


def _on_grid(values: Floats, points_in_an_octave: int) -> Floats:
    octaves = np.log2(np.maximum(values, 1e-300))
    return np.asarray(2 ** (np.round(octaves * points_in_an_octave) / points_in_an_octave))


def _coarse_limits(limits: Floats, values: Floats) -> Floats:
    """The limits lie ten times the values' range away, so a step of that range does no harm."""
    step = _on_grid(np.fmax(np.fmax.reduce(values) - np.fmin.reduce(values), 0.0), 1) * 4
    return np.where(np.isfinite(limits), np.round(limits / step) * step, limits)
