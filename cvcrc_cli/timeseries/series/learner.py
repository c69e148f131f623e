"""From raw forecasts to corrected ones with a scale, and learning both from their errors.

The steps here are the formulas of `docs/formulas.md`, under the same names. The settings in this
package were chosen on the tuning panels of `benchmarks/panels.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints, join_rows, rows_by_value
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.timeseries.series.blend import Blend
from cvcrc_cli.timeseries.series.closures import closed_phases, holidays
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.series.past import Past, places_among
from cvcrc_cli.timeseries.series.recipe import Recipe
from cvcrc_cli.timeseries.series.scales import Scales, means_by
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.sides import sides_of
from cvcrc_cli.timeseries.series.smoothing import (
    SimpleForecasts,
    fading_mean,
    periods_since_a_value,
    simple_forecasts,
)
from cvcrc_cli.timeseries.series.wild import bounds_after_a_jump, wild_values

_SIGNED, _RAW, _CORRECTED = range(3)
"""The places along the last axis of `Past.errors`."""
_LATEST = 0.5
"""The latest bias is the signed error over this many periods, so nearly the last one alone."""
_BIAS_MEMORY = 10.0
"""The lasting bias, and a series' level, are means over about this many periods."""
_LONG_MEMORY = 60.0
"""Raw and corrected errors are compared over about this many periods."""
_VALUES_FOR_A_UNIT = 6
"""With fewer values than this, a series' simple forecasts have no error to speak of."""
_FAR_WORSE = 2.0
"""Raw forecasts that err this many times as much as simple ones are moved halfway to those."""
_LARGE_SURPRISE = 4.0
"""Until an error is known, the distance from the simple forecast, over this, stands in for it."""
_DISAGREEMENT = 0.2
"""A scale grows by this share of the spread between the forecasts."""
_MOST_DISAGREEMENT = 5.0
"""That spread counts up to this many scales."""
_NUDGE = 0.03
"""A period that is missed at every step widens its own series' sets by about this share."""
_LARGEST_NUDGE = 1.5
"""Nudges add up to a factor of at most e to this power, either way."""
_HOLIDAY = 4.0
"""In a series with closed phases, a zero this many scales from its forecast is a holiday."""
_WILDEST_ERROR = 10.0
"""An error counts up to this many scales, or one mistyped value would widen the sets for months."""


@dataclass(frozen=True)
class Recent:
    """What each forecast's series has shown up to its origin, as rows by targets."""

    units: Floats
    """The size of simple forecasts' errors. NaN for a series that is too new to have any."""
    levels: Floats
    raw_errors: Floats
    errors: Floats
    """The mean size of the errors before correction and after. NaN where there are none yet."""
    biases: list[Floats]
    """The latest signed error, and the lasting one."""
    staleness: Floats
    """The periods since the series' last value, over the forecast's step."""
    error_sizes: Floats
    """Each period's error, as series by targets by periods."""

    @classmethod
    def of(cls, past: Past, rows: Ints, steps: Ints, simple: SimpleForecasts) -> "Recent":
        """`rows` are each forecast's series in the past, and `steps` count from 1."""
        has_a_unit = np.sum(~np.isnan(past.values), axis=2) >= _VALUES_FOR_A_UNIT
        # A series' first errors can be of another order than its own changes.
        limit = np.full(has_a_unit.shape, np.inf)
        limit[rows] = np.where(has_a_unit[rows], _WILDEST_ERROR * simple.largest_unit, np.inf)
        limit = limit[:, :, None]
        signed, raw_sizes, sizes = np.moveaxis(past.errors.astype(float), -1, 0)
        signed, sizes = np.clip(signed, -limit, limit), np.minimum(sizes, limit)
        return cls(
            units=np.where(has_a_unit[rows], simple.unit, np.nan),
            levels=fading_mean(np.abs(past.values), _BIAS_MEMORY)[rows],
            raw_errors=fading_mean(raw_sizes, _LONG_MEMORY)[rows],
            errors=fading_mean(sizes, _LONG_MEMORY)[rows],
            biases=[fading_mean(signed, memory)[rows] for memory in (_LATEST, _BIAS_MEMORY)],
            staleness=periods_since_a_value(past.values)[rows] / steps[:, None],
            error_sizes=sizes,
        )


def handicap_of(raw: Floats, smoothed: Floats, recent: Recent, shared: Scales) -> Floats:
    """How many times as much the raw forecasts err as simple ones.

    For a series with no errors yet, only their distance from its values can tell.
    """
    distance = np.abs(smoothed - raw) / _LARGE_SURPRISE
    error = np.where(np.isnan(recent.raw_errors), distance, recent.raw_errors * shared.by_step[0])
    return error / np.where(np.isnan(recent.units), recent.levels * shared.by_level, recent.units)


