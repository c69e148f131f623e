"""Sets of classes or labels, as a scikit-learn classifier."""

import unicodedata
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from sklearn.base import ClassifierMixin
from sklearn.exceptions import DataConversionWarning

from cvcrc_cli.basics.arrays import Bools, Floats
from cvcrc_cli.basics.errors import DataError, quoted
from cvcrc_cli.basics.options import Number
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.tasks.choices import ChoiceTask
from cvcrc_cli.calibration.tasks.classes import Classes
from cvcrc_cli.interface.api.arrays import Columns
from cvcrc_cli.interface.api.estimator import RiskControlEstimator
from cvcrc_cli.tables.cells.spelling import MISSING_TEXT


class RiskControlClassifier(ClassifierMixin, RiskControlEstimator):  # type: ignore[misc]
    """Sets that miss the true class of at most a share `alpha` of new rows, on average.

    If `y` is a matrix of 0 and 1, its columns are labels, and the sets miss at most that share of
    a row's true labels. The parameters are those of `RiskControlRegressor`, but for these.

    Parameters
    ----------
    estimator : estimator, str or None
        One with `predict_proba`, or the name of a built-in model such as "logistic".
    conformity_score : {"probability", "cumulative"} or None
        The first, which None means, gives the smallest sets. The second gives larger ones where
        the model is unsure.
    segment : str, list of str or None
        Columns of X, or for a guarantee for each class the name of `y`: "y" if it has none.
    weights : dict or None
        What it costs to miss each class or label.

    Attributes
    ----------
    classes_ : array
        The order of the columns of `predict_proba` and `predict_set`. Labels are numbered.
    artifact_ : Artifact
        What `save` writes for the command line. Its `report` has the guarantee and the figures.
    estimators_ : list
        The fitted copies of your own estimator.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from cvcrc_cli import RiskControlClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = RiskControlClassifier("logistic", alpha=0.1, folds=15).fit(X, y)
    >>> members = model.predict_set([[5.0, 3.4, 1.5, 0.2], [7.2, 3.2, 6.2, 2.2]])
    >>> [model.classes_[row].tolist() for row in members]
    [[0], [2]]
    """

    __module__ = "cvcrc_cli"  # So that a pickle names no private module.
    _tasks = ("classes", "labels")

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: Number = 0.1,
        method: str = "cv",
        folds: int | str = "auto",
        bound: str | None = "auto",
        validation_share: Number = 0.5,
        confidence: Number | None = None,
        prefit: bool = False,
        model_params: Mapping[str, Any] | None = None,
        conformity_score: str | None = None,
        segment: str | Sequence[str] | None = None,
        loss: str | None = None,
        loss_min: Number = 0,
        loss_max: Number = 1,
        weights: Mapping[Any, Number] | None = None,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def predict(self, X: Any) -> np.ndarray:
        """The likeliest class, or for labels 1 where one is likelier than not."""
        probabilities = self.predict_proba(X)
        if isinstance(self._choices, Classes):
            return np.asarray(self.classes_[probabilities.argmax(axis=1)])
        return (probabilities > 0.5).astype(int)

    def predict_proba(self, X: Any) -> Floats:
        """The mean of the folds' probabilities, rows by classes. They carry no guarantee."""
        frame = self._predicted(X, probabilities=True)
        return frame[self._choices.probability_names].to_numpy(dtype=float, copy=True)

    def predict_set(self, X: Any, alpha: Number | None = None, never_empty: bool = False) -> Bools:
        """Whether each class is in each row's set, rows by classes.

        Another `alpha` needs no new fit. A set can be empty, unless `never_empty` puts the
        likeliest class in it.
        """
        frame, written = self._sets(X, alpha, never_empty), self._choices.written
        sets = pa.array(frame[self._choices.set_columns[0]], pa.list_(written.type))
        members = np.zeros((len(frame), len(written)), dtype=bool)
        classes = pc.index_in(pc.list_flatten(sets), written)
        members[pc.list_parent_indices(sets).to_numpy(), classes.to_numpy()] = True
        return members

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    @property
    def _choices(self) -> ChoiceTask:
        assert isinstance(self.artifact_.task, ChoiceTask)
        return self.artifact_.task

    def _task(self, targets: Columns) -> str:
        if targets.table.num_columns > 1:
            return "labels"
        if not (targets.flat or targets.named):
            text = "A column-vector y was passed when a 1d array was expected. Pass y.ravel()."
            warnings.warn(text, DataConversionWarning, stacklevel=3)
        for label in targets.table[0].unique().drop_null().to_pylist():
            _require_class(label)
        return "classes"

    def _adopt(self, artifact: Artifact, features: list[str] | int, y: Columns | None) -> None:
        super()._adopt(artifact, features, y)
        task = self._choices
        if not isinstance(task, Classes):
            self.classes_ = np.arange(len(task.targets))
        elif y is None:
            self.classes_ = np.array(task.labels)
        elif y.intervals:
            self.classes_ = np.array([y.intervals[name] for name in task.outputs], dtype=object)
        else:
            kind = y.table[0].type
            as_given = task.written.cast(kind.value_type if pa.types.is_dictionary(kind) else kind)
            self.classes_ = as_given.to_numpy(zero_copy_only=False, writable=True)


def _require_class(label: Any) -> None:
    """No class may vanish, or merge with another, when `y` is read as a table's column."""
    if isinstance(label, float) and label % 1:
        raise DataError(
            f"Unknown label type: y is continuous, with values such as {label:g}.",
            "Use RiskControlRegressor, or pass the classes as text.",
        )
    if isinstance(label, str) and label in MISSING_TEXT:
        raise DataError(
            f"y has the class {quoted(label)}, which in a table means that a value is missing.",
            "Rename it, or write None where the class is unknown.",
        )
    if isinstance(label, str) and label != (tidy := unicodedata.normalize("NFC", label.strip())):
        raise DataError(
            f"y has the class {label!a}, which a table would hold as {tidy!a}.", "Rename it so."
        )
