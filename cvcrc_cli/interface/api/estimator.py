"""What the two estimators share. They only translate: `calibrate` and `predict` do the work."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from cvcrc_cli.basics.errors import DataError, OptionError, described, reworded
from cvcrc_cli.basics.options import (
    ColumnOptions,
    Compute,
    IntervalOptions,
    LossOptions,
    MethodOptions,
    ModelOptions,
    Number,
    OutputOptions,
    Settings,
)
from cvcrc_cli.basics.python_names import PythonNames
from cvcrc_cli.basics.usercode import names_code
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.interface.api.arrays import Columns, beside, features_of
from cvcrc_cli.interface.api.functions import require_artifact
from cvcrc_cli.jobs.calibration import calibrate
from cvcrc_cli.jobs.prediction import predict

_PARAMETERS = {
    ModelOptions: {
        "name": "estimator",
        "params": "model_params",
        "score": "conformity_score",
        "prefit": "prefit",
    },
    MethodOptions: {
        **{n: n for n in ("alpha", "method", "folds", "bound", "validation_share", "confidence")},
        "seed": "random_state",
    },
    LossOptions: {
        "name": "loss",
        "minimum": "loss_min",
        "maximum": "loss_max",
        "weights": "weights",
    },
    IntervalOptions: {name: name for name in ("range", "whole", "side")},
    ColumnOptions: {"segment": "segment"},
    Compute: {"jobs": "n_jobs"},
}
"""For each field of the options, the estimators' parameter."""
_NAMES = PythonNames(
    arguments={
        f"{kind.__name__}.{field}": parameter
        for kind, parameters in _PARAMETERS.items()
        for field, parameter in parameters.items()
    }
    | {"ColumnOptions.group": "groups"}
)
_IN_REPORTS = {
    **{name: name for name in ("alpha", "method", "confidence", "loss", "whole", "side")},
    "model": "estimator",
    "score": "conformity_score",
    "seed": "random_state",
}
UNSET_BOUND = "".join(["pa", "per"])
"""The default of `bound`, which is told from the same word, given, by being this very object.
scikit-learn allows no subclass of text as a default."""


class InvalidOptionError(OptionError, ValueError):
    """scikit-learn and its users expect a ValueError."""


class InvalidDataError(DataError, ValueError):
    """The same, for the rows."""


