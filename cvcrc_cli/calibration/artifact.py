"""A calibration's result, in memory."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Ints
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.basics.schema import Column, Features, Kind
from cvcrc_cli.calibration.chunk import Chunk, Predicted
from cvcrc_cli.calibration.donors import Donors
from cvcrc_cli.calibration.tasks.base import Task
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses import Loss
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.conformal.rule import Rule
from cvcrc_cli.conformal.totals import Errors
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.tables.cells.keys import BETWEEN_PARTS, Keys
from cvcrc_cli.tables.table import Conventions, Table

_SELDOM = 0.05
"""Where a larger share of rows had a kind of cell, the models and the threshold allow for it."""
_NEAR = 0.05
"""A value within this share of a range from its end counts as inside. Any sample has some."""


@dataclass(frozen=True)
class Marker:
    """With `--like`, the further columns that tell a model which rows are new. Later rows are."""

    name: str
    copied: tuple[int, ...]
    """These features come a second time, empty in the old rows. A penalised model then gives the
    new rows slopes of their own, as far as their labels call for it."""

    def added_to(self, features: Features, is_new: Bools | bool) -> Features:
        marks = np.broadcast_to(is_new, len(features))
        copies = np.where(marks[:, None], features.values[:, list(self.copied)], np.nan)
        added = [Column(f"{self.name} {place}", Kind.NUMBER) for place in self.copied]
        return Features(
            np.column_stack([features.values, copies, marks]),
            (*features.columns, *added, Column(self.name, Kind.BOOLEAN)),
        )


@dataclass(frozen=True)
class Inputs:
    """The columns that later tables need, and how to read them."""

    features: tuple[Column, ...]
    given: bool
    """The features are another model's predictions."""
    ids: tuple[str, ...]
    group: str | None
    segmentation: Keys
    conventions: Conventions
    time: Column | None
    """The column that puts the rows in order, if `--time` names one."""
    replicates: bool
    """Rows whose features are all equal form one group, which no column names."""
    marker: Marker | None = None

    @property
    def has_groups(self) -> bool:
        return bool(self.group) or self.replicates

    @property
    def segment(self) -> str | None:
        """The column, or the columns as one name."""
        return BETWEEN_PARTS.join(self.segmentation.columns) or None

    @property
    def segments(self) -> tuple[str, ...]:
        return self.segmentation.names

    @property
    def unseen_segment(self) -> int:
        """The index of any segment that calibration never saw. Its sets are the whole range."""
        return self.segmentation.count

    def segments_by_class(self, task: Task[Any]) -> bool:
        return self.segment in task.targets

    def unit_loss_is_binary(self, task: Task[Any], loss: Loss) -> bool:
        """A group's loss is a mean over its rows, and so can be a fraction."""
        return loss.is_binary(task) and not self.has_groups

    def row_segments(self, task: Task[Any]) -> Keys:
        """The segments that are read from a new row. Those by class cannot be."""
        return Keys() if self.segments_by_class(task) else self.segmentation

    def segment_grid(self, task: Task[Any], row_segments: Ints) -> Ints:
        """Which segment's threshold each row and output gets."""
        if self.segments_by_class(task):
            return np.arange(len(self.segments))[None]
        return row_segments[:, None]

    def needed(self, task: Task[Any]) -> list[str]:
        """The columns without which there is no set."""
        features = task.source_columns or [column.name for column in self.features]
        features = features or [column.name for column in filter(None, [self.time])]
        return list(dict.fromkeys([*features, *self.row_segments(task).columns]))


@dataclass(frozen=True)
class CutPoints:
    """The values that one feature is compared with."""

    values: tuple[float, ...]
    """Its quantiles, or its commonest levels."""
    spikes: tuple[float, ...] = ()
    """The lowest quantile, and those that many rows tie at. A fall from one crosses no other."""


