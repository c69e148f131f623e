"""Training one model on the past of all series, and its forecasts for origins that it never saw."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cvcrc_cli.basics.arrays import Hashes, Ints
from cvcrc_cli.basics.captured_output import captured_output
from cvcrc_cli.basics.errors import DataError, counted
from cvcrc_cli.basics.hashing import occurrence_numbers
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.basics.threads import map_in_order
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.stages import Affine, OnRawFeatures
from cvcrc_cli.models.learners.base import Learner, TrainingSet
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.inputs import Known, ModelInputs
from cvcrc_cli.timeseries.series.forecasts import Wanted, value_keys
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.past import periods_kept, places_among
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar

_TRAINING_ROWS, _FEWEST_TRAINING_ROWS = 10_000, 100
_MOST_PERIODS, _MOST_SERIES = 5_000, 2_000
"""Training looks at these latest periods, of a sample of this many series."""
_ORIGINS, _MOST_REHEARSED_ROWS = 70, 150_000
_TRUSTS, _CLEAR_GAIN = np.linspace(0.1, 1, 10), 0.002
"""The model gets the least trust whose rehearsed error is within this share of the best, since
series that move together are little to learn from, and simple forecasts often do as well."""


@dataclass(frozen=True)
class Rehearsal:
    """Forecasts of values in the history, as if they had been made at their origins."""

    wanted: Wanted
    raw: RawPredictions
    rows: Ints
    """Each value's row in the history."""
    trust: float = 1.0


