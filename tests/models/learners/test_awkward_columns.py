"""Dates that move on, and cells far from all others."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import calibrate


def daily(days, start=0, yearly=0.0, trend=0.0):
    random, day = np.random.default_rng(start), np.arange(start, start + days)
    y = trend * day + yearly * np.sin(2 * np.pi * day / 365.25) + random.normal(size=days)
    return pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D"), "y": y})


def test_auto_takes_a_later_date_as_the_last_that_it_saw():
    artifact = calibrate(daily(300, trend=0.1), model="auto", method="split")
    later = cv.predict(artifact, daily(1400, start=300)[::7].reset_index(drop=True))
    assert later.y_pred.nunique() == later.y_size.round(6).nunique() == 1
    assert later.y_pred[0] == pytest.approx(30, abs=2)


@pytest.mark.parametrize("model", ["auto", "ridge", "forest"])
@pytest.mark.parametrize(("days", "learned"), [(600, False), (760, True)])
def test_a_season_is_learned_from_two_cycles_and_no_fewer(model, days, learned):
    artifact = calibrate(daily(days, yearly=5), model=model, method="split", score="residual")
    later = daily(364, start=days, yearly=5)
    assert (cv.predict(artifact, later).y_pred.corr(later.y) > 0.85) == learned
