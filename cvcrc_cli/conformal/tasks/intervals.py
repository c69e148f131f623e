"""Intervals for one or many numeric targets."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.options import ONE_SIDED, OutputOptions, Settings, Side
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.intervals import Unions, residual_scores, rounded
from cvcrc_cli.conformal.tasks.base import Rows, Task, list_array
from cvcrc_cli.conformal.tasks.ranges import Ranges
from cvcrc_cli.conformal.threshold import LossWeights
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.numbers import read_numbers, read_written_bounds
from cvcrc_cli.tables.table import Batch


@dataclass(frozen=True)
class Intervals(Task[Unions]):
    target_type = TargetType.VALUES
    scores = ("adaptive", "scaled", "residual")
    losses = ("missed-fraction", "miscoverage", "distance")

    _: KW_ONLY
    ranges: Ranges | None = None
    side: Side = "both"
    given_ends: bool = False
    """The predictions hold another tool's intervals, which the threshold widens or narrows."""

    @classmethod
    def prepare(
        cls, batch: Batch, targets: tuple[str, ...], score: str, settings: Settings
    ) -> Self:
        options = settings.intervals
        given_ends = bool(settings.columns.lower or settings.columns.upper)
        ranges = Ranges.of(options, targets)
        return cls(targets, score, ranges=ranges, side=options.side, given_ends=given_ends)

    @property
    def signed(self) -> bool:
        return self.given_ends or self.side != "both"

    @property
    def is_whole(self) -> bool:
        return bool(self.ranges and self.ranges.whole)

    @property
    def sides(self) -> tuple["Intervals", ...]:
        if self.side != "each":
            return (self,)
        return replace(self, side="lower"), replace(self, side="upper")

    def between(self, sides: Sequence[Unions]) -> Unions:
        """Bounds that cross change places, so that no loss exceeds the sum of theirs."""
        if self.side != "each":
            return sides[0]
        ends = np.sort([sides[0].lower, sides[1].upper], axis=0)
        return Unions(ends[:1], ends[1:], sides[0].whole)

    def by_side(self, sets: Unions) -> list[Unions]:
        if self.side != "each":
            return [sets]
        endless = np.full_like(sets.lowers, np.inf)
        return [replace(sets, uppers=endless), replace(sets, lowers=-endless)]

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

    def impossible(self, truth: Floats) -> Bools:
        return self.ranges.exclude(truth) if self.ranges else super().impossible(truth)

    def require_possible(self, rows: Rows) -> None:
        for target, bad in enumerate(self.impossible(rows.truth).T):
            if self.ranges and bad.any():
                raise rows.batch.complaint(
                    self.targets[target],
                    bad,
                    f"though it was declared to hold {self.ranges.description(target)}",
                    "Correct it, name it with --missing, or change --range or --whole.",
                )

    def shaped(self, predicted: RawPredictions) -> RawPredictions:
        """The centres and scales that intervals are built on."""
        return predicted

    def trimmed(self, unions: Unions) -> Unions:
        """The sets without any values that cannot occur."""
        return self.ranges.cut(unions) if self.ranges else unions

    def predictions(self, predicted: RawPredictions) -> Floats:
        means: Floats = self.shaped(predicted).centres.mean(axis=0)
        return self.ranges.nearest(means) if self.ranges else means

    def entry_scores(self, truth: Floats, predicted: RawPredictions) -> Floats:
        predicted = self.shaped(predicted)
        if not self.signed:
            centres = predicted.centres[0]
            scales = np.where(truth < centres, predicted.scales_below[0], predicted.scales[0])
            return residual_scores(truth, centres, scales)
        lower, upper = _starting_ends(predicted)
        beyond = {
            "lower": (lower[0] - truth) / predicted.scales_below[0],
            "upper": (truth - upper[0]) / predicted.scales[0],
        }
        return np.asarray(
            beyond[self.side] if self.side in ONE_SIDED else np.maximum(*beyond.values())
        )

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        return LossWeights(np.tile(weights, (len(truth), 1)), np.full(len(truth), weights.sum()))

    def sets(self, predicted: RawPredictions, thresholds: Floats) -> Unions:
        shaped = self.shaped(predicted)
        if not self.signed:
            sides, whole = (shaped.scales_below, shaped.scales), self.is_whole
            return self.trimmed(Unions.around(shaped.centres, *sides, thresholds, whole))
        lower, upper = _starting_ends(shaped)
        down, up = shaped.scales_below * thresholds, shaped.scales * thresholds
        noise = (np.abs(lower) + np.abs(upper) + np.fmax(np.abs(down), np.abs(up))).max(axis=0)
        ends = (lower - down).min(axis=0), (upper + up).max(axis=0)
        return self._between(*ends, predicted, noise)

    def cv_plus_sets(
        self, predicted: RawPredictions, pools: Sequence[ScorePool], segments: Ints
    ) -> Unions:
        shaped = self.shaped(predicted)
        lower, upper = (np.full(shaped.centres.shape[1:], end) for end in (-np.inf, np.inf))
        for segment in np.unique(segments[segments < len(pools)]):
            rows = segments[:, 0] == segment
            part = shaped.take(rows)
            share = 1 if self.signed else 0.5
            if self.side != "upper":
                lower[rows] = pools[segment].end(part.centres, share * part.scales_below, -1)
            if self.side != "lower":
                upper[rows] = pools[segment].end(part.centres, share * part.scales, 1)
        return self._between(np.minimum(lower, upper), np.maximum(lower, upper), predicted)

    def _between(
        self, lower: Floats, upper: Floats, predicted: RawPredictions, noise: Floats | None = None
    ) -> Unions:
        lower = np.full_like(lower, -np.inf) if self.side == "upper" else lower
        upper = np.full_like(upper, np.inf) if self.side == "lower" else upper
        unions = self.trimmed(Unions.between(lower, upper, noise))
        if self.side in ONE_SIDED:
            return self._with_reach(unions, self.predictions(predicted))
        return unions

    def _with_reach(self, unions: Unions, predictions: Floats) -> Unions:
        reach = unions.upper - predictions if self.side == "upper" else predictions - unions.lower
        return replace(unions, reach=reach)

    def enlarged(
        self, sets: Unions, predicted: RawPredictions, rows: Ints, others: Sequence[Unions]
    ) -> Unions:
        sets = sets.spanning(rows, others)
        return sets if sets.reach is None else self._with_reach(sets, self.predictions(predicted))

    def never_empty(self, sets: Unions, predicted: RawPredictions) -> Unions:
        return sets.with_point_where_empty(self.predictions(predicted))

    def flags(self, sets: Unions) -> dict[str, Bools]:
        return {"empty_share": np.asarray(sets.empty.any(axis=1))} if self.given_ends else {}

    def missed(self, truth: Floats, sets: Unions) -> Floats:
        return 1.0 - sets.holds(truth)

    def sizes(self, sets: Unions) -> tuple[Floats, Floats]:
        sizes = sets.sizes if sets.reach is None else sets.reach
        return sizes.mean(axis=1), sizes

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

    def ends(self, predicted: RawPredictions, sets: Unions) -> Floats:
        return np.stack([sets.lower, self.predictions(predicted), sets.upper], -1)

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
            sets = self._with_reach(sets, *predictions)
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


def _starting_ends(predicted: RawPredictions) -> tuple[Floats, Floats]:
    """Each model's interval at a threshold of 0."""
    if predicted.offsets is None:
        return predicted.centres, predicted.centres
    below, above = np.hsplit(predicted.offsets, 2)
    return predicted.centres + below, predicted.centres + above
