"""Preparing columns for an estimator that cannot take them as they are, as little as will do."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import listed
from cvcrc_cli.basics.original import Original
from cvcrc_cli.basics.outliers import median
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.models.fitted.frames import (
    WORDS,
    FrameColumn,
    FrameRecipe,
    as_word,
    plain_frame_column,
    words_and_codes,
)
from cvcrc_cli.models.fitted.preprocessing import Preprocessor

Accepts = Callable[[FrameRecipe, Features], bool]
"""Whether the fitted estimator gives finite predictions for these rows."""
_UNSEEN = "(unseen)"
_PROBED_ONE_BY_ONE = 4
"""Up to this many columns that the estimator treats alike are still probed each on its own."""
_MOST_PROBES = 32


@dataclass(frozen=True)
class Refusals:
    """The columns, by their places, in which an estimator fails on what new rows may bring."""

    gaps: frozenset[int] = frozenset()
    unseen: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Preparation:
    """A way to hand rows to an estimator. It holds no value from any row, so all fits share it."""

    types: Literal["as given", "as read", "categories", "floats", "numbers"]
    """With the first it gets a Python caller's own X, and with the last nothing but numbers."""
    filled: Literal["none", "words", "all"] = "none"
    """The columns whose gaps are filled."""
    as_array: bool = False

    def recipe(self, features: Features, read: list[FrameColumn]) -> FrameRecipe:
        """With the medians and the categories of these rows."""
        if self.types == "as given" and features.original:
            return _like_the_original(features, features.original, read)
        if self.types == "numbers":
            return FrameRecipe(preprocessor=Preprocessor.fit(features), as_array=self.as_array)
        columns = []
        for typed, column, values in zip(read, features.columns, features.values.T, strict=True):
            if self.types == "categories" and typed.dtype == "text":
                typed = _with_levels(replace(typed, dtype="category"), column, values)
            elif self.types == "floats" or (self.types, typed.dtype) == ("categories", "yes-no"):
                typed = plain_frame_column(column)
            is_filled = self.filled == "all" or (self.filled == "words" and typed.dtype in WORDS)
            columns.append(
                _filled(typed, values) if is_filled and np.isnan(values).any() else typed
            )
        return FrameRecipe(tuple(columns), as_array=self.as_array)


def preparations(features: Features, read: list[FrameColumn]) -> Iterator[Preparation]:
    """Those that give different frames of these rows, from the least change to the most."""
    seen = []
    for choice in product(("as read", "categories", "floats"), ("none", "words", "all")):
        each = Preparation(*choice)  # type: ignore[arg-type]
        if (columns := each.recipe(features, read).columns) not in seen:
            seen.append(columns)
            yield each
    if any(column.kind in (Kind.CATEGORY, Kind.TIME) for column in features.columns):
        yield Preparation("numbers")


def kinds_of_cell(features: Features) -> Bools:
    """For each column, whether it has a gap, a value, and a word that cannot pass for a number.

    An estimator that refuses rows for their form refuses all rows that agree in these.
    """
    gaps, words = np.isnan(features.values), np.zeros(len(features.columns), dtype=bool)
    for place, column in enumerate(features.columns):
        if column.kind is Kind.CATEGORY:
            codes = np.unique(features.values[~gaps[:, place], place]).astype(int)
            try:
                np.array(column.levels)[codes].astype(float)
            except ValueError:
                words[place] = True
    return np.array([gaps.any(axis=0), ~gaps.all(axis=0), words])


def as_read(features: Features, stored: Sequence[FrameColumn]) -> list[FrameColumn]:
    """A category keeps only the levels of these rows, so no other row shows in it."""
    by_name = {typed.name: typed for typed in stored}
    columns = []
    for column, values in zip(features.columns, features.values.T, strict=True):
        typed = by_name.get(column.name) or plain_frame_column(column)
        columns.append(_with_levels(typed, column, values) if typed.dtype in WORDS[1:] else typed)
    return columns


def _like_the_original(
    features: Features, original: Original, read: list[FrameColumn]
) -> FrameRecipe:
    """The recipe that comes closest to the caller's own X, for rows that come from a file."""
    columns = list(read)
    for place in original.places_of_words:
        column, values = features.columns[place], features.values[:, place]
        columns[place] = _as_spelled(read[place], column, values, original.cells(place))
    return FrameRecipe(tuple(columns), form=original.form, as_array=original.names is None)


def with_categories(typed: FrameColumn, categories: Sequence[Any]) -> FrameColumn:
    """As a pandas category with just these categories, in this order, which sets their codes."""
    numbered = all(type(each) in (int, float) for each in categories)
    dtype = typed.dtype if typed.dtype == "ordered" else "category"
    return replace(typed, dtype=dtype, levels=tuple(map(as_word, categories)), numbered=numbered)


def probe(
    recipe: FrameRecipe,
    features: Features,
    accepts: Accepts,
    together: Sequence[Collection[str | int]],
) -> Refusals:
    """Find where a fitted estimator fails on gaps and unseen words, in a few calls.

    `together` are the sets of columns, by name or by place, that the estimator's own steps take.
    """
    found, every = Refusals(), range(len(recipe.columns))

    def passes(gaps: Sequence[int], unseen: Sequence[int]) -> bool:
        ready = ready_for_new_rows(recipe, features, found)
        return accepts(ready, _probing_rows(features, gaps, unseen))

    if passes(every, every):
        return found
    for group in _treated_alike(recipe.columns, together):
        if recipe.columns[group[0]].dtype in WORDS and not passes([], group):
            found = replace(found, unseen=found.unseen.union(group))
        if not passes(group, []):
            found = replace(found, gaps=found.gaps.union(group))
    return found


