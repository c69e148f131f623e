"""Signs that the features give a target away, as a column that is computed from it does."""

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import Features, Kind

_EXACT = 1e-3
"""Of the error that no features would give. It allows for cells that were rounded."""
_MOST_ROWS, _MOST_COLUMNS, _SPARE_ROWS = 500, 100, 10


def warn_of_leakage(
    features: Features,
    truth: Floats,
    errors: dict[str, dict[str, float]],
    given: bool,
    notes: Notes,
) -> None:
    """`errors` has each target's held-out figures. The rows must be in random order."""
    for (target, figures), values in zip(errors.items(), truth.T, strict=True):
        sources = [] if given else _linear_sources(features.take(slice(_MOST_ROWS)), values)
        if not (sources or figures["error"] < _EXACT * figures["no_features_error"]):
            continue
        if given:
            of, fix = "the predictions", "Give predictions that were made without it."
        elif len(sources) == 1:
            of = quoted(sources[0])
            fix = f"If that is not known when you predict, leave it out with --ignore {of}."
        else:
            of = listed(sources) or "the features"
            fix = "Leave out, with --ignore, any column that is not known when you predict."
        text = f"{quoted(target)} follows almost exactly from {of}, which suggests leakage. {fix}"
        notes.about_column("leakage", target, text, warning=True)


def _linear_sources(features: Features, values: Floats) -> list[str]:
    """The columns of which the values are a weighted sum, which a model of trees would not show."""
    numeric = np.array([column.kind is Kind.NUMBER for column in features.columns], dtype=bool)
    places = np.flatnonzero(numeric & ~np.isnan(features.values).any(axis=0))
    table = np.column_stack([features.values[:, places], values[: len(features)]])
    if not 0 < len(places) <= _MOST_COLUMNS:
        return []
    table = np.unique(table, axis=0)  # Few distinct rows can be fitted exactly by chance.
    with np.errstate(all="ignore"):
        table = table - np.median(table, axis=0)
        table = np.nan_to_num(table / np.abs(table).max(axis=0))
    x, y = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]
    if len(table) < len(places) + _SPARE_ROWS:
        return []
    weights = np.linalg.lstsq(x, y)[0]
    # The median, since one wild row in both would make the rest look exact.
    typical = np.median(np.abs(y[y != 0])) if y.any() else 0.0
    if not np.abs(x @ weights - y).mean() < _EXACT * typical:
        return []
    matters = np.abs(weights * x).mean(axis=0)[:-1] > 10 * _EXACT * typical
    return [features.columns[place].name for place in places[matters]]
