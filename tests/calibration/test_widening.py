import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import cvcrc_cli as cv
from tests.support import (
    SERIAL,
    calibrate,
    class_table,
    in_time,
    label_table,
    linear_table,
    mixed_table,
)

QUICK = {"targets": "y", "folds": 30}


def strong(rows, seed=0):
    """`a` matters much, `b` a little and `c` not at all."""
    table = linear_table(rows, seed)
    noise = np.random.default_rng([seed, 1]).normal(size=rows)
    return table.assign(y=6 * table.a + table.b + noise)


def in_range(rows):
    return rows[(rows[[*"abc"]].abs() < 2).all(axis=1)]


def judged(artifact, rows):
    figures = cv.evaluate(artifact, rows, compute=SERIAL)
    return figures["risk"], figures["inefficiency"]


def sets(artifact, rows, **options):
    return cv.predict(artifact, rows, cv.OutputOptions(**options), compute=SERIAL)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"score": "residual", "method": "split"},
        {"method": "cv-plus"},
        {"side": "upper"},
        {"side": "each", "folds": 50},
        {"model": "auto"},
        {"model": "forest", "method": "split"},
    ],
    ids=str,
)
def test_a_set_grows_by_as_much_as_its_empty_feature_mattered(options):
    artifact, new = calibrate(strong(300), **QUICK | options), strong(600, seed=1)
    without = judged(calibrate(strong(300), ignore="a", **QUICK | options), new)[1]
    risk, size = judged(artifact, new.assign(a=np.nan))
    assert judged(replace(artifact, donors=None), new.assign(a=np.nan))[0] > 0.25
    assert risk < 0.14 and size < 1.4 * without
    assert judged(artifact, new.assign(c=np.nan))[1] < 1.1 * judged(artifact, new)[1]


@pytest.mark.parametrize(("make", "targets"), [(class_table, "y"), (label_table, "y*")])
def test_so_does_a_set_of_classes_or_labels(make, targets):
    artifact = calibrate(make(300), model="logistic", targets=targets, folds=30)
    new = make(600, seed=1).assign(b=np.nan)
    assert judged(artifact, new)[0] < 0.13 < judged(replace(artifact, donors=None), new)[0]


def test_other_features_stand_in_for_the_empty_one_unless_they_are_empty_too():
    def twins(rows, seed=0):
        table = strong(rows, seed)
        return table.assign(c=np.exp(table.a + 0.05 * table.c))

    artifact, new = calibrate(twins(300), **QUICK), twins(600, seed=1)
    one, both = (judged(artifact, new.assign(**dict.fromkeys(c, np.nan))) for c in ("a", "ac"))
    assert max(one[0], both[0]) < 0.14 and one[1] < 0.5 * both[1]


def test_a_row_keeps_what_it_had_and_its_set_is_the_same_in_any_batch():
    artifact = calibrate(mixed_table(200).dropna(), **QUICK)
    new = mixed_table(300, seed=1)
    wide, plain = sets(artifact, new), sets(replace(artifact, donors=None), new)
    whole = new.notna().all(axis=1)
    pd.testing.assert_frame_equal(wide[whole], plain[whole], check_exact=True)
    assert (wide.y_lower <= plain.y_lower).all() and (wide.y_upper >= plain.y_upper).all()
    assert (wide.y_size > plain.y_size)[~whole].all() and wide.y_pred.equals(plain.y_pred)
    for row in np.flatnonzero(~whole)[:8]:
        alone = sets(artifact, new[row : row + 1].reset_index(drop=True))
        np.testing.assert_allclose(alone.iloc[0], wide.iloc[row], rtol=1e-6)
    both = sets(artifact, new, alpha=[0.1, 0.3])
    assert (both["y_size_0.3"] < both["y_size_0.1"]).all()
    assert both["y_size_0.3"].equals(sets(artifact, new, alpha=0.3).y_size)


@pytest.mark.parametrize(("gaps", "widens"), [(2, True), (40, False)])
def test_a_feature_that_calibration_often_lacked_needs_no_wider_set(gaps, widens):
    known, new = strong(200), strong(20, seed=1).assign(a=np.nan)
    known.loc[: gaps - 1, "a"] = np.nan
    artifact = calibrate(known, **QUICK)
    assert (judged(artifact, new) != judged(replace(artifact, donors=None), new)) == widens


