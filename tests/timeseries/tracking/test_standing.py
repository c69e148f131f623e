import math

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL, calibrate, settings


def batch(day, rows, noise=1.0):
    y = noise * np.random.default_rng(day).normal(size=rows)
    return pd.DataFrame({"day": day, "key": range(rows), "guess": 0.0, "y": y})


def started(rounded=False, **options):
    history = pd.concat(batch(day, 10, 3 if rounded else 1) for day in range(30))
    given = {"model": "given", "predictions": ["guess"], "ids": ["key"], "targets": ["y"]}
    return calibrate(history.round(0 if rounded else 9), time="day", **given, **options)


def test_large_hard_batches_among_small_ones_do_not_raise_the_risk_by_rows(cvcrc):
    artifact = started()
    for day in range(30, 190):
        rows = batch(day, 300, 3) if day % 8 == 0 else batch(day, 10)
        artifact = cv.update(artifact, rows, compute=SERIAL)
    record, stretch = artifact.report["record"], artifact.report["stretch"]
    # The debt is what the rows missed beyond alpha. Weighing batches alone leaves 0.35.
    assert record["risk"] == pytest.approx(0.1 + stretch * 300 / 0.5 / record["rows"])
    assert record["risk"] < 0.2
    assert record["risk_bound"] == pytest.approx(0.1 + (math.log(1000) * 600 + 300) / 7400)
    cv.save(artifact, "m")
    assert "at most 0.7006 on 7,400 rows, if at most 300 ever waited" in cvcrc("inspect m").out


def test_a_record_that_is_clearly_too_high_warns_unasked_and_says_what_is_proved(cvcrc):
    cv.save(started(), "m")
    for day in range(30, 36):
        result = cvcrc("update m -", stdin=batch(day, 20, 1e3).to_csv(index=False))
    assert "clearly above 0.1" in result.err and "clearly above 0.1" in cvcrc("inspect m -q").err
    assert "Proved    nothing yet, since the long-run bound needs more than 120 rows" in result.out
    lenient = cvcrc("update m - --max-risk 0.99", stdin=batch(36, 20).to_csv(index=False))
    assert "clearly above" not in lenient.err


@pytest.mark.parametrize("declared", [{"whole": True}, {"range": "-20:20"}])
def test_targets_that_no_set_can_hold_are_reported_and_do_not_steer(declared):
    artifact = plain = started(rounded=True, **declared)
    for day in range(30, 34):
        rows = batch(day, 20, 3).round()
        plain = cv.update(plain, rows[:12])
        artifact = cv.update(artifact, rows.assign(y=rows.y.mask(rows.key >= 12, 77.5)))
    assert artifact.rule.thresholds == plain.rule.thresholds
    assert "8 rows had a target that --range or --whole" in artifact.report["update"]["warnings"][0]
    assert (artifact.report["record"]["impossible_rows"], artifact.report["record"]["rows"]) == (
        32,
        80,
    )


def test_the_scale_follows_a_target_that_grows_a_hundredfold_one_row_at_a_time():
    random, rows = np.random.default_rng(0), 400
    growth = 100 ** (np.maximum(np.arange(rows) - 80, 0) / (rows - 80))
    table = pd.DataFrame({"t": range(rows), "y": growth * random.normal(10, 1, rows)})
    chosen = settings("ridge", "residual", targets=["y"], time="t", folds=2)
    report = cv.backtest(table, chosen, cv.BacktestOptions(start=80), compute=SERIAL)
    # Feedback alone needs a stretch near ln 100, and pays for it with ln 100 / 0.05 extra misses.
    assert report["stretch"] < 0.5 and report["risk"] <= 0.115
