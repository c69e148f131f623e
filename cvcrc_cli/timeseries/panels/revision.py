"""The rule by which a later file takes back values that an artifact keeps.

A row with an empty target takes back its period's value. So does a file that skips kept values of a
series, if it has more values than it skips from its first of that series to the last one skipped.
Rows after that one are no evidence, so a file is judged alike when it comes a second time.
"""

import numpy as np

from cvcrc_cli.basics.arrays import Bools
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import Past, places_among


def taken_back(past: Past, history: History, values: History, of_forecasts: bool) -> Bools:
    """Where the file says that there is no value, as the past's series by periods.

    `values` are the history's, each once. A table `of_forecasts` is no history, and can predate
    its labels.
    """
    kept = ~np.isnan(past.values[:, 0])
    if history.periods.min(initial=past.end + 1) > past.end:
        return np.zeros_like(kept)
    listed = past.cells_of(history.series, history.periods)
    emptied = listed & ~past.cells_of(values.series, values.periods)
    periods, last = np.arange(past.start, past.end + 1), values.periods.max(initial=past.start - 1)
    if of_forecasts:
        return np.asarray(emptied & (periods <= last))
    if not len(values):  # That may be one bad day, or an export that lost its target.
        return np.asarray(emptied & (2 * np.sum(emptied & kept) < kept.sum()))

    places, there = places_among(past.series, values.series)
    counted = there & (values.periods > last - len(periods))
    places, times = places[counted], values.periods[counted]
    firsts = np.full(len(kept), past.end)
    np.minimum.at(firsts, places, times)
    skipped = kept & ~listed & (periods > firsts[:, None])
    last_skipped = past.end - skipped[:, ::-1].argmax(axis=1)
    before = np.bincount(places, times < last_skipped[places], len(kept))
    gone = emptied | (skipped & (before > skipped.sum(axis=1))[:, None])
    # All series share one origin, so values after the file's last are dropped together or stay.
    if (kept & ~gone)[:, periods > last].any():
        gone &= emptied | (periods <= last)
    return np.asarray(gone)
