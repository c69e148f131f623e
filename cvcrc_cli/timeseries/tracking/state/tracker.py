"""The state of a tracked artifact. It has a limit, however many rows go by."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.conformal.losses.base import Loss
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.models.fitted.corrections import Regressors
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.timeseries.series.forecasts import Forecasts, Wanted
from cvcrc_cli.timeseries.tracking.state.band import Band, nested
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar
from cvcrc_cli.timeseries.tracking.state.corrector import Corrector
from cvcrc_cli.timeseries.tracking.state.ledger import Ledger
from cvcrc_cli.timeseries.tracking.state.panel import Panel
from cvcrc_cli.timeseries.tracking.state.stretch import stretched
from cvcrc_cli.timeseries.tracking.state.waiting import Waiting
from cvcrc_cli.timeseries.tracking.state.window import Window


@dataclass(frozen=True)
class Tracker:
    calendar: Calendar
    regressors: Regressors | None
    correctors: tuple[Corrector, ...]
    """One for each segment, so that none moves another's predictions. Classes share one."""
    panel: Panel | None
    """For many series or steps. There are then no regressors and no correctors."""
    window: Window
    bands: tuple[Band, ...]
    """The first is of the artifact's own alpha."""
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

    @property
    def steps(self) -> int:
        return self.panel.steps if self.panel else 1

    def forecasts(self, models: FoldModels, features: Features, wanted: Wanted) -> Forecasts:
        assert self.panel
        raw = models.predict(self.calendar.expand(features)).averaged()
        return self.panel.learner.corrected(wanted, raw)

    def uncorrected(self, models: FoldModels, features: Features) -> tuple[Floats, RawPredictions]:
        """What the corrections are linear in, and the fixed models' mean prediction."""
        assert self.regressors
        features = self.calendar.expand(features)
        predicted = models.predict(features).averaged()
        return self.regressors.matrix(features, predicted.centres[0]), predicted

    def corrected(
        self, regressors: Floats, predicted: RawPredictions, segments: Ints
    ) -> RawPredictions:
        """Rows of an unseen segment stay as they are."""
        if not segments.any():
            return self.correctors[0].apply(regressors, predicted)
        parts = []
        for segment, rows in rows_by_value(segments):
            known = segment < len(self.correctors)
            corrector = self.correctors[segment] if known else self.correctors[0].untrained()
            parts.append(corrector.apply(regressors[rows], predicted.take(rows)))
        return RawPredictions.joined(parts).take(np.argsort(np.argsort(segments, kind="stable")))

    def stretched(self, task: Task[Any]) -> list[tuple[float, ...]]:
        """For each band, the thresholds that its sets are made with, as a rule holds them."""
        errors = [[corrector.typical_error.mean()] for corrector in self.correctors] or [[1.0]]
        units = np.array(errors) if task.signed else None
        numeric = task.target_type.numeric
        moved = [stretched(b.thresholds, b.stretch.values, numeric, units) for b in self.bands]
        return [tuple(part.T.ravel().tolist()) for part in nested(self.alphas, moved)]

    def with_segments(self, count: int) -> "Tracker":
        """With room for this many."""
        if not (new := count - self.cells):
            return self
        arrays = vars(self.window).values()
        padding = [(0, new), (0, 0), (0, 0)]
        return replace(
            self,
            correctors=self.correctors + (self.correctors[0].untrained(),) * new,
            window=Window(*(np.pad(array, padding, constant_values=np.nan) for array in arrays)),
            bands=tuple(band.with_more_cells(new) for band in self.bands),
        )

    def fits(self, task: Task[Any], loss: Loss, segments: int) -> bool:
        window, ledger, cells = self.window, self.ledger, segments * self.steps
        return bool(
            all(band.fits(cells, len(task.sides)) for band in self.bands)
            and self.cells == cells
            and len(self.correctors) in ((0,) if self.panel else (1, segments))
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
