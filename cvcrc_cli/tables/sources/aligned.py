"""Tables that are aligned with spaces. An empty cell leaves no trace there but its place."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from cvcrc_cli.tables.cells.spelling import MISSING_NUMBER
from cvcrc_cli.tables.sources.rows import Row, Span, is_value


def spans_of(line: str) -> tuple[Span, ...]:
    return tuple(found.span() for found in re.finditer(r'"(?:[^"]|"")*"|\S+', line.expandtabs()))


def is_padded(row: Row) -> bool:
    """Whether more than one space stands before most of its cells, unlike in a sentence."""
    wide = [right[0] - left[1] > 1 for left, right in pairwise(row.spans)]
    return 2 * sum(wide) > len(wide)


@dataclass(frozen=True)
class Alignment:
    columns: tuple[Span, ...]
    ends_with_numbers: bool
    """Then words beyond the last column are remarks, and not the rest of a text."""

    @classmethod
    def of(cls, names: Row, body: Sequence[Row]) -> "Alignment | None":
        """None if the columns are not aligned. The names count where they are too."""
        full = [r for r in body if len(r.spans) == len(names.spans) and any(map(is_value, r.cells))]
        last = [row.cells[-1] for row in full if row.cells[-1].lower() not in MISSING_NUMBER]
        numbers = 2 * sum(cell[:1].isdigit() or is_value(cell) for cell in last) > len(last)
        # A remark can make up for an empty cell, in a row that then only seems full.
        full = [row for row in full if not (numbers and row.cells[-1].isalpha())]
        for rows in ([names, *full], full):
            spans = zip(*(row.spans for row in rows), strict=True)
            columns = [(min(s for s, _ in some), max(e for _, e in some)) for some in spans]
            if columns and all(left[1] < right[0] for left, right in pairwise(columns)):
                return cls(tuple(columns), numbers)
        return None

    def without_remark(self, cells: list[str], spans: Sequence[Span]) -> list[str]:
        inside = sum(start <= self.columns[-1][1] for start, _ in spans)
        is_remark = self.ends_with_numbers and not any(map(is_value, cells[inside : inside + 1]))
        return cells[:inside] if is_remark and len(cells) == len(spans) else cells

    def place(self, cells: list[str], spans: Sequence[Span]) -> list[str] | None:
        """One cell for each column, or None if two stand in the same one."""
        columns = range(len(self.columns))
        places = [max(columns, key=lambda c: _overlap(span, self.columns[c])) for span in spans]
        placed = dict(zip(places, cells, strict=False))
        return [placed.get(c, "") for c in columns] if len(placed) == len(cells) else None


def _overlap(one: Span, other: Span) -> int:
    """Negative for a gap."""
    return min(one[1], other[1]) - max(one[0], other[0])
