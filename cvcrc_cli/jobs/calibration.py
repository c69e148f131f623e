"""The job behind `cvcrc calibrate`."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, ReadOptions, Settings
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.like import picked_to_resemble, with_rows_like
from cvcrc_cli.calibration.fitting.prepared_data import (
    Prepared,
    PreparedData,
    prepare_rows,
    put_in_order,
    roles_in,
)
from cvcrc_cli.calibration.fitting.segment_as_target import (
    Result,
    doubtful_segment,
    with_either_target,
)
from cvcrc_cli.calibration.fitting.summary import Calibration, calibrate_prepared
from cvcrc_cli.jobs.storage.folder import locked
from cvcrc_cli.jobs.storage.saving import load, save, save_locked
from cvcrc_cli.tables.roles import Roles
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.tables.table import Batch
from cvcrc_cli.timeseries.combinations import checked_with_time
from cvcrc_cli.timeseries.labels import with_new_labels
from cvcrc_cli.timeseries.panels.start import rehearse_panel
from cvcrc_cli.timeseries.rows.start import rehearse_rows
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.history import TimedData, prepare_in_time
from cvcrc_cli.timeseries.tracking.resume import (
    require_same_terms,
    require_time,
    resumable,
    resumed,
)
from cvcrc_cli.timeseries.tracking.start import Rehearse, calibrate_tracked, reported


def calibrate(
    data: Data,
    settings: Settings = Settings(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
    resume: Artifact | None = None,
) -> Artifact:
    """Train the fold models and find the threshold. The result's `report` says what was found.

    `resume` is a tracked artifact whose stretch and record the result carries on.

    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(method=cv.MethodOptions(alpha=0.2), model="ridge")
    >>> report = cv.calibrate("sample_data/concrete.csv", settings).report
    >>> report["targets"], report["risk_bound"]
    (['strength'], 0.2)
    """
    settings = checked_with_time(settings)
    if resume:
        require_time(settings)
        before = resumable(resume)
        return _resumed(*_calibrate_in_time(data, settings, read, compute), before, compute, True)
    if settings.columns.time:
        return reported(_calibrate_in_time(data, settings, read, compute)[0])
    return run_on_table(
        data, settings, read, compute, lambda rows: calibrate_prepared(rows, compute)
    )


def recalibrate(
    folder: Path, data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> Artifact:
    """Replace the artifact in a folder, and carry on its stretch and record."""
    require_time(settings)
    if exists := folder.exists() and any(folder.iterdir()):
        resumable(load(folder, trust=True))  # Loading alone runs none of its code.
    calibration, history = _calibrate_in_time(data, checked_with_time(settings), read, compute)
    if not exists:
        calibration.notes.assume(f"There was no artifact at {folder} to resume.")
        save(artifact := reported(calibration), folder)
        return artifact
    with locked(folder):  # Read again, since updates may have gone on during the training.
        before = resumable(load(folder, trust=True))
        save_locked(artifact := _resumed(calibration, history, before, compute, False), folder)
    return artifact


def _calibrate_in_time(
    data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> tuple[Calibration[TrackedArtifact], TimedData]:
    def job(history: TimedData) -> tuple[Calibration[TrackedArtifact], TimedData]:
        rehearse: Rehearse[Any] = rehearse_panel if settings.is_a_panel else rehearse_rows
        return calibrate_tracked(rehearse, history, settings, compute), history

    return _on_table(data, settings, read, prepare_in_time, job)


def _resumed(
    new: Calibration[TrackedArtifact],
    history: TimedData,
    before: TrackedArtifact,
    compute: Compute,
    trusted: bool,
) -> TrackedArtifact:
    require_same_terms(before, new.artifact, "--resume")
    before = with_new_labels(before, history, compute, trusted)
    return reported(replace(new, artifact=resumed(new.artifact, before)))


def run_on_table(
    data: Data,
    settings: Settings,
    read: ReadOptions,
    compute: Compute,
    job: Callable[[PreparedData], Result],
) -> Result:
    """Run a job on a table's examples, in their canonical order."""

    def prepare(batch: Batch, roles: Roles, settings: Settings) -> PreparedData:
        prepared = prepare_rows(batch, roles, settings)
        return prepared if settings.like is None else with_rows_like(prepared, batch, read)

    def in_order(prepared: PreparedData) -> PreparedData:
        threads = worker_count(compute.jobs)
        return picked_to_resemble(put_in_order(prepared, threads, settings.drop_duplicates))

    return _on_table(data, settings, read, prepare, job, in_order)


def _on_table(
    data: Data,
    settings: Settings,
    read: ReadOptions,
    prepare: Callable[[Batch, Roles, Settings], Prepared],
    job: Callable[[Prepared], Result],
    order: Callable[[Prepared], Prepared] = lambda prepared: prepared,
) -> Result:
    """The cells and the unordered examples are let go before the job starts, to save memory."""
    with open_table(data, read, Notes()) as table:
        if segment := doubtful_segment(table, settings):
            return with_either_target(table, settings, segment, lambda *x: job(order(prepare(*x))))
        roles = roles_in(table, settings)
        prepared = order(prepare(table.whole(roles.needed), roles, settings))
    return job(prepared)


def open_prepared(
    data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> PreparedData:
    return run_on_table(data, settings, read, compute, lambda prepared: prepared)
