"""The job behind `cvcrc select`."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import OptionError, counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import (
    Compute,
    OutputOptions,
    ReadOptions,
    SelectOptions,
    exact,
    several,
)
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.combinations import given_flags
from cvcrc_cli.calibration.prediction.chunks import Request, open_for
from cvcrc_cli.calibration.prediction.claims import claim_for
from cvcrc_cli.calibration.prediction.figures import figures
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.output_rows import OutputRows, copied_columns
from cvcrc_cli.calibration.prediction.p_values import p_value_column
from cvcrc_cli.calibration.prediction.predictor import Predictor
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.p_values import claim_p_values, selected
from cvcrc_cli.jobs.prediction import check_output_options, collected
from cvcrc_cli.jobs.refusals import require_one_model
from cvcrc_cli.tables.output.writing import Write, holds_types, table_writer
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_P_VALUE, _SELECTED = "p_value", "selected"
_OF_PREDICT = ("rows", "row_noun", "unusual_rows", "unseen", "dates_outside", "drift")
"""These keys of the report are as `predict` has them."""
_BYTES_IN_MEMORY = 2**24
"""Beyond this, the rows that wait for the last p-value go to a temporary file."""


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

    The frame's `attrs["report"]` holds the figures. `output` says which columns to keep.

    >>> import cvcrc_cli as cv
    >>> settings = cv.Settings(method=cv.MethodOptions(method="split"), model="ridge")
    >>> artifact = cv.calibrate("sample_data/concrete.csv", settings)
    >>> list(cv.select(artifact, "sample_data/concrete_test.csv", cv.SelectOptions(above=30)))
    ['strength_pred', 'p_value', 'selected']
    """
    return Selection(artifact, options, output).to_frame(data, read, compute.jobs)


class Selection:
    """One claim under one artifact, which can be put to any number of tables."""

    def __init__(self, artifact: Artifact, options: SelectOptions, output: OutputOptions) -> None:
        require_one_model(artifact)
        _require_no_sets(output)
        check_output_options(artifact, output)
        self.claim, self.alpha = claim_for(artifact.task, options), _alpha(artifact, options)
        # No set is written, so none needs widening.
        self.artifact, self.output = replace(artifact, donors=None), output
        held = artifact.rule.held_out
        assert held.truth is not None
        is_false = ~self.claim.holds(held.truth[:, 0], held.predicted)
        self._of_false_claims = np.sort(self.claim.confidences(held.predicted)[is_false])
        self._held_out = len(held.truth)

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
        """Read the table once, and write every row when the last p-value is known."""
        artifact, tally = self.artifact, Tally()
        copied = copied_columns(artifact, table, self.output)
        request = Request(not table.names.missing(artifact.task.targets), copied=copied)
        output_rows = OutputRows(artifact, copied, self.output, typed, [""])
        predictor = Predictor(artifact, request, lambda issued: self._rows(output_rows, issued))
        p_values, verdicts = [], []
        with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as file:
            for rows in predictor.run(table, jobs, tally):
                p_values.append(rows[_P_VALUE].to_numpy())
                verdicts.append(rows[_SELECTED].to_numpy())
                _append(file, rows)
            every = np.concatenate(p_values)
            chosen, start = selected(every, self.alpha), 0
            for rows in _read_back(file):
                theirs = slice(start, start := start + len(rows))
                rows = _with_column(
                    rows, _P_VALUE, p_value_column(every[theirs], self.output.digits)
                )
                write(_with_column(rows, _SELECTED, pa.array(chosen[theirs])))
        about_rows = figures(artifact, tally, table.notes, interval=False)
        return {
            **artifact.terms("task targets method"),
            **{key: about_rows[key] for key in _OF_PREDICT},
            **self._figures(every, chosen, np.concatenate(verdicts)),
        }

    def _rows(self, output_rows: OutputRows, issued: Issued) -> pa.Table:
        """Until the selection is known, its column holds 1 for a false claim and NaN if unknown."""
        chunk, raw = issued.predicted.chunk, issued.predicted.raw
        columns = output_rows.set_columns(issued)
        results = {n: c for n, c in columns.items() if self.artifact.task.same_for_any_alpha(n)}
        confidences, truth = self.claim.lowest_confidences(raw), chunk.rows.truth[:, 0]
        p_values = claim_p_values(confidences, self._of_false_claims, self._held_out)
        verdicts = np.where(np.isnan(truth), np.nan, ~self.claim.holds(truth, raw))
        results |= {_P_VALUE: pa.array(p_values), _SELECTED: pa.array(verdicts.astype(np.float32))}
        return output_rows.beside_the_input(chunk, results)

    def _figures(self, p_values: Floats, chosen: Bools, is_false: Floats) -> dict[str, Any]:
        """The share of false claims is 0 where none was picked, and None where none is known."""
        judged = is_false[chosen & ~np.isnan(is_false)]
        is_known = len(judged) or not (chosen.any() or np.isnan(is_false).all())
        return {
            "claim": self.claim.text,
            "alpha": float(self.alpha),
            "held_out_rows": self._held_out,
            "selected_rows": int(chosen.sum()),
            "judged_rows": len(judged),
            "false_share": np.count_nonzero(judged) / max(len(judged), 1) if is_known else None,
            "why_none": None if chosen.any() else self._why_none(p_values),
        }

    def _why_none(self, p_values: Floats) -> str:
        held_out, rows = counted(self._held_out, "held-out row"), len(p_values)
        if not rows:
            return "The table has no rows."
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


def _alpha(artifact: Artifact, options: SelectOptions) -> Fraction:
    if options.alpha is not None:
        return exact(options.alpha, "--alpha")
    if not artifact.loss.counts_misses:
        raise OptionError(
            f"This artifact's alpha is a mean of the loss {quoted(artifact.loss.name)}, and not a "
            "share of rows.",
            "Give the share of false claims to stay under, as in --alpha 0.1.",
        )
    return artifact.rule.alpha


def _require_no_sets(output: OutputOptions) -> None:
    """Only a caller in Python can give these."""
    of_sets = {
        "pieces": output.pieces,
        "never_empty": output.never_empty,
        "p_values": output.p_values,
        "alpha": several(output.alpha),
        **{flag.removeprefix("--"): True for flag in output.estimates},
    }
    if given := given_flags(of_sets):
        raise OptionError(f"select() writes no sets, so its output takes no {given}.")
