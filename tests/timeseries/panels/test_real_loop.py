"""A backtest is the real loop, and nothing from after an origin reaches its sets."""

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import SERIAL
from tests.timeseries.panels.panels import calibrated, panel, replayed, rolling

FIRST, ENDS = pd.Timestamp("2024-02-20"), ["y_pred", "y_lower", "y_upper"]
ORIGINS = pd.date_range(FIRST, "2024-02-28")
WHOLE = panel(60, 5).assign(promotion=np.random.default_rng(1).integers(0, 2, 300))
WHOLE["y"] *= 1 + 0.1 * WHOLE.promotion
# One series is new, and one has gaps.
HISTORY = WHOLE[((WHOLE.shop != "s1") | (WHOLE.day > "2024-02-22"))].assign(
    y=lambda t: t.y.mask((t.shop == "s2") & (t.day.dt.day % 4 == 0))
)


def same(loop, backtest, keys):
    both = backtest.merge(pd.concat(loop), on=keys, suffixes=("", "_loop"), validate="1:1")
    assert len(both) == len(backtest)
    np.testing.assert_allclose(both[ENDS], both[[f"{name}_loop" for name in ENDS]], rtol=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"side": "each", "also_alpha": 0.5, "segment": "promotion"}]
)
def test_forecast_each_night(options, tmp_path):
    report, sets = replayed(HISTORY, {"from_time": FIRST}, horizon=3, **options)
    artifact, nights = calibrated(HISTORY[HISTORY.day <= FIRST], horizon=3, **options), []
    for origin in ORIGINS:
        known = HISTORY.assign(y=HISTORY.y.where(HISTORY.day <= origin))
        night, artifact = cv.forecast(
            artifact, known.sample(frac=1, random_state=0), compute=SERIAL
        )
        cv.save(artifact, tmp_path / "m")
        night.attrs, artifact = {}, cv.load(tmp_path / "m")
        nights.append(night)
    same(nights, sets, ["shop", "day", "origin", "step"])
    final = cv.update(artifact, HISTORY, compute=SERIAL).report
    assert final["record"]["risk"] == pytest.approx(report["risk"])
    assert [step["rows"] for step in final["steps"]] == [step["rows"] for step in report["steps"]]


def test_update_and_predict_each_night():
    table = rolling(HISTORY)
    _, sets = replayed(table, {"from_time": FIRST}, origin="made")
    artifact, nights = calibrated(table[table.day <= FIRST], origin="made"), []
    for origin in ORIGINS:
        artifact = cv.update(
            artifact, table.loc[table.day <= origin, ["shop", "day", "y"]], compute=SERIAL
        )
        rows = table[table.made == origin].drop(columns="y").reset_index(drop=True)
        night, artifact = cv.issue(artifact, rows, compute=SERIAL)
        night.attrs = {}
        nights.append(night.rename(columns={"made": "origin"}))
    same(nights, sets, ["shop", "day", "origin"])


@pytest.mark.parametrize("options", [{"horizon": 3}, {"origin": "made"}, {"folds": 2}], ids=str)
@pytest.mark.parametrize("replay", [{}, {"refit": 3}], ids=str)
def test_changing_the_values_after_an_origin_changes_no_set_issued_there(options, replay):
    table, origin = rolling(HISTORY) if "origin" in options else HISTORY, ORIGINS[4]
    changed = table.assign(y=table.y.mask(table.day > origin, 3 * table.y))
    before, after = (
        replayed(t, {"from_time": FIRST, **replay}, **options)[1] for t in (table, changed)
    )
    early = before.origin <= origin
    assert before[ENDS][early].equals(after[ENDS][early])
    assert (before.y_upper != after.y_upper)[~early].mean() > 0.5
