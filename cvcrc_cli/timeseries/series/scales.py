"""How large a forecast's error is likely to be, in its series' own units."""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.timeseries.series.forecasts import Forecasts
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import by_phase, fading_mean

_MEMORIES = (6.0, 20.0, 80.0)
"""A series' own error is the mean of three running means, over about this many periods."""
_PERIODS_IN_A_DAY = 0.5
"""With two seasons those memories stretch until a day counts as this many periods, or a quiet
night would narrow the sets of the next day."""
_OWN_SHARE = 0.8
"""A series' own errors make at most this share of its scale. It borrows the rest."""
_BORROWED_PERIODS = 3.0
"""What it borrows from the other series is worth this many periods of its own errors."""
_PHASE_DOUBT = 8.0
"""After this many seasons, the scale follows half of what sets one phase's errors apart."""
_PHASE_MEMORY = 16.0
"""A phase's errors are averaged over about this many seasons."""
_NEW_SERIES = 1.5
"""A series with hardly any past errs this many times as much as others of its level."""
_SHARED_MEMORY = 40.0
"""What all series share is learned over about this many periods."""
_LARGEST_RATIO = 5.0
"""One error counts there as at most this many times the size that was expected."""
_USUAL_RATIO = 0.85
"""An error is about this share of its scale, which is widened by doubt."""
_MEMORY_WITHIN_DAYS = 100.0
"""With two seasons, each step's growth is learned over about this many of its errors."""


def means_by(groups: Ints, values: Floats, count: int) -> Floats:
    """The mean of each column in each group. It is NaN for a group with no rows."""
    sums = np.column_stack([np.bincount(groups, column, count) for column in values.T])
    return np.asarray(sums / np.bincount(groups, minlength=count)[:, None])


@dataclass(frozen=True)
class Scales:
    """What all series have in common. Arrays end in the targets."""

    by_step: Floats
    """How large each step's errors are, beside the others'."""
    periods: Floats
    """For each step, how many it has learned from."""
    by_unit: Floats
    """The usual error, over that of simple forecasts."""
    by_level: Floats
    """The usual scale, over a forecast's level."""
    usual: Floats
    """The usual scale itself, for a series that has no level either."""

    @classmethod
    def start(cls, steps: int, targets: int) -> "Scales":
        ones, growth = np.ones(targets), np.arange(1, steps + 1)[:, None] ** 0.25
        return cls(ones * growth / growth.mean(), np.zeros(steps), ones, ones / 10, ones)

    def of(
        self,
        sizes: Floats,
        seasons: Seasons,
        rows: Ints,
        steps: Ints,
        units: Floats,
        levels: Floats,
    ) -> Floats:
        """Each forecast's base scale, from its series' own errors and what it borrows.

        `sizes` are the series' past errors, and `rows` each forecast's series among them. `steps`
        count from 0.
        """
        season = seasons.short
        pace = max(season / _PERIODS_IN_A_DAY, 1.0) if seasons.are_two else 1.0
        means = [fading_mean(sizes, pace * memory)[rows] for memory in _MEMORIES]
        seen = np.sum(~np.isnan(sizes), axis=2)[rows]
        own = _OWN_SHARE * seen / (seen + _BORROWED_PERIODS)
        when_new = _NEW_SERIES * np.where(levels > 0, levels * self.by_level, self.usual)
        borrowed = np.where(np.isnan(units), when_new, units * self.by_unit)
        scales = own * np.nan_to_num(np.mean(means, axis=0)) + (1 - own) * borrowed
        if season > 1:
            phase = fading_mean(by_phase(sizes, season), _PHASE_MEMORY)[rows, :, steps % season]
            share = seen / (seen + _PHASE_DOUBT * season)
            scales *= 1 + share * np.nan_to_num(phase / means[-1] - 1, posinf=0.0)
        # A constant series has no error, and a scale must still be positive.
        return np.asarray(
            np.maximum(scales * self.by_step[steps], 1e-9 * np.maximum(levels, 1e-20))
        )

    def _by_step(self, ratios: Floats, usual: Floats, periods: Floats, seasons: Seasons) -> Floats:
        """Each step's factor, moved by its mean ratio of error to scale in one period.

        That ratio is compared with the `usual` one of the period's other steps. Data finer than a
        day is not forecast from every period, so a period may have no other steps.
        """
        memory = _MEMORY_WITHIN_DAYS if seasons.are_two else _SHARED_MEMORY
        spans = np.minimum(periods + 4, memory)[:, None]
        if seasons.are_two:
            return np.asarray(self.by_step * np.exp(np.nan_to_num(ratios - _USUAL_RATIO) / spans))
        return np.asarray(self.by_step * (1 + np.nan_to_num(ratios / usual - 1) / spans))

    def learned(self, issued: Forecasts, sizes: Floats, seasons: Seasons) -> "Scales":
        """What the series have in common, after the sizes of one period's errors."""
        steps, count = issued.wanted.steps - 1, len(self.periods)
        periods = self.periods + (np.bincount(steps, minlength=count) > 0)
        relative = np.minimum(sizes / issued.scales, _LARGEST_RATIO)
        of_steps = means_by(steps, relative, count)
        by_step = self._by_step(of_steps, relative.mean(axis=0), periods, seasons)
        gain, steady = 1 / min(periods.max() + 1, _SHARED_MEMORY / 2), issued.units > 0
        ratios = np.minimum(
            sizes / self.by_step[steps] / issued.units / self.by_unit, _LARGEST_RATIO
        )
        mean_ratio = fading_mean(np.where(steady, ratios, np.nan).T, np.inf)
        scales = issued.scales / self.by_step[steps]

        def towards(old: Floats, values: Floats, gain: float) -> Floats:
            medians = [
                np.median(v[s]) if s.any() else np.nan
                for v, s in zip(values.T, steady.T, strict=True)
            ]
            return np.where(np.isfinite(medians), old + gain * (medians - old), old)

        return Scales(
            by_step / by_step.mean(axis=0),
            periods,
            np.maximum(self.by_unit * (1 + gain * np.nan_to_num(mean_ratio - 1)), 1e-6),
            towards(self.by_level, scales / np.abs(issued.centres), gain),
            towards(self.usual, scales, 1.0),
        )
