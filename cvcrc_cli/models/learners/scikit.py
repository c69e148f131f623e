"""The built-in learners that scikit-learn fits."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.captured_output import warnings_dropped
from cvcrc_cli.basics.errors import CvcrcError, OptionError, listed
from cvcrc_cli.basics.schema import Features, TargetType
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.models.fitted.base import Stage
from cvcrc_cli.models.fitted.pickled import installed_version
from cvcrc_cli.models.fitted.preprocessing import Pipeline, Preprocessor
from cvcrc_cli.models.fitted.stages import Affine, Chain, Exponential, SideBySide, Softmax
from cvcrc_cli.models.learners.base import Fit, Learner, TrainingSet, places_of_classes
from cvcrc_cli.models.learners.effects.backfitting import OnEffects
from cvcrc_cli.models.learners.tree_export import export_boosting, export_forest

_CHECKED_ROWS = 64
_SECOND_OF_TWO = Affine(np.array([[0.0], [1.0]]), np.zeros(1))
_BOTH_LOGITS = Affine(np.array([[0.0, 1.0]]), np.zeros(2))


class _ScikitLearner(OnEffects):
    """Fits one estimator for all classes, or one for each target or label."""

    defaults = None
    threaded = False

    @abstractmethod
    def estimator(self, numeric: bool, rows: int) -> Any: ...

    @abstractmethod
    def freeze(self, estimator: Any) -> Stage:
        """Gives what `predict_proba` does, or for numbers `predict`."""

    def preprocessor(self, features: Features) -> Preprocessor:
        return Preprocessor.fit_for_trees(features)

    def learn(self, training: TrainingSet) -> Fit:
        preprocessor = self.preprocessor(training.features)
        # Trees compare in single precision, so they must be trained in it too.
        matrix = preprocessor.transform(training.features).astype(np.float32).astype(float)
        stages: list[Stage] = []
        if not matrix.shape[1]:
            means = training.targets.mean(axis=0)
            stages.append(Affine(np.zeros((0, len(means))), means))
        elif training.target_type is TargetType.CLASSES:
            stages.append(
                self._stage(matrix, training.targets.argmax(axis=1), False, training.classes)
            )
        elif training.target_type is TargetType.LABELS:
            for label in training.targets.T:
                stages.append(Chain((self._stage(matrix, label, numeric=False), _SECOND_OF_TWO)))
        else:
            for target in training.targets.T:
                mean, spread = target.mean(keepdims=True), target.std() or 1.0
                if self.needs_positive_targets:
                    mean = np.zeros(1)
                stage = self._stage(matrix, (target - mean) / spread, numeric=True)
                stages.append(Chain((stage, Affine(np.array([[spread]]), mean))))
        return Fit(Pipeline(preprocessor, SideBySide(tuple(stages))))

    @property
    def needs_positive_targets(self) -> bool:
        return any(self.params.get(key) in ("poisson", "gamma") for key in ("loss", "criterion"))

    def _settings(self, classes: Sequence[object]) -> dict[str, Any]:
        """The estimator sees each class as its index, and the user names it as the table does."""
        settings = {"random_state": self.seed, **self.params}
        if classes and isinstance(weights := settings.get("class_weight"), dict):
            places = places_of_classes(weights, classes)
            given = dict(zip(places.tolist(), weights.values(), strict=True))
            settings["class_weight"] = {code: given.get(code, 1) for code in range(len(classes))}
        return settings

    def check_classes(self, classes: Sequence[object]) -> None:
        if classes and isinstance(weights := self.params.get("class_weight"), dict):
            names = list(map(str, classes))
            if np.any(places_of_classes(weights, names) == len(names)):
                raise OptionError(
                    "--param class_weight names a class that the table lacks.",
                    f"Its classes are {listed(names)}.",
                )

    def _stage(
        self, matrix: Floats, target: Any, numeric: bool, classes: Sequence[object] = ()
    ) -> Stage:
        estimator = self.estimator(numeric, len(matrix))
        with one_thread_each(), warnings_dropped():  # The guarantee holds for a poor fit too.
            try:
                estimator.set_params(**self._settings(classes))
                estimator.fit(matrix, target)
            except (ValueError, TypeError) as error:
                raise OptionError(
                    f"--model {self.name} could not be fitted. {describe(error)}",
                    f"--param takes the settings of scikit-learn's {type(estimator).__name__}.",
                ) from error
            sample = matrix[:_CHECKED_ROWS]
            expected = (estimator.predict if numeric else estimator.predict_proba)(sample)
        return self._checked_stage(estimator, sample, expected)

    def _checked_stage(self, estimator: Any, sample: Floats, expected: Floats) -> Stage:
        """Freezing reads private attributes, which any release of scikit-learn may change."""
        try:
            stage = self.freeze(estimator)
            if np.allclose(stage.apply(sample).ravel(), expected.ravel(), rtol=1e-4, atol=1e-4):
                return stage
            raise ValueError("the stored form predicts something else")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            package = ".".join(type(estimator).__module__.split(".")[:2])
            raise CvcrcError(
                f"--model {self.name} cannot be stored as plain arrays, with these settings and "
                f"scikit-learn {installed_version('scikit-learn')}. {describe(error)}",
                f"Use --model {package}:{type(estimator).__name__}, which is stored as it is, "
                "and then needs --trust.",
            ) from error


class Forest(_ScikitLearner):
    def estimator(self, numeric: bool, rows: int) -> Any:
        from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

        # K forests are stored, so their trees cannot grow with the table.
        return (RandomForestRegressor if numeric else RandomForestClassifier)(max_leaf_nodes=512)

    def lighter(self) -> Learner:
        trees = max(self.params.get("n_estimators", 100) // 4, 1)
        return Forest(self.name, {**self.params, "n_estimators": trees}, self.seed)

    def freeze(self, estimator: Any) -> Stage:
        return export_forest(estimator)


class Boosting(_ScikitLearner):
    def estimator(self, numeric: bool, rows: int) -> Any:
        from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

        kind = HistGradientBoostingRegressor if numeric else HistGradientBoostingClassifier
        # Early stopping fails on a class of one row, and leaves of 20 starve a small table.
        return kind(early_stopping=False, min_samples_leaf=int(np.clip(rows // 20, 2, 20)))

    def lighter(self) -> Learner:
        steps, rate = self.params.get("max_iter", 100), self.params.get("learning_rate", 0.1)
        quick = {
            "max_iter": max(steps // 5, 1),
            "learning_rate": min(3 * rate, 1.0),
            "max_bins": 32,
        }
        return Boosting(self.name, self.params | quick, self.seed)

    def freeze(self, estimator: Any) -> Stage:
        outputs = export_boosting(estimator)
        if self.needs_positive_targets:  # These losses predict a logarithm.
            return Chain((outputs[0], Exponential(np.arange(1), np.zeros(1))))
        if not hasattr(estimator, "classes_"):
            return outputs[0]
        return _probabilities(SideBySide(tuple(outputs)), len(outputs))


class Logistic(_ScikitLearner):
    target_types = frozenset({TargetType.CLASSES, TargetType.LABELS})

    def estimator(self, numeric: bool, rows: int) -> Any:
        from sklearn.linear_model import LogisticRegression

        return LogisticRegression(max_iter=1000)

    def preprocessor(self, features: Features) -> Preprocessor:
        return Preprocessor.fit_without_outliers(features)

    def freeze(self, estimator: Any) -> Stage:
        logits = Affine(np.array(estimator.coef_.T), np.array(estimator.intercept_, dtype=float))
        return _probabilities(logits, len(estimator.coef_))


def _probabilities(logits: Stage, count: int) -> Stage:
    """Two classes come with the second one's logit alone."""
    return Chain((logits, _BOTH_LOGITS, Softmax()) if count == 1 else (logits, Softmax()))