def ready_for_new_rows(recipe: FrameRecipe, features: Features, refusals: Refusals) -> FrameRecipe:
    """Fill gaps and replace unseen words, only where the estimator fails on them."""
    columns = list(recipe.columns)
    for place in sorted(refusals.gaps | refusals.unseen):
        values = features.values[:, place]
        if place in refusals.unseen:
            columns[place] = _closed(columns[place], features.columns[place], values)
        # A gap that the estimator was fitted on is one that it takes.
        if place in refusals.gaps and not np.isnan(values).any():
            columns[place] = _filled(columns[place], values)
    return replace(recipe, columns=tuple(columns))


def _treated_alike(
    columns: Sequence[FrameColumn], together: Sequence[Collection[str | int]]
) -> list[list[int]]:
    """Groups of places, by the columns' types and by which of the estimator's steps take them."""
    groups = defaultdict(list)
    for place, typed in enumerate(columns):
        steps = (typed.name in step or place in step for step in together[:_MOST_PROBES])
        groups[typed.dtype in WORDS, typed.dtype == "time", *steps].append(place)
    return [
        part
        for group in groups.values()
        for part in ([[place] for place in group] if len(group) <= _PROBED_ONE_BY_ONE else [group])
    ]


def what_was_done(recipe: FrameRecipe, read: Sequence[FrameColumn]) -> list[str]:
    if recipe.preprocessor:
        return [
            "Your estimator takes only numbers, so it gets a column of 0 and 1 for each category, "
            "dates as numbers, and gaps filled."
        ]
    # The caller's own X has its own types, and those are no change.
    pairs = list(zip(recipe.columns, recipe.columns if recipe.form else read, strict=True))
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


def _as_spelled(typed: FrameColumn, column: Column, values: Floats, cells: Any) -> FrameColumn:
    """`cells` are the caller's own, for the same rows as the values."""
    if hasattr(cells, "cat"):
        ordered = replace(typed, dtype="ordered" if cells.cat.ordered else "category")
        typed = with_categories(ordered, cells.cat.categories.tolist())
    words, codes = words_and_codes(column, values)
    present, first = np.unique(np.nan_to_num(codes, nan=-1).astype(int), return_index=True)
    pairs = zip(np.array([*words, ""], dtype=object)[present], cells.iloc[first], strict=True)
    texts = {word: cell for word, cell in pairs if isinstance(cell, str)}
    if typed.dtype == "time" or not (texts.keys() - {""} or typed.dtype in WORDS):
        return typed
    changed = {word: str(text) for word, text in texts.items() if text != word or not word}
    return replace(typed, dtype=typed.dtype if typed.dtype in WORDS else "text", spellings=changed)


def _counts(typed: FrameColumn, column: Column, values: Floats) -> dict[str, int]:
    """How often each word occurs, as the estimator gets it."""
    words, codes = words_and_codes(column, values)
    present, counts = np.unique(codes[~np.isnan(codes)].astype(int), return_counts=True)
    spelled = (typed.spellings.get(words[code], words[code]) for code in present)
    return dict(zip(spelled, counts.tolist(), strict=True))


def _with_levels(typed: FrameColumn, column: Column, values: Floats) -> FrameColumn:
    seen = _counts(typed, column, values)
    return replace(typed, levels=tuple(word for word in typed.levels or seen if word in seen))


def _filled(typed: FrameColumn, values: Floats) -> FrameColumn:
    if typed.numbered:
        return replace(typed, fill_word=typed.stand_in or typed.levels[0])
    if typed.dtype in WORDS:
        blank = ("",) if typed.levels and np.isnan(values).any() and "" not in typed.levels else ()
        return replace(typed, fill_word="", levels=typed.levels + blank)
    present = values[~np.isnan(values)]
    middle = median(present) if len(present) else 0.0
    return replace(typed, fill=middle if typed.dtype == "float" else float(np.floor(middle)))


def _closed(typed: FrameColumn, column: Column, values: Floats) -> FrameColumn:
    counts = _counts(typed, column, values)
    if (gap := typed.spellings.get("", typed.fill_word)) is not None and np.isnan(values).any():
        counts[gap] = 0
    if not counts:
        return typed
    return replace(
        typed, levels=typed.levels or tuple(counts), stand_in=max(counts, key=counts.__getitem__)
    )


def _probing_rows(features: Features, gaps: Sequence[int], unseen: Sequence[int]) -> Features:
    """A training row, the same with gaps, and the same with unseen words."""
    values, columns = np.repeat(features.values[:1], 3, axis=0), list(features.columns)
    values[1, list(gaps)] = np.nan
    for index in unseen:
        if columns[index].kind is Kind.CATEGORY:
            values[2, index] = len(columns[index].levels)
            columns[index] = replace(columns[index], levels=(*columns[index].levels, _UNSEEN))
    return Features(values, tuple(columns))