@dataclass(frozen=True)
class BinCounts:
    """How many of some rows said yes to each question."""

    rows: int
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Extent:
    """What calibration saw of one feature. Only numbers have a range."""

    gaps: float
    """The share of rows that lacked it."""
    lone: float = 0.0
    """The share of rows whose category no other unit had. As many new ones will be unseen."""
    median: float = 0.0
    below: float = math.inf
    """How far the values reached below the median."""
    above: float = math.inf
    """How far they reached above it."""
    tail: float = 0.0
    """With m times as many rows, they would reach about m to this power times as far."""
    paired: float = 0.0
    """The share of rows whose category just two units had. It tells how uncertain `lone` is."""
    lowest: float = -math.inf
    highest: float = math.inf
    """The ends of a number or a date that varied. Formats up to 4 have none."""

    @property
    def is_seldom_empty(self) -> bool:
        return self.gaps <= _SELDOM

    @property
    def is_seldom_unseen(self) -> bool:
        return self.lone <= _SELDOM

    def limits(self, reaches: float) -> tuple[float, float]:
        """The values that lie so many times as far from the median as calibration's reached."""
        return self.median - reaches * self.below, self.median + reaches * self.above

    @np.errstate(all="ignore")
    def reaches(self, values: Floats) -> Floats:
        """The reverse: how many times as far each value lies."""
        reach = np.where(values < self.median, self.below, self.above)
        return np.asarray(np.abs(values - self.median) / reach)


@dataclass(frozen=True)
class DriftSummary:
    """How the calibration rows answered a few yes/no questions about each feature."""

    cut_points: tuple[CutPoints, ...]
    of_rows: BinCounts
    rows_per_unit: float
    """Rows of one group are not independent evidence, so their counts are divided by this."""
    of_groups: BinCounts | None
    """Of one random row of each group, for a later table that names its groups too."""
    date_ranges: dict[str, tuple[float, ...]]
    """The first and the last date of each feature that holds dates."""
    extents: tuple[Extent, ...]


@dataclass(frozen=True)
class Baseline:
    """The held-out rows' mean set size and error, beside those that no features would give."""

    size: float
    error: float
    featureless_size: float
    featureless_error: float
    follows_the_truth: bool
    """Numbers rank clearly as their predictions do, so the features tell, whatever the sizes."""


