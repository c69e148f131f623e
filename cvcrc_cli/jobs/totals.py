"""The job behind `cvcrc total`."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats, rows_by_value
from cvcrc_cli.basics.errors import OptionError, counted, listed, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import (
    Compute,
    OutputOptions,
    ReadOptions,
    TotalOptions,
    exact,
    several,
)
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import Request, open_for
from cvcrc_cli.calibration.prediction.estimates import limits_of, means_and_spreads_of
from cvcrc_cli.calibration.prediction.figures import input_figures, natural_order
from cvcrc_cli.calibration.prediction.issuing import Issued
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.prediction.output_rows import asked_suffixes
from cvcrc_cli.calibration.prediction.predictor import Predictor, groups_in
from cvcrc_cli.calibration.prediction.tally import Tally
from cvcrc_cli.conformal.intervals import rounded
from cvcrc_cli.conformal.totals import Errors, Sums
from cvcrc_cli.jobs.refusals import own_alpha, require_errors, require_only
from cvcrc_cli.tables.cells.words import Categorical, read_words
from cvcrc_cli.tables.output.writing import table_writer
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

_MEAN, _WEIGHT, _SQUARE, _TRUTH = range(4)
"""What is summed for each target."""
_FEW, _FEWEST_TO_TELL = 5, 50
"""With fewer units than the second, as many as the first carry half of any variance by chance."""


def total(
    artifact: Artifact,
    data: Data,
    options: TotalOptions = TotalOptions(),
    *,
    output: OutputOptions = OutputOptions(),
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> "pd.DataFrame":
    """The expected sum of the targets, with an interval that is an estimate and no guarantee.

    The frame's `attrs["report"]` holds the figures. `output` may give `digits`.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/medical.csv", cv.Settings(model="ridge"))
    >>> list(cv.total(artifact, "sample_data/medical_test.csv", cv.TotalOptions(by="sex")))
    ['sex', 'rows', 'cost_mean', 'cost_lower', 'cost_upper', 'cost']
    """
    rows, report = Totalling(artifact, options, output).run(data, read, compute.jobs, Notes())
    frame: pd.DataFrame = rows.to_pandas()
    frame.attrs["report"] = report
    return frame


@dataclass
class _Running:
    """The sums so far. They grow with the parts and the groups, and not with the rows."""

    parts: dict[str, Means] = field(default_factory=lambda: defaultdict(Means))
    largest: list[Floats] = field(default_factory=list)
    """The few largest squared weights, each of which has one for each target."""

    def add(self, other: "_Running") -> None:
        for name, part in other.parts.items():
            self.parts[name].add(part)
        self.largest = list(np.sort(self.largest + other.largest, axis=0)[-_FEW:])


class Totalling:
    """The totals under one artifact, which can be taken of any number of tables."""

    def __init__(self, artifact: Artifact, options: TotalOptions, output: OutputOptions) -> None:
        self.errors: Errors = require_errors(artifact)
        require_only(output, "alpha digits format verbatim", "total() writes only sums")
        if several(options.alpha) and several(output.alpha):
            raise OptionError("Both the options and the output have an alpha.", "Drop one.")
        options = replace(options, alpha=several(options.alpha) or output.alpha)
        self.artifact, self.by, self.output = artifact, options.by, output
        self.suffixes = asked_suffixes(replace(output, alpha=options.alpha))
        alphas = [exact(alpha, "--alpha") for alpha in several(options.alpha)]
        self.alphas = np.array(alphas or [own_alpha(artifact, "totals to miss")], dtype=float)

    def to_file(
        self, data: Data, path: Path | None, read: ReadOptions, jobs: int | None
    ) -> dict[str, Any]:
        """Write the totals, to standard output if there is no path. Returns the report."""
        notes = Notes()
        with table_writer(path, self.output, notes) as write:
            rows, report = self.run(data, read, jobs, notes)
            write(rows)
        return report | notes.as_report()

    def run(
        self, data: Data, read: ReadOptions, jobs: int | None, notes: Notes
    ) -> tuple[pa.Table, dict[str, Any]]:
        """Read the table once. Returns a row for each total, and the report."""
        artifact, tally, running = self.artifact, Tally(), _Running()
        inputs, targets = artifact.inputs, artifact.task.targets
        with open_for(artifact, data, read, notes) as table:
            by = None if self.by is None else table.names.one(self.by, "--by")
            is_grouped = self._names_its_groups(table)
            request = Request(
                truth=not table.names.missing(targets),
                by=by,
                copied=list(filter(None, [inputs.group] * is_grouped)),
                groups=is_grouped,
            )
            predictor = Predictor(artifact, request, partial(self._summed, by, is_grouped))
            for sums in predictor.run(table, jobs, tally):
                running.add(sums)
            is_learned = by in map(table.names.find, inputs.needed(artifact.task))
        names = [""] if by is None else sorted(running.parts, key=natural_order)
        parts = [running.parts[name] for name in names]
        columns = {"rows": pa.array([part.rows for part in parts], pa.int64())}
        for place in range(len(targets)):
            columns |= self._columns(place, parts, is_grouped, is_learned, request.truth, notes)
        if by is not None:
            columns = {by + "_input" * (by in columns): pa.array(names, pa.string()), **columns}
        if by is not None and not is_learned:
            notes.assume(
                f"The model does not know {quoted(by)}. The rows of one value may share a bias, "
                "which their interval does not allow for."
            )
        self._warn_of_dominant_rows(running, notes)
        rows = pa.table(columns)
        tally.unusual.any_widened = False  # No set is written.
        about_rows = input_figures(artifact, tally, notes, "the totals may be far off")
        return rows, {
            **artifact.terms("task targets"),
            **about_rows,
            "alpha": float(self.alphas[0]),
            "held_out_rows": len(self.errors.spreads),
            "by_column": by,
            "totals": rows.to_pylist(),
            **notes.as_report(),
        }

    def _names_its_groups(self, table: Table) -> bool:
        inputs = self.artifact.inputs
        if inputs.group and not table.names.find(inputs.group):
            table.notes.assume(
                f"{table.label} lacks {quoted(inputs.group)}, so its rows are taken to come in "
                "groups as large as calibration's."
            )
            return False
        return inputs.has_groups

    def _summed(self, by: str | None, is_grouped: bool, issued: Issued) -> _Running:
        """The sums of one chunk."""
        chunk = issued.predicted.chunk
        means, spreads = means_and_spreads_of(self.artifact.task, issued)
        weights = self.errors.weights(spreads)
        measures = np.hstack([means, weights, weights**2, chunk.rows.truth])
        groups = groups_in(self.artifact, chunk) if is_grouped else None
        values = Categorical([""], np.zeros(len(means), dtype=int))
        values = values if by is None else read_words(chunk.rows.batch, by, markers=())
        sums = _Running(largest=list(np.sort(weights**2, axis=0)[-_FEW:]))
        for code, rows in rows_by_value(values.codes):
            theirs = groups and Categorical(groups.distinct, groups.codes[rows])
            sums.parts[values.distinct[code] if code >= 0 else ""].add(
                Means.of(measures[rows], theirs)
            )
        return sums

    def _sums(self, part: Means, target: int) -> Floats:
        """A part's sums above their counts, each as groups by measures."""
        shape = (-1, 2, _TRUTH + 1, len(self.artifact.task.targets))
        return np.reshape(list(part.totals.values()), shape)[..., target].swapaxes(0, 1)

    def _columns(
        self,
        target: int,
        parts: list[Means],
        is_grouped: bool,
        is_learned: bool,
        has_truth: bool,
        notes: Notes,
    ) -> dict[str, pa.Array]:
        """One target's columns, with a row for each part."""
        name, resamples = self.artifact.task.targets[target], self.errors.resampled(target)
        rows = np.array([part.rows for part in parts])
        found = np.zeros((1 + 2 * len(self.alphas), len(parts)))
        truths, every = np.zeros(len(parts)), rows.sum()
        for place, part in enumerate(parts):
            by_group, counts = self._sums(part, target)
            mean, weight, square, truth = by_group.sum(axis=0)
            of_groups = np.sum(by_group[:, _WEIGHT] ** 2) if is_grouped else None
            # The model learned about a feature's value from just the old rows that had it.
            sums = Sums(mean, weight, square, of_groups, part.rows / every if is_learned else 1.0)
            found[:, place] = np.hstack(resamples.total(sums, self.alphas))
            truths[place] = truth if counts[:, _TRUTH].sum() == part.rows else np.nan
        lowest, highest = (limit[target] if every else 0 for limit in limits_of(self.artifact))
        found = np.clip(found, rows * lowest, rows * highest)
        digits, (lowers, uppers) = self.output.digits, np.split(found[1:], 2)
        of_ends = 0 if self.artifact.task.description()["whole"] else digits
        columns = {f"{name}_mean": _column(found[0], digits, 0)}
        for suffix, lower, upper in zip(self.suffixes, lowers, uppers, strict=True):
            columns[f"{name}_lower{suffix}"] = _column(lower, of_ends, -1)
            columns[f"{name}_upper{suffix}"] = _column(upper, of_ends, 1)
        if has_truth:
            # Fourteen digits hide the rounding of a long sum, as in 0.30000000000000004.
            truths = np.array([float(f"{truth:.14g}") for truth in truths])
            columns[name + "_input" * (name == "rows")] = _column(truths, digits, 0)
        if has_truth and np.isnan(truths).any():
            notes.assume("A true sum is left empty where any of its rows lacks the true value.")
        return columns

    def _warn_of_dominant_rows(self, running: _Running, notes: Notes) -> None:
        """Resampling cannot stand for a tail of which it has seen only a few rows."""
        names, noun = self.artifact.task.targets, self.artifact.unit_noun
        rows, old, new = sum(part.rows for part in running.parts.values()), [], []
        for place, name in enumerate(names):
            squares = np.sort(self.errors.resampled(place).unit_errors ** 2)
            if len(squares) >= _FEWEST_TO_TELL and 2 * squares[-_FEW:].sum() > squares.sum():
                old.append(name)
            every = sum(self._sums(p, place)[0, :, _SQUARE].sum() for p in running.parts.values())
            if rows >= _FEWEST_TO_TELL and 2 * sum(own[place] for own in running.largest) > every:
                new.append(name)
        if (units := len(self.errors.unit_starts)) < _FEWEST_TO_TELL:
            notes.warn(
                f"The interval rests on just {counted(units, f'held-out {noun}')}, so it may be "
                f"too narrow. Calibrate on more {noun}s."
            )
        if old:
            notes.warn(
                f"Just {_FEW} of calibration's {noun}s carry most of the variance of "
                f"{listed(old)}. Such a tail may hold far larger values, so the interval may be "
                f"too narrow. Calibrate on more {noun}s."
            )
        if new:
            notes.warn(
                f"Just {_FEW} of these rows carry most of the variance of {listed(new)}, so the "
                "total depends on the model being right about them. `cvcrc predict` gives them "
                "the widest intervals."
            )


def _column(values: Floats, digits: int | None, side: int) -> pa.Array:
    """`side` is the direction of rounding. NaN becomes an empty cell."""
    return pa.array(values if digits is None else rounded(values, digits, side), from_pandas=True)
