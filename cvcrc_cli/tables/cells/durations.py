"""Lengths of time, which are read and written as seconds whatever unit they are stored in."""

import re
import struct
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.tables.cells.floats import from_arrow

SECOND = "s"
"""The unit that is recorded for a column of durations."""
INTERVALS_AS = pa.duration("ms")

_DECIMALS = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MILLISECONDS = np.array([2_629_800_000, 86_400_000, 1])
"""In each part of an interval: a month, which is a twelfth of 365.25 days, a day, and the rest."""
_SPELLINGS = (
    re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)"),
    re.compile(r"P(-?\d+)DT(\d+)H(\d+)M(\d+(?:\.\d+)?)S"),
)
"""As Python and pandas write days, hours, minutes and seconds. JSON Lines output has both."""


def seconds(column: pa.Array) -> Floats:
    return from_arrow(column.cast(pa.int64())) * _SECONDS[column.type.unit]


def seconds_as_text(column: pa.Array) -> pa.Array:
    """Exactly, which a float could not be for nanoseconds, and with no trailing zeros."""
    counts, places = column.cast(pa.int64()), _DECIMALS[column.type.unit]
    digits = pc.utf8_lpad(pc.abs(counts).cast(pa.string()), places + 1, "0")
    if places:
        digits = pc.utf8_rtrim(pc.utf8_replace_slice(digits, -places, -places, "."), "0")
    signs = pc.if_else(pc.less(counts, 0), "-", "")
    return pc.binary_join_element_wise(signs, pc.utf8_rtrim(digits, "."), "")


def spelled_nanoseconds(cell: str) -> int | None:
    """The length of a cell such as `1 day, 2:30:00` or `P1DT2H30M0S`. None for any other."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(cell):
            days, hours, minutes, rest = map(Decimal, found.groups("0"))
            return int((((days * 24 + hours) * 60 + minutes) * 60 + rest).scaleb(9))
    return None


def as_durations(intervals: pa.Array) -> tuple[pa.Array, bool]:
    """From Parquet's 12 bytes or Arrow's own type of interval. Also says whether any has months."""
    in_nanoseconds = pa.types.is_interval(intervals.type)
    layout = np.dtype(
        [("months", "<i4"), ("days", "<i4"), ("rest", "<i8" if in_nanoseconds else "<i4")]
    )
    stored = np.frombuffer(intervals.buffers()[1] or b"", layout, intervals.offset + len(intervals))
    cells, gaps = stored[intervals.offset :], intervals.is_null().to_numpy(zero_copy_only=False)
    rest = cells["rest"] // 1_000_000 if in_nanoseconds else cells["rest"]
    lengths = np.column_stack([cells["months"], cells["days"], rest]) @ _MILLISECONDS
    return pa.array(lengths, INTERVALS_AS, mask=gaps), bool(cells["months"][~gaps].any())


def as_read_now(category: str) -> str:
    """Up to 0.3.0, an interval's bytes were read as a word, which an artifact may still hold."""
    stored = category.encode()
    if len(stored) != 12 or 0 not in stored:
        return category
    return str(np.array(struct.unpack("<3i", stored)) @ _MILLISECONDS)
