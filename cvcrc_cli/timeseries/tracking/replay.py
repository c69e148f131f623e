"""Running the scheduled job over a history that is already in memory."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Generic

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.options import BacktestOptions, Compute
from cvcrc_cli.basics.parallel import with_bar
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.timeseries.tracking.artifact import Tracked
from cvcrc_cli.timeseries.tracking.resume import resumed
from cvcrc_cli.timeseries.tracking.schedule import Schedule
from cvcrc_cli.timeseries.tracking.timeline import Replayed, Timeline


@dataclass(frozen=True)
class Run:
    """One run of the job."""

    known: int
    """How many of the history's rows have their labels by then."""
    rows: Ints | None
    """The rows that it gives sets. None where it makes its own from the history."""


class Replay(ABC, Generic[Tracked]):
    """Each run learns from the labels that have come, may calibrate again, and issues sets."""

    def __init__(
        self,
        history: Schedule,
        options: BacktestOptions,
        calibrated: Callable[[int], Tracked],
        compute: Compute,
    ) -> None:
        """`calibrated` gives a new artifact from so many of the history's first rows."""
        self.history, self.options, self._calibrated = history, options, calibrated
        self.jobs, self._progress = compute.jobs, compute.progress
        self.first = calibrated(history.edges[0])
        self.timeline = Timeline(self.first, history.are_dates)

    def run(self, emit: Callable[[Replayed], None]) -> Tracked:
        """Returns the last artifact. `emit` gets each run's sets."""
        artifact, known, refit = self.first, self.history.edges[0], self.options.refit
        *runs, last = self.runs()
        shown = with_bar(runs, len(runs), "Replaying") if self._progress else runs
        for number, run in enumerate(shown):
            if number and not self.has_news(known, run):
                continue
            artifact = self.update(artifact, known, run.known)
            known = max(known, run.known)
            if refit and number and not number % refit:
                with self.history.batch.table.trial():  # The first calibration has said it all.
                    artifact = resumed(self._calibrated(known), artifact)
                self.refitted(artifact, known, runs[number : number + refit])
            artifact, replayed = self.issue(artifact, run)
            if replayed:
                self.timeline.add(replayed)
                emit(replayed)
        return self.update(artifact, known, last.known)

    def runs_of_batches(self) -> list[Run]:
        """A run for each batch, whose labels come `--delay` runs later, and one to end with."""
        edges, delay = self.history.edges, self.options.delay
        rows = [np.arange(*ends) for ends in pairwise(edges)]
        return [Run(edges[max(n - delay, 0)], each) for n, each in enumerate([*rows, None])]

    @abstractmethod
    def runs(self) -> list[Run]:
        """The runs in order. The last issues nothing, and says which labels come at the end."""

    def has_news(self, known: int, run: Run) -> bool:
        """Whether this run would do anything that the one before it did not."""
        return True

    @abstractmethod
    def update(self, artifact: Tracked, start: int, end: int) -> Tracked:
        """What `update` does with these rows of the history."""

    def refitted(self, artifact: Tracked, known: int, runs: Sequence[Run]) -> None:
        """Hear that new models will serve these runs."""

    @abstractmethod
    def issue(self, artifact: Tracked, run: Run) -> tuple[Tracked, Replayed | None]:
        """The artifact after `predict --remember`, and those of its sets that can be judged."""

    @abstractmethod
    def figures(self, last: Tracked) -> dict[str, Any]:
        """What the backtest reports of the runs."""

    @abstractmethod
    def copied_columns(self, roles: Roles, kept: Sequence[str]) -> list[str]:
        """The history's columns that are written beside the sets."""

    def written(self, replayed: Replayed, rows: pa.Table) -> pa.Table:
        """The output rows, with any columns that this kind puts before them."""
        return rows
