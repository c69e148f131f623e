import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL, calibrate, in_time, linear_table, settings

GRADES = ["very poor", "poor", "fair", "good", "excellent"]
QUICK = {"targets": "y", "model": "logistic", "folds": 30, "order": GRADES}


def graded(rows, seed=0):
    """The middle grades are narrow, so the likeliest ones are often not neighbours."""
    table = linear_table(rows, seed)
    noisy = 0.4 * table.y + np.random.default_rng([seed, 1]).logistic(size=rows)
    return table.assign(y=np.array(GRADES)[np.digitize(noisy, [-0.9, -0.6, 0.3, 0.6])])


def predicted(artifact, rows, **options):
    return cv.predict(artifact, rows, cv.OutputOptions(**options), compute=SERIAL)


def is_a_run(members):
    return "|".join(members) in "|".join(GRADES)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"score": "cumulative"},
        {"method": "cv-plus"},
        {"segment": "y", "folds": "auto", "method": "split"},
        {"time": "day", "folds": "auto"},
    ],
    ids=str,
)
def test_every_set_is_a_run_and_keeps_the_risk(options):
    known, new = graded(600), graded(1500, seed=1)
    if "time" in options:
        known, new = in_time(known), new.assign(day=pd.Timestamp("2024-06-01"))
    artifact = calibrate(known, alpha=0.2, **QUICK | options)
    new.loc[:99, "a"] = np.nan
    sets = predicted(artifact, new, never_empty=True).y_set
    assert all(map(is_a_run, sets))
    assert 0.1 < np.mean([y not in own for y, own in zip(new.y, sets, strict=True)]) < 0.25


def test_the_threshold_gets_credit_for_the_grades_that_fill_gaps():
    options, new = QUICK | {"method": "split", "folds": "auto", "alpha": 0.3}, graded(500, seed=1)
    plain = predicted(calibrate(graded(600), **options | {"order": ()}), new).y_set
    places = [[GRADES.index(grade) for grade in own] for own in plain]
    filled = np.mean([max(own) - min(own) + 1 for own in places if own])
    ours = predicted(calibrate(graded(600), **options), new).y_size.mean()
    assert plain.map(len).mean() < ours < filled - 0.2


@pytest.mark.parametrize("options", [{}, {"segment": "y", "folds": "auto", "method": "split"}])
def test_p_values_give_the_sets_of_every_alpha(options):
    artifact, new = calibrate(graded(600), **QUICK | options), graded(200, seed=1)
    new.loc[:19, "a"] = np.nan
    p_values = predicted(artifact, new, p_values=True)[[f"y_p_value_{g}" for g in GRADES]]
    for alpha in (0.1234, 0.3456, 0.6789):
        members = [
            [g in own for g in GRADES] for own in predicted(artifact, new, alpha=alpha).y_set
        ]
        np.testing.assert_array_equal(p_values > alpha, members)


def test_the_note_on_an_ordered_category_gives_an_option_that_works(cvcrc):
    names = [*GRADES[:4], 'good, or "better"']
    table = graded(200).replace("excellent", names[4])
    table.assign(y=pd.Categorical(table.y, names, ordered=True)).to_parquet("data.parquet")
    line = "calibrate data.parquet -t y --model logistic --method split --json"
    (note,) = [note for note in cvcrc(line).json["notes"] if "--order" in note]
    option = shlex.split(note.partition("use ")[2].removesuffix("."))
    assert cvcrc(line, *option).json["outputs"] == names
    assert cv.load("data.cvcrc").task.ordered


def test_numbers_with_an_order_are_classes_and_a_grade_may_have_no_rows():
    table = graded(200).assign(y=lambda t: t.y.map(dict(zip(GRADES, [5, 4, 4, 2, 1], strict=True))))
    artifact = calibrate(table, **QUICK | {"order": "5, 4,3,2,1"})
    assert artifact.report["outputs"] == [*"54321"]
    assert "names '3', which no row has" in " ".join(artifact.report["notes"])
    assert [5, 4, 3, 2, 1] in predicted(artifact, table).y_set.map(list).tolist()


def test_the_order_must_hold_the_classes_of_another_population_too():
    options = replace(settings(**QUICK), like=graded(100, seed=1).replace("fair", "middling"))
    with pytest.raises(cv.CvcrcError, match="lacks 'middling'"):
        cv.calibrate(graded(100), options, compute=SERIAL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--order", "very poor,poor,fare,good,excellent"], "lacks 'fair'"),
        (["--order", ",".join([*GRADES, "poor"])], "'poor' more than once"),
        (["--order", "1,2", "-t", "a", "--task", "intervals"], "is for classes"),
    ],
)
def test_a_wrong_order_is_refused_with_its_cause(cvcrc, options, cause):
    graded(100).to_csv("data.csv", index=False)
    assert cause in cvcrc("calibrate data.csv", *options, status=2).err
