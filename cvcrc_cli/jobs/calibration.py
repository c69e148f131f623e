"""The job behind `cvcrc calibrate`."""

from collections.abc import Callable
from pathlib import Path

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, ReadOptions, Settings
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.calibration.artifact import Artifact, DriftSummary
from cvcrc_cli.calibration.fitting.combinations import checked_settings
from cvcrc_cli.calibration.fitting.examples import Examples
from cvcrc_cli.calibration.fitting.fold_models import solve, train
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.calibration.fitting.prepared_data import (
    PreparedData,
    prepare_rows,
    prepare_table,
    put_in_order,
)
from cvcrc_cli.calibration.fitting.repeats import check_copies
from cvcrc_cli.calibration.fitting.segment_as_target import (
    Result,
    doubtful_segment,
    with_either_target,
)
from cvcrc_cli.calibration.fitting.summary import assemble
from cvcrc_cli.calibration.monitoring import drift
from cvcrc_cli.conformal.tasks.base import Rows
from cvcrc_cli.jobs.storage.folder import locked
from cvcrc_cli.jobs.storage.saving import load, save, save_locked
from cvcrc_cli.jobs.updating import reader_for
from cvcrc_cli.tables.sources.opening import Data, open_table
from cvcrc_cli.timeseries.panels.start import calibrate_panel
from cvcrc_cli.timeseries.tracking.resume import require_resumable, resumed_with_labels
from cvcrc_cli.timeseries.tracking.start import calibrate_tracked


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
    settings = checked_settings(settings)
    if resume:
        require_resumable(settings, resume)
    artifact, history = _calibrate(data, settings, read, compute)
    if resume and history:
        return resumed_with_labels(
            artifact, resume, history.batch, compute, reader_for, trusted=True
        )
    return artifact


def _calibrate(
    data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> tuple[Artifact, Rows | None]:
    def job(prepared: PreparedData) -> tuple[Artifact, Rows | None]:
        return calibrate_prepared(prepared, settings, compute), prepared.history

    return run_on_table(data, settings, read, compute, job)


def recalibrate(
    folder: Path, data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> Artifact:
    """Replace the artifact in a folder, and carry on its stretch and record."""
    require_resumable(settings, None)
    if not (folder.exists() and any(folder.iterdir())):
        artifact = calibrate(data, settings, read=read, compute=compute)
        artifact.report["notes"].append(f"There was no artifact at {folder} to resume.")
        save(artifact, folder)
        return artifact
    require_resumable(settings, load(folder, trust=True))  # Loading alone runs none of its code.
    artifact, history = _calibrate(data, checked_settings(settings), read, compute)
    assert history
    with locked(folder):  # Read again, since updates may have gone on during the training.
        require_resumable(settings, before := load(folder, trust=True))
        artifact = resumed_with_labels(
            artifact, before, history.batch, compute, reader_for, trusted=False
        )
        save_locked(artifact, folder)
    return artifact


def calibrate_prepared(prepared: PreparedData, settings: Settings, compute: Compute) -> Artifact:
    if settings.is_a_panel:
        return calibrate_panel(prepared, settings, compute)
    if prepared.inputs.time:
        return calibrate_tracked(prepared, settings, compute)
    rows_per_copy = check_copies(prepared.examples, prepared.table.notes)
    plan = make_plan(prepared, settings.method)
    trained = train(prepared, plan, settings.model, compute)
    summary = _drift_summary(prepared.examples, plan.seed, rows_per_copy)
    return assemble(prepared, plan, trained, solve(trained, plan), settings.model, summary)


def ordered(prepared: PreparedData, settings: Settings, compute: Compute) -> PreparedData:
    if settings.is_a_panel:
        return prepared  # Its rows go by their series and time.
    return put_in_order(prepared, worker_count(compute.jobs), settings.drop_duplicates)


def run_on_table(
    data: Data,
    settings: Settings,
    read: ReadOptions,
    compute: Compute,
    job: Callable[[PreparedData], Result],
) -> Result:
    def in_order(prepared: PreparedData) -> PreparedData:
        return ordered(prepared, settings, compute)

    with open_table(data, read, Notes()) as table:
        if segment := doubtful_segment(table, settings):
            return with_either_target(
                table, settings, segment, lambda *rows: job(in_order(prepare_rows(*rows)))
            )
        prepared = in_order(prepare_table(table, settings))
    return job(prepared)


def open_prepared(
    data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> PreparedData:
    return run_on_table(data, settings, read, compute, lambda prepared: prepared)


def _drift_summary(examples: Examples, seed: int, rows_per_copy: float) -> DriftSummary:
    if examples.groups is None:
        return drift.summarise(examples.features, rows_per_copy, None)
    sizes = examples.unit_sizes
    one_of_each = examples.features.take(
        examples.unit_starts + examples.random(seed).integers(sizes)
    )
    # A later table that does not name its groups is taken to have only the largest.
    return drift.summarise(examples.features, float(sizes.max()), one_of_each)
