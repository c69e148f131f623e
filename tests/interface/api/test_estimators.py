import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn import model_selection
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import cvcrc_cli as cv
from cvcrc_cli.jobs.storage.documents import documents_of
from tests.support import QUICK, class_table, in_time, label_table, linear_table, mixed_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE, NEW = linear_table(60), linear_table(7, seed=1).drop(columns="y")
X, Y = TABLE.drop(columns="y"), TABLE.y


def regressor(estimator="ridge", **more):
    quick = {"folds": 10, "conformity_score": "residual"}
    return cv.RiskControlRegressor(estimator, **quick | more)


def classifier(estimator="logistic", **more):
    return cv.RiskControlClassifier(estimator, **{"alpha": 0.25, "folds": 4} | more)


@pytest.mark.parametrize(
    ("model", "flags"),
    [
        (cv.RiskControlRegressor(), ""),
        (regressor(Ridge(3)), "--model sklearn.linear_model:Ridge --param alpha=3"),
        (regressor(random_state=5, alpha="1/5", range="-9:"), "--seed 5 --alpha 1/5 --range -9:"),
        (regressor(method="cv-plus", side="upper"), "--method cv-plus --side upper"),
    ],
)
def test_the_intervals_are_the_commands_and_artifacts_go_both_ways(cvcrc, model, flags):
    table, new = mixed_table(70), mixed_table(9, seed=1).drop(columns="y")
    table.to_csv("data.csv", index=False)
    new.to_csv("new.csv", index=False)
    cvcrc(f"calibrate data.csv -j 1 {flags and f'{QUICK} --folds 10'} {flags}")
    expected = cvcrc("predict data.cvcrc new.csv --trust").frame

    model.fit(table.drop(columns="y"), table.y)
    cv.save(model.artifact_, "fitted.cvcrc")
    pd.testing.assert_frame_equal(cvcrc("predict fitted.cvcrc new.csv --trust").frame, expected)
    for fitted in (model, type(model).from_artifact(cv.load("data.cvcrc", trust=True))):
        np.testing.assert_allclose(fitted.predict_interval(new), expected[["y_lower", "y_upper"]])
        np.testing.assert_allclose(fitted.predict(new), expected.y_pred)


def test_the_sets_of_classes_are_the_commands(cvcrc):
    table = class_table(60)
    table.to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv --model logistic --alpha 0.25 --folds 4 -j 1 -t y --segment y")
    artifact = cv.load("data.cvcrc")
    expected = cv.predict(artifact, NEW, cv.OutputOptions(alpha=0.4, probabilities=True))
    fitted = classifier(segment="y").fit(X, table.y)
    for model in (fitted, cv.RiskControlClassifier.from_artifact(artifact)):
        assert model.alpha == 0.25 and list(model.classes_) == ["high", "low", "mid"]
        sets = [list(model.classes_[row]) for row in model.predict_set(NEW, alpha=0.4)]
        assert sets == list(map(list, expected.y_set))
        assert list(model.predict(NEW)) == list(expected.y_pred)
        np.testing.assert_allclose(model.predict_proba(NEW), expected.filter(like="y_p_"))


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        lambda frame: frame.to_numpy().tolist(),
        pa.Table.from_pandas,
        lambda frame: sparse.csr_matrix(frame.to_numpy()),
        lambda frame: frame.set_axis(range(3), axis=1).set_index(frame.index[::-1]),
    ],
)
def test_every_form_of_x_gives_the_same_intervals(form):
    expected = regressor().fit(X, Y).predict_interval(NEW)
    model = regressor().fit(form(X), Y.tolist())
    np.testing.assert_array_equal(model.predict_interval(form(NEW)), expected)
    np.testing.assert_array_equal(model.predict_interval(NEW), expected)


def test_named_columns_are_found_by_name_and_others_by_their_place_in_the_file(cvcrc):
    TABLE[["c", "a", "b", "y"]].assign(key=range(60)).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} -t y --id key")
    model = cv.RiskControlRegressor.from_artifact(cv.load("data.cvcrc"))
    assert list(model.feature_names_in_) == ["c", "a", "b"]
    by_place = model.predict(NEW[["c", "a", "b"]].to_numpy())
    np.testing.assert_array_equal(model.predict(NEW.assign(other=1)), by_place)
    with pytest.raises(ValueError, match="'b'"):
        model.predict(NEW.drop(columns="b"))


def test_a_list_may_mix_numbers_and_words_and_y_may_share_a_name_with_a_feature():
    model = regressor().fit([[a, "pq"[b > 0]] for a, b in zip(X.a, X.b, strict=True)], Y)
    assert model.artifact_.report["types"] == {"x0": "number", "x1": "category"}
    assert regressor().fit(X, Y.rename("a")).artifact_.report["features"] == ["a", "b", "c"]


