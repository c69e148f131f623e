"""A program that imports cvcrc keeps its own output, warnings and configuration."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sklearn
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cvcrc_cli as cv
from tests.support import linear_table

TABLE = linear_table(40)
X, Y = TABLE.drop(columns="y"), TABLE.y
QUICK = {"alpha": 0.4, "conformity_score": "residual"}
MET = []


def state_of_the_process():
    return sys.stdout, list(warnings.filters), warnings.showwarning, warnings._showwarnmsg_impl


class Watcher:
    """Notes the state of the process in each call, while another thread is in the same call."""

    both = threading.Barrier(2)

    def fit(self, features, target):
        self.predict(features)

    def predict(self, features):
        self.both.wait(60)
        MET.append(state_of_the_process())
        self.both.wait(60)
        return np.zeros(len(features))


def test_fits_and_predictions_from_threads_never_touch_the_output_or_the_warnings():
    def work(_):
        model = cv.RiskControlRegressor(Watcher(), method="split", **QUICK)
        return model.fit(X, Y).predict(X)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))  # Importing libraries adds filters of their own.
        MET.clear()
        before = state_of_the_process()
        list(pool.map(work, range(2)))
    assert MET and all(met[::2] == before[::2] and met[3] is before[3] for met in MET)
    assert state_of_the_process()[0] is before[0]


def test_an_estimators_prints_and_warnings_reach_its_caller_as_they_are(capsys):
    class Talker(Ridge):
        def fit(self, features, target):
            print("fitting")
            warnings.warn("careful", FutureWarning, stacklevel=1)
            return super().fit(features, target)

    with pytest.warns(FutureWarning, match="careful"):
        cv.RiskControlRegressor(Talker(), method="split", **QUICK).fit(X, Y)
    assert capsys.readouterr().out == "fitting\n"


def test_workers_get_scikit_learns_configuration_and_leave_no_filter_behind():
    by_name = make_column_transformer(("passthrough", ["a"]))
    own = make_pipeline(StandardScaler(), by_name, Ridge())
    with sklearn.config_context(transform_output="pandas"):
        models = (cv.RiskControlRegressor(own, folds=4, n_jobs=jobs, **QUICK) for jobs in (1, 2))
        alone, together = (model.fit(X, Y).predict(X) for model in models)
    np.testing.assert_array_equal(alone, together)
    assert not any("A worker stopped" in str(each[1]) for each in warnings.filters)