@dataclass(frozen=True)
class Artifact:
    """All that `predict` and `evaluate` need. Of its fields and methods, only `report` is public.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/concrete.csv", cv.Settings(model="ridge"))
    >>> artifact.report["alpha"]
    0.1
    """

    inputs: Inputs
    task: Task[Any]
    loss: Loss
    models: FoldModels
    rule: Rule
    drift: DriftSummary
    model_name: str
    rows: int
    baseline: Baseline | None
    report: dict[str, Any]
    """For people and their scripts. No set depends on it."""
    donors: Donors | None = field(default=None, kw_only=True)
    """With these, a row that lacks a feature gets a wider set. Formats up to 3 have none."""
    errors: Errors | None = field(default=None, kw_only=True)
    """A total's interval comes from these. Formats up to 4 have none."""
    options: dict[str, tuple[str, ...]] | None = field(default=None, kw_only=True)
    """By flag, the values that calibration was given, for advice. Formats up to 4 lack them."""

    exchangeable: ClassVar[bool] = True
    """The guarantee needs new rows to be like calibration's, so drift is cause for a warning."""

    def __repr__(self) -> str:
        terms = self.terms("task alpha method model guarantee")
        tracked = f", tracked by {quoted(self.inputs.time.name)}" if self.inputs.time else ""
        return (
            f"<Artifact: {terms['task']} for {listed(self.task.targets, 3)} from "
            f"{counted(len(self.inputs.features), 'feature')}{tracked}\n"
            f" alpha {terms['alpha']:.4g}, method {terms['method']}, model {terms['model']}, "
            f"{counted(self.rows, self.task.row_noun)}\n {terms['guarantee']}>"
        )

    @property
    def budget(self) -> Budget:
        return self.loss.budget(self.rule.alpha, self.task)

    @property
    def unit_noun(self) -> str:
        return "group" if self.inputs.has_groups else self.task.row_noun

    @property
    def scope(self) -> str:
        """The words that say where the guarantee holds on its own, such as in each segment."""
        return f" in each segment of {quoted(self.inputs.segment)}" if self.inputs.segment else ""

    @property
    def conditions(self) -> list[str]:
        """What the guarantee needs beyond the rows that it names."""
        replicates = [
            "A group is the rows that have the same features, and a new one must be drawn as these "
            "were. If common features recur, new ones tend to be one-offs, and may be missed more."
        ] * self.inputs.replicates
        return [*replicates, *self.rule.method.conditions(self.unit_noun)]

    def terms(self, keys: str) -> dict[str, Any]:
        """What is guaranteed, and of what, under these keys of the reports."""
        task, loss, method, inputs = self.task, self.loss, self.rule.method, self.inputs
        terms = {
            "task": str(task.target_type),
            "targets": list(task.targets),
            "row_noun": task.row_noun,
            "score": task.score,
            **task.description(),
            "loss": loss.name,
            "loss_range": [float(loss.least), float(loss.most)],
            "weights": loss.named_weights(task),
            "model": self.model_name,
            "method": method.name,
            "bound": method.bound,
            "confidence": float(method.confidence) if method.confidence else None,
            "alpha": float(self.rule.alpha),
            "risk_bound": float(method.risk_bound(self.budget)),
            "guarantee": method.guarantee(
                self.budget, self.unit_noun, self.scope, loss.meaning(task)
            ),
            "time": inputs.time and inputs.time.name,
            "segment": inputs.segment,
        }
        return {key: terms[key] for key in keys.split()}

    def ranges_beyond(self, values: Floats) -> Floats:
        """Rows by features: how far each cell lies past calibration's range, in lengths of it.

        It is negative below the range, and 0 inside or near it. A tracker follows trends itself.
        """
        ends = np.reshape([(each.lowest, each.highest) for each in self.drift.extents], (-1, 2))
        lowest, highest = ends.T
        spans, beyond = highest - lowest, np.zeros(values.shape)
        if self.exchangeable and self.donors:
            outside = (values < lowest - _NEAR * spans) | (values > highest + _NEAR * spans)
            rows, places = np.divmod(np.flatnonzero(outside), max(len(spans), 1))  # The quick way.
            cells = values[rows, places]
            beyond[rows, places] = (cells - np.clip(cells, *ends[places].T)) / spans[places]
        return beyond

    def without_ranges(self) -> Self:
        """The artifact as one that widens no row for lying past the range."""
        extents = tuple(replace(e, lowest=-math.inf, highest=math.inf) for e in self.drift.extents)
        return replace(self, drift=replace(self.drift, extents=extents))

    def rule_at(self, alpha: Number | None) -> Rule:
        """The rule for another alpha, which takes no training. None is calibration's own."""
        if alpha is None or exact(alpha, "--alpha") == self.rule.alpha:
            return self.rule
        return self.rule.at(alpha, self.task, self.loss)

    def at_alpha(self, alpha: Number | None) -> Self:
        """The artifact with that rule. Its baseline's sizes are for its own alpha only."""
        rule = self.rule_at(alpha)
        return self if rule is self.rule else replace(self, rule=rule, baseline=None)

    def predict(self, chunk: Chunk) -> Predicted:
        """The models' predictions for a chunk's usable rows."""
        if not len(chunk.features):  # Many estimators refuse an empty table.
            nothing = np.zeros((self.models.count, 0, len(self.task.outputs)))
            raw = RawPredictions(nothing, np.ones((1, 1, 1)), None, None, self.models.distributions)
            return Predicted(chunk, raw, chunk.segments)
        chunk.require_finite(raw := self.predict_raw(chunk.features, chunk.segments))
        return Predicted(chunk, raw, chunk.segments)

    def predict_raw(self, features: Features, segments: Ints) -> RawPredictions:
        marker = self.inputs.marker
        return self.models.predict(marker.added_to(features, True) if marker else features)

    # What follows says how a table is read. A kind of artifact whose rows need more overrides it.

    @property
    def expected_columns(self) -> tuple[str, ...]:
        """The names by which a later table's header is known."""
        return tuple(self.inputs.needed(self.task))

    @property
    def key_columns(self) -> tuple[str, ...]:
        """The columns that every later table needs, besides the ids and the features."""
        return ()

    def naming_columns(self, table: Table) -> list[str]:
        """The columns of this table that say what each row is for. They are read and copied."""
        return []

    def require_new_rows(self) -> None:
        """Refuse a table of new rows, if this kind of artifact makes its own."""

    def placed(self, chunk: Chunk) -> Chunk:
        """The chunk with whatever else `predict` needs from its cells, read in the file's order."""
        return chunk
