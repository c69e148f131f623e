"""`--model chronos` around a stand-in for the model. `real_weights.py` tests the model itself."""

import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.timeseries.forecasters import chronos, weights
from cvcrc_cli.timeseries.forecasters.weights import Weights
from tests.support import SERIAL
from tests.timeseries.panels.panels import calibrated, not_above_alpha, panel, replayed

OPTIONS = "--time day --series shop -t y --horizon 3 --model chronos -j 1"
HISTORY = panel(40, 3)


class LatestValue:
    """Forecasts the latest value, with ends that reach nine times as far above it as below."""

    def __init__(self):
        self.inputs, self.groups = [], []

    def predict_quantiles(self, inputs, steps, levels, cross_learning, batch_size):
        self.inputs += inputs
        self.groups += [inputs] * cross_learning
        latest = [pd.DataFrame(each["target"].T).ffill().to_numpy()[-1] for each in inputs]
        ends = np.tile([-0.2, 0, 1.8], (steps, 1))
        return [values[:, None, None] + ends for values in latest], None


@pytest.fixture
def model(monkeypatch):
    model = LatestValue()
    monkeypatch.setattr(Weights, "named", lambda name: Weights(name, "abc123"))
    monkeypatch.setattr(Weights, "pipeline", lambda _: nullcontext(model))
    return model


def test_each_side_follows_the_quantiles_and_the_risk_holds(model):
    report, sets = replayed(panel(90), horizon=2, model="chronos")
    assert report["model"] == "chronos" and not_above_alpha(report, overlap=2)
    assert np.median((sets.y_upper - sets.y_pred) / (sets.y_pred - sets.y_lower)) == pytest.approx(
        3, rel=0.1
    )


def test_nothing_after_an_origin_reaches_its_sets(model):
    origin, options = pd.Timestamp("2024-02-03"), {"horizon": 2, "model": "chronos"}
    changed = HISTORY.assign(y=HISTORY.y.mask(HISTORY.day > origin, 3 * HISTORY.y))
    before, after = (
        replayed(table, {"from_time": "2024-02-01"}, **options)[1].drop(columns="y")
        for table in (HISTORY, changed)
    )
    early = before.origin <= origin
    assert before[early].equals(after[early]) and not before.equals(after)


def test_series_inform_each_other_only_at_one_origin(model):
    calibrated(HISTORY, horizon=2, model="chronos")
    lengths = [[each["target"].size for each in group] for group in model.groups]
    assert lengths == [[length] * 3 for length in range(21, 40)]


def test_the_model_gets_the_features_that_change_with_their_coming_values(model):
    days = HISTORY.day.dt.day_of_year
    table = HISTORY.assign(
        price=days,
        town=HISTORY.shop + "ton",
        sky=np.where(days % 2, "dry", "wet"),
        paid=HISTORY.day,
    )
    table["y"] = table.y.where(days <= 37)
    artifact = calibrated(table, horizon=3, model="chronos")
    cv.forecast(artifact, table[days > 36], compute=SERIAL)
    past, coming = (model.inputs[-1][f"{when}_covariates"] for when in ("past", "future"))
    assert model.inputs[-1]["target"].shape == (1, 37) and sorted(coming) == ["price", "sky"]
    assert not any(each["past_covariates"] for group in model.groups for each in group)
    assert np.diff([*past["price"], *coming["price"]]) == pytest.approx([0.1] * 39)
    assert list(coming["sky"]) == list(past["sky"][-2:]) + list(past["sky"][-2:-1])


def test_a_feature_that_first_changes_in_the_coming_periods_is_kept_from_the_model(model):
    days = HISTORY.day.dt.day_of_year
    offer = np.where(HISTORY.shop == "s0", days % 4 == 0, days > 38)
    table = HISTORY.assign(offer=offer, y=HISTORY.y.where(days <= 37))
    artifact = calibrated(table, horizon=3, model="chronos")
    cv.forecast(artifact, table, compute=SERIAL)
    given = sorted(list(each["future_covariates"]) for each in model.inputs[-3:])
    assert given == [[], [], ["offer"]]


def test_the_rehearsal_is_bounded(model, monkeypatch):
    monkeypatch.setattr(chronos, "_REHEARSED_PERIODS", 5_000)
    table = panel(40, 12)
    artifact = calibrated(table, horizon=3, model="chronos")
    assert 2_000 < sum(each["target"].size + 32 for each in model.inputs) < 5_000
    assert np.isfinite(cv.forecast(artifact, table, compute=SERIAL)[0].y_size).sum() == 36


def test_the_record_goes_on_from_another_model_and_back(model, cvcrc):
    for days, name in enumerate(["ridge", "chronos", "ridge"], start=37):
        HISTORY[: 3 * days].to_csv("h.csv", index=False)
        cvcrc(f"calibrate h.csv {OPTIONS} --model {name} --resume -o m")
        HISTORY[: 3 * days + 3].to_csv("h.csv", index=False)
        night = cvcrc("forecast m h.csv -o next.csv --json").json
    assert night["record"]["rows"] == 3 + 6


def test_without_the_extra_only_inspect_works_and_nothing_changes(model, cvcrc, monkeypatch):
    HISTORY[:-3].to_csv("h.csv", index=False)
    cvcrc(f"calibrate h.csv {OPTIONS} --param weights=my/model -o m")
    cvcrc("forecast m h.csv -o next.csv")
    HISTORY.to_csv("h.csv", index=False)
    folder, before = Path.cwd(), {f: f.read_bytes() for f in Path.cwd().rglob("*.*")}
    monkeypatch.undo()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(weights, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "[pretrained]" in cvcrc("forecast m h.csv -o next.csv", status=4).err
    assert "[pretrained]" in cvcrc(f"calibrate h.csv {OPTIONS} --resume -o m", status=2).err
    assert {f: f.read_bytes() for f in folder.rglob("*.*")} == before
    assert cvcrc("inspect m --json").json["params"] == {"weights": "my/model", "revision": "abc123"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model chronos", "Add --time COL and --horizon H"),
        ("--time day --series shop --model chronos", "Add --time COL and --horizon H"),
        (f"{OPTIONS} --param depth=3", "takes no 'depth'"),
    ],
)
def test_options_that_do_not_go_with_it(on_rows, options, message):
    assert message in on_rows(f"calibrate {options}", HISTORY, status=2)
