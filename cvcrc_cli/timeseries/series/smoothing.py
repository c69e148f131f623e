"""A few simple forecasts from a series' latest values.

The season is taken out, exponential smoothers of several speeds run through what is left, and each
counts by its own recent errors. The last period is the origin. NaN is a gap.
"""

from dataclasses import dataclass

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, in_blocks, join_rows, take_rows
from cvcrc_cli.models.learners.base import soft_weights
from cvcrc_cli.timeseries.series.autoregression import autoregression
from cvcrc_cli.timeseries.series.seasons import Seasons

_TRENDS = ((0.0, 0.0), (0.04, 0.995), (0.3, 0.92))
"""Each is a gain, relative to the level's, and the share of the trend that lasts a period."""
_GAINS, _TREND_GAINS, _DAMPING = np.array(
    [(gain, *trend) for gain in (1.0, 0.6, 0.3, 0.1, 0.03) for trend in _TRENDS]
).T[:, :, None]
_WILDEST_ERROR = 2.0
"""A slow smoother sees an error of at most this many mean changes, so one holiday is not kept."""
_ERROR_MEMORY = 60.0
"""A smoother is judged by its errors over about this many periods."""
_SHARPNESS = 16.0
"""Its weight is its mean error to the power of minus this."""
_SEASON_KEPT = 0.85
"""A season weighs this much of the next."""
_LEAST_FOR_LOGARITHMS = 0.05
"""A series that stays above this share of its mean has factors for its season and its trend."""
_WILDEST_VALUE = 20.0
"""A value is a slip beyond this many times the deviation that one value in twenty exceeds."""
_SMOOTHED_PERIODS = 240
"""With two seasons, the smoothers run through only this many periods of the long past."""
_ROWS_IN_A_BLOCK = 512
"""This many series are smoothed at once, which bounds the memory."""


@dataclass(frozen=True)
class SimpleForecasts:
    """For some forecasts, as rows by targets."""

    smoothed: Floats
    seasonal: Floats
    """The last season's value. With two seasons, it is the short one's, moved by the long one."""
    level: Floats
    """The latest value, with the season that the forecast's period will have."""
    unit: Floats
    """The size of the smoothers' errors one step ahead, at that period's level."""
    largest_unit: Floats
    """Of the series' units at any step. It is infinite unless all are above 0."""

    take = take_rows


@dataclass(frozen=True)
class SimplePaths:
    """The first four fields of `SimpleForecasts`, as series by targets by steps."""

    smoothed: Floats
    seasonal: Floats
    level: Floats
    unit: Floats

    def at(self, series: Ints, steps: Ints) -> SimpleForecasts:
        """For each forecast, its series' place here and its step, counted from 0."""
        largest = np.where(self.unit > 0, self.unit, np.inf).max(axis=2)[series]
        smoothed, seasonal, level, unit = (a[series, :, steps] for a in vars(self).values())
        return SimpleForecasts(smoothed, seasonal, level, unit, largest)


@np.errstate(all="ignore")
def simple_forecasts(past: Floats, seasons: Seasons, steps: int) -> SimplePaths:
    """Forecast values that are series by targets by periods. A series with none gets NaN."""
    rows = past.reshape(-1, past.shape[2])
    blocks = in_blocks(rows, _ROWS_IN_A_BLOCK)
    joined = join_rows([_of_a_block(block, seasons, steps) for block in blocks])
    return SimplePaths(*(a.reshape(*past.shape[:2], steps) for a in vars(joined).values()))


def fading_mean(values: Floats, memory: float) -> Floats:
    """The mean along the last axis, whose weights fall by e in each `memory` back from its end.

    It is NaN where there is no value.
    """
    known = ~np.isnan(values)
    weights = np.exp(np.maximum(np.arange(1 - values.shape[-1], 1) / memory, -200))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0.0) @ weights / (known @ weights))


def periods_since_a_value(values: Floats) -> Ints:
    known = ~np.isnan(values[..., ::-1])
    return np.asarray(np.where(known.any(axis=-1), known.argmax(axis=-1), values.shape[-1]))


