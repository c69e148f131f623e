"""What the two estimators share. Arrays of numbers go to the core, and all else is read first."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, ClassVar, Self

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from cvcrc_cli.basics.errors import DataError, OptionError, described, listed, quoted, reworded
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
from cvcrc_cli.basics.usercode import holds_user_code, names_code
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.interface.api.arrays import (
    SKETCH,
    Columns,
    beside,
    features_of,
    original_of,
    width_of,
)
from cvcrc_cli.interface.api.functions import require_artifact
from cvcrc_cli.interface.api.numbers import are_plain, from_numbers
from cvcrc_cli.jobs.calibration import calibrate
from cvcrc_cli.jobs.prediction import predict
from cvcrc_cli.models.fitted.pickled import Pickled
from cvcrc_cli.models.fitted.stages import WithConstants
from cvcrc_cli.tables.sources.columnar import Translated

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


class InvalidOptionError(OptionError, ValueError):
    """scikit-learn and its users expect a ValueError."""


class InvalidDataError(DataError, ValueError):
    """The same, for the rows."""


class RiskControlEstimator(BaseEstimator):  # type: ignore[misc]
    _tasks: ClassVar[tuple[str, ...]]
    # With metadata routing, the groups always come here. Weights come if the estimator asks.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True, "sample_weight": False}

    def fit(self, X: Any, y: Any, groups: Any = None, **params: Any) -> Self:
        """Train the folds' models and find the threshold. Rows that lack their `y` are dropped.

        With `groups`, one label for each row, the guarantee is for a new group. `params` go to the
        estimator's own `fit`, and one with an entry for each row is cut as the rows are. The
        guarantee stays unweighted, and an `eval_set` must hold none of these rows.
        """
        with as_scikit_learn_raises():
            if y is None:
                raise DataError(
                    f"{type(self).__name__} requires y to be passed, but the target y is None."
                )
            model = self._options(ModelOptions)
            own_model, compute = names_code(model.name), self._compute()
            params = self._routed({n: v for n, v in params.items() if v is not None}, groups)
            _require_usable(params, model, X)
            features = None if are_plain(X, y, groups) else features_of(X, own_model)
            rows, width = features.table.shape if features else X.shape
            names = features.table.column_names if features else [f"x{i}" for i in range(width)]
            targets = beside(rows, y, "y", names)
            parts = [targets.table]
            if groups is not None:
                parts.append(beside(rows, groups, "groups", names + parts[0].column_names).table)
            # The estimator may pick columns by position, so none of its own is left out.
            settings = self._settings(self._task(targets), names if own_model else [], *parts)
            artifact = None if features else from_numbers(X, y, groups, params, settings, compute)
            if artifact is None:
                features = features or features_of(X, own_model)
                table, original = (
                    _joined([features.table, *parts]),
                    original_of(X, features, params),
                )
                artifact = calibrate(Translated(table, original), settings, compute=compute)
        named = features and features.named
        self._adopt(artifact, names if named else width_of(X, width), targets)
        _warn(artifact.report["warnings"], stacklevel=3)
        return self

    @property
    def estimators_(self) -> list[Any]:
        """The fitted copies of your estimator: one for each fold, or for each bag if they share.

        One that takes a single target has a copy for each target, in turn.
        """
        if not (copies := _fitted_copies(self.artifact_)):
            raise AttributeError(
                "estimators_ is for your own estimator, and this model is built in."
            )
        return copies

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

    def get_metadata_routing(self) -> MetadataRouter:
        """What `fit` is given goes on to the estimator's own, as in scikit-learn's wrappers."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "get_metadata_routing"):
            return router
        with suppress(NotImplementedError):  # A few of scikit-learn's own cannot route yet.
            to_fit = MethodMapping().add(caller="fit", callee="fit")
            router.add(estimator=self.estimator, method_mapping=to_fit)
        return router

    def _routed(self, params: dict[str, Any], groups: Any) -> dict[str, Any]:
        """Under the names that the estimator asked for. What it did not ask for passes as it is."""
        if get_config()["enable_metadata_routing"] and not self.prefit:
            given = params if groups is None else params | {"groups": groups}
            with suppress(UnsetMetadataPassedError, TypeError, KeyError):
                routed = process_routing(self, "fit", **given)["estimator"]["fit"]
                return dict(routed) if routed.keys() - {"groups"} or not params else params
        return params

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

    def _settings(
        self, task: str, features: list[str], targets: pa.Table, groups: pa.Table | None = None
    ) -> Settings:
        columns: dict[str, Any] = {"features": features, "targets": targets.column_names}
        if groups is not None:
            (columns["group"],) = groups.column_names
        return Settings(
            task=task,
            columns=self._options(ColumnOptions, **columns),
            method=self._options(MethodOptions, **self._drawn_seed()),
            model=self._options(ModelOptions),
            loss=self._options(LossOptions),
            intervals=self._options(IntervalOptions),
        )

    def _options(self, kind: Any, **more: Any) -> Any:
        """The options of this class that the parameters set."""
        given = {field: getattr(self, name, None) for field, name in _PARAMETERS[kind].items()}
        return kind(**{f: v for f, v in given.items() if v is not None} | more)

    def _drawn_seed(self) -> dict[str, int]:
        state = np.random if self.random_state is None else self.random_state
        return {"seed": int(state.randint(2**31))} if hasattr(state, "randint") else {}

    def _compute(self) -> Compute:
        counts = isinstance(self.n_jobs, int | None) and self.n_jobs != 0
        return Compute(jobs=joblib.effective_n_jobs(self.n_jobs) if counts else self.n_jobs)

    def _predicted(self, X: Any, **options: Any) -> pd.DataFrame:
        """The job's table, for its point predictions. Its warnings concern only the sets."""
        check_is_fitted(self)
        with as_scikit_learn_raises():
            return self._run(X, OutputOptions(**options))

    def _sets(self, X: Any, alpha: Number | None, never_empty: bool = False) -> pd.DataFrame:
        check_is_fitted(self)
        with as_scikit_learn_raises():
            if pd.api.types.is_list_like(alpha):
                raise OptionError(
                    f"alpha must be one number, and got {described(alpha)}.", "Call once for each."
                )
            options = OutputOptions(alpha=() if alpha is None else alpha, never_empty=never_empty)
            frame = self._run(X, options)
        _warn(frame.attrs["report"]["warnings"], stacklevel=4)
        return frame

    def _run(self, X: Any, options: OutputOptions) -> pd.DataFrame:
        """Columns are found by name where both tables have names, and otherwise by position."""
        artifact, names = self.artifact_, getattr(self, "feature_names_in_", None)
        sketched = [column.name for column in artifact.inputs.features] == SKETCH
        features = features_of(X, holds_user_code(artifact.models), sketched)
        table, original = features.table, original_of(X, features, {})
        if (names is None or not features.named) and table.column_names != SKETCH:
            count = self.n_features_in_ if names is None else len(names)
            if count not in (width := width_of(X, table.num_columns), table.num_columns):
                raise DataError(
                    f"X has {width} features, but {type(self).__name__} is expecting "
                    f"{count} features as input."
                )
            unnamed = [f"x{place}" for place in range(table.num_columns)]
            if not features.flat:
                table = table.rename_columns(unnamed if names is None else list(names))
        if features.flat:  # Its one column may have another name than it had in `fit`.
            table = table.rename_columns([artifact.inputs.features[0].name])
        without_ids = replace(artifact, inputs=replace(artifact.inputs, ids=()))
        return predict(without_ids, Translated(table, original), options, compute=self._compute())


