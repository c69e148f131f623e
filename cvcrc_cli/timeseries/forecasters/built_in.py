"""The built-in forecaster: simple smoothing, moved by one model that all series share.

The model learns how far a value lies from its smoothed forecast, in its own series' unit, so that
large and small series teach it alike.
"""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.basics.schema import Column, Features, Kind, TargetType
from cvcrc_cli.basics.threads import map_in_order, worker_count
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.stages import Affine, OnRawFeatures
from cvcrc_cli.models.learners import make_learner
from cvcrc_cli.models.learners.base import Learner, TrainingSet
from cvcrc_cli.timeseries.forecasters.archive import Archive
from cvcrc_cli.timeseries.forecasters.base import Forecaster, Rehearsal, Training
from cvcrc_cli.timeseries.forecasters.context import Context
from cvcrc_cli.timeseries.forecasters.gaps import gap_errors
from cvcrc_cli.timeseries.series.forecasts import value_keys
from cvcrc_cli.timeseries.series.past import periods_kept
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import (
    by_phase,
    fading_mean,
    latest_values,
)

RECENT_PERIODS = 28
"""A known feature is also compared with its mean over these, whose effect the past has had."""
_PAIRS_FOR_GAPS = 1_000
"""What a feature is worth is measured on the forecasts of this many series and origins."""
_FARTHEST_FEATURE = 20.0
"""A feature of the past is cut off at this many units."""
_FARTHEST_TARGET = 8.0
"""The model moves a forecast by at most this many units."""
_LAGS = 3
"""It sees the change over each of this many latest periods, and over one season."""
_ROWS_IN_A_BLOCK = 16_384
"""A thread predicts this many rows at once."""
_TRAINING_ROWS = 10_000
"""The model is trained on about this many forecasts."""
_FEWEST_TRAINING_ROWS = 100
"""With fewer than this there is no model, and the smoothed forecasts stand."""
_MOST_REHEARSED_ROWS = 150_000
"""The rehearsal makes about this many forecasts at the most."""
_MOST_PERIODS = 20_000_000
"""Their pasts, like those of the training rows, hold about this many periods at the most."""
_MOST_ORIGINS = 400
"""The rehearsal has about this many origins at the most."""
_SHARES = np.linspace(0.1, 1, 10)
"""These shares of the model's move are tried in the rehearsal."""
_CLEAR_GAIN = 0.002
"""The least share is kept whose error is within this of the best, since series that move together
are little to learn from, and simple forecasts often do as well."""
_DRIFT_SHARE = 0.4
"""A very short series' forecast moves this share of the way to a straight line from its latest
value, since so few values cannot tell the smoothers which kind of trend it has."""
_SHORT_PAST = 40.0
"""With this many values, it moves half as far."""
_CLEAR_LOSS = 0.02
"""It does not move where that raises the rehearsal's error by more than this."""