def shops(first, seed):
    random = np.random.default_rng(seed)
    table = linear_table(400, seed).assign(shop=[f"s{first + row % 40}" for row in range(400)])
    return table.assign(y=table.y + np.tile(random.normal(0, 5, 40), 10))


def test_an_unseen_category_gets_a_wider_set_unless_groups_have_allowed_for_it():
    artifact, new = calibrate(shops(0, 0), **QUICK), shops(40, 1)
    assert judged(artifact, new)[0] < 0.2 and judged(replace(artifact, donors=None), new)[0] > 0.4
    known, new = (rows.assign(site=rows.shop + "!") for rows in (shops(0, 0), new))
    grouped, new = calibrate(known, group="site", **QUICK), in_range(new)
    assert judged(grouped, new) == judged(replace(grouped, donors=None), new)


def test_a_model_with_no_error_still_widens():
    table = pd.DataFrame({"size": np.resize([1, 2, 3], 90)}).assign(y=lambda t: 10.0 * t["size"])
    artifact = calibrate(table, model=DecisionTreeRegressor(), score="residual", method="split")
    assert artifact.report["lambda"] == 0
    assert judged(artifact, table.assign(size=np.nan)) == (0, pytest.approx(20))


def test_tracked_rows_are_widened_and_recorded_as_they_were_issued():
    rows = in_time(strong(700, seed=1))
    artifact = calibrate(rows[:300], targets="y", time="day")
    new = rows[300:].assign(a=np.nan).reset_index(drop=True)
    issued, remembering = cv.issue(artifact, new.drop(columns="y"))
    risk = 1 - new.y.between(issued.y_lower, issued.y_upper).mean()
    assert risk < 0.15
    for each in (artifact, remembering):
        assert cv.update(each, new).report["update"]["risk"] == pytest.approx(risk)


def test_a_saved_artifact_widens_alike(tmp_path):
    artifact, new = calibrate(strong(60), **QUICK), strong(5, seed=1).assign(a=np.nan)
    cv.save(artifact, tmp_path / "saved")
    for copy in (cv.load(tmp_path / "saved"), pickle.loads(pickle.dumps(artifact))):
        assert sets(copy, new).equals(sets(artifact, new))


class Fussy(BaseEstimator):
    """Counts its predictions, and can be told to refuse rows that repeat."""

    calls, refuses_made_up_rows = 0, False

    def fit(self, X, y):
        self.line_ = LinearRegression().fit(X, y)
        return self

    def predict(self, X):
        Fussy.calls += 1
        if Fussy.refuses_made_up_rows and X.b.duplicated().any():
            raise ValueError("each b must be unique")
        return self.line_.predict(X.fillna(0))


def test_a_users_estimator_is_called_once_more_and_may_refuse(monkeypatch):
    artifact = calibrate(strong(200), model=Fussy(), method="split", score="residual")
    new = in_range(strong(200, seed=1)).assign(a=np.nan)
    monkeypatch.setattr(Fussy, "calls", 0)
    assert judged(artifact, new)[0] < 0.15 and Fussy.calls == 2
    monkeypatch.setattr(Fussy, "refuses_made_up_rows", True)
    assert judged(artifact, new) == judged(replace(artifact, donors=None), new)


def test_many_categories_share_a_few_columns_and_a_twin_still_stands_in():
    def table(rows, seed):
        random = np.random.default_rng(seed)
        codes = pd.DataFrame(random.integers(40, size=(rows, 12))).add_prefix("c")
        codes = codes.assign(kind=codes.c0 % 3, twin=codes.c0 % 3)
        return codes.map("v{}".format).assign(y=20 * codes.kind + random.normal(size=rows))

    artifact = calibrate(table(600, 0), model="ridge", method="split", score="residual")
    assert len(artifact.donors.effects) <= 300
    new = table(200, 1).assign(kind=None, c0=None)
    one, both = judged(artifact, new), judged(artifact, new.assign(twin=None))
    assert max(one[0], both[0]) < 0.14 and one[1] < 0.8 * both[1]
