"""Names for the array types used throughout."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Hashes = NDArray[np.uint64]
Parts = TypeVar("Parts", bound=Any)


def unlike_the_first(values: Ints, units: Ints) -> Bools:
    """Which values differ from the first of their unit."""
    _, first_rows, which = np.unique(units, return_index=True, return_inverse=True)
    return np.asarray(values != values[first_rows][which])


def take_rows(parts: Parts, rows: Ints | Bools | slice) -> Parts:
    """Of a dataclass whose fields are arrays, None, or can `take` rows themselves."""

    def taken(value: Any) -> Any:
        return (
            value[rows]
            if isinstance(value, np.ndarray)
            else None
            if value is None
            else value.take(rows)
        )

    return replace(parts, **{f.name: taken(getattr(parts, f.name)) for f in fields(parts)})


def join_rows(parts: Sequence[Parts]) -> Parts:
    """The reverse. Fields that are not arrays have a class method `joined`."""

    def joined(values: list[Any]) -> Any:
        if isinstance(values[0], np.ndarray):
            return np.concatenate(values)
        return None if values[0] is None else values[0].joined(values)

    names = [f.name for f in fields(parts[0])]
    return replace(parts[0], **{name: joined([getattr(p, name) for p in parts]) for name in names})


def in_blocks(rows: NDArray[Any], size: int) -> list[NDArray[Any]]:
    """No rows give one empty block, so that results can always be stacked."""
    return np.split(rows, range(size, len(rows), size))


def rows_by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each value that occurs, in order, with the rows that hold it."""
    order = np.argsort(values, kind="stable")
    present, starts = np.unique(values[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=False)
