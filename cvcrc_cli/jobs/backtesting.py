"""The job behind `cvcrc backtest`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import DataError, OptionError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import (
    BacktestOptions,
    Compute,
    OutputOptions,
    ReadOptions,
    Settings,
    several,
)
from cvcrc_cli.basics.schema import Column, Kind
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.prepared_data import read_targets, roles_in
from cvcrc_cli.calibration.fitting.summary import Calibration
from cvcrc_cli.calibration.prediction.output_rows import OutputRows
from cvcrc_cli.calibration.tasks.classes import Classes, class_type_of
from cvcrc_cli.tables.cells.ordering import read_local_times
from cvcrc_cli.tables.cells.words import read_words
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.combinations import checked_with_time
from cvcrc_cli.timeseries.panels.replay import PanelReplay
from cvcrc_cli.timeseries.panels.start import rehearse_panel
from cvcrc_cli.timeseries.rows.replay import RowReplay
from cvcrc_cli.timeseries.rows.start import rehearse_rows
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.history import prepare_in_time, read_time, without_later_rows
from cvcrc_cli.timeseries.tracking.replay import Replay
from cvcrc_cli.timeseries.tracking.schedule import (
    Schedule,
    batch_edges,
    date_advice,
    first_replayed_row,
)
from cvcrc_cli.timeseries.tracking.standing import standing
from cvcrc_cli.timeseries.tracking.start import Rehearse, calibrate_tracked
from cvcrc_cli.timeseries.tracking.timeline import Replayed

_Kind = tuple[Rehearse[Any], type[Replay[Any]]]
_ROWS: _Kind = rehearse_rows, RowReplay
_PANELS: _Kind = rehearse_panel, PanelReplay


def backtest(
    data: Data,
    settings: Settings,
    options: BacktestOptions = BacktestOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> dict[str, Any]:
    """What the loop of `predict` and `update` would have done on this history.

    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(columns=cv.ColumnOptions(time="day"), model="ridge")
    >>> cv.backtest("sample_data/sales.csv", settings, cv.BacktestOptions(start=500))["rows"]
    40
    """
    return run_backtest(data, settings, options, read, compute, Notes())


def run_backtest(
    data: Data,
    settings: Settings,
    options: BacktestOptions,
    read: ReadOptions,
    compute: Compute,
    notes: Notes,
    write: Callable[[pa.Table], None] | None = None,
    typed: bool = False,
) -> dict[str, Any]:
    """The backtest's report. `write` gets the issued sets."""
    settings = checked_with_time(settings)
    history, times, time, roles, kept = _read_in_order(data, settings, options, read, notes)
    local, are_dates = read_local_times(history, time), time.kind is Kind.TIME
    start = first_replayed_row(history, time, times, local, options, settings)
    # Each period of a panel is a batch, unless --every says otherwise.
    by_period = settings.is_a_panel and options.every is None
    advice = date_advice(history, time) if options.every else ""
    edges = batch_edges(times, local, are_dates and not by_period, start, options.every, advice)
    rehearse, kind = _PANELS if settings.is_a_panel else _ROWS

    def calibrated(rows: int) -> TrackedArtifact:
        earlier = prepare_in_time(history.take(slice(rows)), roles, settings)
        # A refit shows no bar of its own beside the replay's.
        own = replace(compute, progress=compute.progress and rows == edges[0])
        made: Calibration[TrackedArtifact] = calibrate_tracked(rehearse, earlier, settings, own)
        return made.artifact

    replay = kind(Schedule(history, times, are_dates, edges), options, calibrated, compute)
    first, copied = replay.first, replay.copied_columns(roles, kept)
    suffixes = ["", *(f"_{alpha}" for alpha in several(settings.method.also_alpha))]
    as_written = _with_one_class_type(first, history, options)

    def emit(replayed: Replayed) -> None:
        if write:
            rows = OutputRows(
                as_written(replayed.artifact), copied, OutputOptions(), typed, suffixes
            )
            write(replay.written(replayed, rows(replayed.issued)))

    with one_thread_each():
        last = replay.run(emit)
        figures = replay.figures(last)
    now = standing(last)
    if advice := now["record"]["advice"]:
        notes.assume(f"At the end: {advice} --refit tries that.")
    return {
        **first.terms(
            "task targets method model time side loss weights alpha risk_bound guarantee"
        ),
        "start": start,
        **figures,
        "delay": options.delay,
        "refit": options.refit,
        **{key: now[key] for key in ("stretch", "steps", "worst_series") if key in now},
        **notes.as_report(),
    }


def _with_one_class_type(
    first: Artifact, history: Batch, options: BacktestOptions
) -> Callable[[Artifact], Artifact]:
    """A refit may meet a class such as `3+` after 1 and 2, and a file's column has one type."""
    if not (options.refit and isinstance(first.task, Classes)):
        return lambda artifact: artifact
    (target,) = first.task.targets
    classes = [*first.task.classes, *read_words(history, target).distinct]
    shared: dict[str, Any] = {"class_type": class_type_of(history, target, classes)}
    return lambda artifact: replace(artifact, task=replace(artifact.task, **shared))


def _read_in_order(
    data: Data, settings: Settings, options: BacktestOptions, read: ReadOptions, notes: Notes
) -> tuple[Batch, Floats, Column, Roles, list[str]]:
    """The rows, their times, the column of those, their roles, and the columns to copy."""
    if not settings.columns.time:
        raise OptionError(
            "backtest replays rows in time order.", "Name their times with --time COL."
        )
    with open_table(data, read, notes) as table:
        roles, kept = roles_in(table, settings), table.names.select(options.keep, "--keep")
        history = table.whole([*roles.needed, *kept])
    if not len(history):
        raise DataError(f"{table.label} has no rows.", "A backtest needs labelled rows.")
    if settings.forecast.horizon:
        roles = without_later_rows(read_targets(history, roles, settings)[1], roles)[1]
    time = read_time(history, roles)
    column, times = time.column, time.values
    order = np.argsort(times, kind="stable")
    return history.take(order), times[order], column, roles, kept