def freshness_of(recent: Recent, handicap: Floats) -> Floats:
    """From 1 down to 0: how much of a correction holds without the series' latest values.

    It falls slowly where corrections remove most of the raw error, since a stale one still helps.
    """
    error_left = np.fmin(np.fmin(recent.errors / recent.raw_errors, 1 / handicap), 1.0)
    return np.asarray(1 / (1 + recent.staleness * error_left**2))


def shift_of(raw: Floats, smoothed: Floats, handicap: Floats, freshness: Floats) -> Floats:
    """The move towards the smoothed forecast, for a series whose raw ones are far worse."""
    return np.nan_to_num(freshness * (smoothed - raw) * beyond_one(handicap / _FAR_WORSE))


def doubt_of(base: Floats, simple: SimpleForecasts, scales: Floats, freshness: Floats) -> Floats:
    """The factor by which a scale grows where the shifted and the simple forecasts disagree."""
    spread = np.nan_to_num(np.std([base, simple.smoothed, simple.level], axis=0) / scales)
    counted = freshness * np.minimum(spread, _MOST_DISAGREEMENT) + 1 - freshness
    return np.asarray(1 + _DISAGREEMENT * counted)


def ageing_of(staleness: Floats, freshness: Floats) -> Floats:
    """The factor by which a scale grows while its series' values are missing."""
    return np.sqrt((1 + staleness) * freshness)


def beyond_one(ratios: Floats) -> Floats:
    """A switch that rises smoothly from 0 to 1, and is a half at a ratio of 1."""
    return np.asarray(1 / (1 + ratios**-4.0))


