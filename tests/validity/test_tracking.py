"""The tracked guarantee, through the whole product."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import cvcrc_cli as cv
from cvcrc_cli.timeseries.rows.artifact import TrackedRows
from tests.support import SERIAL, calibrate, class_table, in_time, label_table, linear_table
from tests.support import settings as make_settings


@settings(max_examples=5, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([linear_table, class_table]), st.integers(0, 6))
def test_labels_chosen_to_fall_outside_their_sets_cannot_beat_the_bound(seed, table, delay):
    random, model = np.random.default_rng(seed), "ridge" if table is linear_table else "logistic"
    history = table(40).assign(t=range(40))
    artifact = calibrate(history, model=model, targets=["y"], time="t", folds=2, alpha=0.3)
    waiting, weight, loss, most_waiting, missed_rows = [], 0, 0.0, 0, 0
    for now in range(70):
        rows = linear_table(random.integers(5, 30), now).drop(columns="y").assign(t=100 + now)
        rows = cv.predict(artifact, rows, cv.OutputOptions(keep_all=True), compute=SERIAL)
        if table is linear_table:
            missed = np.isfinite(rows.y_upper)
            rows["y"] = (rows.y_upper + 0.01 * rows.y_size + 1).where(missed, 0)
        else:
            missed, rows["y"] = ~rows.y_any, f"new {now}"
        waiting.append((now + random.integers(delay + 1), rows, missed.mean()))
        most_waiting = max(most_waiting, sum(min(len(batch[1]), 10) for batch in waiting))
        for _, rows, mean in [batch for batch in waiting if batch[0] == now]:
            artifact = cv.update(artifact, rows, compute=SERIAL)
            weight, loss = weight + min(len(rows), 10), loss + min(len(rows), 10) * mean
            missed_rows += len(rows) * mean
        waiting = [batch for batch in waiting if batch[0] > now]
    record = artifact.report["record"]
    assert record["weighted_risk"] == pytest.approx(loss / weight)
    assert record["risk"] == pytest.approx(missed_rows / record["rows"])
    assert (
        record["risk"]
        <= 0.3 + (math.log(1000) * 29 / 0.5 + 29 * (delay + 1)) / record["rows"]
        < 0.9
    )
    assert 0 < loss / weight <= 0.3 + (math.log(1000) / 0.05 + most_waiting) / weight < 0.7


def shifting(table, rows=1500):
    """After the first rows, two features swap their meanings."""
    table = in_time(table(rows, 0))
    later = table.index >= 300
    return table.assign(a=table.a.mask(later, table.b), b=table.b.mask(later, table.a))


def two_targets(rows, seed):
    return linear_table(rows, seed, targets=2)


def guessed(rows, seed):
    return linear_table(rows, seed).assign(guess=lambda t: t.a - 2 * t.b + 9 * (t.index >= 300))


CHOICES = {"model": "logistic"}
CASES = {
    "auto": (linear_table, {"model": "auto"}),
    "weights": (two_targets, {"weights": {"y1": 3}}),
    "miscoverage": (two_targets, {"loss": "miscoverage", "score": "scaled"}),
    "distance": (linear_table, {"loss": "distance", "maximum": 2}),
    "own loss": (two_targets, {"loss": "tests.user_code:both_missed"}),
    "own model": (linear_table, {"model": "sklearn.linear_model:Ridge"}),
    "given": (guessed, {"model": "given", "predictions": ["guess"]}),
    "classes": (class_table, CHOICES),
    "cumulative": (class_table, {"model": "auto", "score": "cumulative"}),
    "labels": (label_table, CHOICES),
    "all labels": (label_table, {**CHOICES, "loss": "miscoverage"}),
}


def backtest(table, every=10, **options):
    chosen = make_settings(targets=["y*"], time="day", folds=3, **options)
    return cv.backtest(table, chosen, cv.BacktestOptions(start=300, every=every), compute=SERIAL)


def within_chance(figures, most=1):
    """Three standard errors of a mean of losses that are either 0 or the most."""
    return abs(figures["risk"] - 0.1) <= 3 * math.sqrt(0.1 * (most - 0.1) / figures["rows"])


@pytest.mark.parametrize("case", CASES)
def test_tracking_restores_the_guarantee_after_a_change_that_breaks_a_fixed_artifact(case):
    table, options = CASES[case]
    report = backtest(shifting(table, 700 if case == "own loss" else 1500), **options)
    most = options.get("maximum", 1)
    assert within_chance(report, most) and not within_chance(report["fixed"], most)
    # Learning alone can also restore it, so check that every miss has moved the stretch.
    assert report["stretch"] == pytest.approx(0.05 * report["rows"] * (report["risk"] - 0.1) / most)
    assert report["unbounded_rows"] == 0


@pytest.mark.parametrize("case", ["given", "classes"])
def test_feedback_alone_keeps_the_bound_where_nothing_is_learned(case, monkeypatch):
    monkeypatch.setattr(TrackedRows, "learn", lambda artifact, rows: artifact)
    table, options = CASES[case]
    report = backtest(shifting(table, 2500), **options)
    bound = 0.1 + (math.log(1000) / 0.05 + 10) / report["rows"]
    assert report["risk"] <= bound < report["fixed"]["risk"] / 2


def test_each_segment_keeps_its_own_guarantee():
    table = in_time(linear_table(2400)).assign(shop=np.where(np.arange(2400) % 5, "big", "small"))
    noise = np.random.default_rng(1).normal(size=2400) * table.index / 300
    table["y"] += noise * (table.shop == "small")
    segments = backtest(table, 20, segment="shop", score="residual")["segments"]
    assert all(map(within_chance, segments.values()))
    assert segments["small"]["inefficiency"] > 2 * segments["big"]["inefficiency"]


def test_so_does_each_class():
    segments = backtest(shifting(class_table), 30, segment="y", **CHOICES)["segments"]
    assert len(segments) == 3 and all(map(within_chance, segments.values()))


def test_many_series_that_share_their_times_are_each_followed():
    random = np.random.default_rng(0)
    walks = random.normal(size=(100, 10)).cumsum(axis=0)
    table = in_time(pd.DataFrame({"shop": list("abcdefghij") * 100, "y": walks.ravel()}))
    report = backtest(table, "1d", model="ridge")
    assert within_chance(report) and report["inefficiency"] < 2 * table.y.std()


@pytest.mark.parametrize("kind", ["dates", "numbers"])
def test_a_table_of_times_and_targets_alone_is_enough(kind):
    table = in_time(pd.DataFrame({"y": np.arange(900) / 10 + linear_table(900).a}), 1)
    report = backtest(table if kind == "dates" else table.assign(day=range(900)), 5, model="auto")
    knowing_the_trend = 2 * 1.645
    assert within_chance(report) and report["inefficiency"] < 2 * knowing_the_trend
