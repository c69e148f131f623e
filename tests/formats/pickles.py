"""Record pickled estimators and artifacts, with their results: python -m tests.formats.pickles

Each is used before it is pickled, so that it also holds whatever predicting keeps for next time.
"""

import gzip
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from tests.formats.record import record_missing
from tests.formats.tracked import wobble
from tests.user_code import Mean

FORMATS = Path(__file__).parent
NEW_ROWS = 5


def features(rows):
    size, colour = wobble(rows, 37), np.array(["red", "green", "blue"])[np.arange(rows) % 3]
    return pd.DataFrame({"size": size, "weight": wobble(rows, 53), "colour": colour})


def numbers(rows):
    return 2 * wobble(rows, 37) + (np.arange(rows) % 3 == 0) + wobble(rows, 101) / 2


def classes(rows):
    return np.array(["low", "mid", "high"])[np.digitize(numbers(rows), [-0.5, 1])]


def labels(rows):
    return np.column_stack([numbers(rows) > 0, wobble(rows, 53) > 0]).astype(int)


REGRESSOR, CLASSIFIER = cv.RiskControlRegressor, cv.RiskControlClassifier
ESTIMATORS = {
    "default": (REGRESSOR, {}, numbers, 20),
    "trunk": (REGRESSOR, {"range": "-9:"}, numbers, 1100),
    "ridge": (REGRESSOR, {"estimator": "ridge", "conformity_score": "scaled"}, numbers, 20),
    "cv-plus": (REGRESSOR, {"estimator": "ridge", "method": "cv-plus", "folds": 4}, numbers, 24),
    "tight": (REGRESSOR, {"estimator": "ridge", "bound": "tight", "folds": 4}, numbers, 400),
    "own": (REGRESSOR, {"estimator": Mean(), "folds": 4, "segment": "colour"}, numbers, 24),
    "bags": (REGRESSOR, {"estimator": Mean(), "conformity_score": "scaled"}, numbers, 24),
    "classes": (CLASSIFIER, {"folds": 4}, classes, 24),
    "labels": (CLASSIFIER, {"estimator": "logistic", "folds": 4}, labels, 24),
}
"""The kind of estimator, its parameters, its targets, and the rows that it is fitted on."""
ARTIFACTS = ["5/intervals-user", "5/intervals-text", "5/horizon-nights", "5/zeros-estimates"]
"""A pickle holds what a folder does, so a few of the recorded artifacts stand for all."""


def results(estimator):
    """All that a fitted estimator gives for a few new rows, as lists."""
    new = features(2000)[-NEW_ROWS:]
    sets = getattr(estimator, "predict_interval", None) or estimator.predict_set
    with warnings.catch_warnings(action="ignore"):
        found = {"predict": estimator.predict(new), "sets": sets(new), "other": sets(new, 0.5)}
    if hasattr(estimator, "classes_"):
        found |= {"classes": estimator.classes_, "probabilities": estimator.predict_proba(new)}
    return {name: values.tolist() for name, values in found.items()}


def dump(thing):
    Path("pickle.gz").write_bytes(gzip.compress(pickle.dumps(thing), mtime=0))


def record_estimator(kind, parameters, targets, rows):
    with warnings.catch_warnings(action="ignore"):
        estimator = kind(alpha=0.3, **parameters).fit(features(rows), targets(rows))
    Path("results.json").write_text(json.dumps(results(estimator)))
    dump(estimator)


def record_artifact(case):
    artifact = cv.load(FORMATS / case / "artifact", trust=True)
    if (FORMATS / case / "new.csv").exists():
        cv.predict(artifact, FORMATS / case / "new.csv")
    Path("source.txt").write_text(case)
    dump(artifact)


if __name__ == "__main__":
    release = f"pickled/{cv.__version__}"
    estimators = {f"estimator-{name}": case for name, case in ESTIMATORS.items()}
    record_missing(estimators, record_estimator, release)
    record_missing({f"artifact-{Path(c).name}": (c,) for c in ARTIFACTS}, record_artifact, release)
