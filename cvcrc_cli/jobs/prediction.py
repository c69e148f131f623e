"""The job behind `cvcrc predict`."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa

from cvcrc_cli.basics.errors import OptionError, counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, OutputOptions, ReadOptions, exact, several
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Request, open_for
from cvcrc_cli.calibration.prediction.estimates import estimate_columns
from cvcrc_cli.calibration.prediction.figures import figures, risk_and_size
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.output_rows import OutputRows, asked_suffixes, copied_columns
from cvcrc_cli.calibration.prediction.p_values import PValues
from cvcrc_cli.calibration.prediction.predictor import Predictor
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.jobs.refusals import require_distribution
from cvcrc_cli.jobs.storage.folder import locked
from cvcrc_cli.jobs.storage.saving import load, save_locked
from cvcrc_cli.tables.output.writing import Write, holds_types, table_writer
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.tables.table import Table
from cvcrc_cli.timeseries.reach import Reach
from cvcrc_cli.timeseries.tracking.artifact import TrackedArtifact
from cvcrc_cli.timeseries.tracking.remember import Memory
from cvcrc_cli.timeseries.tracking.standing import standing

if TYPE_CHECKING:
    import pandas as pd

Result = TypeVar("Result")
Remember = Callable[[Notes], TrackedArtifact]
"""Keeps the sets that were issued, and returns the artifact in which they wait."""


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
    memory = Memory(artifact, options)

    def remember(notes: Notes) -> TrackedArtifact:
        nonlocal artifact
        artifact = memory.kept_in(memory.unchanged(artifact), notes)
        return artifact

    return _frame(Prediction(artifact, options, read, memory), data, compute, remember), artifact


def remember_in(folder: Path, memory: Memory, trust: bool, notes: Notes) -> TrackedArtifact:
    """Save the sets in the artifact. It is read again, as no lock is held while predicting."""
    with locked(folder):
        artifact = memory.kept_in(memory.unchanged(load(folder, trust=trust)), notes)
        save_locked(artifact, folder)
    return artifact


def _frame(
    job: "Prediction", data: Data, compute: Compute, remember: Remember | None = None
) -> "pd.DataFrame":
    stream, notes = partial(job.stream, jobs=compute.jobs, typed=True), Notes()
    frame, tally = collected(job.artifact, data, job.options, job.read, notes, stream)
    frame.attrs["report"] = job.report(tally, notes, remember)
    return frame


def collected(
    artifact: Artifact,
    data: Data,
    options: OutputOptions,
    read: ReadOptions,
    notes: Notes,
    stream: Callable[[Table, Write], Result],
) -> "tuple[pd.DataFrame, Result]":
    """The rows that a job writes for a table as one DataFrame, and what the job returns."""
    index, parts = _index_for(artifact, data, options, notes), list[pa.Table]()
    with open_for(artifact, data, read, notes) as table:
        result = stream(table, parts.append)
    frame: pd.DataFrame = pa.concat_tables(parts).to_pandas()
    if index is not None:
        frame.index = index
    return frame, result


def check_output_options(artifact: Artifact, options: OutputOptions) -> None:
    """Refuse the columns that this artifact cannot give."""
    task = artifact.task
    if options.probabilities and task.target_type.numeric:
        raise OptionError(
            f"--probabilities is for classes and labels, and not for {task.target_type}.",
            "Drop it.",
        )
    if options.estimates:
        require_distribution(artifact, options.estimates[0])
    clashes = any(name.partition("_")[0] == "value" for name in task.outputs)
    if options.probabilities and options.p_values and clashes:
        raise OptionError(
            "With a class named 'value', --probabilities and --p-values would name columns alike.",
            "Ask for one at a time.",
        )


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
        warnings.warn(text, stacklevel=6)  # Whoever joins without looking will not read the report.
    return None


@dataclass(frozen=True)
class Prediction:
    artifact: Artifact
    options: OutputOptions
    read: ReadOptions
    memory: Memory | None = None

    def __post_init__(self) -> None:
        check_output_options(self.artifact, self.options)
        alphas = several(self.options.alpha)
        if len({exact(alpha, "--alpha") for alpha in alphas}) < len(alphas):
            raise OptionError("--alpha has the same value twice.", "Give each once.")
        self.p_values  # noqa: B018 (refuses an artifact that has none, before any work)

    @cached_property
    def p_values(self) -> PValues | None:
        return PValues.of(self.artifact) if self.options.p_values else None

    @cached_property
    def rules(self) -> list[Rule]:
        """The artifact's rule at each alpha that was asked for."""
        return list(map(self.artifact.rule_at, several(self.options.alpha))) or [self.artifact.rule]

    def _under(self, rule: Rule) -> Artifact:
        return replace(self.artifact, rule=rule)

    def to_file(self, data: Data, path: Path | None, jobs: int | None) -> tuple[Tally, Notes]:
        """Write the sets, to standard output if there is no path. Returns what `report` takes."""
        notes = Notes()
        with open_for(self.artifact, data, self.read, notes) as table:
            return self.write(table, path, jobs), notes

    def write(self, table: Table, path: Path | None, jobs: int | None) -> Tally:
        typed = holds_types(path, self.options.format)
        with table_writer(path, self.options, table.notes) as write:
            return self.stream(table, write, jobs, typed)

    def stream(
        self, table: Table, write: Callable[[pa.Table], None], jobs: int | None, typed: bool
    ) -> Tally:
        artifact, task, tally = self._under(self.rules[0]), self.artifact.task, Tally()
        copied = copied_columns(artifact, table, self.options)
        for_risk = [*task.targets, *filter(None, [artifact.inputs.group])]
        # The times that `events` reads are its history, not its truth.
        truth = not task.sequence_column and not table.names.missing(for_risk)
        needs_truth = task.target_type.numeric or not table.names.missing(task.targets)
        if self.p_values and needs_truth and not truth:
            table.notes.warn(
                f"{table.label} lacks {listed(table.names.missing(for_risk))}, so no true value "
                "gets a p-value. Add what is lacking."
            )
        if self.p_values and artifact.inputs.has_groups:
            table.notes.assume("Each p-value is for a row of a group that calibration never saw.")
        reach = Reach(artifact, table)
        for_keys = [*reach.columns, *(self.memory.columns(table) if self.memory else [])]
        request = Request(truth, copied=copied + for_keys, never_empty=self.options.never_empty)
        output_rows = OutputRows(
            artifact, copied, self.options, typed, asked_suffixes(self.options)
        )

        def present(issued: Issued) -> pa.Table:
            reach.see(issued.predicted.chunk)
            if self.memory:
                self.memory.see(issued.predicted)
            results = output_rows.set_columns(issued)
            if self.options.estimates:
                results |= estimate_columns(artifact, issued, self.options)
            if self.p_values:
                results |= self.p_values.columns(issued, truth, self.options.digits)
            return output_rows.beside_the_input(issued.predicted.chunk, results)

        predictor = Predictor(artifact, request, present, self.options.charts, self.rules[1:])
        for rows in predictor.run(table, jobs, tally):
            write(rows)
        reach.warn(table.notes)
        return tally

    def report(
        self, tally: Tally, notes: Notes, remember: Remember | None = None
    ) -> dict[str, Any]:
        """The prediction's figures, once any `remember` has kept its sets."""
        task = self.artifact.task
        if self.options.estimates:
            notes.assume(
                "Means, quantiles and chances are estimates, which `cvcrc evaluate` checks. Only "
                "the sets are guaranteed."
            )
        for alpha, rule in zip(several(self.options.alpha), self.rules, strict=False):
            rule.warn_if_weaker(alpha, notes)
        if tally.skipped:
            unscored = counted(tally.skipped, task.row_noun)
            notes.warn(f"{unscored} {task.unlabelled} got empty bounds.")
        first = figures(self._under(self.rules[0]), tally, notes, interval=False)
        others = [risk_and_size(self.artifact, m, 2, False) for m in tally.other_alphas.values()]
        parts = zip(several(self.options.alpha), self.rules, [first, *others], strict=False)
        alphas = {
            str(alpha): self._under(rule).terms("risk_bound")
            | {key: part[key] for key in ("risk", "inefficiency")}
            for alpha, rule, part in parts
        }
        now = standing(remember(notes)) if remember else {}
        return {
            **first,
            **({"alphas": alphas} if others else {}),
            "rows": first["rows"] + tally.skipped,
            "unscored_rows": tally.skipped,
            **notes.as_report(),
            **{key: now[key] for key in ("waiting_rows", "dropped_sets") if now},
        }
