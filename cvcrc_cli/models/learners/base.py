"""What every learner has in common. A learner sees one training set and nothing else."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.basics.errors import OptionError, listed, quoted
from cvcrc_cli.basics.schema import Column, Features, TargetType
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.stages import WithConstants
from cvcrc_cli.models.learners.smoothing.columns import Columns

SCALE_ROWS = 3_000
"""This many out-of-sample residuals are plenty to fit a scale on."""
_REFITS_BY_ROWS = ((200, 200), (2_000, 100), (20_000, 45))
"""Up to this many rows, about this many folds, where each is fitted and stored on its own."""
REFITS_OF_A_LARGE_TABLE = 30
FOLDS_OF_BAGS = 100
"""More folds would use a little more of alpha, and widen the union by about as much."""
_INNER_FOLDS = 3
"""A learner that has no out-of-sample predictions gets them by this many further fits."""


@dataclass(frozen=True)
class Copies:
    """Which rows belong to identical units. A unit is a row, or a whole group."""

    contents: Ints
    """The same for all rows of identical units."""
    rows_before: Ints
    """How many rows the earlier copies of a row's unit have."""


@dataclass(frozen=True)
class TrainingSet:
    """Rows in the order of their seeds, so the first few are a random sample."""

    features: Features
    targets: Floats
    """Numbers, or a column of 0 and 1 for each class or label."""
    row_seeds: Hashes
    """Seeds whatever is drawn at random about a row. A group's rows share one."""
    groups: Ints
    """Rows with one number here are neighbours, and give each other away."""
    target_type: TargetType
    copies: Copies | None = None
    """Only the whole table has these."""
    classes: tuple[object, ...] = ()
    """For classes, what each column of the targets stands for."""
    times: Floats | None = None
    """Where the rows have an order in time."""

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Ints | Bools | slice) -> "TrainingSet":
        features, targets = self.features.take(rows), self.targets[rows]
        taken = features, targets, self.row_seeds[rows], self.groups[rows]
        times = None if self.times is None else self.times[rows]
        return TrainingSet(*taken, self.target_type, None, self.classes, times)

    def rows_outside(self, held_out: Bools) -> Ints:
        """The rows that train the model of a fold.

        Copies have seeds of their own, which would tell a model that a copy is held out. So
        whichever copies the fold holds, the ones that train are always the earliest.
        """
        if self.copies is None:
            return np.flatnonzero(~held_out)
        contents = self.copies.contents
        remaining = np.bincount(contents[~held_out], minlength=len(contents))
        return np.flatnonzero(self.copies.rows_before < remaining[contents])


@dataclass(frozen=True)
class Fit:
    model: Model
    out_of_sample: Floats | None = None
    """Out-of-sample predictions for the first training rows, from learners that get them free."""
    notes: tuple[str, ...] = ()
    successor: "Learner | None" = None
    """The learner for the table's other fits, which need not work out again what this one did."""
    offsets: Model | None = None
    """For given intervals: their lower ends and then their upper ends, less the predictions."""
    columns: Columns | None = None
    """The training rows' encoding, from a learner that has made what their scale needs too."""


@dataclass(frozen=True)
class TableShape:
    """All that a choice of folds may know of a table. One that saw losses would void the proof."""

    rows: int
    units: int
    """The rows, or the groups where there are groups."""
    features: tuple[Column, ...]
    outputs: int
    target_type: TargetType


