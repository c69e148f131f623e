"""A user's estimator gets the caller's own X, and a faithful copy where rows come from a file."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lightgbm import LGBMRegressor
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder
from xgboost import XGBRegressor

import cvcrc_cli as cv
from tests.support import linear_table

pytestmark = pytest.mark.filterwarnings("ignore")
RANDOM = np.random.default_rng(0)
KIND, SIZE = RANDOM.integers(0, 3, 240), RANDOM.normal(size=240)
Y = 10 * KIND + 3 * SIZE + RANDOM.normal(size=240)
CALLS = []


class Witness(RegressorMixin, BaseEstimator):
    def fit(self, X, y, **params):
        CALLS.append(("fit", X, y, params))
        self.mean_ = np.mean(y)
        return self

    def predict(self, X):
        CALLS.append(("predict", X))
        return np.full(X.shape[0] if hasattr(X, "shape") else len(X), self.mean_)


class CountedRidge(Ridge):
    def fit(self, X, y):
        CALLS.append(("fit", X))
        return super().fit(X, y)

    def predict(self, X):
        CALLS.append(("predict", X))
        return super().predict(X)


def fitted(estimator, X, y=Y, params=None, **options):
    CALLS.clear()
    options = {"method": "split", "conformity_score": "residual", "n_jobs": 1} | options
    return cv.RiskControlRegressor(estimator, **options).fit(X, y, **(params or {}))


def calls(name):
    return [call[1:] for call in CALLS if call[0] == name]


NUMBERS = np.column_stack([np.arange(240.0), SIZE])
ODD_FRAME = pd.DataFrame(
    {"n": np.arange(240), "band": pd.cut(SIZE, 3), "tags": [[k] for k in KIND], "w": " NA"},
    index=np.arange(240)[::-1],
)
INPUTS = {
    "frame": (ODD_FRAME, lambda X: X.n),
    "unnamed frame": (pd.DataFrame(NUMBERS), lambda X: X[0]),
    "infinite": (pd.DataFrame({"n": np.arange(240), "ratio": np.inf}), lambda X: X.n),
    "polars": (pl.DataFrame({"n": np.arange(240), "w": ["a "] * 240}), lambda X: X["n"]),
    "arrow": (pa.table({"n": np.arange(240)}), lambda X: X["n"]),
    "float32": (NUMBERS.astype(np.float32), lambda X: X[:, 0]),
    "sparse": (sparse.csr_matrix(NUMBERS), lambda X: X.toarray()[:, 0]),
    "very wide": (sparse.eye(240, 10**6, format="csr"), lambda X: X.indices),
    "texts": ([f" row {n}" for n in range(240)], lambda X: [int(text[5:]) for text in X]),
    "records": ([{"n": n} for n in range(240)], lambda X: [record["n"] for record in X]),
    "images": (np.arange(240.0)[:, None, None] + np.zeros((2, 3)), lambda X: X[:, 0, 0]),
}


@pytest.mark.parametrize("kind", INPUTS)
def test_the_estimator_gets_the_very_rows_of_any_kind_of_input(kind):
    X, row_numbers = INPUTS[kind]
    model = fitted(Witness(), X, conformity_score="adaptive")
    for given, y, _ in calls("fit"):
        assert type(given) is type(X) and getattr(given, "dtype", 0) == getattr(X, "dtype", 0)
        np.testing.assert_array_equal(y, Y[np.asarray(row_numbers(given), dtype=int)])
        if kind == "frame":
            pd.testing.assert_frame_equal(given, X.loc[given.index])
    CALLS.clear()
    assert pickle.loads(pickle.dumps(model)).predict_interval(X).shape == (240, 2)
    assert type(calls("predict")[0][0]) is type(X)


def encoding_pipeline():
    encode = (OneHotEncoder(handle_unknown="ignore"), ["kind"])
    return make_pipeline(make_column_transformer(encode, remainder="passthrough"), Ridge(0.01))


def frame(kinds):
    return pd.DataFrame({"size": SIZE, "kind": kinds})


TREES = {"n_estimators": 10, "n_jobs": 1}
LIGHTGBM = LGBMRegressor(**TREES, min_child_samples=5, min_data_per_group=5, verbose=-1)
CODES = frame(pd.Categorical(np.array([30, 10, 20])[KIND], [30, 20, 10]))
ONE_HOT = sparse.csr_matrix(np.column_stack([SIZE, np.eye(3)[KIND]]))
TRAINED = {
    "padded words": (encoding_pipeline(), frame(np.array([" a", "b ", "NA"])[KIND])),
    "digits as text": (encoding_pipeline(), frame((100 * KIND + np.arange(240) % 9).astype(str))),
    "yes and no": (encoding_pipeline(), frame(np.where(KIND, "TRUE", "FALSE"))),
    "lightgbm's codes": (LIGHTGBM, CODES),
    "xgboost's codes": (XGBRegressor(**TREES, enable_categorical=True), CODES),
    "absent entries": (XGBRegressor(**TREES), ONE_HOT),
    "texts": (make_pipeline(CountVectorizer(), Ridge()), [f"kind{k} text" for k in KIND]),
}


@pytest.mark.parametrize("case", TRAINED)
def test_a_trained_estimator_predicts_as_it_does_outside_from_python_and_from_a_file(
    case, tmp_path
):
    estimator, X = TRAINED[case]
    outside = estimator.fit(X[:120], Y[:120]).predict(X)
    model = fitted(estimator, X[120:], Y[120:], prefit=True)
    np.testing.assert_allclose(model.predict(X), outside, 1e-6)
    table = pd.DataFrame(X.toarray() if sparse.issparse(X) else X)
    table.set_axis(model.artifact_.report["features"], axis=1).to_csv(tmp_path / "new.csv")
    cv.save(model.artifact_, tmp_path / "a")
    from_a_file = cv.predict(cv.load(tmp_path / "a", trust=True), tmp_path / "new.csv")
    np.testing.assert_allclose(from_a_file.y_pred, outside, 1e-5)


@pytest.mark.parametrize("case", ["lightgbm's codes", "xgboost's codes"])
@pytest.mark.parametrize("source", ["file", "file with categories", "frame"])
def test_trained_categories_of_numbers_are_known_however_calibration_reads_them(
    case, source, tmp_path
):
    estimator, X = TRAINED[case]
    outside = estimator.fit(X[:120], Y[:120]).predict(X)
    X.assign(y=Y).to_csv(tmp_path / "rows.csv", index=False)
    data = X.assign(y=Y) if source == "frame" else tmp_path / "rows.csv"
    read = cv.ReadOptions(categorical=["kind"] * source.endswith("categories"))
    settings = cv.Settings(model=cv.ModelOptions(name=estimator, prefit=True))
    artifact = cv.calibrate(data, settings, read=read)
    np.testing.assert_allclose(cv.predict(artifact, data).y_pred, outside, 1e-5)


def test_what_cannot_be_rebuilt_from_a_file_is_refused_there():
    records = [{"size": size} for size in SIZE]
    model = fitted(make_pipeline(DictVectorizer(), Ridge()), records)
    with pytest.raises(cv.DataError, match="Predict in Python"):
        cv.predict(model.artifact_, pd.DataFrame({"x": ["{'size': 1}"]}))


def test_new_rows_are_prepared_where_the_estimator_fails_on_them():
    strict = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    X = frame(np.array([" a", " b", " c"])[np.where(np.arange(240) % 2, 0, KIND)])
    model = fitted(make_pipeline(strict, Ridge()), X)
    ((copy,), known) = model.estimators_, pd.DataFrame({"size": [0.0, 1.0], "kind": [" a", " c"]})
    new = model.predict(known.assign(kind=["never seen", " c"]))
    np.testing.assert_allclose(new, copy.predict(known))
    assert np.isfinite(model.predict(known.assign(size=np.nan))).all()


def test_a_wide_table_costs_no_more_calls_than_a_narrow_one():
    counts = []
    for width in (10, 300):
        fitted(CountedRidge(), RANDOM.normal(size=(40, width)), Y[:40])
        counts.append(len(calls("predict")))
    assert counts[0] == counts[1] <= 6


def test_preparation_is_worked_out_once():
    X = frame(np.array(["a", "b", "c"])[KIND])
    fitted(CountedRidge(), X, method="split")
    failures = len(calls("fit")) - 1
    fitted(CountedRidge(), X, method="cv", folds=10)
    assert failures > 0 and len(calls("fit")) == failures + 10


def test_parameters_pass_through_and_those_of_rows_are_cut():
    aside = [(NUMBERS[:5] + 0.5, Y[:5])]
    params = {"sample_weight": pd.Series(np.arange(240.0)), "eval_set": aside, "note": "x" * 240}
    fitted(Witness(), NUMBERS, params=params, method="cv", folds="auto")
    assert len(calls("fit")) > 40
    for X, _, given in calls("fit"):
        np.testing.assert_array_equal(given["sample_weight"], X[:, 0])
        assert given["eval_set"] is aside and given["note"] == params["note"]


@pytest.mark.parametrize("differing", ["weights", "spellings"])
def test_a_row_that_only_the_estimator_can_tell_from_another_is_still_held_out(differing):
    X = pd.DataFrame({"w": ["a" + " " * n * (differing == "spellings") for n in range(40)]})
    params = {"sample_weight": np.arange(40.0)} if differing == "weights" else {}
    fitted(Witness(), X, np.ones(40), params, method="cv", folds=10)
    left_out = [set(range(40)) - set(rows.index) for rows, *_ in calls("fit")]
    assert sorted(row for rows in left_out for row in rows) == list(range(40))


@pytest.mark.parametrize(
    ("estimator", "params", "options", "message"),
    [
        ("ridge", {"sample_weight": Y**2}, {}, "takes no 'sample_weight'"),
        (Ridge().fit(NUMBERS, Y), {"sample_weight": Y**2}, {"prefit": True}, "trains nothing"),
        (make_pipeline(Ridge()), {"sample_weight": Y**2}, {}, "ridge__sample_weight"),
        (CountedRidge(), {"sample_weight": Y**2}, {"method": "cv"}, "own fit takes"),
        (LIGHTGBM, {"eval_set": [(NUMBERS, Y)]}, {}, "holds X itself"),
        (KernelRidge(kernel="precomputed"), {}, {}, "precomputed kernel"),
        (make_pipeline(FunctionTransformer(int), Ridge()), {}, {}, "Check its settings"),
    ],
)
def test_what_cannot_work_says_why(estimator, params, options, message):
    with pytest.raises(cv.OptionError, match=message):
        fitted(estimator, NUMBERS, params=params, **options)


def test_a_stray_word_among_numbers_is_still_named_if_the_estimator_fails_on_it():
    X = pd.DataFrame({"size": [*map(str, SIZE[1:]), "broken"]})
    with pytest.raises(cv.DataError, match="'broken' at row 240"):
        fitted(Ridge(), X, method="cv")


def test_the_fitted_copies_are_there_to_inspect():
    model = fitted(Ridge(), NUMBERS, method="cv", folds=10)
    each = [copy.predict(NUMBERS) for copy in model.estimators_]
    assert len(each) == 10
    np.testing.assert_allclose(model.predict(NUMBERS), np.mean(each, axis=0))
    assert not hasattr(fitted("ridge", NUMBERS), "estimators_")
    assert not hasattr(cv.RiskControlRegressor(Ridge()), "estimators_")


def test_a_feature_may_be_named_like_the_unnamed_target():
    X = pd.DataFrame({"X": SIZE, "Y": KIND})
    assert fitted("ridge", X).score(X, Y) > 0.9


def test_classes_may_be_intervals_and_sets_can_be_kept_from_being_empty():
    bands = pd.qcut(pd.Series(Y), 3)
    model = cv.RiskControlClassifier("logistic", alpha=0.4, method="split")
    X = np.column_stack([KIND, SIZE])
    assert np.mean(model.fit(X, bands).predict(X) == np.asarray(bands)) > 0.8
    assert not model.predict_set(X).any(axis=1).all()
    assert model.predict_set(X, never_empty=True).any(axis=1).all()


def test_a_column_of_a_file_means_the_same_to_every_model(tmp_path):
    doses = RANDOM.integers(1, 5_000, 240)
    cells = [f"{dose} mg" if dose < 1_000 else f"{dose / 1_000} g" for dose in doses]
    pd.DataFrame({"dose": cells, "y": doses / 9 + SIZE}).to_csv(tmp_path / "t.csv", index=False)
    named = make_pipeline(make_column_transformer(("passthrough", ["dose"])), Ridge(1e-6))
    for model in ("ridge", Ridge(1e-6), named):
        settings = cv.Settings(model=model, method=cv.MethodOptions(method="split"))
        report = cv.calibrate(tmp_path / "t.csv", settings, compute=cv.Compute(jobs=1)).report
        assert report["types"] == {"dose": "number"} and report["held_out_error"] < 1.5


def test_the_advice_on_unusual_rows_works_for_an_estimator():
    table = linear_table(40)
    X = table.drop(columns="y")
    model = cv.RiskControlRegressor("ridge").fit(X, table.y)
    new = X[:3].assign(a=np.nan)
    with pytest.warns(UserWarning, match=r"unusual=True.*cvcrc_cli\.predict\(\).*artifact_"):
        model.predict_interval(new)
    marked = cv.predict(model.artifact_, new, cv.OutputOptions(unusual=True))
    assert list(marked.unusual[0]) == ["a"]