class RiskControlEstimator(BaseEstimator):  # type: ignore[misc]
    _tasks: ClassVar[tuple[str, ...]]

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """Train the folds' models and find the threshold. Rows that lack their `y` are dropped.

        With `groups`, one label for each row, the guarantee is for a new group.
        """
        with as_scikit_learn_raises():
            if y is None:
                raise DataError(
                    f"{type(self).__name__} requires y to be passed, but the target y is None."
                )
            features = features_of(X)
            table, names = features.table, features.table.column_names
            targets = beside(table, y, "y", names)
            task, parts = self._task(targets), [table, targets.table]
            columns: dict[str, Any] = {"targets": targets.table.column_names}
            if groups is not None:
                parts.append(beside(table, groups, "groups", [*names, *columns["targets"]]).table)
                (columns["group"],) = parts[-1].column_names
            model = self._options(ModelOptions)
            if not isinstance(model.name, str) or names_code(model.name):
                columns["features"] = names  # It may pick them by position, so none is left out.
            settings = Settings(
                task=task,
                columns=self._options(ColumnOptions, **columns),
                method=self._options(MethodOptions, **self._drawn_seed()),
                model=model,
                loss=self._options(LossOptions),
                intervals=self._options(IntervalOptions),
            )
            artifact = calibrate(_joined(parts), settings, compute=self._compute())
        self._adopt(artifact, names if features.named else len(names), targets)
        _warn(artifact.report["warnings"], stacklevel=3)
        return self

    @classmethod
    def from_artifact(cls, artifact: Artifact) -> Self:
        """A fitted estimator that gives this artifact's sets.

        An array's columns must be those of `feature_names_in_`. Another `fit` starts afresh.
        """
        with as_scikit_learn_raises():
            require_artifact(artifact, "The argument of from_artifact()")
            if (task := str(artifact.task.target_type)) not in cls._tasks:
                raise OptionError(
                    f"This artifact is for {task}, which {cls.__name__} does not give.",
                    "Use RiskControlRegressor for intervals, RiskControlClassifier for classes "
                    "and labels, and cvcrc_cli.predict() for any artifact.",
                )
        estimator, report = cls(), artifact.report
        known = {name: report.get(key) for key, name in _IN_REPORTS.items()}
        estimator.set_params(**{n: v for n, v in known.items() if hasattr(estimator, n)})
        needed = artifact.inputs.needed(artifact.task)
        in_file_order = [name for name in report["required_columns"] if name in needed]
        estimator._adopt(artifact, in_file_order, None)
        return estimator

    def __getstate__(self) -> dict[str, Any]:
        """A pickle would lose which object the default bound is, so it holds None for that."""
        state = super().__getstate__()
        return {name: None if value is UNSET_BOUND else value for name, value in state.items()}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.allow_nan = inputs.string = inputs.sparse = True
        return tags

    def _keep(self, arguments: dict[str, Any]) -> None:
        """scikit-learn wants each of `__init__`'s arguments stored untouched, under its name."""
        self.__dict__.update({name: value for name, value in arguments.items() if name != "self"})

    def _task(self, targets: Columns) -> str:
        return self._tasks[0]

    def _adopt(self, artifact: Artifact, features: list[str] | int, y: Columns | None) -> None:
        """`features` are their names, or their number if they had none."""
        self.artifact_ = artifact
        self.n_features_in_ = features if isinstance(features, int) else len(features)
        self.__dict__.pop("feature_names_in_", None)
        if not isinstance(features, int):
            self.feature_names_in_ = np.array(features, dtype=object)

    def _options(self, kind: Any, **more: Any) -> Any:
        """The options of this class that the parameters set."""
        given = {field: getattr(self, name, None) for field, name in _PARAMETERS[kind].items()}
        return kind(
            **{f: v for f, v in given.items() if v is not None and v is not UNSET_BOUND} | more
        )

    def _drawn_seed(self) -> dict[str, int]:
        state = np.random if self.random_state is None else self.random_state
        return {"seed": int(state.randint(2**31))} if hasattr(state, "randint") else {}

    def _compute(self) -> Compute:
        counts = isinstance(self.n_jobs, int | None) and self.n_jobs != 0
        return Compute(jobs=joblib.effective_n_jobs(self.n_jobs) if counts else self.n_jobs)

    def _predicted(self, X: Any, probabilities: bool = False) -> pd.DataFrame:
        """The job's table, for its point predictions. Its warnings concern only the sets."""
        check_is_fitted(self)
        with as_scikit_learn_raises():
            return self._run(X, OutputOptions(probabilities=probabilities))

    def _sets(self, X: Any, alpha: Number | None) -> pd.DataFrame:
        check_is_fitted(self)
        with as_scikit_learn_raises():
            if pd.api.types.is_list_like(alpha):
                raise OptionError(
                    f"alpha must be one number, and got {described(alpha)}.", "Call once for each."
                )
            frame = self._run(X, OutputOptions(alpha=() if alpha is None else alpha))
        _warn(frame.attrs["report"]["warnings"], stacklevel=4)
        return frame

    def _run(self, X: Any, options: OutputOptions) -> pd.DataFrame:
        """Columns are found by name where both tables have names, and otherwise by position."""
        features, names = features_of(X), getattr(self, "feature_names_in_", None)
        table, count = features.table, self.n_features_in_
        if names is None or not features.named:
            if table.num_columns != count:
                raise DataError(
                    f"X has {table.num_columns} features, but {type(self).__name__} is expecting "
                    f"{count} features as input."
                )
            unnamed = [f"x{place}" for place in range(count)]
            table = table.rename_columns(unnamed if names is None else list(names))
        without_ids = replace(self.artifact_, inputs=replace(self.artifact_.inputs, ids=()))
        return predict(without_ids, table, options, compute=self._compute())


@contextmanager
def as_scikit_learn_raises() -> Iterator[None]:
    with reworded(_in_parameters):
        try:
            yield
        except (OptionError, DataError) as error:
            kind = InvalidOptionError if isinstance(error, OptionError) else InvalidDataError
            raise kind(*error.args).with_traceback(error.__traceback__) from error.__cause__


def _in_parameters(text: str) -> str:
    text = _NAMES(text)
    beyond = "Options(" in text or "Options." in text or "Settings(" in text
    return (
        text + " (That is for cvcrc_cli.calibrate(), whose result from_artifact() takes.)" * beyond
    )


def _warn(texts: list[str], stacklevel: int) -> None:
    for text in texts:
        warnings.warn(_in_parameters(text), stacklevel=stacklevel)


def _joined(parts: list[pa.Table]) -> pa.Table:
    names = [name for part in parts for name in part.column_names]
    return pa.table([column for part in parts for column in part.columns], names=names)
