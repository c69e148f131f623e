"""The job behind `cvcrc backtest`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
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
from cvcrc_cli.calibration.fitting.combinations import checked_settings
from cvcrc_cli.calibration.fitting.later_rows import without_later_rows
from cvcrc_cli.calibration.fitting.prepared_data import prepare_rows, roles_in
from cvcrc_cli.calibration.prediction.output_rows import OutputRows
from cvcrc_cli.conformal.tasks import prepare_task
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.conformal.tasks.classes import Classes, class_type_of
from cvcrc_cli.jobs.calibration import calibrate_prepared, ordered
from cvcrc_cli.tables.cells.ordering import infer_time_column, read_local_times, read_required_times
from cvcrc_cli.tables.cells.words import read_words
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.panels.fans import Fans
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.panels.next_steps import with_places
from cvcrc_cli.timeseries.panels.replay import plan_runs, replay_panel
from cvcrc_cli.timeseries.tracking.replay import Issued, Span, replay
from cvcrc_cli.timeseries.tracking.resume import resumed
from cvcrc_cli.timeseries.tracking.schedule import batch_edges, first_replayed_row
from cvcrc_cli.timeseries.tracking.standing import standing
from cvcrc_cli.timeseries.tracking.state.panel import describe_panel
from cvcrc_cli.timeseries.tracking.timeline import Timeline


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
    """`write` gets the issued sets."""
    settings = checked_settings(settings)
    history, times, time, roles, kept = _read_in_order(data, settings, options, read, notes)
    local, are_dates = read_local_times(history, time), time.kind is Kind.TIME
    start = first_replayed_row(history, time, times, local, options, settings)
    # Each period of a panel is a batch, unless --every says otherwise.
    by_period = settings.is_a_panel and options.every is None
    edges = batch_edges(times, local, are_dates and not by_period, start, options.every)

    def calibrated(rows: int) -> Artifact:
        prepared = prepare_rows(history.take(slice(rows)), roles, settings)
        return calibrate_prepared(ordered(prepared, settings, compute), settings, compute)

    def recalibrated(old: Artifact, rows: int) -> Artifact:
        with history.table.trial():  # The first calibration has said it all.
            return resumed(calibrated(rows), old)

    first = calibrated(start)
    suffixes = ["", *(f"_{alpha}" for alpha in several(settings.method.also_alpha))]
    named = [*roles.ids, *kept] if first.panel else [*roles.ids, time.name, *roles.targets, *kept]
    copied = [
        name
        for name in dict.fromkeys(named)
        if not first.panel or name not in (*roles.series, time.name, roles.origin, *roles.targets)
    ]
    as_written = _with_one_class_type(first, history, options)

    def emit(issued: Issued) -> None:
        if not write:
            return
        artifact, chunk = issued.artifact, issued.chunk
        present = OutputRows(as_written(artifact), copied, OutputOptions(), typed, suffixes)
        rows = present(chunk, issued.predicted, issued.bands)
        if chunk.wanted:
            for name, values in zip(roles.targets[::-1], chunk.rows.truth.T[::-1], strict=True):
                rows = rows.add_column(0, name, pa.array(values, from_pandas=True))
            rows = with_places(artifact, chunk.wanted, chunk.batch, rows)
        write(rows)

    job = _Replay(first, history, times, are_dates, edges, options, recalibrated, emit)
    with one_thread_each():
        last, figures = job.of_a_panel() if first.panel else job.of_rows(compute.jobs)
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


@dataclass(frozen=True)
class _Replay:
    first: Artifact
    history: Batch
    times: Floats
    are_dates: bool
    edges: list[int]
    options: BacktestOptions
    recalibrated: Callable[[Artifact, int], Artifact]
    emit: Callable[[Issued], None]

    def of_rows(self, jobs: int | None) -> tuple[Artifact, dict[str, Any]]:
        first, edges = self.first, self.edges
        tracked, fixed = (Timeline(first, self.are_dates) for _ in range(2))
        whole = Span.of(first, self.history, edges[0], edges[-1], jobs)
        fixed.add(whole.issue(first, edges[0], edges[-1]), self.times[edges[0] :])
        batches = replay(first, whole, self.history, edges, self.options, self.recalibrated, jobs)
        for (start, end), (issued, last) in zip(pairwise(edges), batches, strict=True):  # noqa: B007 (the last is returned)
            tracked.add(issued, self.times[start:end])
            self.emit(issued)
        figures = tracked.figures() | {"fixed": fixed.figures(), "batches": len(edges) - 1}
        return last, figures | ({"charts": tracked.charts(fixed)} if self.options.charts else {})

    def of_a_panel(self) -> tuple[Artifact, dict[str, Any]]:
        last, batch = self.first, self.history
        assert last.panel
        layout, timeline, fans = last.panel.layout, Timeline(last, self.are_dates), Fans()
        history = History.of(layout, Rows(batch, last.task.read_truth(batch)))
        runs, batches = plan_runs(last, history, self.edges, self.options), 0
        steps = replay_panel(
            last, history, self.edges[0], runs, self.options.refit, self.recalibrated
        )
        for issued, last in steps:  # noqa: B007 (the last is returned)
            if issued and issued.chunk.wanted:
                timeline.add(issued, layout.spacing.times(issued.chunk.wanted.origins))
                fans.add(issued)
                self.emit(issued)
                batches += 1
        assert last.panel
        if not len(last.panel.record.series):
            raise OptionError(
                "No forecast from after the start of the replay has a value to be judged by.",
                "Set --from to an earlier time.",
            )
        figures = (
            timeline.figures() | describe_panel(last.panel) | {"fixed": None, "batches": batches}
        )
        charts = (
            {"charts": timeline.charts(None) | {"fans": fans.charts(last, history)}}
            if self.options.charts
            else {}
        )
        return last, figures | charts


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
        task = prepare_task(history, roles, settings)
        roles = without_later_rows(Rows(history, task.read_truth(history)), roles)[1]
    assert roles.time
    times = read_required_times(history, column := infer_time_column(history, roles.time))
    order = np.argsort(times, kind="stable")
    return history.take(order), times[order], column, roles, kept