@dataclass(frozen=True)
class BuiltInForecaster(Forecaster):
    share: float
    """How much of the model's move from the smoothed forecast is kept."""
    drift_share: float
    """How far a very short series' forecast then moves towards its straight line."""

    @classmethod
    def periods_needed(cls, seasons: Seasons) -> tuple[int, int]:
        return periods_kept(seasons), RECENT_PERIODS

    @classmethod
    def train(
        cls, archive: Archive, settings: Settings, notes: Notes, compute: Compute
    ) -> Training:
        pasts = _MOST_PERIODS // periods_kept(archive.seasons)
        most = min(_MOST_REHEARSED_ROWS, pasts * archive.steps)
        rehearsed = archive.rehearsal(most, _MOST_ORIGINS)
        return cls.train_for(rehearsed, archive, settings, notes, compute)

    @classmethod
    def train_for(
        cls,
        rehearsed: tuple[Context, Ints],
        archive: Archive,
        settings: Settings,
        notes: Notes,
        compute: Compute,
    ) -> Training:
        """Fit the model twice: up to the rehearsal's first origin, and on all the history."""
        learner = make_learner(settings.model, TargetType.VALUES, settings.method.seed)
        context, rows = rehearsed
        lasts = [archive.first_origin, archive.periods - 1]
        threads = worker_count(compute.jobs) if learner.threaded else 1
        early, final = map_in_order(lambda end: _fit(archive, learner, end, notes), lasts, threads)
        inputs = ModelInputs.of(context)
        moves, targets = inputs.moves(early, threads), inputs.targets(archive.truth[rows])
        errors = [np.abs(targets - share * moves).mean() for share in _SHARES]
        share = float(_SHARES[np.argmax(errors <= np.min(errors) * (1 + _CLEAR_GAIN))])
        plain, drifting = (
            _drifted(inputs.predicted(share * moves), context, each) for each in (0.0, _DRIFT_SHARE)
        )
        before, after = (
            np.abs(targets - inputs.targets(raw.centres[0])).mean() for raw in (plain, drifting)
        )
        drifts = after <= before * (1 + _CLEAR_LOSS)
        forecaster = cls(share, _DRIFT_SHARE if drifts else 0.0)
        rehearsal = Rehearsal(context.wanted, drifting if drifts else plain, rows, context.simple)
        factors = gap_errors(
            lambda sample: forecaster.forecast(early, sample, Compute(jobs=threads)).centres[0],
            context,
            archive.truth[rows],
            _PAIRS_FOR_GAPS,
        )
        return Training(learner.name, final, rehearsal, forecaster, factors)

    def forecast(self, models: FoldModels, context: Context, compute: Compute) -> RawPredictions:
        inputs = ModelInputs.of(context)
        raw = inputs.predicted(self.share * inputs.moves(models, worker_count(compute.jobs)))
        return _drifted(raw, context, self.drift_share)


def _drifted(raw: RawPredictions, context: Context, share: float) -> RawPredictions:
    """Moved as far as a line of each series' mean slope lies from its smoothed forecast."""
    pasts, rows, simple = context.pasts, context.places, context.simple
    season = context.seasons.long
    changes = pasts[..., season:] - pasts[..., :-season]
    # Two more changes of zero shrink a slope that rests on few.
    slopes = np.nansum(changes, axis=2) / (np.sum(~np.isnan(changes), axis=2) + 2) / season
    lines = simple.level + slopes[rows] * context.wanted.steps[:, None]
    shares = share / (1 + (np.sum(~np.isnan(pasts), axis=2) / _SHORT_PAST) ** 2)
    return replace(raw, centres=raw.centres + shares[rows] * (lines - simple.smoothed))


