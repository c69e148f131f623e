"""Which of the values that an artifact keeps are taken back by a later file."""

import numpy as np

from cvcrc_cli.basics.arrays import Bools
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import Past, places_among


def taken_back(past: Past, history: History, has_value: Bools, of_forecasts: bool) -> Bools:
    """The kept values that the file has emptied or removed, as series by periods.

    A file that has rows for most of its series' values since its start is their history, so what
    it lacks is gone. Any other only adds or corrects the rows that it has. `has_value` marks the
    rows with a usable value. A table `of_forecasts` is no history, and can predate its labels.
    """
    kept = ~np.isnan(past.values[:, 0])
    if history.periods.min(initial=past.end + 1) > past.end:
        return np.zeros_like(kept)
    places, there = places_among(past.series, history.series)
    inside = there & (history.periods >= past.start) & (history.periods <= past.end)
    listed, valued = np.zeros_like(kept), np.zeros_like(kept)
    for cells, rows in ((listed, inside), (valued, inside & has_value)):
        cells[places[rows], history.periods[rows] - past.start] = True
    periods = np.arange(past.start, past.end + 1)
    later = periods > history.periods[has_value].max(initial=past.start - 1)
    emptied = np.asarray(kept & listed & ~valued)
    if of_forecasts:
        return np.asarray(emptied & ~later)
    if not has_value.any():  # That may be one bad day, or an export that lost its target.
        return emptied if 2 * emptied.sum() < kept.sum() else np.zeros_like(kept)

    starts = np.full(len(kept), np.inf)
    np.fmin.at(starts, places[there], history.periods[there].astype(float))
    if not (named := np.isfinite(starts)).any():
        return emptied
    # A series whose rows start later than most has lost its first ones.
    starts[named] = np.minimum(starts[named], np.quantile(starts[named], 0.5, method="higher"))
    covered = kept & (periods >= starts[:, None])
    if 2 * np.sum(covered & listed) <= covered.sum():
        return emptied
    # The end of the history is one for all series. Those that the file does not name hold it
    # where it is, unless they have nothing but values beyond the file's.
    is_held = (kept[~named][:, later].any(axis=1) & kept[~named][:, ~later].any(axis=1)).any()
    beyond = np.zeros_like(kept) if is_held else kept & later
    return np.asarray(emptied | (covered & ~valued & ~later) | beyond)
