"""Signs that the features give a target away, as a column that is computed from it does."""

from collections.abc import Sequence
from itertools import compress
from math import lgamma, log

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.errors import listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.schema import Features, Kind

_EXACT = 1e-3
"""Of the error that no features would give. It allows for cells that were rounded."""
_MOST_ROWS, _MOST_COLUMNS, _SPARE_ROWS = 500, 100, 10
_SHARE_OF_WHOLE_ROWS = 0.2
"""A column is left out of a sum where its gaps would leave fewer rows than this."""
_MOST_ROWS_OF_CLASSES = 2_000
"""More than for numbers, so that a rare class has rows among them."""
_CHANCE = 1e-4
"""How often some feature may pass for a recoding of a target that it has nothing to do with."""
_FEW_CODES = 20
"""A column of numbers may hold codes if it has no more values than this, or than two a class."""
_ROWS_IN_A_RANGE = 10
"""A class that lies in several ranges has this many rows in each. Fewer are classes overlapping."""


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
    """The columns of which the values are a weighted sum, which a model of trees would not show.

    A category adds a weight for each of its values. Rows with gaps are left out, so the numbers
    that have none are tried alone first.
    """
    gaps, values = np.isnan(features.values), values[: len(features)]
    numbers, terms = dict[str, Floats](), dict[str, Floats]()
    whole, width = np.ones(len(values), dtype=bool), 0
    for place in np.lexsort([gaps.sum(axis=0), [len(each.levels) for each in features.columns]]):
        column, cells = features.columns[place], features.values[:, place, None]
        if column.kind is Kind.NUMBER and not gaps[:, place].any():
            numbers[column.name] = cells
        rows, wider = whole & ~gaps[:, place], width + max(len(column.levels), 1)
        fits = wider <= min(_MOST_COLUMNS, rows.sum() - _SPARE_ROWS)
        if fits and rows.mean() >= _SHARE_OF_WHOLE_ROWS and column.kind is not Kind.TIME:
            terms[column.name] = cells == np.arange(len(column.levels)) if column.levels else cells
            whole, width = rows, wider
    found = _exact_terms(numbers, values)
    if not found and terms.keys() - numbers.keys():
        found = _exact_terms({name: each[whole] for name, each in terms.items()}, values[whole])
    return [column.name for column in features.columns if column.name in found]


def _exact_terms(terms: dict[str, Floats], values: Floats) -> list[str]:
    """The terms that matter, if the values are a weighted sum of their columns."""
    widths = [term.shape[1] for term in terms.values()]
    if not 0 < sum(widths) <= _MOST_COLUMNS:
        return []
    # Few distinct rows can be fitted exactly by chance.
    table = np.unique(np.column_stack([*terms.values(), values]), axis=0)
    if len(table) < sum(widths) + _SPARE_ROWS:
        return []
    with np.errstate(all="ignore"):
        table = table - np.median(table, axis=0)
        table = np.nan_to_num(table / np.abs(table).max(axis=0))
    x, y = np.column_stack([table[:, :-1], np.ones(len(table))]), table[:, -1]
    weights = np.linalg.lstsq(x, y)[0]
    # The median, since one wild row in both would make the rest look exact.
    typical = np.median(np.abs(y[y != 0])) if y.any() else 0.0
    if not np.abs(x @ weights - y).mean() < _EXACT * typical:
        return []
    parts = np.add.reduceat(weights * x, np.cumsum([0, *widths]), axis=1)[:, :-1]
    spreads = np.abs(parts - np.median(parts, axis=0)).mean(axis=0)
    return list(compress(terms, spreads > 10 * _EXACT * typical))


def warn_of_recoding(
    features: Features, truth: Floats, units: Ints, targets: Sequence[str], notes: Notes
) -> None:
    """Warn of each target of classes, or label, that one feature alone decides.

    `units` has one row of each group, in random order. A group's other rows would only repeat it.
    """
    rows = units[:_MOST_ROWS_OF_CLASSES]
    truth, sources = truth[rows], dict[int, list[str]]()
    needed = log(max(len(features.columns), 1) * len(targets) / _CHANCE)
    for place, column in enumerate(features.columns):
        values, kind = features.values[rows, place], Kind.CATEGORY if column.levels else column.kind
        for target in _never_contradicted(values, truth):
            if _evidence(values, kind, truth[:, target]) > needed:
                sources.setdefault(target, []).append(column.name)
    for target, names in sorted(sources.items()):
        if len(names) == len(features.columns):
            fix = "If that is not known when you predict, calibrate on other features."
        else:
            options = " ".join(f"--ignore {quoted(name)}" for name in names)
            fix = f"If that is not known when you predict, leave it out with {options}."
        of = f"each of {listed(names)}" if names[1:] else quoted(names[0])
        text = f"{quoted(targets[target])} is only a recoding of {of}, which suggests leakage."
        notes.about_column("leakage", targets[target], f"{text} {fix}", warning=True)


def _never_contradicted(values: Floats, truth: Floats) -> list[int]:
    """The targets in which any two rows with the same value have the same class."""
    order = np.argsort(values)
    ties = np.flatnonzero(values[order[1:]] == values[order[:-1]])
    differ = truth[order[ties]] != truth[order[ties + 1]]
    return [int(target) for target in np.flatnonzero(~differ.any(axis=0))]


def _evidence(values: Floats, kind: Kind, classes: Floats) -> float:
    """Minus the log of a bound on the chance that shuffled classes would fit a rule as simple.

    The rule gives a class to each value, or to each range of numbers. That chance is at most the
    number of such rules, divided by the number of ways to shuffle the classes.
    """
    gaps = np.isnan(values)
    without_gaps = _evidence(values[~gaps], kind, classes[~gaps]) if 0 < gaps.mean() <= 0.5 else 0.0
    if (
        len(np.unique(classes[gaps])) > 1
    ):  # The gaps have no class of their own, so they say nothing.
        return without_gaps
    counts = np.unique(classes, return_counts=True)[1]
    shuffles = lgamma(len(classes) + 1) - sum(lgamma(count + 1) for count in counts)
    distinct, rules = len(np.unique(values)), [np.inf]
    if kind is Kind.CATEGORY or distinct <= max(_FEW_CODES, 2 * len(counts)):
        rules.append(distinct * log(len(counts)))
    if kind is not Kind.CATEGORY:
        starts = np.flatnonzero(np.diff(classes[np.argsort(values)], prepend=np.nan))
        ranges = np.diff(starts, append=len(classes))
        if len(ranges) == len(counts) or ranges.min() >= _ROWS_IN_A_RANGE:
            rules.append(len(ranges) * log(len(counts)) + (len(ranges) - 1) * log(distinct))
    return max(shuffles - min(rules), without_gaps)
