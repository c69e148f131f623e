"""Record panels in the middle of their lives: python -m tests.formats.nights

Each has run for many nights, and has a record, a stretch, corrections and sets that still wait.
What its release gave on the following nights is recorded beside it.
"""

from contextlib import contextmanager, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from cvcrc_cli.basics.strict_json import json_report
from cvcrc_cli.timeseries.forecasters.weights import Weights
from tests.formats.record import record_missing
from tests.formats.tracked import wobble
from tests.support import calibrate, in_time
from tests.timeseries.forecasters.test_chronos import LatestValue

FIRST_DAYS, SAVED_DAYS, LAST_DAYS, STEPS = 70, 85, 89, 3
STORES = ["kiosk", "market", "mall"]


def history():
    number = np.arange((LAST_DAYS + STEPS) * len(STORES))
    store, day = number % len(STORES), number // len(STORES)
    offer = (wobble(len(number), 53) > 0.5).astype(int)
    level = 30 + day / 10 + 4 * (day % 7 == 5) + 6 * offer
    noise = wobble(len(number), 101) * np.where(day > FIRST_DAYS, 4, 2)
    table = {
        "store": np.array(STORES)[store],
        "town": np.where(store, "city", "village"),
        "offer": offer,
        "y": (10.0**store * (level + noise)).round(2),
    }
    return in_time(pd.DataFrame(table), len(STORES))


def known_after(days):
    """The values of so many days, and the features of the steps beyond them."""
    table = history()[: (days + STEPS) * len(STORES)]
    return table.assign(y=table.y.where(table.index < days * len(STORES)))


def given_forecasts():
    table = history().drop(columns="offer")
    parts = [
        table.assign(
            made=table.day - pd.Timedelta(days=step),
            guess=(table.y * (1 + step * wobble(len(table), 37 + step) / 20)).round(2),
        )
        for step in range(1, STEPS + 1)
    ]
    return pd.concat(parts, ignore_index=True).eval("low = 0.95 * guess\nhigh = 1.1 * guess")


def last_day(days):
    return history().day[days * len(STORES) - 1]


def own_night(artifact, days):
    return cv.forecast(artifact, known_after(days))


def in_hours(days):
    """With a period of six hours for each day, so that it has a daily and a weekly cycle."""
    table = known_after(days)
    return table.assign(day=table.day[0] + (table.day - table.day[0]) / 4)


@contextmanager
def without_pytorch():
    """A stand-in takes the place of the pretrained model."""
    with (
        patch.object(Weights, "named", lambda name: Weights(name, "abc123")),
        patch.object(Weights, "pipeline", lambda _: nullcontext(LatestValue())),
    ):
        yield


def given_night(artifact, days):
    forecasts = given_forecasts()
    tonight = forecasts[forecasts.made == last_day(days)].drop(columns="y")
    artifact = cv.update(artifact, history()[: days * len(STORES)])
    return cv.issue(artifact, tonight.reset_index(drop=True))


CASES = {
    "horizon-nights": (
        own_night,
        lambda: known_after(FIRST_DAYS),
        {"horizon": STEPS, "model": "ridge", "segment": "town", "also_alpha": 0.5, "range": "0:"},
    ),
    "two-cycles-nights": (
        lambda artifact, days: cv.forecast(artifact, in_hours(days)),
        lambda: in_hours(FIRST_DAYS),
        {"horizon": STEPS, "model": "ridge"},
    ),
    "chronos-nights": (
        own_night,
        lambda: known_after(FIRST_DAYS),
        {"horizon": STEPS, "model": "chronos"},
    ),
    "ends-nights": (
        given_night,
        lambda: given_forecasts().query(f"day <= '{last_day(FIRST_DAYS)}'"),
        {"origin": "made", "model": "given", "lower": ["low"], "upper": ["high"]},
    ),
    "origins-nights": (
        given_night,
        lambda: given_forecasts().query(f"day <= '{last_day(FIRST_DAYS)}'"),
        {"origin": "made", "model": "given", "predictions": ["guess"], "side": "each"},
    ),
}
"""What one night does, the table to calibrate on, and the options."""


@without_pytorch()
def later_nights(artifact, night):
    """The sets of each night after the artifact was saved, and the record after the last."""
    sets = []
    for days in range(SAVED_DAYS + 1, LAST_DAYS + 1):
        frame, artifact = night(artifact, days)
        sets += frame[["y_pred", "y_lower", "y_upper"]].to_numpy().tolist()
    record = {key: artifact.report["record"][key] for key in ("rows", "risk", "inefficiency")}
    return {"sets": sets, "record": record, "waiting_rows": artifact.report["waiting_rows"]}


@without_pytorch()
def calibrated(table, options):
    return calibrate(table(), targets=["y"], time="day", series=["store"], alpha=0.2, **options)


@without_pytorch()
def record(night, table, options):
    artifact = calibrated(table, options)
    for days in range(FIRST_DAYS, SAVED_DAYS + 1):
        artifact = night(artifact, days)[1]
    cv.save(artifact, "artifact")
    Path("nights.json").write_text(json_report(later_nights(artifact, night)))


if __name__ == "__main__":
    record_missing(CASES, record)
