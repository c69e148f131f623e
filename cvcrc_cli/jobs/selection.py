"""The job behind `cvcrc select`."""

import math
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, ClassVar

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import counted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import (
    Compute,
    OutputOptions,
    ReadOptions,
    SelectOptions,
    exact,
)
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Request, open_for
from cvcrc_cli.calibration.prediction.claims import claim_for
from cvcrc_cli.calibration.prediction.figures import input_figures, warn_of_impossible
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.output_rows import OutputRows, copied_columns
from cvcrc_cli.calibration.prediction.p_values import p_value_column
from cvcrc_cli.calibration.prediction.predictor import Predictor
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.calibration.tasks.classes import UNSEEN_NAME
from cvcrc_cli.conformal.intervals import rounded
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.p_values import claim_p_values, selected
from cvcrc_cli.jobs.prediction import check_output_options, collected
from cvcrc_cli.jobs.refusals import (
    has_chances,
    own_alpha,
    require_distribution,
    require_one_model,
    require_one_target,
    require_only,
)
from cvcrc_cli.tables.output.writing import Write, holds_types, table_writer
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_SELECTED, _UNKNOWN, _NO_ROWS = "selected", -1, "The table has no rows."
_BY_CLASS = ("by_true_class", "by_predicted_class")
_OF_OUTPUT = "keep keep_all keep_index format verbatim charts probabilities digits unusual"
_BYTES_IN_MEMORY = 2**24
"""Beyond this, the rows that wait for the last one go to a temporary file."""


