"""Predicting a folder of Parquet parts into a folder of parts, here or on a cluster."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.files import PARTIAL, whole_folder
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute
from cvcrc_cli.basics.parallel import run_tasks
from cvcrc_cli.calibration.prediction.chunks import read_options_for
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.jobs.prediction import Prediction
from cvcrc_cli.tables.sources.columnar import ParquetPart, ParquetTable, find_parts


def predict_parts(job: Prediction, data: Path, output: Path, compute: Compute) -> dict[str, Any]:
    """Each part's sets go to the same place under `output`. Returns the report."""
    if job.artifact.task.sequence_column:
        raise OptionError(
            "A sequence may span several parts, so events cannot be predicted part by part.",
            "Write to one file, and drop --scheduler.",
        )
    job = replace(job, options=replace(job.options, format=job.options.format or "parquet"))
    # Workers have a current folder of their own.
    source, notes, total = data.absolute(), Notes(), Tally()
    with whole_folder(output.resolve()) as folder:
        tasks = [(part, _destination(job, part, source, folder)) for part in find_parts(source)]
        if compute.scheduler:
            results = run_tasks(_predict_part, job, tasks, compute, False, "Scoring parts")
        else:
            results = [_predict_part(job, task, compute.jobs) for task in tasks]
        for leftover in folder.rglob(f".*{PARTIAL}"):  # From a worker that was killed.
            leftover.unlink()
    for tally, part_notes in results:
        total.add(tally)
        notes.add(part_notes)
    return job.report(total, notes)


def _destination(job: Prediction, part: ParquetPart, source: Path, folder: Path) -> Path:
    assert isinstance(part[0], Path)
    path, suffix = folder / part[0].relative_to(source), f".{job.options.format}"
    path.parent.mkdir(parents=True, exist_ok=True)
    return path if path.suffix == suffix else path.with_name(path.name + suffix)


def _predict_part(
    job: Prediction, task: tuple[ParquetPart, Path], jobs: int | None = 1
) -> tuple[Tally, Notes]:
    (part, destination), notes = task, Notes()
    options = read_options_for(job.artifact.inputs, job.read)
    table = ParquetTable(str(part[0]), [part], options, notes, job.artifact.inputs.conventions)
    return job.write(table, destination, jobs), notes
