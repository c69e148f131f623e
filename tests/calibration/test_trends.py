from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.calibration.test_widening import judged, sets
from tests.support import SERIAL, calibrate, in_time, linear_table

QUICK = {"targets": "y", "model": "auto", "method": "split"}


def along(start, end, rows=300, seed=0, slope=4):
    table = linear_table(rows, seed).assign(a=np.random.default_rng(seed).uniform(start, end, rows))
    return table.assign(y=2 + slope * table.a + np.random.default_rng([seed, 1]).normal(size=rows))


def unwidened(artifact):
    return replace(artifact, donors=None)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"model": "forest"},
        {"model": "forest", "score": "residual", "side": "each"},
        {"method": "cv-plus", "folds": 10},
    ],
    ids=str,
)
def test_a_line_is_covered_past_both_ends(options):
    artifact = calibrate(along(0, 10), **QUICK | options)
    for new in (along(11, 17, seed=1), along(-7, -1, seed=2)):
        assert judged(artifact, new)[0] < 0.15 < 0.3 < judged(unwidened(artifact), new)[0]


def test_a_set_grows_with_the_distance_and_the_features_effect_and_not_inside_the_range():
    artifact = calibrate(along(0, 10), **QUICK)
    new = pd.DataFrame({"a": [5, 10.2, 12, 15, 1e9, 1e12, 5], "b": 0, "c": [*[0] * 6, 5]})
    wide, plain = sets(artifact, new, unusual=True), sets(unwidened(artifact), new)
    assert wide.y_pred.equals(plain.y_pred) and wide.y_size[:2].equals(plain.y_size[:2])
    assert wide.y_size[1] < wide.y_size[2] < wide.y_size[3] < wide.y_size[4] < 500
    assert wide.y_size[6] < 1.3 * plain.y_size[6]
    assert wide.unusual.map(list).tolist() == [[], [], *[["a"]] * 4, ["c"]]
    assert sets(artifact, new[2:3].reset_index()).y_upper[0] == pytest.approx(wide.y_upper[2])


def test_a_linear_model_follows_the_line_itself_and_keeps_its_sets():
    artifact, new = calibrate(along(0, 10), **QUICK | {"model": "ridge"}), along(11, 90, seed=1)
    assert sets(artifact, new).equals(sets(unwidened(artifact), new))


def test_a_season_that_looked_like_a_trend_may_turn_back():
    def sales(first, last, seed):
        table = along(first, last, seed=seed, slope=0)
        table["y"] += 100 + 20 * np.cos(2 * np.pi * table.a / 365)
        return table.assign(a=pd.Timestamp("2020-01-01") + pd.to_timedelta(table.a.round(), "D"))

    artifact, new = calibrate(sales(0, 180, 0), **QUICK), sales(260, 340, 1)
    assert judged(artifact, new)[0] < 0.1 and judged(unwidened(artifact), new)[0] > 0.9


@pytest.mark.parametrize("score", ["adaptive", "residual"])
@pytest.mark.parametrize(("method", "rows"), [("split", 300), ("cv", 1_100)])
def test_a_row_may_have_a_gap_and_lie_past_the_range_and_p_values_agree(score, method, rows):
    def table(*ends, **more):
        return along(*ends, **more).assign(y=lambda t: t.y + 4 * t.b)

    artifact = calibrate(table(0, 10, rows=rows), score=score, **QUICK | {"method": method})
    assert artifact.report["shared_trunk"] == (method == "cv")
    new = table(5, 17, seed=1).assign(b=lambda t: t.b.mask(t.index % 2 == 0))
    rows = sets(artifact, new, p_values=True)
    covered = new.y.between(rows.y_lower, rows.y_upper)
    assert covered.groupby([new.a > 11, new.b.isna()]).mean().min() > 0.8
    assert covered.equals(rows.y_p_value > 0.1)


def test_a_set_of_classes_only_grows():
    known = along(0, 10).assign(y=lambda t: np.where(t.y + 9 * t.b > 40, "high", "low"))
    artifact, new = calibrate(known, **QUICK), along(11, 14, seed=1).drop(columns="y")
    wide, plain = (sets(each, new).y_set.map(set) for each in (artifact, unwidened(artifact)))
    assert (wide >= plain).all() and (wide > plain).any()


def test_such_rows_get_a_note_but_a_tracker_follows_its_trends_itself():
    new = along(11, 12, rows=3, seed=1)
    report = cv.evaluate(calibrate(along(0, 10), **QUICK), new, compute=SERIAL)
    assert report["unusual_rows"] == 3
    assert any("past calibration's range" in n and "widened" in n for n in report["notes"])
    tracked = calibrate(in_time(along(0, 10)), targets="y", time="day")
    new = new.assign(day=pd.Timestamp("2024-06-01"))
    assert sets(tracked, new).equals(sets(unwidened(tracked), new))


@pytest.mark.parametrize("ones", [0, 1])
def test_a_rare_one_among_zeros_is_not_unusual(ones):
    known = linear_table(100).assign(flag=1 * (np.arange(100) < ones))
    artifact = calibrate(known, targets="y", method="split")
    new = known[:2].assign(flag=[1, 9])
    assert sets(artifact, new, unusual=True).unusual.map(list).tolist() == [[], ["flag"]]
