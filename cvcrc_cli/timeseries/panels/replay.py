"""Replaying a panel's nights, exactly as `update` and `forecast` would have run them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import rows_by_value
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, OutputOptions
from cvcrc_cli.calibration.prediction.chunks import chunk_of, prediction_threads
from cvcrc_cli.calibration.tasks.base import Rows
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.panels.fans import Fans
from cvcrc_cli.timeseries.panels.next_steps import next_steps, periods_read, with_places
from cvcrc_cli.timeseries.panels.update import PanelUpdate
from cvcrc_cli.timeseries.series.forecasts import value_keys
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.tracking.remember import Memory, PredictedForecasts
from cvcrc_cli.timeseries.tracking.replay import Replay, Run
from cvcrc_cli.timeseries.tracking.timeline import Replayed


class PanelReplay(Replay[TrackedPanel]):
    def runs(self) -> list[Run]:
        """One for each origin, or with neither origins nor a horizon for each batch."""
        panel, batch = self.first.panel, self.history.batch
        self._rows = History.of(panel.layout, Rows(batch, self.first.task.read_truth(batch)))
        self._fans, self._issuing_runs, self._lacking_notes = Fans(), 0, Notes()
        if (panel.forecaster or panel.layout.origin) and self.options.delay:
            raise OptionError(
                "A forecast's label arrives when its time comes, so there is no --delay.",
                "Drop --delay.",
            )
        if panel.forecaster:
            runs = self._runs_of_periods()
        else:
            runs = self._runs_of_origins() if panel.layout.origin else self.runs_of_batches()[:-1]
        self._values = self._rows.values(panel.layout)
        self._keys = value_keys(self._values.series, self._values.periods)
        return [*runs, Run(len(batch), None)]

    def _runs_of_periods(self) -> list[Run]:
        periods, edges, every = self._rows.periods, self.history.edges, str(self.options.every or 1)
        starts = np.flatnonzero(np.diff(periods, prepend=periods[0]))
        starts = starts[starts >= edges[0]]
        chosen = starts[:: int(every)].tolist() if every.isdigit() else edges[:-1]
        return [Run(known, None) for known in chosen]

    def _runs_of_origins(self) -> list[Run]:
        if self.options.every is not None:
            raise OptionError(
                "--origin says when each forecast was made, so there is no --every.",
                "Drop --every.",
            )
        periods = self._rows.periods
        origins = self.first.panel.layout.origins_of(self.history.batch, periods, 0)
        return [
            Run(int(np.searchsorted(periods, origin, side="right")), rows)
            for origin, rows in rows_by_value(origins)
            if origin >= periods[self.history.edges[0] - 1]
        ]

    def has_news(self, known: int, run: Run) -> bool:
        """With no new value, a forecaster would make the same forecasts again."""
        truth = self._rows.rows.truth[known : run.known]
        return run.rows is not None or not np.isnan(truth).any(axis=1).all()

    def update(self, artifact: TrackedPanel, start: int, end: int) -> TrackedPanel:
        return PanelUpdate(artifact, self._rows.take(slice(start, end))).finish()

    def issue(self, artifact: TrackedPanel, run: Run) -> tuple[TrackedPanel, Replayed | None]:
        if not (predicted := self._forecasts(artifact, run)):
            return artifact, None
        memory = Memory(artifact, OutputOptions())
        memory.see(predicted)
        return memory.kept_in(artifact, Notes()), self._judged(artifact, predicted)

    @np.errstate(all="ignore")
    def _forecasts(self, artifact: TrackedPanel, run: Run) -> PredictedForecasts | None:
        if run.rows is not None:
            chunk = chunk_of(artifact, self._rows.rows.take(run.rows))
            return artifact.forecast_rows(artifact.placed(chunk))
        near = np.searchsorted(self._rows.periods, periods_read(artifact.panel))
        compute = Compute(jobs=prediction_threads(artifact, self.jobs))
        if not (found := next_steps(artifact, self._rows.take(slice(*near)), compute)):
            return None
        predicted, lacking = found
        # A forecast whose value never comes is not judged, so it needs no features.
        judged = places_among(self._keys, predicted.forecasts.wanted.value_keys)[1]
        lacking.warn(self._lacking_notes, judged)
        return predicted

    def _judged(self, artifact: TrackedPanel, predicted: PredictedForecasts) -> Replayed | None:
        """The forecasts that the history reaches, with their values."""
        values, chunk, wanted = self._values, predicted.chunk, predicted.forecasts.wanted
        if not len(rows := np.flatnonzero(wanted.times <= values.periods.max())):
            return None
        places, there = places_among(self._keys, wanted.value_keys)
        found = values.rows.truth[np.minimum(places, len(self._keys) - 1)]
        chunk = replace(
            chunk, rows=replace(chunk.rows, truth=np.where(there[:, None], found, np.nan))
        )
        forecasts = predicted.forecasts.take(rows)
        reached = PredictedForecasts(
            chunk.take(rows), forecasts.predicted, predicted.cells[rows], forecasts
        )
        origins = artifact.panel.layout.spacing.times(forecasts.wanted.origins)
        replayed = Replayed.of(artifact, reached, origins)
        self._fans.add(artifact, forecasts.wanted, replayed.issued)
        self._issuing_runs += 1
        return replayed

    def figures(self, last: TrackedPanel) -> dict[str, Any]:
        if not last.panel.record.judged.any():
            raise OptionError(
                "No forecast from after the start of the replay has a value to be judged by.",
                "Set --from to an earlier time.",
            )
        for first in self._lacking_notes.warnings[:1]:
            self.history.batch.table.notes.warn(f"In one run or more, {first}")
        figures = self.timeline.figures() | last.shape()
        figures |= {"fixed": None, "batches": self._issuing_runs}
        if self.options.charts:
            fans = self._fans.charts(last, self._rows)
            figures["charts"] = self.timeline.charts(None) | {"fans": fans}
        return figures

    def copied_columns(self, roles: Roles, kept: Sequence[str]) -> list[str]:
        own = (*roles.series, roles.time, roles.origin, *roles.targets)
        return [name for name in dict.fromkeys([*roles.ids, *kept]) if name not in own]

    def written(self, replayed: Replayed, rows: pa.Table) -> pa.Table:
        """With each forecast's series, time, origin, step and true values."""
        chunk = self.first.placed(replayed.issued.predicted.chunk)
        for name, values in zip(
            self.first.task.targets[::-1], chunk.rows.truth.T[::-1], strict=True
        ):
            rows = rows.add_column(0, name, pa.array(values, from_pandas=True))
        return with_places(self.first.panel, chunk.wanted, chunk.batch, rows)
