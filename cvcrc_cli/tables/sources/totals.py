"""Rows at the foot of a table that sum up the others."""

import re
from collections.abc import Sequence

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.tables.cells.spelling import is_number
from cvcrc_cli.tables.table import Table

_TELLING = r"(grand |sub)?totals?|sum|average|mean"
_LABEL = re.compile(
    rf"({_TELLING}|avg|all|overall|totale?s?|totaal|totalt|gesamt\w*|insgesamt|summe|summa|razem|"
    r"итого|всего|合计|总计|合計|総計|합계)([ :(].*|\.)?",
    re.IGNORECASE,
)
_MOST_SUMMARIES, _MOST_COLUMNS = 3, 50
_FEWEST_UNDER_NO_LABEL = 5
_ROUNDING = 0.005

Rows = Sequence[Sequence[str]]


def has_a_label(cells: Sequence[str]) -> bool:
    return bool(_LABEL.fullmatch(_label(cells)))


def leave_out_totals(table: Table, rows: Rows, places: Sequence[int]) -> int:
    """How many of these rows, a table's last, are data. The user is told of the others."""
    data = len(rows)
    while data > max(len(rows) - _MOST_SUMMARIES, 1) and has_a_label(rows[data - 1]):
        data -= 1
    if data == len(rows) > _FEWEST_UNDER_NO_LABEL and not rows[-1][0]:
        # A total leaves its first cell empty. That says nothing where many other rows do so too.
        data -= sum(not row[0] for row in rows[:-1]) <= max(len(rows) // 10, 1)
    end = len(rows)
    while end > data and _sums_up(rows[end - 1], rows[:data]):
        end -= 1
    if end < len(rows):
        # A later file gets one set fewer than it has rows, which its reader must not miss.
        say = table.notes.warn if table.recorded.names else table.notes.assume
        what = "row" if end == len(rows) - 1 else "rows"
        say(f"Left out the {what} of totals at {table.locate(places[end])}.")
    elif rows and _is_telling(rows[-1]) and not any(map(_is_telling, rows[:-1])):
        table.notes.warn(
            f"The last row, at {table.locate(places[-1])}, looks like a row of totals. "
            "It was read as data; remove it if it is not."
        )
    return end


def _label(cells: Sequence[str]) -> str:
    return next(filter(None, cells), "")


def _is_telling(cells: Sequence[str]) -> bool:
    return bool(re.fullmatch(f"({_TELLING}):?", _label(cells), re.IGNORECASE))


def _sums_up(row: Sequence[str], above: Rows) -> bool:
    """A firm may be called Total, and a rating Average, so the word alone is not enough."""
    labelled, place = has_a_label(row), row.index(_label(row))
    others = [cells[place] for cells in above if place < len(cells) and cells[place]]
    if labelled and row[place] in others:
        return False
    if labelled and others and all(c[0].isdigit() or is_number(c) for c in others[-100:]):
        return True
    for mark in ".,":
        columns = [
            (_amounts([cell], mark)[0], _amounts([c[i] for c in above if i < len(c)], mark))
            for i, cell in enumerate(row[:_MOST_COLUMNS])
            if len(_amounts([cell], mark))
        ]
        columns = [(last, rest) for last, rest in columns if np.count_nonzero(rest) > 1]
        sums = [
            np.isclose(last, rest.sum(), _ROUNDING if labelled else 1e-9) for last, rest in columns
        ]
        if not labelled:
            found = bool(sums) and all(sums)
        else:
            # The rows at hand may be only some of those that were added up.
            beyond = [rest.min() >= 0 and last > rest.sum() for last, rest in columns]
            means = [np.isclose(last, rest.mean(), _ROUNDING) for last, rest in columns]
            found = (
                any(sums) or (any(beyond) and _is_telling(row)) or (len(means) > 1 and all(means))
            )
        if found:
            return True
    return False


def _amounts(cells: Sequence[str], mark: str) -> Floats:
    digits = (
        re.sub(f"[^0-9eE{mark}-]", "", cell).replace(",", ".") for cell in cells if is_number(cell)
    )
    return np.array([float(d) for d in digits if re.fullmatch(r"-?\d*\.?\d+([eE]-?\d+)?", d)])
