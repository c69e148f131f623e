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
        (TABLE.assign(kind=[f"k{kind}" for kind in KINDS], y=KINDS**2 + 0.5), {}, "the features"),
        (TABLE.eval("p = y"), {"model": "given", "predictions": "p"}, "the predictions"),
    ],
)
def test_a_target_that_its_features_give_away_gets_a_warning(table, options, source):
    (warning,) = leaks(table, **options)
    assert warning.startswith(f"'y' follows almost exactly from {source}, ")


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
