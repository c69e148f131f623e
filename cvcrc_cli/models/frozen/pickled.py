"""A user's own estimators. They are code, so an artifact that holds them must be trusted."""

import pickle
import sys
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats, Ints
from cvcrc_cli.basics.usercode import UserCode, describe, search_current_folder
from cvcrc_cli.errors import ArtifactError, DataError
from cvcrc_cli.models.frozen.base import Model
from cvcrc_cli.models.frozen.preprocessing import Preprocessor, Term
from cvcrc_cli.schema import Column, Features, Kind

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class FrameRecipe:
    """How features become the DataFrame that an estimator receives. With no fields set, as is."""

    fills: Floats | None = None
    """For each column, what stands in for a missing value or for a level not in `levels`."""
    levels: tuple[Ints, ...] = ()
    preprocessor: Preprocessor | None = None
    """Turns every column into numbers."""

    def frame(self, features: Features) -> "pd.DataFrame":
        import pandas as pd

        if self.preprocessor:
            layout = self.preprocessor.layout
            matrix = layout.expand(features)
            pairs = zip(layout.sources, layout.terms, strict=True)
            names = [_term_name(features.columns[source], int(term)) for source, term in pairs]
            filled = np.where(np.isnan(matrix), self.preprocessor.centre, matrix)
            return pd.DataFrame(filled, columns=names)
        columns = {}
        for index, column in enumerate(features.columns):
            values = features.values[:, index]
            if self.fills is not None:
                is_category = column.kind is Kind.CATEGORY
                known = np.isin(values, self.levels[index]) if is_category else ~np.isnan(values)
                values = np.where(known, values, self.fills[index])
            columns[column.name] = _series(column, values)
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class Pickled(Model, UserCode):
    """One estimator for all classes, or one for each target or label."""

    payload: Ints
    recipe: FrameRecipe
    probabilities: bool
    joint: bool

    @cached_property
    def estimators(self) -> list[Any]:
        search_current_folder()
        try:
            return list(pickle.loads(self.payload.tobytes()))
        except Exception as error:
            raise ArtifactError(
                f"The estimator in this artifact cannot be loaded. {describe(error)}",
                "Install the modules and versions that it was made with, or calibrate again.",
            ) from error

    def predict(self, features: Features) -> Floats:
        estimators = self.estimators
        try:
            with redirect_stdout(sys.stderr):  # Standard output is for results.
                frame = self.recipe.frame(features)
                return np.hstack([self._outputs(estimator, frame) for estimator in estimators])
        except Exception as error:
            raise DataError(
                f"Your estimator failed to predict. {describe(error)}",
                "Run with --debug to see where.",
            ) from error

    def _outputs(self, estimator: Any, frame: "pd.DataFrame") -> Floats:
        if not self.probabilities:
            return np.asarray(estimator.predict(frame), dtype=float).reshape(len(frame), 1)
        probabilities = np.asarray(estimator.predict_proba(frame), dtype=float)
        order = np.argsort(getattr(estimator, "classes_", np.arange(probabilities.shape[1])))
        return probabilities[:, order if self.joint else order[1:]]


def _series(column: Column, values: Floats) -> "pd.Series[Any]":
    import pandas as pd

    missing = np.isnan(values)
    if column.kind is Kind.CATEGORY:
        levels = np.array([*column.levels, np.nan], dtype=object)
        return pd.Series(levels[np.where(missing, -1, values).astype(int)], dtype=object)
    if column.kind is Kind.TIME:
        times = np.where(missing, 0, values).astype(np.int64).astype("datetime64[us]")
        return pd.Series(times).mask(missing)
    return pd.Series(values)


def _term_name(column: Column, term: int) -> str:
    if term >= 0:
        return f"{column.name}={column.levels[term]}"
    return column.name if term == Term.VALUE else f"{column.name}:{Term(term).name.lower()}"
