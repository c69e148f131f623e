"""What an error or a warning advises is done here, and must end the trouble."""

import itertools
import re
import shlex
import sys
from dataclasses import replace
from pathlib import Path

import joblib
import numpy as np
import pytest
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from cvcrc_cli.basics import limits
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.jobs.calibration import open_prepared
from tests.support import (
    QUICK,
    SERIAL,
    class_table,
    event_table,
    in_time,
    linear_table,
    settings,
)

ROW = np.arange(60)
PLAIN, CLASSES, TWO = linear_table(60), class_table(60), linear_table(60, targets=2)
GUESSED = PLAIN.eval("p = a - 2 * b\nlow = p - 1\nhigh = p + 1")
ODDS = CLASSES.assign(p=0.3, q=0.3, r=0.4)
DATED, EVENTS = in_time(PLAIN, 3), event_table(20)
MARKED = PLAIN.assign(g=ROW // 2, s=ROW % 2, f=ROW % 5, one=1, uneven=ROW % 11)
RIDGE, GIVEN = f"{QUICK} -t y", "-t y --model given"
LOGISTIC = "-t y --model logistic --alpha 0.25 --folds 3"
SHORT = "--model ridge --score residual --history 4 --horizon 2"
MINE = """
import numpy as np, pandas as pd
from sklearn.calibration import CalibratedClassifierCV
from sklearn.linear_model import Ridge, RidgeClassifier
from tests.support import linear_table

other = linear_table(60, seed=5)
trained = Ridge().fit(other[["a", "b", "c"]], other.y)
untrained, plain = Ridge(), RidgeClassifier()
wrapped = CalibratedClassifierCV(plain, cv=2)

def large(truth, pieces):
    return 0 if any(low <= truth <= high for low, high in pieces) else 3

def never_zero(truth, pieces):
    return 0.05 + large(truth, pieces) / 4
"""


@pytest.fixture
def run(cvcrc, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.delitem(sys.modules, "advised", raising=False)
    Path("advised.py").write_text(MINE)

    def run(line, status=0):
        result = cvcrc("", *shlex.split(line), status=status)
        return " ".join(f"{result.err} {result.out}".split())

    return run


# Each has a table, the options, the exit status, the advice, and the edit that follows it:
# what to take out of the options and what to put in. With no edit, the advice is added as it is.
CASES = [
    (PLAIN, f"{RIDGE} --alpha 90", 2, "--alpha 0.1"),
    (PLAIN, f"{RIDGE} --loss distance --alpha 2", 2, "with --loss-max", ("", "--loss-max 9")),
    (PLAIN, f"{RIDGE} --loss-max 2", 2, "Drop --loss-max.", ("--loss-max 2", "")),
    (PLAIN, f"{RIDGE} --loss distance --loss-min 1", 2, "Drop --loss-min.", ("--loss-min 1", "")),
    (PLAIN, f"{RIDGE} --loss advised:large", 2, "--loss-max", ("", "--loss-max 3")),
    (PLAIN, f"{RIDGE} --loss advised:never_zero", 2, "set --loss-min", ("", "--loss-min 0.05")),
    (TWO, f"{QUICK} -t y* --loss miscoverage --weight y1=2", 2, "--loss missed-fraction"),
    (TWO, f"{QUICK} -t y* --weight y1=0.123456789", 2, "five digits", ("6789", "")),
    (PLAIN, f"{RIDGE} --weight z=2", 2, "Use one of 'y'", ("z=2", "y=2")),
    (PLAIN, f"{RIDGE} --range z=-9:", 2, "Use one of 'y'", ("z=", "y=")),
    (PLAIN, f"{RIDGE} --range 0:", 3, "change --range", ("0:", "-9:")),
    (PLAIN, f"{RIDGE} --method cv-plus --loss distance --loss-max 2", 2, "--method cv"),
    (MARKED, f"{RIDGE} --method cv-plus --group g", 2, "--method cv"),
    (PLAIN, f"{RIDGE} --method split --bound tight", 2, "--method cv"),
    (PLAIN, f"{RIDGE} --confidence 0.8", 2, "--method split"),
    (PLAIN, f"{RIDGE} --prefit", 2, "drop --prefit", ("--prefit", "")),
    (
        PLAIN,
        f"{RIDGE} --model logistic --task intervals",
        2,
        "ridge, forest",
        ("logistic", "ridge"),
    ),
    (
        PLAIN,
        f"{RIDGE} --score cumulative --task intervals",
        2,
        "scaled or",
        ("cumulative", "scaled"),
    ),
    (MARKED, f"{RIDGE} --group g --segment s", 2, "drop --segment", ("--segment s", "")),
    (PLAIN, f"{RIDGE} --segment y", 2, "Drop that --segment", ("--segment y", "")),
    *(
        (MARKED, f"{RIDGE} {options}", status, f"--ignore '{name}' in", ("fold-column", "ignore"))
        for name, status, options in [
            ("f", 2, "--fold-column f"),
            ("f", 3, "--fold-column f --method split"),
            ("one", 3, "--fold-column one"),
            ("uneven", 3, "--fold-column uneven"),
        ]
    ),
    (MARKED, f"{RIDGE} --fold-column g --folds 9", 2, "Drop --folds", ("--folds 9", "")),
    (GUESSED, "-t y --prediction p", 2, "--model given"),
    (GUESSED, GIVEN, 2, "--prediction COL", ("", "--prediction p")),
    (GUESSED, f"{GIVEN} --lower low", 2, "--side lower"),
    (GUESSED, f"{GIVEN} --upper high --side lower", 2, "--side upper"),
    (GUESSED, f"{GIVEN} --prediction p --feature a", 2, "Drop --feature.", ("--feature a", "")),
    (
        GUESSED,
        f"{GIVEN} --lower low --upper high --score scaled",
        2,
        "Drop --score",
        ("--score scaled", ""),
    ),
    (GUESSED, f"{GIVEN} --prediction p --bound tight", 2, "Drop --bound", ("--bound tight", "")),
    (GUESSED, f"{GIVEN} --prediction z=p", 2, "write one of 'y'", ("z=", "y=")),
    (GUESSED, f"{GIVEN} -t c --prediction p", 2, "--prediction 'c=COL'", ("", "--prediction c=a")),
    (
        GUESSED,
        f"{GIVEN} --prediction low --prediction high",
        2,
        "--lower 'low' --upper 'high' in place of both",
        ("--prediction low --prediction high", "--lower low --upper high"),
    ),
    (ODDS, f"{GIVEN} --prediction p", 2, "--prediction 'mid=p'", ("n p", "n mid=p")),
    (
        ODDS,
        f"{GIVEN} --prediction mid=p --prediction low=q",
        0,
        "--prediction 'high=COL'",
        ("", "--prediction high=r"),
    ),
    (DATED, f"{RIDGE} --time day --confidence 0.9", 2, "Drop --conf", ("--confidence 0.9", "")),
    (DATED, f"{RIDGE} --time day --folds loo", 2, "Drop --folds loo", ("--folds loo", "")),
    (DATED.assign(g=ROW % 3), f"{RIDGE} --time day --group g", 2, "--id in", ("--group", "--id")),
    (DATED, QUICK, 3, "with --target", ("", "-t y")),
    (EVENTS, "--task events --model ridge", 3, "smaller --history", ("", SHORT)),
    (EVENTS, f"{SHORT} --task events --time time", 2, "--target in", ("--time", "--target")),
    (EVENTS, f"{SHORT} --task events --feature x", 2, "Drop --feature", ("--feature x", "")),
    (EVENTS, f"{SHORT} --sequence sequence --task labels", 2, "Drop --task", ("--task labels", "")),
    (CLASSES, f"{LOGISTIC} --whole", 2, "Drop them", ("--whole", "")),
    (
        CLASSES,
        f"{LOGISTIC} --segment y --loss tests.user_code:costly_high",
        2,
        "--loss miscoverage",
    ),
    (CLASSES, f"{LOGISTIC} --model advised:plain", 2, "CalibratedCl", (":plain", ":wrapped")),
    (
        PLAIN.assign(y=PLAIN.y.gt(0) * 1),
        "-t y --model advised:Ridge --task classes --folds 9",
        2,
        "--task intervals",
    ),
    (PLAIN, f"{RIDGE} --model advised:trained --folds 9", 0, "add --prefit", ("", "--prefit")),
    (
        PLAIN,
        f"{RIDGE} --model advised:untrained --folds 9 --prefit",
        2,
        "drop --prefit",
        ("--prefit", ""),
    ),
    (PLAIN, "-t y --model advised:trained --prefit --id a", 3, "out of --id", ("--id a", "")),
    (PLAIN[["y", "a", "b", "c"]], "--model advised:trained --prefit", 3, "--target", ("", "-t y")),
    (
        PLAIN.round().assign(y=PLAIN.y.round().clip(-1, 1)),
        RIDGE,
        0,
        "--task classes",
        (QUICK, f"{LOGISTIC} --task classes"),
    ),
    (PLAIN.assign(week=ROW), RIDGE, 0, "--id 'week'"),
    (PLAIN.assign(id=ROW), RIDGE, 0, "--id 'id'"),
    (
        PLAIN[["y"]].assign(name=[f"n{n}" for n in ROW]),
        RIDGE,
        3,
        "--feature",
        ("", "--feature name"),
    ),
    (PLAIN.loc[ROW // 2], RIDGE, 0, "--drop-duplicates"),
    (PLAIN.assign(y=np.exp(PLAIN.y)), RIDGE, 0, "--range 0:"),
    (PLAIN.assign(y=np.exp(PLAIN.y)), f"{RIDGE} --range :9000", 0, "--range 'y=0:9000'"),
    (linear_table(400), f"{RIDGE} --folds 10", 0, "--bound tight"),
    (in_time(PLAIN.assign(y=9 * np.sin(ROW / 4)), 1), RIDGE, 0, "--time 'day'"),
    (PLAIN.assign(tax=(PLAIN.y * 0.19).round(4)), RIDGE, 0, "--ignore 'tax'"),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[1]}: {case[3]}")
def test_calibrates_advice_ends_the_trouble(run, case):
    table, options, status, advice, (old, new) = (*case, ("", case[3]))[:5]
    table.to_csv("data.csv", index=False)
    assert advice in run(f"calibrate data.csv -j 1 {options}", status)
    options = options.replace(old, new) if old else f"{options} {new}"
    assert advice not in run(f"calibrate data.csv -j 1 {options}")


@pytest.mark.parametrize("rows", [4, 9, 12, 40, 130])
@pytest.mark.parametrize("segment", [None, "s"])
def test_every_option_that_is_advised_for_too_few_rows_or_folds_works(rows, segment):
    table = linear_table(rows).assign(s=np.arange(rows) % 3 == 0)
    prepared = open_prepared(
        table, settings(targets="y", segment=segment), cv.ReadOptions(), SERIAL
    )
    choices = [
        {"folds": folds, **more}
        for folds in (2, 5, 50, "loo", "auto")
        for more in ({}, {"bound": "tight"}, {"method": "cv-plus"})
    ]
    choices += [
        {"method": "split", "validation_share": share, "confidence": sure}
        for share in (0.1, 0.5, "auto")
        for sure in (None, 0.95)
    ]
    followed = 0
    for choice, alpha, model in itertools.product(choices, (0.02, 0.1), ("auto", "ridge")):
        options = {"alpha": alpha, **choice}
        try:
            make_plan(
                replace(prepared, settings=cv.Settings(model=model)), cv.MethodOptions(**options)
            )
        except cv.OptionError as error:
            advised = re.findall(r"--([\w-]+) ([\w.-]*\w)", error.fix)
            assert advised or error.fix.startswith("Add rows")
            for flag, value in advised:
                change = {flag.replace("-", "_"): int(value) if value.isdigit() else value}
                make_plan(
                    replace(prepared, settings=cv.Settings(model=model)),
                    cv.MethodOptions(**options | change),
                )
                followed += 1
    assert followed


# The same for the commands that use an artifact, which is first calibrated on PLAIN.
LATER = [
    ("predict m new.csv --json", "Add -o FILE", "predict m new.csv --json -o sets.csv"),
    ("predict m new.csv --probabilities", "Drop it", "predict m new.csv"),
    ("predict m new.csv --alpha 0.2 --alpha 1/5", "each once", "predict m new.csv --alpha 0.2"),
    (
        "predict m new.csv --alpha 0.001",
        "can is 0.0164. Use that",
        "predict m new.csv --alpha 0.0164",
    ),
    ("predict m new.csv -o new.csv", "another place", "predict m new.csv -o sets.csv"),
    (
        "evaluate m new.csv --report r.txt",
        "in .html or .json",
        "evaluate m new.csv --report r.json",
    ),
    ("update m new.csv", "`cvcrc evaluate`", "evaluate m new.csv"),
    (f"backtest new.csv {RIDGE}", "--time COL", f"backtest new.csv {RIDGE} --time day"),
    (
        f"compare new.csv {RIDGE} --time day",
        "backtest` with --time",
        f"backtest new.csv {RIDGE} --time day",
    ),
    (
        f"compare new.csv {RIDGE} --fold-column c",
        "--ignore in place",
        f"compare new.csv {RIDGE} --ignore c --repeats 1",
    ),
    (
        f"compare new.csv {RIDGE} --alpha 0.005",
        "--alpha 0.05",
        f"compare new.csv {RIDGE} --alpha 0.05 --repeats 1",
    ),
    (
        "simulate vector --test-rows 3",
        "--test-output FILE",
        "simulate vector --test-rows 3 --test-output t.csv",
    ),
]


@pytest.mark.parametrize(("line", "advice", "mended"), LATER)
def test_so_does_that_of_the_other_commands(run, line, advice, mended):
    PLAIN.to_csv("data.csv", index=False)
    DATED.to_csv("new.csv", index=False)
    run(f"calibrate data.csv {RIDGE} -o m")
    assert advice in run(line, status=2)
    run(mended)


def test_a_model_in_a_file_is_used_as_the_error_says(run, monkeypatch):
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    PLAIN.to_csv("data.csv", index=False)
    other = linear_table(30, seed=2)
    joblib.dump(Ridge().fit(other[["a", "b", "c"]], other.y), "m.joblib")
    said = run("calibrate data.csv --model m.joblib", status=2)
    file, code, options = re.search(r"In (\S+), write `(.*)`. Then use (.*)\.", said).groups()
    Path(file).write_text(code)
    run(f"calibrate data.csv {options}")
    assert "add --trust" in run("predict data.cvcrc data.csv", status=4)
    run("predict data.cvcrc data.csv --trust")
    del sys.modules["mine"]


def test_dates_out_of_range_are_mended_at_calibration(run):
    DATED[:30].to_csv("data.csv", index=False)
    in_time(linear_table(600))[500:].to_csv("new.csv", index=False)
    run(f"calibrate data.csv {RIDGE}")
    advised = re.findall(r"calibrate with (--\w+ 'day')", run("predict data.cvcrc new.csv"))
    assert len(advised) == 2
    for option in advised:
        run(f"calibrate data.csv {RIDGE} {option}")
        assert "well outside" not in run("predict data.cvcrc new.csv")


def test_a_weight_that_is_advised_lowers_its_targets_risk(run, cvcrc):
    for name, seed in (("data", 0), ("new", 1)):
        linear_table(400, seed, targets=3).eval("y2 = 9 * y2").to_csv(f"{name}.csv", index=False)
    line = f"calibrate data.csv {QUICK} -t y* --folds 40"
    option = re.search(r"--weight '\S+'", run(line))[0]
    assert "clearly above" not in run(f"{line} {option}") + run("evaluate data.cvcrc new.csv")


def test_the_split_that_compare_recommends_is_the_one_that_it_measured(run):
    linear_table(400).to_csv("data.csv", index=False)
    said = run(f"compare data.csv {RIDGE} --folds 10 --repeats 4")
    assert re.search("Use (.*?): no method", said)[1] == "--method split --validation-share auto"


def test_fewer_jobs_need_less_memory(run, monkeypatch):
    PLAIN.to_csv("data.csv", index=False)
    monkeypatch.setattr(limits, "usable_memory", lambda: 30_000)
    assert "fewer --jobs" in run(f"calibrate data.csv {RIDGE} -j 16", status=3)
    run(f"calibrate data.csv {RIDGE} -j 1")


def test_copied_groups_count_once_under_one_name(run):
    copied = PLAIN.assign(g=ROW // 2).loc[[*ROW, *ROW]]
    copied.assign(g=np.arange(120) // 2).to_csv("data.csv", index=False)
    assert "its copies one name" in run(f"calibrate data.csv {RIDGE} --group g")
    copied.to_csv("data.csv", index=False)
    assert "copies" not in run(f"calibrate data.csv {RIDGE} --group g")
