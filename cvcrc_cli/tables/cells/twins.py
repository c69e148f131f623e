"""Values of one column that differ only in letter case or width, such as Oslo and OSLO."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from cvcrc_cli.basics.errors import listed, quoted
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.tables.cells.inference import TypedColumn
from cvcrc_cli.tables.names import folded
from cvcrc_cli.tables.table import Batch

_SHORTEST_WORD = 3


def with_twins_merged(batch: Batch, typed: TypedColumn) -> TypedColumn:
    """Each takes its commonest spelling. Case counts in a column of codes, such as Aa and AA."""
    name, levels = typed.column.name, typed.column.levels
    groups = _twins(levels, folded)
    if not any(map(_spell_one_word, groups)):
        groups = _twins(levels, lambda level: unicodedata.normalize("NFKC", level))
    if not groups:
        return typed
    codes = np.nan_to_num(typed.values, nan=len(levels)).astype(np.int64)
    counts = dict(zip(levels, np.bincount(codes, minlength=len(levels)), strict=False))
    usual = {twin: max(twins, key=counts.__getitem__) for twins in groups for twin in twins}
    merged = sorted({usual.get(level, level) for level in levels})
    places = {level: place for place, level in enumerate(merged)}
    values = np.array([*(places[usual.get(level, level)] for level in levels), np.nan])[codes]
    batch.table.notes.about_column(
        "merged twins",
        name,
        f"In {quoted(name)}, {listed(groups[0])} count as one value. To keep them apart, use "
        f"--categorical {quoted(name)}.",
    )
    return TypedColumn(Column(name, Kind.CATEGORY, tuple(merged)), values)


def warn_of_near_twins(batch: Batch, name: str, levels: Sequence[str]) -> None:
    for twins in _twins(levels, lambda level: folded(level).rstrip("."))[:1]:
        batch.table.notes.about_column(
            "near twins",
            name,
            f"Column {quoted(name)} has {listed(twins)}, which count as different values.",
            warning=True,
        )


def _twins(levels: Sequence[str], form: Callable[[str], str]) -> list[list[str]]:
    spellings = defaultdict(list)
    for level in levels:
        spellings[form(level)].append(level)
    return [twins for twins in spellings.values() if len(twins) > 1]


def _spell_one_word(twins: list[str]) -> bool:
    plain = (
        word in (word.lower(), word.upper(), word.title(), word.capitalize()) for word in twins
    )
    return sum(map(str.isalpha, twins[0])) >= _SHORTEST_WORD and all(plain)
