"""The record of a tracked artifact's sets, as they were issued."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.timeseries.tracking.state.stretch import batch_weights

RECENT_ROWS = 300
"""The recent risk is over the fewest last batches that hold this many rows."""


@dataclass(frozen=True)
class Sums:
    """The arrays go by cell, or by batch."""

    rows: Floats
    losses: Floats
    bounded_rows: Floats
    sizes: Floats
    """Of the bounded sets."""
    unjudged_rows: Floats
    """A new segment's first sets hold everything. They would flatter the risk, so have no part."""
    weights: Floats
    weighted_losses: Floats

    @classmethod
    def zeros(cls, count: int) -> "Sums":
        return cls(*np.zeros((7, count)))

    @classmethod
    def of_batch(cls, totals: Floats) -> "Sums":
        judged = totals[0] - totals[4]
        weights = batch_weights(judged)
        return cls(*np.vstack([totals, weights, weights * totals[1] / np.maximum(judged, 1)]))

    @property
    def table(self) -> Floats:
        return np.array(list(vars(self).values()))

    def figures(self, chosen: slice | Ints = slice(None)) -> dict[str, Any]:
        rows, losses, bounded, sizes, unjudged, weights, weighted = (
            self.table[:, chosen].sum(axis=1).tolist()
        )
        return {
            "rows": round(rows),
            "risk": losses / (rows - unjudged) if rows > unjudged else None,
            "weighted_risk": weighted / weights if weights else None,
            "inefficiency": sizes / bounded if bounded else None,
            "unbounded_rows": round(rows - bounded),
            "new_segment_rows": round(unjudged),
        }


def add_up(losses: Floats, sizes: Floats, unjudged: Bools, places: Ints, count: int) -> Floats:
    """The first five of `Sums`, which add up from chunk to chunk."""
    bounded = np.isfinite(sizes)
    measures = (
        np.ones(len(losses)),
        losses * ~unjudged,
        bounded,
        np.where(bounded, sizes, 0.0),
        unjudged,
    )
    return np.array([np.bincount(places, measure, count) for measure in measures], dtype=float)


@dataclass(frozen=True)
class Record:
    by_cell: Sums
    """The last is for rows of no present segment."""
    by_batch: Sums
    """The latest batches, newest last."""
    stretches: Floats
    """The largest stretch after each of those."""
    batches_since_calibration: int = 0
    impossible_rows: int = 0
    """Their targets lay outside the declared range."""

    @classmethod
    def empty(cls, cells: int) -> "Record":
        return cls(Sums.zeros(cells + 1), Sums.zeros(RECENT_ROWS), np.zeros(RECENT_ROWS))

    def with_batch(self, totals: Floats, stretch: float, impossible_rows: int) -> "Record":
        whole = Sums.of_batch(totals.sum(axis=1, keepdims=True))
        return Record(
            Sums(*(self.by_cell.table + Sums.of_batch(totals).table)),
            Sums(*np.hstack([self.by_batch.table[:, 1:], whole.table])),
            np.append(self.stretches[1:], stretch),
            self.batches_since_calibration + 1,
            self.impossible_rows + impossible_rows,
        )
