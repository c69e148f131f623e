"""Made-up panels, and shorthand for running on them."""

import math

import numpy as np
import pandas as pd
import pyarrow as pa

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.jobs.backtesting import run_backtest
from tests.support import SERIAL, settings

OWN = "--time day --series shop -t y --model ridge -j 1"
GIVEN = "--time day --series shop -t y --origin made --model given --prediction guess -j 1"


def panel(days=80, shops=6, seed=0, frequency="D", **dates):
    """Wandering series with a weekly season, each ten times the size of the last, or the same."""
    random, sizes = np.random.default_rng(seed), 10.0 ** (np.arange(shops) % 6)
    noise = random.normal(size=(days, shops)).cumsum(axis=0) + random.normal(size=(days, shops))
    values = sizes * (100 + noise + 5 * (np.arange(days)[:, None] % 7 == 2))
    times = pd.date_range(dates.pop("start", "2024-01-01"), periods=days, freq=frequency, **dates)
    names = [f"s{number}" for number in range(shops)]
    return pd.DataFrame({"shop": names * days, "day": times.repeat(shops), "y": values.ravel()})


def rolling(history, steps=3):
    """As another tool's cross-validation writes it: the latest value, from every origin."""
    by_shop = history.groupby("shop")
    parts = [
        history.assign(made=by_shop.day.shift(h), guess=by_shop.y.shift(h))
        for h in range(1, steps + 1)
    ]
    return pd.concat(parts).dropna().sort_values(["made", "shop", "day"], ignore_index=True)


def chosen(**options):
    model = (
        {"model": "given", "predictions": ["guess"]} if "origin" in options else {"model": "ridge"}
    )
    return settings(**{"targets": ["y"], "time": "day", "series": ["shop"], **model, **options})


def calibrated(table, **options):
    return cv.calibrate(table, chosen(**options), compute=SERIAL)


def replayed(table, replay=None, **options):
    """A backtest's report and sets."""
    parts, replay = [], cv.BacktestOptions(**replay or {})
    report = run_backtest(
        table, chosen(**options), replay, cv.ReadOptions(), SERIAL, Notes(), parts.append
    )
    return report, pa.concat_tables(parts).to_pandas(date_as_object=False)


def not_above_alpha(figures, alpha=0.1, overlap=1):
    """By three standard errors, where `overlap` sets in a row tend to miss together."""
    return figures["risk"] <= alpha + 3 * math.sqrt(alpha * (1 - alpha) * overlap / figures["rows"])
