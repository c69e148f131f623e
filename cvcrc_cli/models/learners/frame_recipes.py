"""Preparing columns for an estimator that cannot take them as they are, as little as will do."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import listed
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.models.fitted.frames import WORDS, FrameColumn, FrameRecipe, plain_frame_column
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

Accepts = Callable[[FrameRecipe, Features], bool]
"""Whether the fitted estimator gives finite predictions for these rows."""
_UNSEEN = "(unseen)"


def as_read(features: Features, stored: Sequence[FrameColumn]) -> list[FrameColumn]:
    """A category keeps only the levels of these rows, so no other row shows in it."""
    by_name = {typed.name: typed for typed in stored}
    columns = []
    for column, values in zip(features.columns, features.values.T, strict=True):
        typed = by_name.get(column.name) or plain_frame_column(column)
        columns.append(_with_levels(typed, column, values) if typed.dtype in WORDS[1:] else typed)
    return columns


def recipes(features: Features, columns: list[FrameColumn]) -> Iterator[FrameRecipe]:
    """From the least preparation to the most, each once."""
    triples = list(zip(columns, features.columns, features.values.T, strict=True))
    typings = [
        columns,
        [_as_category(*triple) for triple in triples],
        [plain_frame_column(column) for column in features.columns],
    ]
    tried: list[list[FrameColumn]] = []
    for typed in typings:
        filled = [
            _filled(form, values) if np.isnan(values).any() else form
            for form, values in zip(typed, features.values.T, strict=True)
        ]
        words_filled = [
            new if new.dtype in WORDS else old for old, new in zip(typed, filled, strict=True)
        ]
        for attempt in (typed, words_filled, filled):
            if attempt not in tried:
                tried.append(attempt)
                yield FrameRecipe(tuple(attempt))
    if any(column.kind in (Kind.CATEGORY, Kind.TIME) for column in features.columns):
        yield FrameRecipe(preprocessor=Preprocessor.fit(features))


def ready_for_new_rows(recipe: FrameRecipe, features: Features, accepts: Accepts) -> FrameRecipe:
    """New rows bring gaps and unseen words. Only where the estimator fails on them, step in."""
    columns, everywhere = list(recipe.columns), range(len(recipe.columns))
    if accepts(recipe, _probe(features, gaps=everywhere, unseen=everywhere)):
        return recipe

    def passes(probe: Features) -> bool:
        return accepts(replace(recipe, columns=tuple(columns)), probe)

    for index in everywhere:
        column, values = features.columns[index], features.values[:, index]
        if columns[index].dtype in WORDS and not passes(_probe(features, unseen=[index])):
            columns[index] = _closed(columns[index], column, values)
        if not passes(_probe(features, gaps=[index])):
            columns[index] = _filled(columns[index], values)
    return replace(recipe, columns=tuple(columns))


def what_was_done(recipe: FrameRecipe, read: Sequence[FrameColumn]) -> list[str]:
    if recipe.preprocessor:
        return [
            "Your estimator takes only numbers, so it gets a column of 0 and 1 for each category, "
            "dates as numbers, and gaps filled."
        ]
    pairs = list(zip(recipe.columns, read, strict=True))
    changes = {
        "gets these as pandas categories": [
            n for n, o in pairs if n.dtype == "category" != o.dtype
        ],
        "gets these as text": [n for n, o in pairs if n.dtype == "text" != o.dtype],
        "gets these as floats": [n for n, o in pairs if n.dtype == "float" != o.dtype],
        "gets these as datetimes": [n for n, o in pairs if n.dtype == "time" and n.zone == o.zone],
        "takes no time zone, so it gets these in UTC": [n for n, o in pairs if n.zone != o.zone],
        "takes no gaps, so one becomes the median in": [n for n, _ in pairs if n.fill is not None],
        "takes no gaps, so one becomes empty text in": [
            n for n, _ in pairs if n.fill_word is not None and n.stand_in is None
        ],
        "takes no new categories, so one becomes the commonest in": [
            n for n, _ in pairs if n.stand_in is not None
        ],
    }
    return [
        f"Your estimator {change}: {listed([typed.name for typed in columns])}."
        for change, columns in changes.items()
        if columns
    ]


def _counts(column: Column, values: Floats) -> dict[str, int]:
    codes, counts = np.unique(values[~np.isnan(values)].astype(int), return_counts=True)
    return {column.levels[code]: int(count) for code, count in zip(codes, counts, strict=True)}


def _with_levels(typed: FrameColumn, column: Column, values: Floats) -> FrameColumn:
    seen = _counts(column, values)
    return replace(typed, levels=tuple(word for word in typed.levels or seen if word in seen))


def _as_category(typed: FrameColumn, column: Column, values: Floats) -> FrameColumn:
    if typed.dtype == "text":
        return _with_levels(replace(typed, dtype="category"), column, values)
    return plain_frame_column(column) if typed.dtype == "yes-no" else typed


def _filled(typed: FrameColumn, values: Floats) -> FrameColumn:
    if typed.dtype in WORDS:
        blank = ("",) if typed.levels and np.isnan(values).any() and "" not in typed.levels else ()
        return replace(typed, fill_word="", levels=typed.levels + blank)
    present = values[~np.isnan(values)]
    median = float(np.median(present)) if len(present) else 0.0
    return replace(typed, fill=median if typed.dtype == "float" else float(np.floor(median)))


def _closed(typed: FrameColumn, column: Column, values: Floats) -> FrameColumn:
    counts = _counts(column, values)
    if typed.fill_word is not None and np.isnan(values).any():
        counts[typed.fill_word] = 0
    if not counts:
        return typed
    return replace(
        typed, levels=typed.levels or tuple(counts), stand_in=max(counts, key=counts.__getitem__)
    )


def _probe(features: Features, gaps: Sequence[int] = (), unseen: Sequence[int] = ()) -> Features:
    """A training row, the same with gaps, and the same with unseen words."""
    values, columns = np.repeat(features.values[:1], 3, axis=0), list(features.columns)
    values[1, list(gaps)] = np.nan
    for index in unseen:
        if columns[index].kind is Kind.CATEGORY:
            values[2, index] = len(columns[index].levels)
            columns[index] = replace(columns[index], levels=(*columns[index].levels, _UNSEEN))
    return Features(values, tuple(columns))