@dataclass(frozen=True)
class SeriesLearner:
    seasons: Seasons
    from_the_past: bool
    """The raw forecasts come from the same values, and so are as stale as those are."""
    past: Past
    blend: Blend
    scales: Scales
    recipe: Recipe

    @classmethod
    def start(
        cls, seasons: Seasons, from_the_past: bool, steps: int, past: Past
    ) -> "SeriesLearner":
        """One that has learned nothing yet."""
        targets = past.values.shape[1]
        parts = Blend.start(steps, targets), Scales.start(steps, targets)
        return cls(seasons, from_the_past, past, *parts, Recipe.of(seasons))

    @property
    def steps(self) -> int:
        return len(self.scales.periods)

    def with_values(self, series: Hashes, periods: Ints, values: Floats) -> "SeriesLearner":
        return replace(self, past=self.past.with_values(series, periods, values))

    def seen_from(self, origin: int, series: Hashes) -> Past:
        """What these series, sorted, are forecast from. Wild values and holidays are gaps."""
        past = self.past.of(series, origin, spare=False)
        wild = wild_values(past.values, self.seasons.long)
        if self.recipe.knows_closures:
            wild |= holidays(past.values, self.seasons.long)
        past.values[wild], past.errors[wild] = np.nan, np.nan
        return past

    @np.errstate(all="ignore")
    def corrected(
        self,
        wanted: Wanted,
        raw: RawPredictions,
        simple: SimpleForecasts | None = None,
    ) -> Forecasts:
        """At least one raw forecast, corrected by what its series showed up to its origin.

        A caller that has the rows' simple forecasts passes them, since they are most of the work.
        """
        groups = list(rows_by_value(wanted.origins))
        parts = [
            self._from(origin, wanted.take(rows), raw.take(rows), simple and simple.take(rows))
            for origin, rows in groups
        ]
        return join_rows(parts).take(np.argsort(np.concatenate([rows for _, rows in groups])))

    def _from(
        self, origin: int, wanted: Wanted, predicted: RawPredictions, simple: SimpleForecasts | None
    ) -> Forecasts:
        """The same for the forecasts of one origin: shift each, find its scale, and correct it."""
        series, rows = np.unique(wanted.series, return_inverse=True)
        past, raw = self.seen_from(origin, series), predicted.centres[0]
        steps = np.minimum(wanted.steps, self.steps) - 1
        simple = simple or simple_forecasts(past.values, self.seasons, self.steps).at(rows, steps)
        recent = Recent.of(past, rows, wanted.steps, simple)

        handicap = handicap_of(raw, simple.smoothed, recent, self.scales)
        freshness = np.ones_like(raw) if self.from_the_past else freshness_of(recent, handicap)
        shifts = shift_of(raw, simple.smoothed, handicap, freshness)
        base = raw + shifts

        levels = np.fmax(np.abs(base), recent.levels)
        scales = self.scales.of(recent.error_sizes, self.seasons, rows, steps, recent.units, levels)
        scales *= doubt_of(base, simple, scales, freshness)
        fresh_scales = scales
        scales = scales * ageing_of(recent.staleness, freshness) * np.exp(past.nudges[rows, None])

        pulls = [simple.smoothed - base, simple.seasonal - base, simple.level - base]
        regressors = np.stack([beyond_one(handicap) * pulls[0], *pulls, *recent.biases], axis=-1)
        regressors = np.nan_to_num(np.clip(regressors * (freshness / scales)[..., None], -1e9, 1e9))
        corrections = self.blend.corrections(regressors, steps, self.recipe.penalty) * scales
        lowest, highest = (
            bound[rows] for bound in bounds_after_a_jump(past.values, self.seasons.short)
        )
        corrections = np.clip(corrections, lowest - base, highest - base)
        centres, sides, offsets = base + corrections, np.ones((*raw.shape, 2)), predicted.offsets
        if self.recipe.has_sides:
            borrowed = recent.units * self.scales.by_unit * self.scales.by_step[steps]
            never_negative = np.fmin.reduce(past.values, axis=2)[rows] >= 0
            sides, offsets = (
                sides_of(fresh_scales, borrowed, centres, never_negative, offsets),
                None,
            )
        units = recent.units
        if self.recipe.knows_closures:
            usual, season = fading_mean(np.abs(past.values), np.inf)[rows], self.seasons.long
            closed = closed_phases(past.values, season)[rows, (wanted.steps - 1) % season, None]
            # A raw forecast that is far from zero may know of a special opening.
            closed &= (np.abs(raw) <= usual / 2).all(axis=1, keepdims=True)
            centres, units = np.where(closed, 0.0, [centres, units])
            scales = np.where(closed, 1e-9 * np.maximum(usual, 1e-20), scales)
        return Forecasts(
            wanted,
            centres=centres,
            scales=scales,
            sides=sides.astype(np.float32),
            offsets=raw[:, :0] if offsets is None else offsets,
            shifts=shifts,
            corrections=corrections,
            regressors=regressors.astype(np.float32),
            units=units,
        )

    def at_a_closure(self, issued: Forecasts, truth: Floats) -> Bools:
        """The forecasts that say nothing of open periods: those with no unit, and of holidays."""
        past, surprising = self.past, np.abs(issued.centres) > _HOLIDAY * issued.scales
        if (shut := ((truth == 0) & surprising).all(axis=1)).any():
            closes = closed_phases(past.values, self.seasons.long).any(axis=1)
            shut &= np.isin(issued.wanted.series, past.series[closes])
        return np.asarray((shut | (issued.units == 0).all(axis=1)) & self.recipe.knows_closures)

    @np.errstate(all="ignore")
    def learned(self, issued: Forecasts, truth: Floats, excess: Floats) -> "SeriesLearner":
        """After these forecasts' errors, period by period. The past must have the values already.

        `excess` is each row's loss beyond alpha, which nudges its own series' scale.
        """
        past = replace(self.past, errors=self.past.errors.copy())
        blend, scales = self.blend, self.scales
        places, there = places_among(past.series, issued.wanted.series)
        there &= ~self.at_a_closure(issued, truth)
        usable = np.flatnonzero(there & (issued.wanted.times >= past.start))
        usable = usable[np.lexsort([issued.wanted.keys[usable], -issued.wanted.steps[usable]])]
        for period, members in rows_by_value(issued.wanted.times[usable]):
            rows = usable[members]
            theirs = issued.take(rows)
            limit = _WILDEST_ERROR * np.maximum(theirs.scales, np.abs(theirs.centres) / 100)
            errors = np.clip(truth[rows] - theirs.centres, -limit, limit)
            column = past.errors[:, :, period - past.start]
            _note_errors(column, places[rows], theirs, errors, scales.by_step)
            blend = blend.learned(theirs, truth[rows])
            scales = scales.learned(theirs, np.abs(errors), self.seasons)
        moves = _NUDGE / self.steps * np.bincount(places[usable], excess[usable], len(past.series))
        nudges = np.clip(past.nudges + moves, -_LARGEST_NUDGE, _LARGEST_NUDGE)
        return replace(self, past=replace(past, nudges=nudges), blend=blend, scales=scales)


def _note_errors(
    column: Floats, series: Ints, issued: Forecasts, errors: Floats, by_step: Floats
) -> None:
    """Write one period's errors into its column of the past. The rows go from far steps to near."""
    uncorrected, growth = errors + issued.corrections, by_step[issued.wanted.steps - 1]
    column[series, :, _SIGNED] = uncorrected  # The nearest step comes last, and stays.
    present, groups = np.unique(series, return_inverse=True)
    for kind, values in ((_RAW, uncorrected + issued.shifts), (_CORRECTED, errors)):
        column[present, :, kind] = means_by(groups, np.abs(values) / growth, len(present))