def latest_values(values: Floats) -> Floats:
    places = np.maximum(values.shape[-1] - 1 - periods_since_a_value(values), 0)
    return np.take_along_axis(values, places[..., None], axis=-1)[..., 0]


def by_phase(values: Floats, season: int) -> Floats:
    """The values with the last axis as phases by seasons. The next period's phase is first."""
    padding = [(0, 0)] * (values.ndim - 1) + [(-values.shape[-1] % season, 0)]
    padded = np.pad(values, padding, constant_values=np.nan)
    seasons = padded.reshape(*values.shape[:-1], padded.shape[-1] // season, season)
    return seasons.swapaxes(-1, -2)


def _of_a_block(past: Floats, seasons: Seasons, steps: int) -> SimplePaths:
    """The paths of some series, each of which is a row."""
    past, season = _without_slips(past), seasons.long
    lowest, mean = np.fmin.reduce(past, axis=1), fading_mean(past, np.inf)
    factors = ((lowest > _LEAST_FOR_LOGARITHMS * mean) & (lowest > 0))[:, None]
    # Counts that fall to zero at night vary with their level, which their roots do not.
    roots = (lowest >= 0)[:, None] & ~factors & seasons.are_two
    values, phases = np.where(factors, np.log(past), past), np.arange(steps) % season
    np.sqrt(past, out=values, where=roots)
    profile = _profile(values, seasons)
    adjusted = values - profile[:, np.arange(-past.shape[1], 0) % season]

    def restored(forecasts: Floats) -> Floats:
        with_season = forecasts + profile[:, phases]
        undone = np.exp(with_season), np.maximum(with_season, 0) ** 2
        return np.select([factors, roots], undone, with_season)

    if seasons.are_two:
        smoothed, error = _smoothed(adjusted[:, -max(_SMOOTHED_PERIODS, 4 * steps) :], steps)
        smoothed = (smoothed + autoregression(adjusted, seasons.short, steps)) / 2
        last_day = latest_values(by_phase(adjusted, seasons.short))
        seasonal = restored(last_day[:, phases % seasons.short])
    else:
        smoothed, error = _smoothed(adjusted, steps)
        seasonal = latest_values(by_phase(past, season))[:, phases]
    smoothed, level = restored(smoothed), restored(latest_values(adjusted)[:, None])
    slopes = smoothed, 2 * np.sqrt(smoothed) + error[:, None]
    unit = np.select([factors, roots], slopes, 1.0) * error[:, None]
    return SimplePaths(smoothed, np.where(np.isnan(seasonal), level, seasonal), level, unit)


def _profile(values: Floats, seasons: Seasons) -> Floats:
    """What each phase of the long season adds. Two seasons take turns to explain what is left."""
    if not seasons.are_two:
        return _season(values, seasons.long)
    phases, profile = np.arange(-values.shape[1], 0) % seasons.long, np.zeros((1, seasons.long))
    for season in seasons.short, seasons.long, seasons.short:
        more = _season(values - profile[:, phases], season)
        profile = profile + np.tile(more, seasons.long // season)
    return profile


def _without_slips(past: Floats) -> Floats:
    """Pull wild values in. The last two stay, since they may be the start of a new level."""
    last = np.maximum(np.sum(~np.isnan(past), axis=1, keepdims=True) - 1, 0)
    middle = np.take_along_axis(np.sort(past), last // 2, axis=1)
    reach = _WILDEST_VALUE * np.take_along_axis(
        np.sort(np.abs(past - middle)), last * 19 // 20, axis=1
    )
    reach = np.where((reach > 0) & (np.arange(past.shape[1]) < past.shape[1] - 2), reach, np.inf)
    return np.asarray(np.clip(past, middle - reach, middle + reach))


def _season(values: Floats, season: int) -> Floats:
    """What each phase adds. It is shrunk as far as noise could explain it."""
    if season == 1:
        return np.zeros((len(values), 1))
    known, places = ~np.isnan(values), np.arange(values.shape[1])
    first = known.argmax(axis=1, keepdims=True)
    sums, counts = (
        np.pad(np.cumsum(a, axis=1), [(0, 0), (1, 0)]) for a in (np.nan_to_num(values), known)
    )

    def moving_mean(before: int) -> Floats:
        starts = np.minimum(np.maximum(places - before, first), len(places) - season)
        total, count = (
            np.take_along_axis(a[:, season:] - a[:, :-season], starts, axis=1)
            for a in (sums, counts)
        )
        return np.asarray(total / count)

    deviations = values - (moving_mean(season // 2) + moving_mean((season - 1) // 2)) / 2
    # Near the ends, a trend would pass for a part of the season. A short series has no more.
    near_an_end = (places < first + season // 2) | (places >= len(places) - season // 2)
    deviations[near_an_end & (len(places) - first >= 3 * season)] = np.nan
    cycles, memory = by_phase(deviations, season), -1 / np.log(_SEASON_KEPT)
    profile = fading_mean(cycles, memory)
    for _ in range(2):
        residuals = cycles - profile[:, :, None]
        limit = 1.5 * fading_mean(np.abs(residuals).reshape(len(values), -1), np.inf)[:, None, None]
        profile = profile + fading_mean(np.clip(residuals, -limit, limit), memory)
    seen = np.minimum(np.sum(~np.isnan(cycles), axis=(1, 2)) / season, 2 * memory)
    squares = np.minimum(np.abs(residuals), 2 * limit).reshape(len(values), -1) ** 2
    noise = fading_mean(squares, np.inf) / (seen - 1)
    profile = profile - fading_mean(profile, np.inf)[:, None]
    share = np.where(seen > 1.2, np.clip(1 - noise / fading_mean(profile**2, np.inf), 0, 1), 0.0)
    return np.nan_to_num(profile * share[:, None])


def _smoothed(values: Floats, steps: int) -> tuple[Floats, Floats]:
    """The blend's forecasts, and its error one step ahead."""
    periods, known = values.shape[1], ~np.isnan(values.T)
    limit = _WILDEST_ERROR * fading_mean(np.abs(np.diff(values, prepend=np.nan)), np.inf)
    limits = np.where((_GAINS < 0.5) & (limit > 0), limit, np.inf)
    counts, filled = np.cumsum(known, axis=0), np.nan_to_num(values.T)
    levels, trends = np.zeros((2, periods, len(_GAINS), len(values)))
    level, trend = levels[0] + latest_values(values[:, ::-1]), trends[0]
    for period in range(int(known.any(axis=1).argmax()), periods):
        trend = trend * _DAMPING
        error = np.clip(filled[period] - level - trend, -limits, limits) * known[period]
        # A young series gets the mean of its values, and not its first for long.
        error *= np.maximum(_GAINS, 1 / np.maximum(counts[period], 1))
        level = levels[period] = level + trend + error
        trend = trends[period] = trend + _TREND_GAINS * error
    lasting = np.cumsum(_DAMPING ** np.arange(1, steps + 1), axis=1)
    judged = np.where((counts > 0)[:, None], levels, np.nan)

    def errors_at(step: int) -> Floats:
        forecasts = judged[:-step] + trends[:-step] * lasting[:, [step - 1]]
        return fading_mean(
            np.abs(values.T[step:, None] - forecasts).transpose(1, 2, 0), _ERROR_MEMORY
        )

    near = errors_at(1)
    far = np.where(counts[-1] >= 3 * steps, errors_at(min(steps, periods // 3)), near)
    weights = [
        soft_weights(np.nan_to_num(e, nan=1.0), _SHARPNESS) for e in (near, np.sqrt(near * far))
    ]
    paths = level[:, :, None] + trend[:, :, None] * lasting[:, None]
    first, last = ((w[:, :, None] * paths).sum(axis=0) for w in weights)
    return first + (last - first) * np.linspace(0, 1, steps), (weights[0] * near).sum(axis=0)
