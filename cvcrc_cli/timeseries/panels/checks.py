"""Slips in a panel's history: those that are refused, and those that are only named."""

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Ints
from cvcrc_cli.basics.errors import DataError, counted, quoted
from cvcrc_cli.basics.schema import DAY, Kind
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.series.learner import SeriesLearner
from cvcrc_cli.timeseries.series.past import FEWEST_PERIODS, Past, places_among
from cvcrc_cli.timeseries.series.wild import wild_values

_SHORTEST_LEAP = 4
"""A step of fewer periods than this is no leap, and nor is one under twice the longest so far."""
_FEW_PERIODS = 3
"""Values in no more periods than this are few, if they lie very far out."""
_NEARLY_A_YEAR = 300 * DAY
"""That is this far, or as many periods as the shortest past that an artifact keeps."""
_NAMED_ROWS = 3
"""A message names this many rows."""


def require_no_leap(history: History, layout: PanelLayout, past: Past | None) -> None:
    """Refuse a few values far beyond the rest, from which every series would be forecast.

    Only values after the past's end are in doubt. A row with no value shows that a gap is meant.
    """
    labelled, periods = history.rows.labelled, history.periods
    last = periods[labelled].max(initial=past.end if past else periods[0])
    if past and last == past.end:
        return
    if past:
        kept = past.start + np.flatnonzero(~np.isnan(past.values).all(axis=(0, 1)))
        periods = np.concatenate([kept, [past.end], periods[periods > past.end]])
    periods = np.unique(periods[periods <= last])
    gaps = np.diff(periods)
    longest = np.maximum.accumulate(np.append(1, gaps))[:-1]
    are_new = periods[1:] > past.end if past else True
    for place in np.flatnonzero((gaps >= _SHORTEST_LEAP) & (gaps > 2 * longest) & are_new):
        before, after = periods[place : place + 2].tolist()
        beyond = labelled & (history.periods >= after)
        is_far = after - before >= FEWEST_PERIODS or (
            layout.time.kind is Kind.TIME
            and np.ptp(layout.spacing.times(np.array([before, after]))) >= _NEARLY_A_YEAR
        )
        theirs = len(np.unique(history.series[beyond]))
        latest = history.periods[labelled & ~beyond].max(initial=history.periods.min())
        alive = len(np.unique(history.series[labelled & (history.periods >= latest)]))
        periods_beyond = len(np.unique(history.periods[beyond]))
        are_few = 2 * theirs < alive or (is_far and periods_beyond <= _FEW_PERIODS)
        if (are_few and periods_beyond <= place) or (past and after - before >= past.length):
            if_right = " If they are right, add rows with an empty target for the periods between."
            raise DataError(
                f"The values leap from {layout.text(before)} to {layout.text(after)}, at "
                f"{_lines(history, beyond)}.",
                "Correct those times, or remove the rows." + (if_right if past else ""),
            )


def warn_of_wild_values(
    learner: SeriesLearner, values: History, layout: PanelLayout, before: Past | None = None
) -> None:
    """Name the wild ones among these values, unless they were in the past `before` as they are."""
    past = learner.past.of(learner.past.series, learner.past.end, spare=False)
    series, targets, columns = np.nonzero(wild_values(past.values, learner.seasons.long))
    if before and len(series):
        old = before.of(past.series, past.end, spare=False).values[series, targets, columns]
        # The latest value matters most, so it is named again when the night is run again.
        told = (old != past.values[series, targets, columns]) | (columns == past.length - 1)
        series, columns = series[told], columns[told]
    if not len(series):
        return
    wild = np.zeros((len(past.series), past.length), dtype=bool)
    wild[series, columns] = True
    places, there = places_among(past.series, values.series)
    rows = np.flatnonzero(there & (values.periods >= past.start))
    rows = rows[wild[places[rows], values.periods[rows] - past.start]]
    if not len(rows):
        return
    values.rows.batch.table.notes.warn(
        f"{counted(len(rows), 'value')} far from all others of the same series: "
        f"{shown_values(values, rows, layout)}. Correct any that is wrong. Forecasts pass over "
        "such a value until its series has had three."
    )


def shown_values(values: History, rows: Ints, layout: PanelLayout) -> str:
    """The first few of these rows' values, each with its series and line."""
    batch = values.rows.batch
    rows = rows[np.argsort(batch.places[rows])]
    shown = [
        ", ".join(f"{value:.10g}" for value in values.rows.truth[row])
        + (f" for {quoted(name)}" if name else "")
        + f" at {batch.locate(int(row))}"
        for row, name in zip(rows, layout.names_of(batch.take(rows[:_NAMED_ROWS])), strict=False)
    ]
    return "; ".join(shown) + _and_more(rows)


def _lines(history: History, chosen: Bools) -> str:
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(history.rows.batch.places[rows])]
    return ", ".join(map(history.rows.batch.locate, rows[:_NAMED_ROWS].tolist())) + _and_more(rows)


def _and_more(rows: Ints) -> str:
    return f" and {len(rows) - _NAMED_ROWS:,} more" if len(rows) > _NAMED_ROWS else ""
