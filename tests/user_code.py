"""Estimators and losses as a user would write them."""

import os
import time
from pathlib import Path

import numpy as np

SEEN = []


class Mean:
    def fit(self, frame, y):
        self.mean = float(np.mean(y))

    def predict(self, frame):
        return np.full(len(frame), self.mean)


def trained_mean():
    estimator = Mean()
    estimator.fit(None, [0.5])
    return estimator


class Spy(Mean):
    """Records each frame that it is trained on, and each that it then predicts."""

    def fit(self, frame, y):
        super().fit(frame, y)
        self.trained_on = frame.copy()

    def predict(self, frame):
        SEEN.append((self.trained_on, frame.copy()))
        return super().predict(frame)


class FussySpy(Spy):
    """Refuses gaps and text, so that it is given prepared columns."""

    def fit(self, frame, y):
        if not np.isfinite(frame.to_numpy(dtype=float)).all():
            raise ValueError("gaps")
        super().fit(frame, y)


class Chatty(Mean):
    def fit(self, frame, y):
        print("fitting")
        super().fit(frame, y)


class Broken(Mean):
    def fit(self, frame, y):
        raise RuntimeError("cannot fit")


class Slow(Mean):
    """Leaves its process id in a folder, for tests that then kill something.

    The first fit of a calibration runs alone, so it is quick and leaves no id.
    """

    def __init__(self, folder, seconds):
        self.folder, self.seconds = folder, seconds

    def fit(self, frame, y):
        if (begun := Path(self.folder).with_suffix(".begun")).exists():
            Path(self.folder, str(os.getpid())).touch()
            time.sleep(self.seconds)
        begun.touch()
        super().fit(frame, y)


def named_pipeline():
    from sklearn.compose import make_column_transformer
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    columns = make_column_transformer((OneHotEncoder(), ["colour"]), (StandardScaler(), ["size"]))
    return make_pipeline(columns, Ridge())


def shortfall(truth, pieces):
    """How far the truth lies above the set, up to 2."""
    return min(max(truth - pieces[-1][1], 0.0), 2.0)


def both_missed(truth, sets):
    return all(not any(low <= truth[t] <= high for low, high in sets[t]) for t in truth)


def costly_high(truth, classes):
    return 0.0 if truth in classes else 1.0 if truth == "high" else 0.5


def no_label_found(truth, labels):
    return bool(truth) and not truth & labels


def punishes_width(truth, pieces):
    return min((pieces[-1][1] - pieces[0][0]) / 10, 1.0)


def punishes_gaps(truth, pieces):
    return float(len(pieces) > 1 or not pieces[0][0] <= truth <= pieces[0][1])


def never_zero(truth, pieces):
    return 0.05


def outside(truth, pieces):
    return float(not any(low <= truth <= high for low, high in pieces))


def rarest_miss(truth, classes):
    """Raises on an empty set."""
    return min(float(truth != member) for member in classes)