@pytest.mark.parametrize(("targets", "shape"), [("y1", ()), (["y1"], (1,)), (["y2", "y1"], (2,))])
def test_results_are_shaped_as_y_was(targets, shape):
    model = regressor().fit(X, linear_table(60, targets=2)[targets])
    intervals, points = model.predict_interval(NEW), model.predict(NEW)
    assert (intervals.shape, points.shape) == ((7, *shape, 2), (7, *shape))
    assert np.all((intervals[..., 0] < points) & (points < intervals[..., 1]))
    assert np.all(np.diff(model.predict_interval(NEW, alpha=0.5)) < np.diff(intervals))


@pytest.mark.parametrize(
    "classes",
    [
        [-1, 2, 10],
        [False, True],
        [1.0, 3.0],
        ["10", "9", "None"],
        ["1.0", "2.0"],
        ["false", "true"],
    ],
)
@pytest.mark.parametrize("form", [np.array, pd.Categorical])
def test_classes_come_back_as_they_were_given(classes, form):
    codes = np.digitize(X.a, [-0.5, 0.5][: len(classes) - 1])
    y = [classes[code] for code in codes]
    model = classifier(LogisticRegression(C=100)).fit(X, form(y))
    assert list(map(repr, model.classes_.tolist())) == list(map(repr, classes))
    assert model.score(X, y) > 0.9
    assert model.predict_set(X)[np.arange(60), codes].mean() > 0.75


def test_a_matrix_of_0_and_1_gives_sets_of_labels():
    y = label_table(60).filter(like="y").to_numpy()
    model = classifier().fit(X, y)
    assert model.predict_set(X)[y == 1].mean() > 0.75 > model.predict_set(X).mean()
    assert (model.predict(X) == y).mean() > 0.75


def test_groups_are_held_out_whole():
    report = regressor().fit(X, Y, groups=np.arange(60) // 3).artifact_.report
    assert (report["groups"], report["features"]) == (20, ["a", "b", "c"])


def test_it_is_searched_cloned_and_pickled_inside_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), regressor(Ridge(), alpha=0.25, folds=3))
    penalty = "riskcontrolregressor__estimator__alpha"
    search = GridSearchCV(pipeline, {penalty: [1e4, 1.0]}, cv=2, error_score="raise").fit(X, Y)
    assert search.best_params_ == {penalty: 1.0}
    best, scaled = search.best_estimator_[-1], search.best_estimator_[:-1].transform(NEW)
    again = pickle.loads(pickle.dumps(best))
    np.testing.assert_array_equal(again.predict_interval(scaled), best.predict_interval(scaled))
    assert not hasattr(best.estimator, "coef_")
    with pytest.raises(NotFittedError):
        clone(best).predict_interval(scaled)


def test_a_pipeline_gets_every_column_even_free_text():
    notes = [f"row{row} is {'large' if y > 0 else 'small'}" for row, y in enumerate(Y)]
    words = make_column_transformer((CountVectorizer(), "note"))
    frame = X.assign(note=notes)
    assert regressor(make_pipeline(words, Ridge())).fit(frame, Y).score(frame, Y) > 0.5


def test_a_pipeline_that_slices_arrays_gets_arrays(tmp_path):
    sliced = make_pipeline(FunctionTransformer(lambda x: x[:, :2]), Ridge())
    cv.save(regressor(sliced).fit(X.to_numpy(), Y).artifact_, tmp_path / "m")
    model = cv.RiskControlRegressor.from_artifact(cv.load(tmp_path / "m", trust=True))
    assert model.score(X.to_numpy(), Y) > 0.6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame])
def test_a_trained_estimator_is_used_as_it_is(form):
    trained = Ridge().fit(form(X[:30]), Y[:30])
    model = cv.RiskControlRegressor(trained, prefit=True).fit(form(X[30:]), Y[30:])
    half = np.sort(np.abs(trained.predict(form(X[30:])) - Y[30:]))[27]
    expected = trained.predict(form(NEW))[:, None] + [-half, half]
    np.testing.assert_allclose(model.predict_interval(form(NEW)), expected)


def test_a_tracked_artifact_gives_its_present_sets():
    table = in_time(TABLE, 5)
    columns = cv.ColumnOptions(targets="y", time="day")
    artifact = cv.calibrate(table, cv.Settings(columns=columns, model="ridge"))
    np.testing.assert_array_equal(
        cv.RiskControlRegressor.from_artifact(artifact).predict_interval(table),
        cv.predict(artifact, table)[["y_lower", "y_upper"]],
    )


def test_what_the_command_would_warn_of_is_a_warning_at_the_callers_line():
    with pytest.warns(UserWarning, match="Dropped 2 rows") as caught:
        model = regressor().fit(X, Y.mask(Y.index < 2))
    with pytest.warns(UserWarning, match="Inputs have moved") as more:
        model.predict_interval(X + 9)
    assert {Path(warning.filename) for warning in [*caught, *more]} == {Path(__file__)}


