"""What a stream of sets adds up to, in memory that does not grow with the rows."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.limits import MOST_BREAKDOWN_VALUES
from cvcrc_cli.calibration.monitoring.drift import GroupSample
from cvcrc_cli.calibration.monitoring.unusual import UnusualRows
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import Locate, Loss
from cvcrc_cli.tables.cells.words import Categorical

LOSS, SIZE = 0, 1
"""The first columns of the measures. Each entry's loss and size follow, then the task's flags."""

SAMPLED_ROWS = 5_000
DRAWN_ENTRIES = 4


@dataclass
class Tally:
    overall: Means = field(default_factory=Means)
    intervals: Means = field(default_factory=Means)
    errors: Means = field(default_factory=Means)
    """How far numeric predictions lie from the truth."""
    estimates: Means = field(default_factory=Means)
    """How good the distributions or the probabilities are."""
    off_piles: Means = field(default_factory=Means)
    """For each piled target, its loss in the rows that lie off the pile. Then whether each does."""
    flags: tuple[str, ...] = ()
    breakdowns: dict[str, dict[str, Means]] = field(default_factory=dict)
    sample: Floats | None = None
    """Some rows: a random draw, the loss, the size, and each drawn entry's truth and band."""
    drift: Ints | int = 0
    labelled_drift: Ints | int = 0
    """The number of rows that have a truth, and then those rows' part of `drift`."""
    group_sample: GroupSample | None = None
    dates_outside: Counter[str] = field(default_factory=Counter)
    skipped: int = 0
    impossible: int = 0
    other_alphas: dict[int, Means] = field(default_factory=dict)
    unusual: UnusualRows = field(default_factory=UnusualRows)
    unseen_segments: int = 0
    """Rows of a segment that calibration never saw."""
    first_unseen_segment: str | None = None

    def width(self, task: Task[Any]) -> int:
        """The number of measures in `overall`."""
        return 2 + 2 * len(task.entries) + len(self.flags)

    def add(self, other: "Tally") -> None:
        self.overall.add(other.overall)
        self.intervals.add(other.intervals)
        self.errors.add(other.errors)
        self.estimates.add(other.estimates)
        self.off_piles.add(other.off_piles)
        self.flags = self.flags or other.flags
        self.drift = self.drift + other.drift
        self.labelled_drift = self.labelled_drift + other.labelled_drift
        if self.group_sample and other.group_sample:
            self.group_sample = self.group_sample.joined(other.group_sample)
        self.group_sample = self.group_sample or other.group_sample
        self.dates_outside += other.dates_outside
        self.skipped += other.skipped
        self.impossible += other.impossible
        for index, means in other.other_alphas.items():
            self.other_alphas.setdefault(index, Means()).add(means)
        self.unusual.add(other.unusual)
        self.unseen_segments += other.unseen_segments
        if self.first_unseen_segment is None:
            self.first_unseen_segment = other.first_unseen_segment
        for title, parts in other.breakdowns.items():
            breakdown = self.breakdowns.setdefault(title, {})
            for name, means in parts.items():
                breakdown.setdefault(name, Means()).add(means)
            if title == "by" and len(breakdown) > MOST_BREAKDOWN_VALUES:
                raise OptionError(
                    f"The column in --by has more than {MOST_BREAKDOWN_VALUES:,} values.",
                    "Break the figures down by a category instead.",
                )
        if other.sample is not None:
            both = other.sample if self.sample is None else np.vstack([self.sample, other.sample])
            self.sample = lowest_draws(both)


def measure(task: Task[Any], loss: Loss, truth: Floats, sets: Any, locate: Locate) -> Floats:
    """Rows by measures. The losses of a row with no truth are NaN."""
    sizes, entry_sizes = task.sizes(sets)
    losses, entry_losses = np.full(len(truth), np.nan), np.full(truth.shape, np.nan)
    labelled = ~np.isnan(truth).any(axis=1)
    if labelled.any():
        rows = np.flatnonzero(labelled)
        known, their_sets = truth[rows], sets if labelled.all() else sets.take(rows)
        losses[rows] = loss.of(task, known, their_sets, lambda row: locate(int(rows[row])))
        single = len(task.entries) == 1
        entry_losses[rows] = (
            losses[rows, None] if single else loss.by_entry(task, known, their_sets)
        )
    return np.column_stack([losses, sizes, entry_losses, entry_sizes, *task.flags(sets).values()])


def break_down(
    measures: Floats, values: Categorical, groups: Categorical | None
) -> Mapping[str, Means]:
    parts = {}
    for code, rows in rows_by_value(values.codes):
        theirs = None if groups is None else Categorical(groups.distinct, groups.codes[rows])
        parts[values.distinct[code] if code >= 0 else ""] = Means.of(measures[rows, :2], theirs)
    return parts


def sample_rows(places: Ints, measures: Floats, truth: Floats, bands: Floats | None) -> Floats:
    """Draws come from a row's place, so the sample does not depend on how rows were batched."""
    draws = places * 0.6180339887498949 % 1
    columns = [draws[:, None], measures[:, :2]]
    if bands is not None:
        for entry in range(min(truth.shape[1], DRAWN_ENTRIES)):
            columns += [truth[:, entry, None], bands[:, entry]]
    return lowest_draws(np.hstack(columns))


def lowest_draws(sample: Floats) -> Floats:
    return sample[np.argsort(sample[:, 0], kind="stable")[:SAMPLED_ROWS]]