def _fit(archive: Archive, learner: Learner, last: int, notes: Notes) -> FoldModels:
    """The model of a random sample of the values up to this period, each at some of the steps."""
    (series, times), count = archive.values_up_to(last), archive.steps
    most = min(_TRAINING_ROWS, _MOST_PERIODS // periods_kept(archive.seasons))
    copies = min(count, -(-most // max(len(times), 1)))
    random = np.random.default_rng(learner.seed)
    chosen = np.repeat(random.permutation(len(times))[: most // copies], copies)
    # A value's copies are spread evenly over the steps, from a random one.
    starts = np.repeat(random.integers(count, size=len(chosen) // copies), copies)
    origins = times[chosen] - ((starts + np.arange(len(chosen)) * count // copies) % count + 1)
    context, rows = archive.context(
        *(part[origins >= 0] for part in (series[chosen], times[chosen], origins))
    )
    wanted, inputs = context.wanted, ModelInputs.of(context)
    # Values of one period give each other away, so they are held out together.
    seeds = value_keys(np.zeros(len(wanted), dtype=np.uint64), wanted.times)
    order = np.lexsort([wanted.keys, seeds])
    order = order[(inputs.units[order] > 0).any(axis=1)]
    width, targets = inputs.features.values.shape[1], inputs.targets(archive.truth[rows])[order]
    if len(order) < _FEWEST_TRAINING_ROWS or len(np.unique(seeds[order])) < 4:
        zeros = np.zeros((width, targets.shape[1]))
        return FoldModels((OnRawFeatures(Affine(zeros, zeros[0])),), ())
    groups = np.unique(seeds[order], return_inverse=True)[1]
    training = TrainingSet(
        inputs.features.take(order),
        targets,
        seeds[order],
        groups,
        TargetType.VALUES,
        times=wanted.times[order].astype(float),
    )
    ours: AbstractContextManager[list[str]] = nullcontext([])
    with np.errstate(all="ignore"), ours if learner.threaded else captured_output() as warnings:
        model = learner.fit(training).model
    notes.add(Notes([], [f"The model warned: {text}" for text in warnings]))
    return FoldModels((model,), ())


def _known_and_changes(context: Context) -> Features:
    """Each forecast's known features with its time, and each number less its recent mean."""
    known, time = context.known, context.layout.time
    usual = fading_mean(context.past_features[..., -RECENT_PERIODS:], np.inf)[context.places]
    parts = list(zip(known.columns, known.values.T, strict=True))
    # Rounding hides the last bits of the mean, so that a constant feature has no change.
    changes = [
        (Column(f"{column.name}:change", Kind.NUMBER), values.astype("f4") - mean.astype("f4"))
        for (column, values), mean in zip(parts, usual.T, strict=True)
        if column.kind in (Kind.NUMBER, Kind.BOOLEAN)
    ]
    if time in context.columns:
        times = context.layout.spacing.times(context.wanted.times)
        parts.insert(context.columns.index(time), (time, times))
    parts += changes
    values = np.column_stack([np.zeros((len(known), 0)), *(values for _, values in parts)])
    return Features(values, tuple(column for column, _ in parts))


@dataclass(frozen=True)
class ModelInputs:
    """What the model sees of a series' past, and of the period that it forecasts."""

    features: Features
    smoothed: Floats
    units: Floats

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, context: Context) -> "ModelInputs":
        wanted, past, rows = context.wanted, context.pasts, context.places
        season = context.seasons.long
        simple, step = context.simple, wanted.steps - 1
        units = np.nan_to_num(simple.unit) * wanted.steps[:, None] ** 0.25
        phases, last = by_phase(past, season), latest_values(past)
        others = {
            "last_season": simple.seasonal,
            "recent_seasons": fading_mean(phases, 3.0)[rows, :, step % season],
            "level": simple.level,
            "recent_mean": fading_mean(past, max(season, 4))[rows],
            "mean": fading_mean(past, np.inf)[rows],
        }
        parts = {name: (values - simple.smoothed) / units for name, values in others.items()}
        for lag in sorted({*range(1, _LAGS + 1), season}):
            parts[f"change_{lag}"] = (last - past[:, :, -1 - lag])[rows] / units
        parts["unit_over_level"] = np.minimum(units / np.abs(simple.smoothed), 3.0)
        clipped = [
            np.nan_to_num(np.clip(p, -_FARTHEST_FEATURE, _FARTHEST_FEATURE)) for p in parts.values()
        ]
        names = [f"{name}:{target + 1}" for name in parts for target in range(past.shape[1])]
        known = context.calendar.expand(_known_and_changes(context))
        columns = (*(Column(name, Kind.NUMBER) for name in (*names, ":step")), *known.columns)
        values = np.column_stack([*clipped, wanted.steps, known.values])
        return cls(Features(values, columns), simple.smoothed, units)

    @np.errstate(all="ignore")
    def targets(self, truth: Floats) -> Floats:
        """The moves that would have been right, in units."""
        return np.nan_to_num(
            np.clip((truth - self.smoothed) / self.units, -_FARTHEST_TARGET, _FARTHEST_TARGET)
        )

    @np.errstate(all="ignore")
    def moves(self, models: FoldModels, threads: int) -> Floats:
        """The model's moves from the smoothed forecasts, in units."""
        blocks = [
            slice(s, s + _ROWS_IN_A_BLOCK) for s in range(0, len(self.units), _ROWS_IN_A_BLOCK)
        ]
        parts = map_in_order(
            lambda rows: models.predict(self.features.take(rows)).centres[0], blocks, threads
        )
        moves: Floats = np.clip(np.vstack(list(parts)), -_FARTHEST_TARGET, _FARTHEST_TARGET)
        return np.nan_to_num(moves)

    def predicted(self, moves: Floats) -> RawPredictions:
        return RawPredictions((self.smoothed + moves * self.units)[None], np.ones((1, 1, 1)))
