from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor

import cvcrc_cli as cv
from tests.support import QUICK, SERIAL, calibrate, class_table, in_time, label_table, linear_table

CASES = {
    "split": {"method": "split"},
    "one row in a fold": {"folds": "loo", "score": "residual"},
    "paper": {"folds": 20},
    "tight": {"folds": 5, "bound": "tight"},
    "bags": {"model": DecisionTreeRegressor(max_depth=3), "score": "residual"},
    "whole numbers": {"folds": 20, "whole": True},
    "upper bound": {"folds": 20, "side": "upper"},
    "whole numbers in a range": {"method": "split", "whole": True, "range": "-3:3"},
    "segments": {"folds": 15, "segment": "side"},
    "segments, tight": {"folds": 4, "bound": "tight", "segment": "side", "alpha": "0.2"},
    "groups": {"folds": 12, "group": "g"},
    "given ends": {"model": "given", "lower": "a", "upper": "c"},
    "classes": {"folds": 20, "model": "logistic"},
    "classes, cumulative": {"method": "split", "model": "logistic", "score": "cumulative"},
    "classes, each its own": {"method": "split", "model": "logistic", "segment": "y"},
}


def table(name, rows, seed):
    made = (class_table if "classes" in name else linear_table)(rows, seed).round(1)
    made = made.assign(y=made.y.round().clip(-3, 3)) if "whole" in name else made
    return made.assign(side=np.resize(["l", "r", "r"], rows), g=np.sqrt(range(0, 9 * rows, 9)) // 1)


@cache
def case(name):
    """The artifact, new rows of every awkward kind, and their p-values."""
    if name == "floor":
        artifact = calibrate(table(name, 2500, 0), model="auto", targets="y")
        assert artifact.rule.floor
    elif name == "tight, as released":
        artifact = case("tight")[0]
        method = replace(artifact.rule.method, bound="independent")
        artifact = replace(artifact, rule=replace(artifact.rule, method=method))
    else:
        artifact = calibrate(table(name, 120, 0), targets="y", **{"alpha": "0.101"} | CASES[name])
        assert artifact.rule.method.design.startswith("bags") == (name == "bags")
    new = pd.concat([table(name, 60, 1), table(name, 120, 0)[:20]], ignore_index=True)
    new.loc[:9, "b"], new.loc[10, "side"] = np.nan, "unseen"
    new.loc[11, "y"] = "unseen" if "classes" in name else 50
    return artifact, new, cv.predict(artifact, new, cv.OutputOptions(p_values=True), compute=SERIAL)


def left_out(artifact, new, alpha):
    options = cv.OutputOptions(alpha=alpha, pieces=True)
    sets = cv.predict(artifact, new, options, compute=SERIAL)
    if "y_set" not in sets:
        rows = zip(new.y, sets.y_pieces, strict=True)
        return {"y_p_value": [not any(a <= y <= b for a, b in pieces) for y, pieces in rows]}
    rows = zip(new.y, sets.y_set, sets.y_any, strict=True)
    return {
        "y_p_value": [not (y in members or anything) for y, members, anything in rows],
        **{f"y_p_value_{c}": [c not in s for s in sets.y_set] for c in ("low", "mid", "high")},
    }


@pytest.mark.parametrize("name", [*CASES, "tight, as released", "floor"])
@settings(max_examples=8)
@given(row=st.integers(0, 79), step=st.sampled_from([-1, 0, 1]))
def test_p_is_at_most_alpha_exactly_where_the_set_leaves_the_value_out(name, row, step):
    """Alpha is some row's own p-value, or a hair beside it."""
    artifact, new, found = case(name)
    p = found.y_p_value[row]
    simple = Fraction(p).limit_denominator(10_000)
    alpha = (
        simple + Fraction(step, 10**12)
        if float(simple) == p
        else Fraction(p) + Fraction(step or 1, 10**12)
    )
    if alpha < 1 and artifact.rule.method.reaches(replace(artifact.budget, alpha=alpha)):
        for column, missed in left_out(artifact, new, alpha).items():
            assert (found[column] <= float(alpha)).tolist() == missed


@pytest.mark.parametrize("name", ["paper", "classes"])
def test_a_widened_row_has_the_larger_p_values_of_its_wider_sets(name):
    artifact, new, found = case(name)
    plain = cv.predict(replace(artifact, donors=None), new, cv.OutputOptions(p_values=True))
    gains = found.y_p_value - plain.y_p_value
    assert gains[:10].min() >= 0 < gains[:10].max() and not gains[11:].any()


def test_a_split_counts_the_held_out_errors_and_one_more(cvcrc):
    pd.DataFrame({"guess": 0, "y": range(1, 10)}).to_csv("data.csv", index=False)
    pd.DataFrame({"guess": 0, "y": [0, -3, 3.5, 99, None]}).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv -t y --model given --prediction guess")
    rows = cvcrc("predict data.cvcrc new.csv --p-values --alpha 0.1 --alpha 0.5").frame
    assert rows.y_p_value[:4].tolist() == [1, 0.8, 0.7, 0.1] and np.isnan(rows.y_p_value[4])
    result = cvcrc("predict data.cvcrc - --p-values -q", stdin="guess\n1\n")
    assert "y_p_value" not in result.frame and "lacks 'y'" in result.err


def test_classes_need_no_truth():
    artifact, new, found = case("classes")
    rows = cv.predict(artifact, new.drop(columns="y"), cv.OutputOptions(p_values=True))
    assert rows.equals(found.drop(columns="y_p_value"))
    assert cv.predict(artifact, new[:0], cv.OutputOptions(p_values=True)).shape == (0, 8)


@pytest.mark.parametrize(
    ("rows", "flags", "named"),
    [
        (linear_table(60), f"{QUICK} -t y -t a", "several targets"),
        (linear_table(60), f"{QUICK} --method cv-plus", "cv-plus"),
        (linear_table(60), f"{QUICK} --method split --confidence 0.8", "--confidence"),
        (linear_table(60), f"{QUICK} --side each", "--side each"),
        (linear_table(60), f"{QUICK} --loss distance", "distance"),
        (in_time(linear_table(60)), f"{QUICK} -t y --time day", "--time"),
        (class_table(60), "--model logistic --method split --weight low=2", "--weight"),
        (label_table(60), "--model logistic --method split -t y*", "labels"),
    ],
)
def test_other_artifacts_are_refused(cvcrc, rows, flags, named):
    rows.to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {flags}")
    assert named in cvcrc("predict data.cvcrc data.csv --p-values", status=2).err


def test_with_groups_a_p_value_is_said_to_be_for_a_new_group(cvcrc):
    linear_table(60).assign(g=np.arange(60) // 2).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y --group g {QUICK}")
    assert "group that calibration never saw" in cvcrc("predict data.cvcrc data.csv --p-values").err
