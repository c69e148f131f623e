"""The job behind `cvcrc predict`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from cvcrc_cli.basics.errors import OptionError, counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, OutputOptions, ReadOptions, exact, several
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.alphas import at_alpha
from cvcrc_cli.calibration.prediction.chunks import Chunk, Request, open_for
from cvcrc_cli.calibration.prediction.figures import figures, risk_and_size
from cvcrc_cli.calibration.prediction.output_rows import OutputRows, asked_suffixes, copied_columns
from cvcrc_cli.calibration.prediction.predictor import Predictor
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.jobs.storage.folder import locked
from cvcrc_cli.jobs.storage.saving import load, save_locked
from cvcrc_cli.tables.output.writing import holds_types, table_writer
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.tracking.misfits import Reach
from cvcrc_cli.timeseries.tracking.remember import Memory
from cvcrc_cli.timeseries.tracking.standing import standing

if TYPE_CHECKING:
    import pandas as pd


def predict(
    artifact: Artifact,
    data: Data,
    options: OutputOptions = OutputOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> "pd.DataFrame":
    """A set for each row. The frame's `attrs["report"]` holds sizes, drift and warnings.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/concrete.csv", cv.Settings(model="ridge"))
    >>> list(cv.predict(artifact, "sample_data/concrete_new.csv").columns)
    ['strength_pred', 'strength_lower', 'strength_upper', 'strength_size']
    """
    return _frame(Prediction(artifact, options, read), data, compute)


def issue(
    artifact: Artifact,
    data: Data,
    options: OutputOptions = OutputOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> "tuple[pd.DataFrame, Artifact]":
    """The sets that `predict` gives, and a tracked artifact that remembers them for `update`.

    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(columns=cv.ColumnOptions(time="day"), model="ridge")
    >>> artifact = cv.calibrate("sample_data/sales.csv", settings)
    >>> sets, artifact = cv.issue(artifact, "sample_data/sales_today.csv")
    >>> sets.attrs["report"]["waiting_rows"]
    1
    """
    memory, notes = Memory(artifact, options), Notes()
    frame = _frame(Prediction(artifact, options, read, memory), data, compute)
    artifact = memory.kept_in(artifact, notes)
    frame.attrs["report"] = _with_waiting(frame.attrs["report"], artifact, notes)
    return frame, artifact


def remember_in(
    folder: Path, memory: Memory, report: dict[str, Any], trust: bool
) -> dict[str, Any]:
    """The lock is not held while predicting, so the artifact is read again."""
    notes = Notes()
    with locked(folder):
        artifact = memory.kept_in(load(folder, trust=trust), notes)
        save_locked(artifact, folder)
    return _with_waiting(report, artifact, notes)


def _with_waiting(report: dict[str, Any], artifact: Artifact, notes: Notes) -> dict[str, Any]:
    now = standing(artifact)
    waiting = {key: now[key] for key in ("waiting_rows", "dropped_sets")}
    return report | waiting | {key: report[key] + said for key, said in notes.as_report().items()}


def _frame(job: "Prediction", data: Data, compute: Compute) -> "pd.DataFrame":
    notes, parts = Notes(), list[pa.Table]()
    index = _index_for(job.artifact, data, job.options, notes)
    with open_for(job.artifact, data, job.read, notes) as table:
        tally = job.stream(table, parts.append, compute.jobs, typed=True)
    frame: pd.DataFrame = pa.concat_tables(parts).to_pandas()
    if index is not None:
        frame.index = index
    frame.attrs["report"] = job.report(tally, notes)
    return frame


def _index_for(
    artifact: Artifact, data: Data, options: OutputOptions, notes: Notes
) -> "pd.Index[Any] | None":
    import pandas as pd

    if artifact.task.sequence_column and options.keep_index:
        raise OptionError(
            "Events give a row for each sequence, so keep_index has no meaning for them.",
            "Join on the sequence column.",
        )
    if artifact.task.sequence_column or not isinstance(data, pd.DataFrame):
        return None
    if options.keep_index:
        return data.index
    if not data.index.equals(pd.RangeIndex(len(data))):
        text = (
            "The result is indexed 0, 1, 2, ... and the input is not, so a join would misalign "
            "them. Pass OutputOptions(keep_index=True) to keep the input's index."
        )
        notes.warn(text)
        warnings.warn(text, stacklevel=5)  # Whoever joins without looking will not read the report.
    return None


@dataclass(frozen=True)
class Prediction:
    artifact: Artifact
    options: OutputOptions
    read: ReadOptions
    memory: Memory | None = None

    def __post_init__(self) -> None:
        task, alphas = self.artifact.task, several(self.options.alpha)
        if self.options.probabilities and task.target_type.numeric:
            raise OptionError(
                f"--probabilities is for classes and labels, and not for {task.target_type}.",
                "Drop it.",
            )
        if len({exact(alpha, "--alpha") for alpha in alphas}) < len(alphas):
            raise OptionError("--alpha has the same value twice.", "Give each once.")

    @cached_property
    def by_alpha(self) -> list[Artifact]:
        return [at_alpha(self.artifact, a) for a in several(self.options.alpha)] or [self.artifact]

    def to_file(self, data: Data, path: Path | None, jobs: int | None) -> dict[str, Any]:
        """With no path, to standard output. Returns the report."""
        notes = Notes()
        with open_for(self.artifact, data, self.read, notes) as table:
            return self.report(self.write(table, path, jobs), notes)

    def write(self, table: Table, path: Path | None, jobs: int | None) -> Tally:
        typed = holds_types(path, self.options.format)
        with table_writer(path, self.options, table.notes) as write:
            return self.stream(table, write, jobs, typed)

    def stream(
        self, table: Table, write: Callable[[pa.Table], None], jobs: int | None, typed: bool
    ) -> Tally:
        (artifact, *others), task, tally = self.by_alpha, self.artifact.task, Tally()
        copied = copied_columns(artifact, table, self.options)
        for_risk = [*task.targets, *filter(None, [artifact.inputs.group])]
        # The times that `events` reads are its history, not its truth.
        truth = not task.sequence_column and not table.names.missing(for_risk)
        reach = Reach(artifact, table)
        for_keys = [*reach.columns, *(self.memory.columns(table) if self.memory else [])]
        request = Request(truth, copied=copied + for_keys, never_empty=self.options.never_empty)
        output_rows = OutputRows(
            artifact, copied, self.options, typed, asked_suffixes(self.options)
        )

        def present(chunk: Chunk, predicted: RawPredictions, by_alpha: Sequence[Any]) -> pa.Table:
            reach.see(chunk)
            if self.memory:
                self.memory.see(chunk, predicted)
            return output_rows(chunk, predicted, by_alpha)

        predictor = Predictor(artifact, request, present, self.options.charts, others)
        for rows in predictor.run(table, jobs, tally):
            write(rows)
        reach.warn(table.notes)
        return tally

    def report(self, tally: Tally, notes: Notes) -> dict[str, Any]:
        task = self.artifact.task
        if tally.skipped:
            unscored = counted(tally.skipped, task.row_noun)
            notes.warn(f"{unscored} {task.unlabelled} got empty bounds.")
        report = figures(self.by_alpha[0], tally, notes, interval=False)
        others = [risk_and_size(self.artifact, m, 2, False) for m in tally.other_alphas.values()]
        parts = zip(several(self.options.alpha), self.by_alpha, [report, *others], strict=False)
        for alpha, artifact, part in parts if others else ():
            measured = {key: part[key] for key in ("risk", "inefficiency")}
            report.setdefault("alphas", {})[str(alpha)] = artifact.terms("risk_bound") | measured
        rows = {"rows": report["rows"] + tally.skipped, "unscored_rows": tally.skipped}
        return report | rows | notes.as_report()