class Learner(ABC):
    target_types: ClassVar[frozenset[TargetType]] = frozenset(TargetType)
    defaults: ClassVar[Mapping[str, Any] | None] = {}
    """The settings that `--param` may change. None leaves the checking to an estimator."""
    threaded: ClassVar[bool] = True
    """Fitting spends its time outside Python, so threads serve and no process need start."""
    predicts_together: ClassVar[bool] = False
    """The models from `fit_all_folds` share their work, so all cost little more than one."""
    has_a_successor: ClassVar[bool] = False
    """Its first fit names a successor, and so is made before the others start."""
    refits_whole: ClassVar[bool] = False
    """It is stable and its refits are cheap, so it gains nothing from bags."""
    substitutes: ClassVar[Mapping[TargetType, str]] = {}
    """For a kind of target that it cannot predict, the learner that is used in its place."""

    def __init__(self, name: str, params: Mapping[str, Any], seed: int) -> None:
        self.name, self.seed = name, seed
        self.params = {**(self.defaults or {}), **params}
        if self.defaults is not None:
            for key, value in params.items():
                self._check_param(key, value, self.defaults)

    @classmethod
    def designs(cls, table: TableShape) -> tuple[str, ...]:
        """The names of the fold designs that suit this learner on such a table, the best first."""
        return ("refits",) if cls.refits_whole else ("few-refits", "bags", "refits")

    @classmethod
    def affordable_folds(cls, table: TableShape) -> int:
        """About as many folds as time and the artifact's size allow."""
        if not cls.refits_whole:
            return FOLDS_OF_BAGS
        fitting = (folds for most, folds in _REFITS_BY_ROWS if table.rows <= most)
        return next(fitting, REFITS_OF_A_LARGE_TABLE)

    @abstractmethod
    def learn(self, training: TrainingSet) -> Fit:
        """Every class and label that gets here has rows with it and rows without."""

    def learn_from_any_columns(self, training: TrainingSet) -> Fit:
        """The same, for a learner whose `learn` needs texts and rare levels turned into numbers."""
        return self.learn(training)

    def fit(self, training: TrainingSet) -> Fit:
        if training.target_type.numeric:
            return self.learn_from_any_columns(training)
        shares = training.targets.mean(axis=0)
        varying = np.flatnonzero((shares > 0) & (shares < 1))
        if len(varying) == len(shares):
            return self.learn_from_any_columns(training)
        if not len(varying):
            return Fit(WithConstants(None, varying, shares))
        classes = tuple(training.classes[index] for index in varying if training.classes)
        training = replace(training, targets=training.targets[:, varying], classes=classes)
        fit = self.learn_from_any_columns(training)
        out_of_sample = None
        if fit.out_of_sample is not None:
            out_of_sample = np.tile(shares, (len(fit.out_of_sample), 1))
            out_of_sample[:, varying] = fit.out_of_sample
        model = WithConstants(fit.model, varying, shares)
        return replace(fit, model=model, out_of_sample=out_of_sample)

    def cross_predict(self, training: TrainingSet) -> Floats:
        """Out-of-sample predictions for the first training rows, by fitting without them."""
        rows = len(training)
        if rows < 2:
            return np.zeros_like(training.targets)
        # A large table has enough residuals in its first part, which saves two fits.
        edges = [rows * part // _INNER_FOLDS for part in range(_INNER_FOLDS + 1)]
        edges = [0, min(edges[1], SCALE_ROWS)] if rows > SCALE_ROWS else sorted(set(edges))
        learner, predictions = self.lighter(), []
        for start, end in pairwise(edges):
            model = learner.fit(training.take(np.r_[:start, end:rows])).model
            predictions.append(model.predict(training.features.take(slice(start, end))))
        return np.vstack(predictions)

    def can_settle_on(self, data: TrainingSet, rows: Ints) -> bool:
        """Whether a fit on these rows names the successor that a fit on any others would."""
        return True

    def check_classes(self, classes: Sequence[object]) -> None:  # noqa: B027 (most have no such settings)
        """Refuse settings that name a class which is not among these."""

    def lighter(self) -> "Learner":
        """A quicker version, for residuals that need only show where the errors are large."""
        return self

    def has_shortcut(self, data: TrainingSet, folds: Ints) -> bool:
        """Whether `fit_all_folds` beats fitting these folds one by one."""
        return False

    def fit_all_folds(
        self, data: TrainingSet, folds: Ints, out_of_sample: bool, threads: int
    ) -> Iterable[Fit]:
        """What `fit` gives without each fold, but for rounding."""
        raise NotImplementedError

    def _check_param(self, key: str, value: Any, defaults: Mapping[str, Any]) -> None:
        if key not in defaults:
            raise OptionError(
                f"--model {self.name} has no setting {quoted(key)}.",
                f"It takes {listed(defaults)}." if defaults else "It takes no --param.",
            )
        usual = defaults[key]
        if isinstance(usual, bool):
            fits, wanted = isinstance(value, bool), "true or false"
        else:
            kinds = (int,) if isinstance(usual, int) else (int, float)
            fits = type(value) in kinds and 0 < value < 1e12
            wanted = "a positive whole number" if isinstance(usual, int) else "a positive number"
        if not fits:
            raise OptionError(f"--param {key} must be {wanted}, and got {quoted(value)}.")


def places_of_classes(classes: Iterable[object], known: Sequence[object]) -> Ints:
    """Each class's index among the known ones, however either is spelled, or else their number."""
    from cvcrc_cli.tables.cells.words import match_words  # It needs Arrow, which numbers do not.

    return match_words(list(map(str, classes)), list(map(str, known)), loosely=True)


def soft_weights(errors: Floats, sharpness: float, axis: int = 0) -> Floats:
    """Weights that fall as a power of the error. A hard choice would differ from fold to fold."""
    logs = np.log(np.clip(errors, 1e-300, 1e300))
    weights = np.exp(-sharpness * (logs - logs.min(axis=axis, keepdims=True)))
    return np.asarray(weights / weights.sum(axis=axis, keepdims=True))
