"""Prediction intervals, as a scikit-learn regressor."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import MultiOutputMixin, RegressorMixin

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.options import Number, several
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.interface.api.arrays import Columns
from cvcrc_cli.interface.api.estimator import InvalidOptionError, RiskControlEstimator


class RiskControlRegressor(MultiOutputMixin, RegressorMixin, RiskControlEstimator):  # type: ignore[misc]
    """Intervals that miss at most a share `alpha` of new targets, on average.

    Parameters
    ----------
    estimator : estimator, str or None
        An estimator or pipeline, which is cloned for each fold, or the name of a built-in model
        such as "ridge". None is "auto".
    alpha : float
        The risk to stay under: 0.1 gives at least 90% coverage.
    method : {"cv", "split", "cv-plus"}
        "cv-plus" is narrower, and proves only about twice `alpha`.
    folds : int, "auto" or "loo"
        With the paper's bound, a number must be at least 1 / alpha - 1. A `KFold` gives its number.
    bound : {"auto", "paper", "tight"}
        "tight" proves the same with narrower sets, and makes five folds enough. "auto" is
        "paper" if you name the folds, and otherwise the better of the two.
    validation_share : float or "auto"
        The share of rows that "split" holds out.
    confidence : float or None
        With "split" or `prefit`, how sure it must be that this very fit keeps `alpha`.
    prefit : bool
        Use a trained `estimator` as it is. It must never have seen these rows.
    model_params : dict or None
        Settings of a model that is given by name.
    conformity_score : {"adaptive", "scaled", "residual"} or None
        A distribution for each row, or a width for each target or for all.
        None is "adaptive" unless `prefit`.
    segment : str, list of str or None
        Columns of X. The guarantee then holds for each of their values.
    loss : str or None
        "missed-fraction", which None means, "miscoverage", "distance" or "module:function".
    loss_min, loss_max : float
        The bounds of the loss.
    weights : dict or None
        What it costs to miss each target.
    range : str, list of str or None
        The values that can occur, such as "0:" or "0:100".
    whole : bool
        The targets are whole numbers.
    side : {"both", "upper", "lower", "each"}
        The ends to bound.
    random_state : int, RandomState or None
        Seeds the folds, and any estimator that has no seed.
    n_jobs : int or None
        Workers, counted as joblib does. They never change a result.

    Attributes
    ----------
    artifact_ : Artifact
        What `save` writes for the command line. Its `report` has the guarantee and the figures.
    estimators_ : list
        The fitted copies of your own estimator.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from cvcrc_cli import RiskControlRegressor
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = RiskControlRegressor(Ridge(0.1), alpha=0.2, folds=8).fit(X[:300], y[:300])
    >>> lower, upper = model.predict_interval(X[300:]).T
    >>> print(((lower <= y[300:]) & (y[300:] <= upper)).mean() > 0.8)
    True
    """

    __module__ = "cvcrc_cli"  # So that a pickle names no private module.
    _tasks = ("intervals",)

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
        weights: Mapping[str, Number] | None = None,
        range: str | Sequence[str] | None = None,
        whole: bool = False,
        side: str = "both",
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self._keep(locals())

    def predict(self, X: Any) -> Floats:
        """The models' centre, shaped as `y` was. On a skewed target it lies below the mean."""
        return self._columns(self._predicted(X), "pred")

    def predict_interval(self, X: Any, alpha: Number | None = None) -> Floats:
        """Lower and upper ends: rows by 2, or rows by targets by 2 if `y` had two dimensions.

        Another `alpha` needs no new fit. Where a set has gaps, these are its outermost ends.
        """
        sets = self._sets(X, alpha)
        return np.stack([self._columns(sets, end) for end in ("lower", "upper")], axis=-1)

    def predict_mean(self, X: Any) -> Floats:
        """The expected value, shaped as `y` was. Unlike `predict`, it adds up on skewed targets.

        This and the next two are estimates. Only the intervals are guaranteed.
        """
        return self._columns(self._predicted(X, mean=True), "mean")

    def predict_quantiles(self, X: Any, quantiles: Number | Sequence[Number]) -> Floats:
        """Rows by quantiles, or rows by targets by quantiles if `y` had two dimensions."""
        levels = list(map(str, several(quantiles)))
        frame = self._predicted(X, quantile=list(dict.fromkeys(levels)))
        return np.stack([self._columns(frame, f"quantile_{level}") for level in levels], axis=-1)

    def predict_chance(
        self, X: Any, above: Number | None = None, below: Number | None = None
    ) -> Floats:
        """The chance of a value strictly above one limit, strictly below one, or between both."""
        limits = {
            name: own for name, own in (("above", above), ("below", below)) if own is not None
        }
        if not limits or any(map(pd.api.types.is_list_like, limits.values())):
            raise InvalidOptionError(
                "predict_chance needs one number for above, for below, or for both.",
                "Call it once for each limit, as in predict_chance(X, above=100).",
            )
        frame = self._predicted(X, **{name: str(own) for name, own in limits.items()})
        chances = [self._columns(frame, f"chance_{name}_{own!s}") for name, own in limits.items()]
        return np.asarray(np.maximum(sum(chances) - (len(chances) - 1), 0.0))

    def _adopt(self, artifact: Artifact, features: list[str] | int, y: Columns | None) -> None:
        super()._adopt(artifact, features, y)
        self._flat = y.flat if y else len(artifact.task.targets) == 1

    def _columns(self, frame: pd.DataFrame, suffix: str) -> Floats:
        names = [f"{target}_{suffix}" for target in self.artifact_.task.targets]
        values = frame[names].to_numpy(dtype=float, copy=True)
        return values[:, 0] if self._flat else values