def _require_usable(params: Mapping[str, Any], model: ModelOptions, X: Any) -> None:
    """Refuse parameters of `fit` that would be ignored, or would show a model its held-out rows."""
    if params and model.prefit:
        raise OptionError(
            f"--prefit trains nothing, so fit takes no {listed(params)}.",
            "Pass that to your estimator's own fit.",
        )
    if params and not names_code(model.name):
        raise OptionError(
            f"The built-in model {quoted(model.name)} takes no {listed(params)}.",
            "Pass an estimator whose fit does, such as scikit-learn's Ridge() or "
            "RandomForestClassifier().",
        )

    def holds_X(value: Any) -> bool:
        return value is X or (isinstance(value, list | tuple) and any(map(holds_X, value[:8])))

    for name in [name for name, value in params.items() if holds_X(value)]:
        raise OptionError(
            f"{quoted(name)} holds X itself, so every model would see the rows that test it.",
            "Set some rows aside for it, and leave them out of X.",
        )


def _fitted_copies(artifact: Artifact) -> list[Any]:
    models = [
        own.model if isinstance(own, WithConstants) else own for own in artifact.models.models
    ]
    return [copy for own in models if isinstance(own, Pickled) for copy in own.estimators]


@contextmanager
def as_scikit_learn_raises() -> Iterator[None]:
    with reworded(_in_parameters):
        try:
            yield
        except (OptionError, DataError) as error:
            kind = InvalidOptionError if isinstance(error, OptionError) else InvalidDataError
            raise kind(*error.args).with_traceback(error.__traceback__) from error.__cause__


def _in_parameters(text: str) -> str:
    """The message with the estimator's names, and where to give an option that it lacks."""
    text = _NAMES(text)
    if "OutputOptions" in text:
        return f"{text} (That is for cvcrc_cli.predict(), which takes artifact_.)"
    if "Options(" in text or "Options." in text or "Settings(" in text:
        return f"{text} (That is for cvcrc_cli.calibrate(), whose result from_artifact() takes.)"
    return text


def _warn(texts: list[str], stacklevel: int) -> None:
    for text in texts:
        warnings.warn(_in_parameters(text), stacklevel=stacklevel)


def _joined(parts: list[pa.Table]) -> pa.Table:
    names = [name for part in parts for name in part.column_names]
    return pa.table([column for part in parts for column in part.columns], names=names)
