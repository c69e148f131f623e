"""From raw forecasts to corrected ones with a scale, and learning both from their errors.

The settings in this package were chosen on the tuning panels of `benchmarks/panels.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Hashes, Ints, join_rows, rows_by_value
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.timeseries.series.blend import Blend
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.past import Past, places_among
from cvcrc_cli.timeseries.series.scales import Scales, means_by
from cvcrc_cli.timeseries.series.smoothing import (
    fading_mean,
    periods_since_a_value,
    simple_forecasts,
)

_SIGNED, _RAW, _CORRECTED = range(3)
_LATEST, _BIAS_MEMORY, _LONG_MEMORY = 0.5, 10.0, 60.0
"""In periods."""
_VALUES_FOR_A_UNIT = 6
_FAR_WORSE, _LARGE_SURPRISE = 2.0, 4.0
_DISAGREEMENT, _MOST_DISAGREEMENT = 0.2, 5.0
"""A scale grows by this share of the spread between the forecasts, counted up to the second."""
_NUDGE, _LARGEST_NUDGE = 0.03, 1.5
_WILDEST_ERROR = 10.0
"""In scales. One mistyped value would otherwise widen its series' sets for months."""


@dataclass(frozen=True)
class SeriesLearner:
    season: int
    from_the_past: bool
    """The raw forecasts come from the same values, and so are as stale as those are."""
    past: Past
    blend: Blend
    scales: Scales

    @classmethod
    def start(
        cls, season: int, from_the_past: bool, steps: int, targets: int, end: int
    ) -> "SeriesLearner":
        parts = (
            Past.empty(targets, season, end),
            Blend.start(steps, targets),
            Scales.start(steps, targets),
        )
        return cls(season, from_the_past, *parts)

    @property
    def steps(self) -> int:
        return len(self.scales.periods)

    def with_values(self, series: Hashes, periods: Ints, values: Floats) -> "SeriesLearner":
        return replace(self, past=self.past.with_values(series, periods, values))

    @np.errstate(all="ignore")
    def corrected(self, wanted: Wanted, raw: RawPredictions) -> Forecasts:
        """Of at least one row. Each uses only what its series showed up to its origin."""
        groups = list(rows_by_value(wanted.origins))
        parts = [self._from(origin, wanted.take(rows), raw.take(rows)) for origin, rows in groups]
        return join_rows(parts).take(np.argsort(np.concatenate([rows for _, rows in groups])))

    def _from(self, origin: int, wanted: Wanted, predicted: RawPredictions) -> Forecasts:
        series, rows = np.unique(wanted.series, return_inverse=True)
        past, raw = self.past.of(series, origin), predicted.centres[0]
        steps = np.minimum(wanted.steps, self.steps) - 1
        simple = simple_forecasts(past.values, self.season, self.steps)
        known = np.sum(~np.isnan(past.values), axis=2, keepdims=True)
        units = np.where(known >= _VALUES_FOR_A_UNIT, simple.unit, np.nan)
        # A series' first errors can be of another order than its own changes.
        limit = np.where(units > 0, _WILDEST_ERROR * units, np.inf).max(axis=2, keepdims=True)
        signed, raw_sizes, sizes = np.moveaxis(past.errors.astype(float), -1, 0)
        signed, sizes = np.clip(signed, -limit, limit), np.minimum(sizes, limit)
        simple, units = simple.at(rows, steps), units[rows, :, steps]
        raw_size, size = (fading_mean(s, _LONG_MEMORY)[rows] for s in (raw_sizes, sizes))
        levels = fading_mean(np.abs(past.values), _BIAS_MEMORY)[rows]

        # How much worse this series' raw forecasts are than simple ones. For a new series, only
        # their distance from its values can tell.
        distance = np.abs(simple.smoothed - raw) / _LARGE_SURPRISE
        worse = np.where(np.isnan(raw_size), distance, raw_size * self.scales.by_step[0])
        worse /= np.where(np.isnan(units), levels * self.scales.by_level, units)
        # Without the latest values, corrections fade, and errors grow towards the raw ones.
        left = 0.0 if self.from_the_past else np.fmin(np.fmin(size / raw_size, 1 / worse), 1.0)
        staleness = periods_since_a_value(past.values)[rows] / wanted.steps[:, None]
        fade = 1 / (1 + staleness * left**2)
        shifts = np.nan_to_num(fade * (simple.smoothed - raw) * _beyond_one(worse / _FAR_WORSE))
        base = raw + shifts

        scales = self.scales.of(
            sizes, self.season, rows, steps, units, np.fmax(np.abs(base), levels)
        )
        spread = np.nan_to_num(np.std([base, simple.smoothed, simple.level], axis=0) / scales)
        scales *= 1 + _DISAGREEMENT * (fade * np.minimum(spread, _MOST_DISAGREEMENT) + 1 - fade)
        scales *= np.sqrt((1 + staleness) * fade) * np.exp(past.nudges[rows, None])

        towards = [simple.smoothed - base, simple.seasonal - base, simple.level - base]
        biases = [fading_mean(signed, memory)[rows] for memory in (_LATEST, _BIAS_MEMORY)]
        regressors = np.stack([_beyond_one(worse) * towards[0], *towards, *biases], axis=-1)
        regressors = np.nan_to_num(np.clip(regressors * (fade / scales)[..., None], -1e9, 1e9))
        corrections = self.blend.corrections(regressors, steps) * scales
        offsets = raw[:, :0] if predicted.offsets is None else predicted.offsets
        kept = regressors.astype(np.float32)
        return Forecasts(
            wanted, base + corrections, scales, offsets, shifts, corrections, kept, units
        )

    @np.errstate(all="ignore")
    def learned(self, issued: Forecasts, truth: Floats, excess: Floats) -> "SeriesLearner":
        """The past must have the values already. `excess` is each row's loss beyond alpha."""
        past = replace(self.past, errors=self.past.errors.copy())
        blend = self.blend
        scales = self.scales
        places, there = places_among(past.series, issued.wanted.series)
        usable = np.flatnonzero(there & (issued.wanted.times >= past.start))
        usable = usable[np.lexsort([issued.wanted.keys[usable], -issued.wanted.steps[usable]])]
        for period, members in rows_by_value(issued.wanted.times[usable]):
            rows = usable[members]
            theirs = issued.take(rows)
            limit = _WILDEST_ERROR * np.maximum(theirs.scales, np.abs(theirs.centres) / 100)
            errors = np.clip(truth[rows] - theirs.centres, -limit, limit)
            uncorrected = errors + theirs.corrections
            growth = scales.by_step[theirs.wanted.steps - 1]
            present, groups = np.unique(places[rows], return_inverse=True)
            column = past.errors[:, :, period - past.start]
            column[places[rows], :, _SIGNED] = (
                uncorrected  # The nearest step comes last, and stays.
            )
            for kind, values in ((_RAW, uncorrected + theirs.shifts), (_CORRECTED, errors)):
                column[present, :, kind] = means_by(groups, np.abs(values) / growth, len(present))
            blend = blend.learned(theirs, truth[rows])
            scales = scales.learned(theirs, np.abs(errors))
        moves = _NUDGE / self.steps * np.bincount(places[usable], excess[usable], len(past.series))
        nudges = np.clip(past.nudges + moves, -_LARGEST_NUDGE, _LARGEST_NUDGE)
        return replace(self, past=replace(past, nudges=nudges), blend=blend, scales=scales)


def _beyond_one(ratios: Floats) -> Floats:
    """Rises smoothly from 0 to 1, and is a half at a ratio of 1."""
    return np.asarray(1 / (1 + ratios**-4.0))
