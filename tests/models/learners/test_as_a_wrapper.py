"""A user's estimator is treated as scikit-learn's own wrappers treat one."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from catboost import CatBoostRegressor
from lightgbm import LGBMRegressor
from sklearn.ensemble import AdaBoostRegressor
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from xgboost import XGBClassifier

import cvcrc_cli as cv
from tests import user_code
from tests.support import calibrate, in_time, linear_table, mixed_table

pytestmark = pytest.mark.filterwarnings("ignore")
TABLE = linear_table(60)
X, Y, GROUPS = TABLE.drop(columns="y"), TABLE.y, np.arange(60) // 3
QUICK = {"folds": 3, "alpha": 0.3, "conformity_score": "residual"}
FITS = []


class Counted(Ridge):
    def fit(self, X, y):
        FITS.append(X)
        return super().fit(X, y)


class AlwaysFails(user_code.Mean):
    def fit(self, X, y):
        FITS.append(X)
        raise ValueError("the licence has run out")


def test_each_fold_or_bag_is_one_fit():
    for folds in (10, "auto"):
        FITS.clear()
        report = calibrate(TABLE, model=Counted(), score="residual", folds=folds).report
        assert len(FITS) == (report["bags"] or 10)


def test_an_estimators_own_error_comes_at_once():
    FITS.clear()
    with pytest.raises(cv.OptionError, match="ValueError: the licence has run out"):
        calibrate(mixed_table(60), model=AlwaysFails(), folds=10)
    assert len(FITS) == 2


def test_xgboost_takes_numbered_classes_though_a_fit_lacks_one():
    table = TABLE.assign(y=np.append(1, 2 * (TABLE.y[1:] > 0)))
    artifact = calibrate(table, model=XGBClassifier(n_estimators=2), folds=4, alpha=0.3)
    assert (cv.predict(artifact, table).y_pred == table.y).mean() > 0.8


def search(estimator=None, grid=None, splitter=None):
    estimator = Ridge() if estimator is None else estimator
    return GridSearchCV(estimator, grid or {"alpha": [1, 5, 10]}, cv=splitter)


class WitnessedGroups(GroupKFold):
    def split(self, X, y=None, groups=None):
        FITS.append(groups)
        return super().split(X, y, groups)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "estimator",
    [
        search(splitter=WitnessedGroups(2)),
        make_pipeline(StandardScaler(), search(splitter=WitnessedGroups(2))),
        LassoCV(cv=WitnessedGroups(2)),
    ],
)
def test_groups_reach_any_splitter_that_asks_for_them(estimator, routing):
    FITS.clear()
    with sklearn.config_context(enable_metadata_routing=routing):
        cv.RiskControlRegressor(estimator, **QUICK).fit(X, Y, groups=GROUPS)
    assert len(FITS) >= 3
    assert all(set(np.unique(groups, return_counts=True)[1]) == {3} for groups in FITS)


def test_the_commands_groups_reach_a_search_and_without_any_the_error_names_them():
    boosted = AdaBoostRegressor(n_estimators=2)  # It cannot route metadata.
    model = search(boosted, {"loss": ["linear"]}, GroupKFold(2))
    options = {"model": model, "targets": ["y"], "folds": 3, "alpha": 0.3, "score": "residual"}
    with pytest.raises(cv.OptionError, match="group=COL"):
        calibrate(TABLE, **options)
    assert calibrate(TABLE.assign(g=GROUPS), group="g", **options).report["groups"] == 20


@pytest.mark.parametrize("name", ["sample_weight", "trust"])
def test_routed_weights_reach_the_estimator_under_the_name_that_it_asked_for(name):
    weights = np.tile([1.0, 0.0], 30)
    spoilt = Y + 100 * (weights == 0)
    with sklearn.config_context(enable_metadata_routing=True):
        inner = Ridge().set_fit_request(sample_weight=name == "sample_weight" or name)
        ours = cv.RiskControlRegressor(inner, **QUICK).set_score_request(sample_weight=False)
        found = cross_validate(ours, X, spoilt, params={name: weights}, cv=2, return_estimator=True)
        piped = make_pipeline(ours.set_fit_request(sample_weight=True))
        for model in (*found["estimator"], piped.fit(X, spoilt, **{name: weights})):
            assert abs(model.predict(X).mean() - Y.mean()) < 2


def test_routed_groups_are_held_out_whole_without_being_asked_for():
    with sklearn.config_context(enable_metadata_routing=True):
        piped = make_pipeline(cv.RiskControlRegressor("ridge", **QUICK)).fit(X, Y, groups=GROUPS)
    assert piped[-1].artifact_.report["groups"] == 20


@pytest.mark.parametrize(
    "estimator",
    [
        search(splitter=ShuffleSplit(1, test_size=0.1)),
        make_pipeline(StandardScaler(), LassoCV(cv=ShuffleSplit(1))),
        search(Pipeline([("last", Ridge())]), {"last": [ExtraTreeRegressor()]}, 2),
    ],
)
def test_one_seed_gives_one_model_whatever_draws_inside_it(estimator):
    before = repr(estimator)
    first, second = (cv.RiskControlRegressor(estimator, **QUICK).fit(X, Y) for _ in range(2))
    np.testing.assert_array_equal(first.predict_interval(X), second.predict_interval(X))
    assert repr(estimator) == before


def test_a_booster_gets_one_thread_unless_it_names_its_own():
    def fitted(estimator):
        return cv.RiskControlRegressor(estimator, **QUICK).fit(X, Y).estimators_[0]

    def lightgbm(**more):
        return make_pipeline(LGBMRegressor(n_estimators=2, verbose=-1, **more))

    assert fitted(lightgbm())[-1].booster_.params["num_threads"] == 1
    assert fitted(lightgbm(n_jobs=3))[-1].booster_.params["num_threads"] == 3
    catboost = CatBoostRegressor(iterations=2, verbose=0, allow_writing_files=False)
    assert fitted(catboost).get_params()["thread_count"] == 1


def test_with_a_time_the_rows_arrive_in_its_order():
    FITS.clear()
    table = in_time(TABLE.assign(a=np.arange(60) + 0.5), 1).sample(frac=1, random_state=0)
    calibrate(table, model=Counted(), targets=["y"], time="day", folds=3)
    frames = [rows for rows in FITS if isinstance(rows, pd.DataFrame)]
    assert len(frames) >= 3 and all(rows.a.is_monotonic_increasing for rows in frames)


def test_without_a_time_a_splitter_by_time_gets_a_warning():
    model = search(splitter=TimeSeriesSplit(2))
    with pytest.warns(UserWarning, match="TimeSeriesSplit.*random order"):
        cv.RiskControlRegressor(model, **QUICK).fit(X, Y)
    report = calibrate(in_time(TABLE), model=model, targets=["y"], time="day", folds=2).report
    assert not any("TimeSeriesSplit" in warning for warning in report["warnings"])
