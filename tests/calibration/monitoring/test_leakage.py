import numpy as np
import pytest

from tests.support import calibrate, linear_table

TABLE = linear_table(80)
KINDS = np.arange(80) % 4


def leaks(table, **options):
    report = calibrate(table, **{"targets": "y", "score": "residual", "folds": 10} | options).report
    return [warning for warning in report["warnings"] if "leakage" in warning]


@pytest.mark.parametrize(
    ("table", "options", "source"),
    [
        (TABLE.eval("y = a + 2 * c + 1e6"), {}, "'a', 'c'"),
        (
            TABLE.eval("net = y / 1.2").round(4),
            {"model": "forest", "params": {"n_estimators": 3}},
            "'net'",
        ),
        (TABLE.assign(kind=[f"k{kind}" for kind in KINDS], y=KINDS**2 + 0.5), {}, "'kind'"),
        (
            linear_table(80).assign(a=KINDS, y=KINDS**2)[["a", "y"]].astype({"a": str}),
            {},
            "the features",
        ),
        (TABLE.eval("p = y"), {"model": "given", "predictions": "p"}, "the predictions"),
    ],
)
def test_a_target_that_its_features_give_away_gets_a_warning(table, options, source):
    (warning,) = leaks(table, **options)
    assert warning.startswith(f"'y' follows almost exactly from {source}, ")


@pytest.mark.parametrize("blank", ["a", "b", "kind", "paid"])
def test_a_blank_cell_hides_no_leak(blank):
    table = TABLE.assign(
        kind=[f"k{kind}" for kind in KINDS], paid=np.where(TABLE.c > 0, "yes", "no")
    )
    table["y"] = table.a + KINDS**2 + 3 * (table.c > 0)
    table.loc[5, blank] = None
    (warning,) = leaks(table)
    assert warning.startswith("'y' follows almost exactly from 'a', 'kind', 'paid', ")


@pytest.mark.parametrize(
    "table",
    [
        TABLE.eval("y = a + y / 200"),
        TABLE.assign(y=2.5),
        TABLE.assign(a=TABLE.a.mask(TABLE.index == 0, 1e9), y=TABLE.y.mask(TABLE.index == 0, 1e9)),
        linear_table(12, targets=12).rename(columns={"y1": "y"}),
    ],
    ids=["a close fit", "a constant", "one wild row", "more columns than rows"],
)
def test_others_get_none(table):
    assert leaks(table) == []


GRADES = np.array(["low", "mid", "high", "top"])[KINDS]
CLASSES = TABLE.assign(y=GRADES)
IS_LOW = CLASSES.assign(y=KINDS == 0)


def recodings(table, **options):
    return leaks(table, model="logistic", score=None, method="split", folds="auto", **options)


@pytest.mark.parametrize(
    "table",
    [
        CLASSES.assign(code=[f"k{kind}" for kind in KINDS]),
        CLASSES.assign(code=KINDS * 7 % 4),
        CLASSES.assign(code=[f"k{row % 12}" for row in range(80)]),
        CLASSES.assign(code=np.arange(80) % 12),
        CLASSES.assign(code=np.where(np.arange(80) % 7, KINDS, np.nan)),
        CLASSES.assign(code=KINDS + TABLE.a / 100),
        CLASSES.assign(code=(KINDS + TABLE.a / 100).mask(TABLE.index == 1)),
        IS_LOW.assign(code=KINDS != 0),
        IS_LOW.assign(code=TABLE.b.where(KINDS == 0)),
        CLASSES.assign(code=TABLE.y, y=TABLE.y.abs() > 1.5),
    ],
    ids=[
        *("other names", "numbers", "finer names", "finer numbers", "with gaps", "ranges"),
        *("ranges and a blank", "the opposite", "filled for one class", "both ends"),
    ],
)
def test_a_class_that_recodes_one_feature_gets_a_warning_whose_fix_works(table):
    (warning,) = recodings(table)
    assert warning.startswith("'y' is only a recoding of 'code', ")
    assert warning.endswith("--ignore 'code'.") and recodings(table, ignore="code") == []


def test_each_recoded_label_and_each_source_is_named():
    table = IS_LOW.assign(z=TABLE.y > 0, code=KINDS, name=GRADES)
    (warning,) = recodings(table, targets=["z", "y"])
    assert warning.startswith("'y' is only a recoding of each of 'code', 'name', ")
    assert warning.endswith("--ignore 'code' --ignore 'name'.")
    (warning,) = recodings(table[["code", "y"]])
    assert "--ignore" not in warning


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (CLASSES.assign(code=np.where(np.arange(80) < 3, 3, KINDS)), {}),
        (CLASSES.assign(y=TABLE.a + TABLE.b / 3 > 0), {}),
        (CLASSES.assign(y=TABLE.a.rank() > 78), {}),
        (CLASSES.assign(code=[f"k{row}" for row in range(80)]), {"features": ["a", "code"]}),
        (CLASSES.assign(weight=np.tile(TABLE.a[:40], 2)), {}),
        (CLASSES.assign(age=np.arange(80) % 20, who=np.arange(80) % 20), {"group": "who"}),
    ],
    ids=["a good feature", "overlap", "a rare class", "an id", "pairs of rows", "groups"],
)
def test_other_classes_get_none(table, options):
    assert recodings(table, **options) == []