def select(
    artifact: Artifact,
    data: Data,
    options: SelectOptions = SelectOptions(),
    *,
    output: OutputOptions = OutputOptions(),
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> "pd.DataFrame":
    """Every row, with whether it is selected. On average, at most alpha of those are wrong.

    With `top` they are the likeliest rows instead, and nothing is guaranteed.
    The frame's `attrs["report"]` holds the figures. `output` says which columns to keep.

    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(method=cv.MethodOptions(method="split"), model="ridge")
    >>> artifact = cv.calibrate("sample_data/concrete.csv", settings)
    >>> list(cv.select(artifact, "sample_data/concrete_test.csv", cv.SelectOptions(above=30)))
    ['strength_pred', 'p_value', 'selected']
    """
    return selection_for(artifact, options, output).to_frame(data, read, compute.jobs)


def selection_for(artifact: Artifact, options: SelectOptions, output: OutputOptions) -> "Selection":
    require_one_target(artifact)
    return (_Guaranteed if options.top is None else _Likeliest)(artifact, options, output)


class Selection(ABC):
    """One claim under one artifact, which can be put to any number of tables."""

    column: ClassVar[str]
    """The name of the figure by which rows are picked."""

    def __init__(self, artifact: Artifact, options: SelectOptions, output: OutputOptions) -> None:
        require_only(output, _OF_OUTPUT, "select() writes no sets")
        check_output_options(artifact, output)
        self.artifact, self.output, self.claim = artifact, output, claim_for(artifact.task, options)
        is_numeric = artifact.task.target_type.numeric
        self._claims_any_class = not is_numeric and options.class_name is None

    @abstractmethod
    def _measured(self, issued: Issued) -> Floats:
        """That figure, for a chunk's rows."""

    @abstractmethod
    def _written(self, figures: Floats) -> pa.Array: ...

    @abstractmethod
    def _choice(self, figures: Floats, notes: Notes) -> tuple[Bools, dict[str, Any]]:
        """Which of all the rows are picked, and the report's keys that say how."""

    def to_frame(self, data: Data, read: ReadOptions, jobs: int | None) -> "pd.DataFrame":
        """The rows, with the report in the frame's `attrs`."""
        stream, notes = partial(self.stream, jobs=jobs, typed=True), Notes()
        frame, report = collected(self.artifact, data, self.output, read, notes, stream)
        frame.attrs["report"] = report | notes.as_report()
        return frame

    def to_file(
        self, data: Data, path: Path | None, read: ReadOptions, jobs: int | None
    ) -> dict[str, Any]:
        """Write the rows, to standard output if there is no path. Returns the report."""
        notes, typed = Notes(), holds_types(path, self.output.format)
        with (
            open_for(self.artifact, data, read, notes) as table,
            table_writer(path, self.output, notes) as write,
        ):
            report = self.stream(table, write, jobs, typed)
        return report | notes.as_report()

    def stream(self, table: Table, write: Write, jobs: int | None, typed: bool) -> dict[str, Any]:
        """Read the table once, and write every row when the last one's figure is known."""
        artifact, tally, notes = self.artifact, Tally(), table.notes
        copied = copied_columns(artifact, table, self.output)
        has_truth = not table.names.missing(artifact.task.targets)
        request = Request(has_truth, copied=copied, groups=False)
        output_rows = OutputRows(artifact, copied, self.output, typed, [""])
        # The ranges are those of the held-out rows too, so no pick may depend on them.
        predictor = Predictor(artifact.without_ranges(), request, partial(self._rows, output_rows))
        figures, verdicts = [], []
        with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
            for rows, theirs in predictor.run(table, jobs, tally):
                figures.append(rows[self.column].to_numpy())
                verdicts.append(theirs)
                _append(file, rows)
            every, start = np.concatenate(figures), 0
            chosen, choice = self._choice(every, notes)
            for rows in _read_back(file):
                own = slice(start, start := start + len(rows))
                rows = _with_column(rows, self.column, self._written(every[own]))
                write(_with_column(rows, _SELECTED, pa.array(chosen[own])))
        if tally.unusual.any_widened:
            notes.assume("A row that lacks a feature counts as less sure.")
        tally.unusual.any_widened = False  # No set is written.
        warn_of_impossible(tally.impossible, notes)
        harm = "the chances may be far off" if choice["top"] else "the guarantee may not hold"
        return {
            **artifact.terms("task targets method"),
            **input_figures(artifact, tally, notes, harm),
            "claim": self.claim.text,
            "held_out_rows": len(artifact.rule.held_out.folds),
            "selected_rows": int(chosen.sum()),
            **choice,
            **self._judged(np.concatenate(verdicts), chosen),
        }

    def _rows(self, output_rows: OutputRows, issued: Issued) -> tuple[pa.Table, Ints]:
        """A chunk's output, and its verdicts: whether each claim is false, and two classes."""
        chunk, raw = issued.predicted.chunk, issued.predicted.raw
        columns, truth = output_rows.set_columns(issued), chunk.rows.truth[:, 0]
        results = {n: c for n, c in columns.items() if self.artifact.task.same_for_any_alpha(n)}
        results |= {self.column: pa.array(self._measured(issued)), _SELECTED: pa.nulls(len(truth))}
        verdicts: list[Any] = [~self.claim.holds(truth, raw)]
        if self._claims_any_class:
            verdicts += [truth, raw.centres.mean(axis=0).argmax(axis=1)]
        known = np.where(np.isnan(truth), _UNKNOWN, verdicts).astype(np.int16)
        return output_rows.beside_the_input(chunk, results), known.T

    def _judged(self, verdicts: Ints, chosen: Bools) -> dict[str, Any]:
        """The share of false claims is 0 where none was picked, and None where none is known."""
        has_truth = verdicts[:, 0] != _UNKNOWN
        is_false, *classes = verdicts[chosen & has_truth].T
        figures: dict[str, Any] = _false_share(is_false)
        if not (len(is_false) or (has_truth.any() and not chosen.any())):
            figures["false_share"] = None
        figures |= dict.fromkeys(_BY_CLASS)
        names = [*self.artifact.task.outputs, UNSEEN_NAME]
        for key, codes in zip(_BY_CLASS, classes, strict=False):
            parts = {names[c]: _false_share(is_false[codes == c]) for c in np.unique(codes)}
            figures[key] = parts or None
        return figures


class _Likeliest(Selection):
    """A fixed number of rows, with an estimate of how many are right."""

    column = "chance"

    def __init__(self, artifact: Artifact, options: SelectOptions, output: OutputOptions) -> None:
        if not has_chances(artifact):
            require_distribution(artifact, "--top")
        super().__init__(artifact, options, output)
        self.top = options.top

    def _measured(self, issued: Issued) -> Floats:
        return self.claim.chances(self.artifact.task, issued)

    def _written(self, figures: Floats) -> pa.Array:
        digits = self.output.digits
        return pa.array(figures if digits is None else rounded(figures, digits, 0))

    def _choice(self, figures: Floats, notes: Notes) -> tuple[Bools, dict[str, Any]]:
        chosen = np.zeros(len(figures), dtype=bool)
        chosen[np.argsort(-figures, kind="stable")[: self.top]] = True
        if passed_over := int(np.sum(figures[~chosen] == figures[chosen].min(initial=1.0))):
            notes.assume(
                f"{counted(passed_over, 'other row')} had the same chance as the last pick, and "
                "the file's order decided."
            )
        return chosen, {
            "alpha": None,
            "top": self.top,
            "expected_true": float(figures[chosen].sum()),
            "why_none": None if chosen.any() else _NO_ROWS,
        }


class _Guaranteed(Selection):
    """As many rows as keep the mean share of false claims under alpha."""

    column = "p_value"

    def __init__(self, artifact: Artifact, options: SelectOptions, output: OutputOptions) -> None:
        require_one_model(artifact)
        super().__init__(artifact, options, output)
        alpha = options.alpha or own_alpha(artifact, "false claims to stay under")
        self.alpha, held = exact(alpha, "--alpha"), artifact.rule.held_out
        assert held.truth is not None
        is_false = ~self.claim.holds(held.truth[:, 0], held.predicted)
        self._of_false_claims = np.sort(self.claim.confidences(held.predicted)[is_false])
        self._held_out = len(held.truth)

    def _measured(self, issued: Issued) -> Floats:
        confidences = self.claim.lowest_confidences(self.artifact.task, issued)
        p_values = claim_p_values(confidences, self._of_false_claims, self._held_out)
        if issued.filled and self.artifact.donors and not self.artifact.donors.never_held_out:
            p_values[issued.filled.rows] = 1.0  # What they borrowed would void the proof.
        return p_values

    def _written(self, figures: Floats) -> pa.Array:
        return p_value_column(figures, self.output.digits)

    def _choice(self, figures: Floats, notes: Notes) -> tuple[Bools, dict[str, Any]]:
        chosen = selected(figures, self.alpha)
        why_none = None if chosen.any() else self._why_none(figures)
        if why_none and len(figures):
            needs = "" if has_chances(self.artifact) else " It needs --score adaptive."
            why_none += f" --top N picks the N likeliest rows, with no guarantee.{needs}"
        terms = {"alpha": float(self.alpha), "top": None, "expected_true": None}
        return chosen, terms | {"why_none": why_none}

    def _why_none(self, p_values: Floats) -> str:
        held_out, rows = counted(self._held_out, "held-out row"), len(p_values)
        if not rows:
            return _NO_ROWS
        if self._held_out < (fewest := Budget(self.alpha).fewest_blocks()):
            return (
                f"The artifact's {held_out} are too few for this alpha, which needs at least "
                f"{fewest:,}. Calibrate on more rows."
            )
        if surest := int(np.sum(p_values == 1 / (self._held_out + 1))):
            needed = math.ceil(rows / (self.alpha * (self._held_out + 1)))
            return (
                f"The model is surer of only {counted(surest, 'row')} than of every held-out row "
                f"whose claim was false. With {held_out}, this alpha needs {needed:,} such rows. "
                "More held-out rows would lower that number."
            )
        return (
            "No row is sure enough: the claim was false for too many held-out rows of which the "
            "model was as sure."
        )


def _false_share(is_false: Ints) -> dict[str, Any]:
    judged = len(is_false)
    return {"judged_rows": judged, "false_share": np.count_nonzero(is_false) / max(judged, 1)}


def _append(file: IO[bytes], rows: pa.Table) -> None:
    """Each table is a stream of its own, so that an empty one comes back too."""
    with pa.ipc.new_stream(file, rows.schema) as writer:
        writer.write_table(rows)


def _read_back(file: IO[bytes]) -> Iterator[pa.Table]:
    end = file.tell()
    file.seek(0)
    while file.tell() < end:
        yield pa.ipc.open_stream(file).read_all()


def _with_column(rows: pa.Table, name: str, column: pa.Array) -> pa.Table:
    return rows.set_column(rows.column_names.index(name), name, column)
