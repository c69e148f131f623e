"""A calibration's result, in memory."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints, rows_by_value
from cvcrc_cli.basics.errors import counted, listed, quoted
from cvcrc_cli.basics.options import Number, exact
from cvcrc_cli.basics.predictions import RawPredictions
from cvcrc_cli.basics.schema import Column, Features
from cvcrc_cli.conformal.cv_plus import ScorePool
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.losses.base import Loss
from cvcrc_cli.conformal.methods.base import Method
from cvcrc_cli.conformal.tasks.base import Task
from cvcrc_cli.conformal.threshold import LossWeights
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.tables.cells.keys import BETWEEN_PARTS, Keys
from cvcrc_cli.tables.table import Conventions
from cvcrc_cli.timeseries.tracking.state.panel import Panel
from cvcrc_cli.timeseries.tracking.state.tracker import Tracker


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
    """Set for a tracked artifact."""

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
        return loss.is_binary(task) and not self.group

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
class HeldOutScores:
    """One row for each held-out row, in canonical order."""

    scores: Floats
    """For each side, a column for each entry."""
    shares: Ints
    totals: Ints
    folds: Ints
    segments: Ints
    unit_sizes: Ints | None = None
    """The rows in each row's group, where there are groups."""
    truth: Floats | None = None
    centres: Floats | None = None
    scales: Floats | None = None
    offsets: Floats | None = None
    lower_scales: Floats | None = None
    """The truth and the prediction are kept for a loss that the scores do not decide."""

    @property
    def scores_by_side(self) -> list[Floats]:
        return np.hsplit(self.scores, self.scores.shape[1] // self.shares.shape[1])


@dataclass(frozen=True)
class Rule:
    """How raw predictions become sets: by a threshold for each segment, or else by CV+."""

    alpha: Fraction
    method: Method
    thresholds: tuple[float, ...] | None
    held_out: HeldOutScores
    floor: HeldOutScores | None = None
    """Beside a trunk: the held-out rows and some of its own, under which no threshold falls."""

    def limit(self, max_risk: Number | None) -> Fraction:
        """The risk above which a check fails."""
        return self.alpha if max_risk is None else exact(max_risk, "--max-risk")

    def sets(self, task: Task[Any], predicted: RawPredictions, segments: Ints) -> Any:
        """`segments` is a column for rows' segments, or a row for classes as segments."""
        if self.thresholds is not None:
            return task.sets_at(predicted, self.thresholds, segments)
        sides = zip(task.sides, self._pools, strict=True)
        return task.between([side.cv_plus_sets(predicted, p, segments) for side, p in sides])

    @cached_property
    def _pools(self) -> list[list[ScorePool]]:
        """By side and by segment."""
        held, sides = self.held_out, self.held_out.scores_by_side

        def pool(scores: Floats, rows: Ints) -> ScorePool:
            weights = LossWeights(held.shares[rows], held.totals[rows])
            return ScorePool.of(scores[rows], weights, held.folds[rows], self.alpha / len(sides))

        return [[pool(side, rows) for _, rows in rows_by_value(held.segments)] for side in sides]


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


@dataclass(frozen=True)
class Baseline:
    """The held-out rows' mean set size and error, beside those that no features would give."""

    size: float
    error: float
    featureless_size: float
    featureless_error: float


@dataclass(frozen=True)
class Artifact:
    """All that `predict` and `evaluate` need. Of its fields, only `report` is public.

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
    """For people and their scripts. No code reads it."""
    tracker: Tracker | None = None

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
    def panel(self) -> Panel | None:
        return self.tracker.panel if self.tracker else None

    def terms(self, keys: str) -> dict[str, Any]:
        """What is guaranteed, and of what, under these keys of the reports."""
        task, loss, method, inputs = self.task, self.loss, self.rule.method, self.inputs
        each = f" in each segment of {quoted(inputs.segment)}" if inputs.segment else ""
        each += " at each step" if self.panel and self.panel.steps > 1 else ""
        noun = "group" if inputs.group else task.row_noun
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
            "guarantee": method.guarantee(self.budget, noun, each, loss.meaning(task)),
            "time": inputs.time and inputs.time.name,
            "segment": inputs.segment,
        }
        return {key: terms[key] for key in keys.split()}

    def predict_raw(self, features: Features, row_segments: Ints | None = None) -> RawPredictions:
        if self.tracker is None:
            return self.models.predict(features)
        segments = np.zeros(len(features), dtype=int) if row_segments is None else row_segments
        return self.tracker.corrected(*self.tracker.uncorrected(self.models, features), segments)

    def sets(self, predicted: RawPredictions, row_segments: Ints) -> Any:
        return self.rule.sets(
            self.task, predicted, self.inputs.segment_grid(self.task, row_segments)
        )