@pytest.mark.parametrize(
    ("attempt", "said"),
    [
        (lambda: regressor(folds=5).fit(X, Y), "Use bound='tight', or folds=20"),
        (lambda: regressor(folds=2.5).fit(X, Y), "^folds must be a whole number or text"),
        (lambda: regressor(random_state=-1).fit(X, Y), "^random_state must be from 0"),
        (lambda: regressor(n_jobs=0).fit(X, Y), "^n_jobs must be"),
        (lambda: regressor("rigde").fit(X, Y), "^estimator cannot be 'rigde'"),
        (lambda: regressor(method="cv-plus").fit(X, Y, X.a > 0), "'cv-plus' is not .* groups"),
        (lambda: regressor(Ridge(), prefit=True).fit(X, Y), "drop prefit=True"),
        (lambda: regressor().fit(X, Y[:50]), "X has 60 rows, and y has 50"),
        (lambda: regressor().fit(X[[]], Y), "X has no columns"),
        (lambda: regressor().fit("data.csv", Y), "X cannot be used"),
        (lambda: regressor().fit(X, Y).predict_interval(X, 0.01), "again with alpha=0.01"),
        (lambda: regressor().fit(X, Y).predict_interval(X, [0.2, 0.3]), "one number"),
        (lambda: classifier(Ridge()).fit(X, Y > 0), "estimator='sklearn.*has no predict_proba"),
        (lambda: classifier().fit(X, Y), "y is continuous"),
        (lambda: classifier().fit(X, ["NA", "EU"] * 30), "'NA', which in a table means"),
        (lambda: classifier().fit(X, ["EU ", "EU"] * 30), "would hold as 'EU'"),
        (lambda: classifier().from_artifact(regressor().fit(X, Y).artifact_), "for intervals"),
        (lambda: classifier().from_artifact("m.cvcrc"), r"load\('m.cvcrc'\)"),
    ],
)
def test_errors_name_the_parameters_and_are_value_errors_too(attempt, said):
    with pytest.raises(cv.CvcrcError, match=said) as raised:
        attempt()
    assert isinstance(raised.value, ValueError) and "--" not in str(raised.value)
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)


def test_the_package_and_its_functions_do_not_import_scikit_learn():
    code = "import sys, cvcrc_cli as cv; dir(cv), cv.predict; print('sklearn' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_ten_folds_warn_of_the_papers_bound_and_an_unset_bound_survives_copying():
    x, y = np.hsplit(linear_table(3000).to_numpy(), [3])
    with pytest.warns(UserWarning, match=r"folds='auto' keeps the same guarantee.*\d\d% narrower"):
        cv.RiskControlRegressor("ridge", folds=KFold(10)).fit(x[:300], y[:300])
    unset = cv.RiskControlRegressor("ridge", conformity_score="residual")
    named = clone(unset).set_params(bound="paper")
    rebuilt = cv.RiskControlRegressor(**json.loads(json.dumps(unset.get_params())))
    assert rebuilt.get_params() == unset.get_params() != named.get_params()
    for model, bound in ((unset, "tight"), (rebuilt, "tight"), (named, "paper")):
        for copy in (clone(model), pickle.loads(pickle.dumps(model))):
            assert copy.fit(x, y).artifact_.report["bound"] == bound


@pytest.mark.parametrize(
    ("splitter", "equivalent"),
    [
        (model_selection.GroupKFold(), "with groups"),
        (model_selection.LeaveOneOut(), "folds='loo'"),
        (model_selection.StratifiedKFold(), "in segment"),
        (model_selection.TimeSeriesSplit(), "time=COL"),
        (model_selection.ShuffleSplit(), "method='split'"),
        (model_selection.RepeatedKFold(), "folds=10"),
    ],
)
def test_any_other_splitter_is_refused_with_our_way_to_do_that(splitter, equivalent):
    with pytest.raises(ValueError, match=equivalent):
        regressor(folds=splitter).fit(X, Y)


WIDE = np.random.default_rng(0).normal(size=(40, 12))
GAPPY = np.where(WIDE > 2, np.nan, WIDE)


@pytest.mark.parametrize(
    ("model", "x", "y", "groups"),
    [
        (regressor("auto", conformity_score=None), GAPPY, WIDE[:, 0], None),
        (
            regressor(Ridge(), range="-99:"),
            np.asfortranarray(GAPPY),
            WIDE[:, :2],
            np.arange(40) // 2,
        ),
        (
            regressor(Ridge(), whole=True),
            (3 * WIDE).astype(int),
            (9 * WIDE[:, 1]).astype(int),
            None,
        ),
        (classifier(), WIDE, np.digitize(WIDE[:, 0], [-1, 1]) * 9 - 7, None),
    ],
)
def test_plain_arrays_need_no_table_and_give_what_one_would(model, x, y, groups, monkeypatch):
    def saved():
        documents = documents_of(clone(model).fit(x, y, groups).artifact_)
        for key in ("notes", "warnings"):
            documents["report.json"].pop(key)
        return documents

    with monkeypatch.context() as patched:
        patched.setattr("cvcrc_cli.interface.api.estimator.calibrate", None)
        direct = saved()
    monkeypatch.setattr("cvcrc_cli.interface.api.estimator.are_plain", lambda *_: False)
    np.testing.assert_equal(direct, saved())
