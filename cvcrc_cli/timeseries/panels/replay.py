"""Running a panel's scheduled job over a history that is already in memory."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvcrc_cli.basics.arrays import Ints, rows_by_value
from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import BacktestOptions, OutputOptions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Chunk, require_finite
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.next_steps import NextSteps, periods_read
from cvcrc_cli.timeseries.panels.update import PanelUpdate
from cvcrc_cli.timeseries.series.forecasts import value_keys
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.tracking.remember import Memory
from cvcrc_cli.timeseries.tracking.replay import Issued


@dataclass(frozen=True)
class Run:
    known: int
    """How many of the history's rows have their values by then."""
    rows: Ints | None
    """Those whose forecasts are issued. None where they are made from the history."""


def plan_runs(
    artifact: Artifact, history: History, edges: Sequence[int], options: BacktestOptions
) -> list[Run]:
    """Of a history in time order. `edges` cut it into batches, after the rows of calibration."""
    panel, periods = artifact.panel, history.periods
    assert panel
    if not (panel.horizon or panel.layout.origin):
        return [
            Run(edges[max(i - options.delay, 0)], np.arange(*edges[i : i + 2]))
            for i in range(len(edges) - 1)
        ]
    if options.delay:
        raise OptionError(
            "A forecast's label arrives when its time comes, so there is no --delay.",
            "Drop --delay.",
        )
    if panel.horizon:
        every = str(options.every or 1)
        starts = np.flatnonzero(np.diff(periods, prepend=periods[0]))
        starts = starts[starts >= edges[0]]
        return [
            Run(known, None)
            for known in (starts[:: int(every)].tolist() if every.isdigit() else edges[:-1])
        ]
    if options.every is not None:
        raise OptionError(
            "--origin says when each forecast was made, so there is no --every.", "Drop --every."
        )
    origins = panel.layout.origins_of(history.rows.batch, periods, 0)
    return [
        Run(int(np.searchsorted(periods, origin, side="right")), rows)
        for origin, rows in rows_by_value(origins)
        if origin >= periods[edges[0] - 1]
    ]


def replay_panel(
    artifact: Artifact,
    history: History,
    start: int,
    runs: Sequence[Run],
    refit: int | None,
    recalibrate: Callable[[Artifact, int], Artifact],
) -> Iterator[tuple[Issued | None, Artifact]]:
    """Each run's sets, as far as the history reaches. The last artifact has had every label."""
    assert artifact.panel
    values, known = history.values(artifact.panel.layout), start
    keys = value_keys(values.series, values.periods)
    labelled = np.cumsum(history.rows.labelled)
    for number, run in enumerate(runs):
        if number and run.rows is None and labelled[run.known - 1] == labelled[known - 1]:
            continue  # With no new value, it would make the same forecasts again.
        artifact = PanelUpdate(artifact, history.take(slice(known, run.known))).finish()
        known = max(known, run.known)
        if refit and number and not number % refit:
            artifact = recalibrate(artifact, known)
        if not (made := _forecasts(artifact, history, run)):
            continue
        memory = Memory(artifact, OutputOptions())
        memory.see_forecasts(made.forecasts)
        wanted, chunk = made.forecasts.wanted, made.chunk
        places, there = places_among(keys, wanted.value_keys)
        truth = np.where(
            there[:, None], values.rows.truth[np.minimum(places, len(keys) - 1)], np.nan
        )
        rows = np.flatnonzero(wanted.times <= values.periods.max())
        chunk = replace(chunk, rows=replace(chunk.rows, truth=truth)).take(rows)
        issued = Issued.of(
            artifact, chunk, made.forecasts.predicted.take(rows), chunk.cells(artifact)
        )
        artifact = memory.kept_in(artifact, Notes())
        yield issued if len(rows) else None, artifact
    yield None, PanelUpdate(artifact, history.take(slice(known, None))).finish()


@np.errstate(all="ignore")
def _forecasts(artifact: Artifact, history: History, run: Run) -> NextSteps | None:
    assert artifact.tracker and artifact.panel
    if run.rows is None:
        near = np.searchsorted(history.periods, periods_read(artifact.panel))
        return NextSteps.of(artifact, history.take(slice(*near)), threads=1)
    chunk = Chunk.of(artifact, history.rows.take(run.rows))
    assert chunk.wanted
    forecasts = artifact.tracker.forecasts(artifact.models, chunk.features, chunk.wanted)
    require_finite(forecasts.predicted, chunk)
    return NextSteps(forecasts, chunk)
