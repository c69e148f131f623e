"""Dates that move on, and cells far from all others."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.outliers import tame_range
from tests.support import calibrate


def daily(days, start=0, yearly=0.0, trend=0.0):
    random, day = np.random.default_rng(start), np.arange(start, start + days)
    y = trend * day + yearly * np.sin(2 * np.pi * day / 365.25) + random.normal(size=days)
    return pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"), "y": y})


def test_auto_takes_a_later_date_as_the_last_that_it_saw():
    artifact = calibrate(daily(300, trend=0.1), model="auto", method="split")
    later = cv.predict(artifact, daily(1400, start=300)[::7].reset_index(drop=True))
    assert later.y_pred.nunique() == 1 and later.y_size.is_monotonic_increasing
    assert later.y_pred[0] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("model", ["auto", "ridge", "forest"])
@pytest.mark.parametrize(("days", "learned"), [(600, False), (760, True)])
def test_a_season_is_learned_from_two_cycles_and_no_fewer(model, days, learned):
    artifact = calibrate(daily(days, yearly=5), model=model, method="split", score="residual")
    later = daily(364, start=days, yearly=5)
    assert (cv.predict(artifact, later).y_pred.corr(later.y) > 0.85) == learned


def sloped(seed, wild=()):
    random = np.random.default_rng(seed)
    x = random.random(300) * 10
    y = 10 * x + random.normal(size=300)
    x[: len(wild)] = wild
    return pd.DataFrame({"x": x, "y": y})


@pytest.mark.parametrize("wild", [[999999999] * 6, [-9999, 1e6, 1e30]])
@pytest.mark.parametrize(("model", "widest"), [("auto", 5), ("forest", 6), ("boosting", 14)])
def test_a_few_wild_cells_do_not_erase_a_feature(model, widest, wild):
    artifact = calibrate(sloped(0, wild), model=model, method="split", score="residual")
    assert cv.evaluate(artifact, sloped(1))["inefficiency"] < widest


def test_nor_for_logistic_regression():
    known, new = (t.assign(y=t.y > 50) for t in (sloped(0, [999999999] * 6), sloped(1)))
    assert cv.evaluate(calibrate(known, model="logistic", method="split"), new)["inefficiency"] < 1


@pytest.mark.parametrize(
    ("values", "wild"),
    [
        ([0, 1] * 20 + [999], [999]),
        ([*range(50), *[-9999] * 20, np.nan], [-9999]),
        ([*range(50), 99999, 10**9], [99999, 10**9]),
        ([*range(50), 300], []),
        ([*range(20), *[999] * 50], []),
        (np.random.default_rng(0).lognormal(0, 2.5, 500), []),
    ],
)
def test_only_values_beyond_a_wide_gap_are_wild(values, wild):
    values = np.array(values, dtype=float)
    lowest, highest = tame_range(values)
    assert np.unique(values[(values < lowest) | (values > highest)]).tolist() == wild
