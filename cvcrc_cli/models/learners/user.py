"""A user's own scikit-learn-style estimator, or a factory for one."""

import copy
import sys
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.basics.usercode import describe, import_named
from cvcrc_cli.errors import DataError, OptionError, quoted
from cvcrc_cli.models.frozen.pickled import FrameRecipe, Pickled
from cvcrc_cli.models.frozen.preprocessing import Preprocessor
from cvcrc_cli.models.learners.base import Fit, Learner, Outcome, TrainingSet
from cvcrc_cli.schema import Features, Kind


class UserEstimator(Learner):
    """The estimator gets the columns as they are. If it cannot cope, they are prepared for it."""

    defaults = None
    threaded = False

    def __init__(self, name: str, params: Mapping[str, Any], seed: int) -> None:
        super().__init__(name, params, seed)
        with redirect_stdout(sys.stderr):
            self._new_estimator()

    def learn(self, training: TrainingSet) -> Fit:
        failures: list[Exception] = []
        for recipe in _frame_recipes(training.features):
            try:
                with redirect_stdout(sys.stderr), one_thread_each():
                    model = self._fit_with(training, recipe)
            except Exception as error:
                failures.append(error)
                continue
            # Filling gaps only when predicting needs no second fit if training had none.
            complete = not np.isnan(training.features.values).any()
            fallbacks = (
                [_filling(training.features)] if complete and not recipe.preprocessor else []
            )
            for candidate in [model, *(replace(model, recipe=other) for other in fallbacks)]:
                with suppress(DataError):
                    if np.isfinite(candidate.predict(_awkward_rows(training.features))).all():
                        return Fit(replace(candidate))  # A copy, without the unpickled estimators.
        reason = describe(failures[0]) if failures else "It gives no finite predictions."
        needed = "predict" if training.outcome.numeric else "predict_proba"
        raise OptionError(
            f"--model {quoted(self.name)} could not be fitted. {reason}",
            f"It needs fit(DataFrame, y) and {needed}(DataFrame). Run with --debug to see more.",
        ) from (failures[0] if failures else None)

    def _fit_with(self, training: TrainingSet, recipe: FrameRecipe) -> Pickled:
        import cloudpickle

        joint, numeric = training.outcome is Outcome.CLASSES, training.outcome.numeric
        estimators = []
        for target in [training.targets.argmax(axis=1)] if joint else training.targets.T:
            estimators.append(self._new_estimator())
            frame = recipe.frame(training.features)
            estimators[-1].fit(frame, target.astype(float if numeric else int))
        payload = np.frombuffer(cloudpickle.dumps(estimators), dtype=np.uint8)
        return Pickled(payload, recipe, probabilities=not numeric, joint=joint)

    def _new_estimator(self) -> Any:
        named = import_named(self.name)
        try:
            if hasattr(named, "fit") and not isinstance(named, type):
                estimator = _unfitted_copy(named)
                if self.params:
                    estimator.set_params(**self.params)
            else:
                estimator = named(**self.params)
            estimator.fit  # noqa: B018 (the attribute must exist)
            settings = estimator.get_params() if hasattr(estimator, "get_params") else {}
            unseeded = [k for k, v in settings.items() if k.endswith("random_state") and v is None]
            if unseeded:
                estimator.set_params(**dict.fromkeys(unseeded, self.seed))
        except Exception as error:
            raise OptionError(
                f"--model {quoted(self.name)} gives no estimator. {describe(error)}",
                "Name an estimator, its class or a function that returns one, and check --param.",
            ) from error
        return estimator


def _unfitted_copy(estimator: Any) -> Any:
    from sklearn.base import clone

    return clone(estimator) if hasattr(estimator, "get_params") else copy.deepcopy(estimator)


def _frame_recipes(features: Features) -> Iterator[FrameRecipe]:
    """From the least preparation to the most."""
    yield FrameRecipe()
    if np.isnan(features.values).any():
        yield _filling(features)
    if any(column.kind in (Kind.CATEGORY, Kind.TIME) for column in features.columns):
        yield FrameRecipe(preprocessor=Preprocessor.fit(features))


def _filling(features: Features) -> FrameRecipe:
    """Each column's median, or a category's commonest level."""
    fills, levels = [], []
    for column, values in zip(features.columns, features.values.T, strict=True):
        present = values[~np.isnan(values)]
        codes = present.astype(np.int64) if column.kind is Kind.CATEGORY else np.arange(0)
        levels.append(np.unique(codes))
        if len(codes):
            fills.append(float(np.bincount(codes).argmax()))
        elif len(present):
            fills.append(float(np.median(present)))
        else:
            fills.append(np.nan if column.kind is Kind.CATEGORY else 0.0)
    return FrameRecipe(np.array(fills), tuple(levels))


def _awkward_rows(features: Features) -> Features:
    """What new data may bring: a training row, one with every cell missing, and unseen levels."""
    values = np.repeat(features.values[:1], 3, axis=0)
    values[1] = np.nan
    columns = list(features.columns)
    for index, column in enumerate(columns):
        if column.kind is Kind.CATEGORY:
            values[2, index] = len(column.levels)
            columns[index] = replace(column, levels=(*column.levels, "(unseen)"))
    return Features(values, tuple(columns))
