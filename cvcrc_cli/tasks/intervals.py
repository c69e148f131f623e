"""Intervals for one or many numeric targets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.intervals import Unions, residual_scores
from cvcrc_cli.conformal.threshold import LossWeights
from cvcrc_cli.models.frozen.ensemble import Forecast
from cvcrc_cli.models.learners.base import Outcome
from cvcrc_cli.options import OutputOptions
from cvcrc_cli.tables.cells.floats import to_arrow
from cvcrc_cli.tables.cells.numbers import read_bounds, read_numbers
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.tasks.base import Rows, Task, list_array


@dataclass(frozen=True)
class Intervals(Task[Unions]):
    outcome = Outcome.VALUES
    scores = ("adaptive", "scaled", "residual")
    losses = ("missed-fraction", "miscoverage", "distance")

    def read_truth(self, batch: Batch) -> Floats:
        return np.column_stack([read_numbers(batch, target) for target in self.targets])

    def shaped(self, forecast: Forecast) -> Forecast:
        """The centres and scales that intervals are built on."""
        return forecast

    def trimmed(self, unions: Unions) -> Unions:
        """The sets without any values that cannot occur."""
        return unions

    def entry_scores(self, truth: Floats, forecast: Forecast) -> Floats:
        forecast = self.shaped(forecast)
        return residual_scores(truth, forecast.centres[0], forecast.scales[0])

    def loss_weights(self, truth: Floats, weights: Ints, unseen_weight: int) -> LossWeights:
        return LossWeights(np.tile(weights, (len(truth), 1)), np.full(len(truth), weights.sum()))

    def sets(self, forecast: Forecast, thresholds: Floats) -> Unions:
        forecast = self.shaped(forecast)
        return self.trimmed(Unions.around(forecast.centres, forecast.scales, thresholds))

    def cv_plus_sets(
        self, forecast: Forecast, pools: Sequence[ScorePool], segments: Ints
    ) -> Unions:
        forecast = self.shaped(forecast)
        lower, upper = (np.full(forecast.centres.shape[1:], end) for end in (-np.inf, np.inf))
        for segment in np.unique(segments[segments < len(pools)]):
            rows = segments[:, 0] == segment
            own = forecast.take(rows)
            lower[rows], upper[rows] = pools[segment].ends(own.centres, own.scales)
        return self.trimmed(Unions.between(lower, upper))

    def missed(self, truth: Floats, sets: Unions) -> Floats:
        return 1.0 - sets.holds(truth)

    def sizes(self, sets: Unions) -> tuple[Floats, Floats]:
        return sets.sizes.mean(axis=1), sets.sizes

    def as_arguments(self, truth: Floats, sets: Unions) -> Iterable[tuple[Any, Any]]:
        pieces = [sets.pieces(entry) for entry in range(len(self.entries))]
        if len(pieces) == 1:
            return zip(truth[:, 0].tolist(), pieces[0], strict=True)
        return (
            (
                dict(zip(self.entries, values, strict=True)),
                dict(zip(self.entries, own, strict=True)),
            )
            for values, *own in zip(truth.tolist(), *pieces, strict=True)
        )

    def bands(self, forecast: Forecast, sets: Unions) -> Floats:
        return np.stack([sets.lower, self.shaped(forecast).centres.mean(axis=0), sets.upper], -1)

    def values(self, numbers: Floats, rows: Rows, owners: Ints | slice, side: int) -> pa.Array:
        """Numbers as they are written. `side` is -1 for lower ends, 1 for upper ones, else 0."""
        return to_arrow(numbers)

    def columns(
        self, rows: Rows, forecast: Forecast, sets: Unions, options: OutputOptions
    ) -> dict[str, pa.Array]:
        columns, bands = {}, self.bands(forecast, sets)
        for entry, name in enumerate(self.entries):
            for suffix, side in (("pred", 0), ("lower", -1), ("upper", 1)):
                ends = bands[:, entry, side + 1]
                columns[f"{name}_{suffix}"] = self.values(ends, rows, slice(None), side)
            columns[f"{name}_size"] = to_arrow(sets.sizes[:, entry])
            if options.pieces:
                columns[f"{name}_pieces"] = self._pieces_column(sets.pieces(entry), rows)
        return columns

    @property
    def set_columns(self) -> list[str]:
        return [f"{name}_{end}" for name in self.entries for end in ("lower", "upper")]

    def read_sets(self, batch: Batch) -> tuple[Bools, Unions]:
        ends = np.column_stack([read_bounds(batch, name) for name in self.set_columns])
        blank = np.isnan(ends)
        if (partial := blank & ~blank.all(axis=1, keepdims=True)).any():
            column = int(partial.any(axis=0).argmax())
            raise batch.complaint(
                self.set_columns[column],
                partial[:, column],
                "though the row has other ends",
                "Fill it in as predict wrote it, or blank them all.",
            )
        return np.asarray(~blank.any(axis=1)), Unions(ends[None, :, ::2], ends[None, :, 1::2])

    def _pieces_column(self, pieces: list[list[tuple[float, float]]], rows: Rows) -> pa.Array:
        counts = np.array([len(own) for own in pieces], dtype=np.int64)
        ends = np.array([pair for own in pieces for pair in own]).reshape(-1, 2)
        owners = np.repeat(np.arange(len(pieces)), counts)
        both = [self.values(ends[:, 0], rows, owners, -1), self.values(ends[:, 1], rows, owners, 1)]
        paired = pa.concat_arrays(both).take(np.arange(ends.size).reshape(2, -1).T.ravel())
        return list_array(list_array(paired, np.full(len(ends), 2)), counts)
