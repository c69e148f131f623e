"""Tables and shorthand that many tests share."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

import cvcrc_cli as cv

ROOT = Path(__file__).parent.parent
SERIAL = cv.Compute(jobs=1)
QUICK = "--model ridge --score residual"


def settings(model="least-squares", score=None, task=None, loss=None, params=None, **flat):
    """Settings from flat keywords."""

    def build(kind, **more):
        names = {field.name for field in dataclasses.fields(kind)}
        return kind(**{name: flat.pop(name) for name in names & set(flat)}, **more)

    forecast = build(cv.ForecastOptions) if "time" in flat else cv.ForecastOptions()
    built = cv.Settings(
        task=task,
        columns=build(cv.ColumnOptions),
        method=build(cv.MethodOptions),
        model=cv.ModelOptions(
            name=model, score=score, params=params or {}, prefit=flat.pop("prefit", False)
        ),
        loss=build(cv.LossOptions, name=loss),
        events=build(cv.EventOptions),
        intervals=build(cv.IntervalOptions),
        forecast=forecast,
        drop_duplicates=flat.pop("drop_duplicates", False),
        importance=flat.pop("importance", False),
        replicates=flat.pop("replicates", False),
        order=flat.pop("order", ()),
        like=flat.pop("like", None),
    )
    assert not flat
    return built


def calibrate(data, **flat):
    return cv.calibrate(data, settings(**flat), compute=SERIAL)


def linear_table(rows, seed=0, targets=1):
    random = np.random.default_rng(seed)
    x = random.normal(size=(rows, 3))
    table = pd.DataFrame(x, columns=["a", "b", "c"])
    for target in range(targets):
        name = "y" if targets == 1 else f"y{target + 1}"
        table[name] = x @ [1 + target, -2, 0.5] + random.normal(size=rows)
    return table


def mixed_table(rows, seed=0):
    """Every type of feature, each with gaps."""
    random = np.random.default_rng(seed)
    size, colour = random.lognormal(size=rows), random.choice(["red", "green", "blue"], rows)
    fresh, days = random.random(rows) < 0.5, random.integers(0, 900, rows)
    features = pd.DataFrame(
        {
            "size": size.round(4),
            "colour": colour,
            "fresh": pd.array(fresh, dtype="boolean"),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D"),
        }
    )
    y = 2 * size + 3 * (colour == "red") + 2 * fresh + days / 300 + random.normal(0, 0.3, rows)
    return features.mask(random.random(features.shape) < 0.05).assign(y=y.round(4))


def class_table(rows, seed=0):
    table = linear_table(rows, seed)
    return table.assign(y=np.array(["low", "mid", "high"])[np.digitize(table.y, [-1, 1.5])])


def label_table(rows, seed=0):
    table = linear_table(rows, seed, targets=3)
    return table.assign(**{name: (table[name] > 0.5).astype(int) for name in ("y1", "y2", "y3")})


def shop_table(rows, shops, seed=0, effect=5):
    random = np.random.default_rng(seed)
    a, codes = random.normal(size=rows), random.permutation(rows) % shops
    y = a + effect * np.random.default_rng(9).normal(size=shops)[codes] + random.normal(size=rows)
    return pd.DataFrame({"a": a, "shop": [f"s{code}" for code in codes], "y": y})


def advert_table(rows, seed=0):
    random = np.random.default_rng(seed)
    prices = {"leather": 15, "linen": 5, "canvas": -5, "nylon": -15}
    filler = ["bag", "strap", "zip", "pocket", "blue", "light", "roomy", "travel", "with", "for"]
    kinds, a = random.choice(list(prices), rows), random.normal(size=rows)
    adverts = [" ".join(random.permutation([kind, *random.choice(filler, 4)])) for kind in kinds]
    y = 50 + a + [prices[kind] for kind in kinds] + random.normal(size=rows)
    return pd.DataFrame({"a": a.round(4), "advert": adverts, "y": y.round(4)})


def in_time(table, per_day=10):
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(len(table)) // per_day, "D")
    return table.assign(day=days)


def event_table(sequences, seed=0, events=9):
    random = np.random.default_rng(seed)
    gaps = random.gamma(4, 0.25, (sequences, events)) * random.uniform(0.5, 2, (sequences, 1))
    names = np.repeat([f"s{number:03}" for number in range(sequences)], events)
    return pd.DataFrame({"sequence": names, "time": gaps.cumsum(axis=1).ravel().round(5)})