class Trainer:
    def __init__(
        self,
        history: History,
        segments: Ints,
        layout: PanelLayout,
        season: int,
        steps: int,
        calendar: Calendar,
    ) -> None:
        """The history has one row for each value."""
        assert history.rows.features is not None
        self._layout, self._season, self._steps, self._calendar = layout, season, steps, calendar
        self._end, self._segments = int(history.periods.max()), segments
        self._start = max(int(history.periods.min()), self._end + 1 - _MOST_PERIODS)
        if (periods := self._end + 1 - self._start) < steps + 3:
            raise DataError(
                f"The history spans {counted(periods, 'period')}, and --horizon {steps} needs at "
                f"least {steps + 3:,}.",
                "Add earlier rows" + (f", or use --horizon {periods - 3}." if periods > 3 else "."),
            )
        self._series = sampled_series(history, segments, max(_MOST_SERIES, segments.max() + 1))
        places, there = places_among(np.sort(self._series), history.series)
        rows = np.flatnonzero(there & (history.periods >= self._start))
        self._rows = np.full((len(self._series), periods), -1)
        theirs = np.argsort(self._series)[places[rows]]
        self._rows[theirs, history.periods[rows] - self._start] = rows
        self._truth, length = history.rows.truth, periods_kept(season)
        values = np.where(
            self._rows[:, None] < 0, np.nan, self._truth[self._rows].transpose(0, 2, 1)
        )
        padded = np.pad(values, [(0, 0), (0, 0), (length - 1, 0)], constant_values=np.nan)
        self._pasts = sliding_window_view(padded, length, axis=2)
        self._known = Known(
            history.series[rows], history.periods[rows], history.rows.features.take(rows)
        )

    def trained(self, learner: Learner, notes: Notes, threads: int) -> tuple[FoldModels, Rehearsal]:
        """The rehearsal comes from a model that knew nothing after its first origin."""
        periods = self._rows.shape[1]
        first = min(max(periods - self._steps - _ORIGINS, periods // 2), periods - 1 - self._steps)
        count = max(
            _MOST_REHEARSED_ROWS // ((periods - first) * self._steps), self._segments.max() + 1
        )
        series, times = np.nonzero(self._rows[:count, first + 1 :] >= 0)
        series, times = np.repeat(series, self._steps), np.repeat(times + first + 1, self._steps)
        origins = times - 1 - np.arange(len(times)) % self._steps
        wanted, inputs, rows = self._inputs(
            *(part[origins >= first] for part in (series, times, origins))
        )
        if not len(wanted):
            raise DataError(
                "No series has a value in the latest periods and one before them.",
                "Add earlier rows.",
            )
        lasts, threads = [first, periods - 1], threads if learner.threaded else 1
        early, final = map_in_order(lambda last: self._fit(learner, last, notes), lasts, threads)
        moves = inputs.moves(early, threads)
        targets = inputs.targets(self._truth[rows])
        errors = [np.abs(targets - trust * moves).mean() for trust in _TRUSTS]
        trust = float(_TRUSTS[np.argmax(errors <= np.min(errors) * (1 + _CLEAR_GAIN))])
        return final, Rehearsal(wanted, inputs.predicted(trust * moves), rows, trust)

    def _fit(self, learner: Learner, last: int, notes: Notes) -> FoldModels:
        """On values up to this period."""
        series, times = np.nonzero(self._rows[:, : last + 1] >= 0)
        copies = min(self._steps, -(-_TRAINING_ROWS // max(len(times), 1)))
        random = np.random.default_rng(learner.seed)
        chosen = np.repeat(random.permutation(len(times))[: _TRAINING_ROWS // copies], copies)
        # A value's copies are spread evenly over the steps, from a random one.
        starts = np.repeat(random.integers(self._steps, size=len(chosen) // copies), copies)
        steps = (starts + np.arange(len(chosen)) * self._steps // copies) % self._steps + 1
        origins = times[chosen] - steps
        wanted, inputs, rows = self._inputs(
            *(part[origins >= 0] for part in (series[chosen], times[chosen], origins))
        )
        # Values of one period give each other away, so they are held out together.
        seeds = value_keys(np.zeros(len(wanted), dtype=np.uint64), wanted.times)
        order = np.lexsort([wanted.keys, seeds])
        order = order[(inputs.units[order] > 0).any(axis=1)]
        width, targets = inputs.features.values.shape[1], inputs.targets(self._truth[rows])[order]
        if len(order) < _FEWEST_TRAINING_ROWS or len(np.unique(seeds[order])) < 4:
            zeros = np.zeros((width, targets.shape[1]))
            return FoldModels((OnRawFeatures(Affine(zeros, zeros[0])),), ())
        groups = np.unique(seeds[order], return_inverse=True)[1]
        training = TrainingSet(
            inputs.features.take(order), targets, seeds[order], groups, TargetType.VALUES
        )
        ours: AbstractContextManager[list[str]] = nullcontext([])
        with np.errstate(all="ignore"), ours if learner.threaded else captured_output() as warnings:
            model = learner.fit(training).model
        notes.add(Notes([], [f"The model warned: {text}" for text in warnings]))
        return FoldModels((model,), ())

    def _inputs(self, series: Ints, times: Ints, origins: Ints) -> tuple[Wanted, ModelInputs, Ints]:
        """Of those forecasts whose series had a value by their origin."""
        has_a_past = ~np.isnan(self._pasts[series, 0, origins]).all(axis=1)
        series, times, origins = series[has_a_past], times[has_a_past], origins[has_a_past]
        rows, periods = self._rows[series, times], self._rows.shape[1]
        wanted = Wanted(
            self._series[series],
            times + self._start,
            origins + self._start,
            self._segments[rows].astype(np.int64),
        )
        pairs, places = np.unique(series * periods + origins, return_inverse=True)
        past = self._pasts[pairs // periods, :, pairs % periods]
        known = self._known.at(wanted, self._layout)
        shape = self._season, self._steps
        return wanted, ModelInputs.of(past, places, wanted, *shape, known, self._calendar), rows


def sampled_series(history: History, segments: Ints, most: int) -> Hashes:
    """In an order whose first few are a random sample of each segment's latest series."""
    series, firsts, codes = np.unique(history.series, return_index=True, return_inverse=True)
    ends = np.full(len(series), history.periods.min())
    np.maximum.at(ends, codes, history.periods)
    by_end = np.argsort(ends < ends.max() - _ORIGINS // 2, kind="stable")
    turns = occurrence_numbers(segments[firsts][by_end])
    return series[by_end[np.argsort(turns, kind="stable")][:most]]
