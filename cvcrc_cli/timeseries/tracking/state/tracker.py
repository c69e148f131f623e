"""The state of a tracked artifact. It has a limit, however many rows go by."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.timeseries.series.calendar import Calendar
from cvcrc_cli.timeseries.tracking.state.band import Band, nested
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.stretch import stretched
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import Window


@dataclass(frozen=True)
class Tracker:
    calendar: Calendar
    window: Window
    bands: tuple[Band, ...]
    """One for each alpha. The first is of the artifact's own."""
    ledger: Ledger
    waiting: Waiting
    history_had_sets: bool
    """Its columns were named like all of `predict`'s, so that shows nothing about a file."""

    @property
    def alphas(self) -> tuple[Fraction, ...]:
        return tuple(band.alpha for band in self.bands)

    @property
    def cells(self) -> int:
        return len(self.bands[0].thresholds)

    def stretched(self, task: Task[Any], units: Floats) -> list[tuple[float, ...]]:
        """For each band, the thresholds that its sets are made with, as a rule holds them.

        `units` are the size of a usual error, by which a threshold near 0 still moves.
        """
        numeric, least = task.target_type.numeric, units if task.signed else None
        moved = [stretched(b.thresholds, b.stretch.values, numeric, least) for b in self.bands]
        return [tuple(part.T.ravel().tolist()) for part in nested(self.alphas, moved)]

    def with_thresholds(self, window: Window, thresholds: Floats) -> "Tracker":
        """With a window that has slid, and the thresholds from it: alphas by cells by sides."""
        pairs = zip(self.bands, thresholds, strict=True)
        bands = tuple(replace(band, thresholds=new) for band, new in pairs)
        return replace(self, window=window, bands=bands)

    def with_more_cells(self, count: int) -> "Tracker":
        """With this many new cells, which have learned nothing."""
        arrays, padding = vars(self.window).values(), [(0, count), (0, 0), (0, 0)]
        return replace(
            self,
            window=Window(*(np.pad(array, padding, constant_values=np.nan) for array in arrays)),
            bands=tuple(band.with_more_cells(count) for band in self.bands),
        )

    def fits(self, task: Task[Any], loss: Loss, cells: int) -> bool:
        """Whether a loaded state has the shapes that its artifact needs."""
        window, ledger = self.window, self.ledger
        return bool(
            all(band.fits(cells, len(task.sides)) for band in self.bands)
            and self.cells == cells
            and window.truth.shape[::2] == (cells, len(task.entries))
            and window.centres.shape == (*window.truth.shape[:2], len(task.outputs))
            and ledger.rows.times.shape == ledger.rows.by_name.shape == ledger.rows.by_value.shape
            and all(issue.loss.name == loss.name for issue in self.waiting.issues)
            and all(
                part is None or len(part) == len(i.rows)
                for i in self.waiting.issues
                for part in vars(i.rows).values()
            )
        )
