"""A user's own estimators. They are code, so an artifact that holds them must be trusted."""

import pickle
import platform
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.captured_output import printing_aside
from cvcrc_cli.basics.errors import ArtifactError, DataError, counted
from cvcrc_cli.basics.schema import Features
from cvcrc_cli.basics.usercode import UserCode, describe, search_current_folder
from cvcrc_cli.models.fitted.base import Model
from cvcrc_cli.models.fitted.frames import FrameRecipe

NOT_PREDICTED = -1


class _NotRebuilt(Exception):
    """The estimators need the caller's own X, and these rows did not come as one."""


@dataclass(frozen=True)
class Pickled(Model, UserCode):
    """One estimator for all outputs, or one for each target or label."""

    payload: Ints
    recipe: FrameRecipe
    probabilities: bool
    joint: bool
    outputs: int | None
    """How many columns one estimator must give. None is from format 1, which did not say."""
    class_columns: tuple[int, ...]
    """For each class, its column of `predict_proba`."""
    libraries: dict[str, str]
    """The versions of the packages that the pickle names, and of Python."""

    @cached_property
    def estimators(self) -> list[Any]:
        search_current_folder()
        try:
            return list(pickle.loads(self.payload.tobytes()))
        except Exception as error:
            raise self._outdated(error) or ArtifactError(
                f"The estimator in this artifact cannot be loaded. {describe(error)}",
                "Install the modules and versions that it was made with, or calibrate again.",
            ) from error

    def __getstate__(self) -> dict[str, Any]:
        """Without the loaded estimators, which a worker would otherwise send back twice."""
        return {name: value for name, value in vars(self).items() if name != "estimators"}

    def predict(self, features: Features) -> Floats:
        estimators = self.estimators
        try:
            with printing_aside():
                return self.apply(estimators, features)
        except _NotRebuilt:
            raise DataError(
                "Your estimator was fitted in Python, on an X that cannot be rebuilt from these "
                "rows.",
                "Predict in Python, with the kind of X that it was fitted on.",
            ) from None
        except Exception as error:
            raise self._outdated(error) or DataError(
                f"Your estimator failed to predict. {describe(error)}",
                "Run with --debug to see where.",
            ) from error

    def apply(self, estimators: list[Any], features: Features) -> Floats:
        """The same, but their exceptions pass.

        They get the caller's own X if there is one. It is rebuilt only where they fail on that, as
        some do on a gap or a new category.
        """
        original, faithful = features.original, self.recipe.faithful
        if original and original.form == self.recipe.form:
            with suppress(Exception) if faithful else nullcontext():
                outputs = self._on(estimators, original.cut, len(features))
                if np.isfinite(outputs).all() or not faithful:
                    return outputs
        if not faithful:
            raise _NotRebuilt
        return self._on(estimators, partial(self.recipe.matrix, features), len(features))

    def _on(self, estimators: list[Any], make: Callable[[], Any], rows: int) -> Floats:
        return np.hstack([self._outputs(estimator, make(), rows) for estimator in estimators])

    def _outputs(self, estimator: Any, X: Any, rows: int) -> Floats:
        method = "predict_proba" if self.probabilities else "predict"
        given = getattr(estimator, method)(X)
        if self.probabilities and isinstance(given, list) and np.ndim(given[0]) == 2:
            given = np.column_stack([label[:, -1] for label in given])  # A matrix for each label.
        matrix = np.asarray(given, dtype=float).reshape(rows, -1)
        if self.class_columns:
            return np.column_stack([matrix, np.zeros(rows)])[:, self.class_columns]
        if self.probabilities and not (self.joint and self.outputs):
            order = np.argsort(getattr(estimator, "classes_", np.arange(matrix.shape[1])))
            matrix = matrix[:, order if self.joint else order[1:]]
        if self.outputs and matrix.shape[1] != self.outputs:
            raise ValueError(
                f"{method} returned {counted(matrix.shape[1], 'column')}, "
                f"for {counted(self.outputs, 'target')}."
            )
        return matrix

    def _outdated(self, error: Exception) -> ArtifactError | None:
        changes = [
            f"{name} {then} (here: {now})"
            for name, then in self.libraries.items()
            if (now := installed_version(name)) != then
        ]
        if not changes:
            return None
        return ArtifactError(
            f"The estimator in this artifact was made with {', '.join(changes)}, "
            f"and fails. {describe(error)}",
            "Install those versions, or calibrate again.",
        )


def installed_version(package: str) -> str:
    if package == "python":
        return platform.python_version()
    with suppress(PackageNotFoundError):
        return version(package)
    return "not installed"
