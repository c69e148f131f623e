"""Many categories, texts, trends and the cost of widening, each beside its peer or its target.

python -m benchmarks.columns [categories] [texts] [trends] [speed]
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, public_table, split_rows
from benchmarks.tables import REPORTED, load


def calibrated(known: pd.DataFrame, target: str, method: str = "cv", **columns: Any) -> cv.Artifact:
    options = cv.ColumnOptions(targets=target, **columns)
    settings = cv.Settings(columns=options, method=cv.MethodOptions(method=method))
    return cv.calibrate(known, settings, compute=SERIAL)


def risk_and_size(artifact: cv.Artifact, new: pd.DataFrame) -> tuple[float, float]:
    figures = cv.evaluate(artifact, new, compute=SERIAL)
    return figures["risk"], figures["inefficiency"]


def without_ranges(artifact: cv.Artifact) -> cv.Artifact:
    extents = [replace(each, lowest=-np.inf, highest=np.inf) for each in artifact.drift.extents]
    return replace(artifact, drift=replace(artifact.drift, extents=tuple(extents)))


def later_rows() -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame, str]]:
    """Tables, each as its calibration rows and the rows past their range, with its target."""
    random = np.random.default_rng(0)
    x = np.append(random.uniform(0, 10, 400), random.uniform(10, 13, 500))
    for name, curve in (("a line", 20 + 5 * x), ("a parabola", x**2)):
        table = pd.DataFrame({"x": x, "other": random.normal(size=900)})
        table["y"] = curve + table.other + random.normal(size=900)
        yield f"{name}, up to 30% past its end", table[:400], table[400:], "y"
    hotel = public_table("modeldata", "hotel_rates", ["agent", "company", "country"])
    known = hotel[hotel.arrival_date < "2017"].sample(3_000, random_state=0)
    new = hotel[hotel.arrival_date >= "2017-06"]
    yield "`hotel_rates`, summer 2017 from late 2016", known, new, "avg_price_per_room"
    for name, feature in (("car_prices", "Mileage"), ("bdims", "hgt"), ("airfare", "dist")):
        table, (target,) = load(name)
        is_known = table[feature] <= table[feature].quantile(0.7)
        known = table[is_known].sample(300, random_state=0)
        yield f"`{name}`, the top 30% of `{feature}`", known, table[~is_known], target


def trends() -> None:
    lines = []
    for name, known, new, target in later_rows():
        artifact = calibrated(known, target)
        before, after = (risk_and_size(a, new) for a in (without_ranges(artifact), artifact))
        lines.append([name, f"{before[0]:.2f}", f"{after[0]:.2f}", f"{after[1] / before[1]:.1f}"])
    print_table("Past the range", ["rows", "risk if not widened", "risk", "times as wide"], lines)
    ratios = []
    for name in REPORTED:
        table, (target,) = load(name)
        known, new = split_rows(table, 300, 1_000, seed=0)
        artifact = calibrated(known, target, "split")
        before, after = (risk_and_size(a, new) for a in (without_ranges(artifact), artifact))
        ratios.append(after[1] / before[1])
    print(
        f"\nOn random splits: {geometric_mean(ratios):.3f} times as wide, at most {max(ratios):.3f}"
    )


def seconds_for(artifact: cv.Artifact, new: pd.DataFrame) -> float:
    """Of the processor, for each row."""
    new = new.reset_index(drop=True)
    cv.predict(artifact, new[:50], compute=SERIAL)
    start = time.process_time()
    cv.predict(artifact, new, compute=SERIAL)
    return (time.process_time() - start) / len(new)


def speed() -> None:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(40, size=(2_600, 40))).add_prefix("c").map("v{}".format)
    known, new = table[:600].assign(y=random.normal(size=600)), table[600:]
    artifact = calibrated(known, "y", "split")
    whole, gaps = (seconds_for(artifact, new.mask(random.random(new.shape) < s)) for s in (0, 0.15))
    print(
        f"\n40 categories of 40 levels: {1e3 * whole:.3f} ms a row, {1e3 * gaps:.3f} ms with gaps"
    )


if __name__ == "__main__":
    for part in (trends, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
