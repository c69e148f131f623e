"""Intervals for one or many numeric targets."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.options import (
    ONE_SIDED,
    IntervalOptions,
    OutputOptions,
    Settings,
    several,
)
from cvcrc_cli.calibration.tasks.base import Rows, Task, list_array
from cvcrc_cli.conformal.intervals import Unions, rounded
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.spaces import IntervalSpace, Ranges
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.numbers import read_numbers, read_written_bounds
from cvcrc_cli.tables.names import Names
from cvcrc_cli.tables.table import Batch


@dataclass(frozen=True)
class Intervals(IntervalSpace, Task[Unions]):
    losses = ("missed-fraction", "miscoverage", "distance")

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        return cls.declared(targets, score, settings)

    @classmethod
    def declared(cls, targets: tuple[str, ...], score: str, settings: Settings) -> Self:
        """The options say all that there is to know, so no cell is read."""
        options = settings.intervals
        given_ends = bool(settings.columns.lower or settings.columns.upper)
        ranges = _declared_ranges(options, targets)
        return cls(targets, score, ranges=ranges, side=options.side, given_ends=given_ends)

    def description(self) -> dict[str, Any]:
        ranges = self.ranges
        ends = zip(self.targets, ranges.lowest, ranges.highest, strict=True) if ranges else ()
        return {
            "side": self.side,
            "ranges": {
                name: [low, high] for name, low, high in ends if np.isfinite([low, high]).any()
            },
            "whole": self.is_whole,
        }

    def read_truth(self, batch: Batch) -> Floats:
        return np.column_stack([read_numbers(batch, target) for target in self.targets])

    def require_possible(self, rows: Rows) -> None:
        for target, bad in enumerate(self.impossible(rows.truth).T):
            if self.ranges and bad.any():
                raise rows.batch.complaint(
                    self.targets[target],
                    bad,
                    f"though it was declared to hold {self.ranges.description(target)}",
                    "Correct it, name it with --missing, or change --range or --whole.",
                )

    def as_arguments(self, truth: Floats, sets: Unions) -> Iterable[tuple[Any, Any]]:
        pieces = [sets.pieces(entry) for entry in range(len(self.entries))]
        if len(pieces) == 1:
            return zip(truth[:, 0].tolist(), pieces[0], strict=True)
        return (
            (
                dict(zip(self.entries, values, strict=True)),
                dict(zip(self.entries, row_pieces, strict=True)),
            )
            for values, *row_pieces in zip(truth.tolist(), *pieces, strict=True)
        )

    def values(
        self, numbers: Floats, rows: Rows, owners: Ints | slice, side: int, digits: int | None
    ) -> pa.Array:
        """Numbers as they are written. `side` is -1 for lower ends, 1 for upper ones, else 0."""
        return to_arrow(numbers if digits is None else rounded(numbers, digits, side))

    def columns(
        self, rows: Rows, predicted: RawPredictions, sets: Unions, options: OutputOptions
    ) -> dict[str, pa.Array]:
        columns, digits, sizes = {}, options.digits, sets.sizes
        if digits is not None:
            sets = sets.rounded(digits)
            sizes = rounded(sets.sizes, digits, 0)
        bands = self.ends(predicted, sets)
        for entry, name in enumerate(self.entries):
            for suffix, side in (("pred", 0), ("lower", -1), ("upper", 1)):
                ends = bands[:, entry, side + 1]
                columns[f"{name}_{suffix}"] = self.values(ends, rows, slice(None), side, digits)
            columns[f"{name}_size"] = to_arrow(sizes[:, entry])
            if options.pieces:
                columns[f"{name}_pieces"] = self._pieces_column(sets.pieces(entry), rows, digits)
        return columns

    @property
    def set_columns(self) -> list[str]:
        suffixes = ("lower", "upper", "pred") if self.side in ONE_SIDED else ("lower", "upper")
        return [f"{name}_{suffix}" for suffix in suffixes for name in self.entries]

    def read_sets(self, batch: Batch, columns: Sequence[str]) -> tuple[Bools, Unions]:
        ends = np.column_stack([read_written_bounds(batch, name) for name in columns])
        blank = np.isnan(ends)
        if (partial := blank & ~blank.all(axis=1, keepdims=True)).any():
            column = int(partial.any(axis=0).argmax())
            raise batch.complaint(
                columns[column],
                partial[:, column],
                "though the row has other ends",
                "Fill it in as predict wrote it, or blank them all.",
            )
        lower, upper, *predictions = np.hsplit(ends, ends.shape[1] // len(self.entries))
        sets = Unions(lower[None], upper[None], self.is_whole)
        if predictions:
            sets = self.with_reach(sets, *predictions)
        return np.asarray(~blank.any(axis=1)), sets

    def packed(self, sets: Unions, digits: int | None) -> Ints:
        written = sets if digits is None else sets.rounded(digits)
        ends = [written.lower, written.upper, *([] if sets.reach is None else [sets.reach])]
        return np.hstack(ends).astype("<f8", order="C").view(np.uint8)

    def unpacked(self, packed: Ints) -> Unions:
        ends = np.ascontiguousarray(packed).view("<f8")
        lower, upper, *reach = np.hsplit(ends, ends.shape[1] // len(self.entries))
        return Unions(lower[None], upper[None], self.is_whole, *reach)

    def _pieces_column(
        self, pieces: list[list[tuple[float, float]]], rows: Rows, digits: int | None
    ) -> pa.Array:
        counts = np.array([len(row) for row in pieces], dtype=np.int64)
        ends = np.array([pair for row in pieces for pair in row]).reshape(-1, 2)
        owners = np.repeat(np.arange(len(pieces)), counts)
        both = [
            self.values(ends[:, 0], rows, owners, -1, digits),
            self.values(ends[:, 1], rows, owners, 1, digits),
        ]
        paired = pa.concat_arrays(both).take(np.arange(ends.size).reshape(2, -1).T.ravel())
        return list_array(list_array(paired, np.full(len(ends), 2)), counts)


def _declared_ranges(options: IntervalOptions, targets: tuple[str, ...]) -> Ranges | None:
    if not (options.range or options.whole):
        return None
    ends = dict.fromkeys(targets, (-math.inf, math.inf))
    # One target's own range comes after any for all of them.
    for text in sorted(several(options.range), key=lambda text: "=" in text):
        name, _, span = text.rpartition("=")
        named = Names(targets).find(name)
        if name and not named:
            raise OptionError(
                f"--range names {quoted(name)}, which is no target.",
                f"Use one of {listed(targets)}.",
            )
        ends |= dict.fromkeys([named] if named else targets, _ends(span, options.whole))
    lowest, highest = zip(*ends.values(), strict=True)
    return Ranges(lowest, highest, options.whole)


def _ends(span: str, whole: bool) -> tuple[float, float]:
    try:
        low, high = span.split(":")
        lowest, highest = float(low.strip() or "-inf"), float(high.strip() or "inf")
    except ValueError:
        lowest = highest = math.nan
    if whole:
        lowest, highest = float(np.ceil(lowest)), float(np.floor(highest))
    if not lowest < highest:
        raise OptionError(
            f"--range needs LOW:HIGH with LOW below HIGH, and got {quoted(span)}.",
            "Write it like 0:100. An end may be blank, as in 0:",
        )
    return lowest, highest
