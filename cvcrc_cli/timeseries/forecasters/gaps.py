"""How much wider a set must be where a known feature is not given for the period it forecasts."""

from collections.abc import Callable

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.timeseries.forecasters.context import Context
from cvcrc_cli.timeseries.series.forecasts import Forecasts
from cvcrc_cli.timeseries.series.smoothing import latest_values

RARELY = 0.02
"""A feature with one gap, or with gaps in at most this share of the rows, is always expected."""
_TAIL = 0.9
"""Errors are compared at this quantile, since a feature may matter on only a few days."""


@np.errstate(all="ignore")
def gap_errors(
    forecast: Callable[[Context], Floats], context: Context, truth: Floats, most_pairs: int
) -> dict[str, float]:
    """For each expected feature, the error that is added when its latest value stands in for it.

    It is in the series' units, and is measured on a sample of a rehearsal's series and origins.
    """
    gaps = np.isnan(context.known.values).sum(axis=0)  # A row is forecast at every step.
    expected = np.flatnonzero(gaps <= max(RARELY * len(truth), context.steps))
    chosen = np.random.default_rng(0).permutation(len(context.pasts)) < most_pairs
    sample, truth = context.of_pairs(chosen), truth[chosen[context.places]]
    latest = latest_values(sample.past_features)[sample.places]

    def large_error(values: Floats) -> float:
        errors = np.abs(truth - forecast(sample.with_known(values))) / sample.simple.unit
        errors = errors[np.isfinite(errors)]
        return float(np.quantile(errors, _TAIL)) if len(errors) else 0.0

    added, given, usual = {}, sample.known.values, None
    for place in expected:
        stale, error = np.where(np.arange(given.shape[1]) == place, latest, given), 0.0
        if not np.array_equal(stale, given, equal_nan=True):
            usual = large_error(given) if usual is None else usual
            error = max(large_error(stale) ** 2 - usual**2, 0.0) ** 0.5
        added[context.known.columns[place].name] = error
    return added


def widened(issued: Forecasts, added: Floats, lacking: Bools, recent: Floats) -> Forecasts:
    """With the `added` errors of the features that each forecast lacks in its scale.

    `lacking` is forecasts by features, and `recent` are errors of other forecasts, in their scales.
    """
    sizes = np.abs(recent[np.isfinite(recent)])
    usual = max(float(np.quantile(sizes, _TAIL)), 0.5) if len(sizes) else 2.0
    units = np.where(np.isnan(issued.units), 1.0, issued.units / issued.scales)
    return issued.widened(np.sqrt(1 + (lacking @ added**2)[:, None] * (units / usual) ** 2))
