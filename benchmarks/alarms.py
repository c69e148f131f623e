"""How often each warning fires on sound data: random splits of public tables, and groups."""

from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks.common import SERIAL, print_table, public_table, split_rows

SPLITS, ROWS, TEST_ROWS = 10, 300, 600
TABLES = {
    "concrete": ("modeldata", "compressive_strength", []),
    "diamonds": ("ggplot2", "price", []),
    "Sacramento": ("modeldata", "price", []),
    "Computers": ("Ecdat", "price", []),
    "Wage": ("ISLR", "wage", ["logwage"]),
    "CPS1988": ("AER", "wage", []),
    "DoctorVisits": ("AER", "illness", []),
    "Affairs": ("AER", "age", []),
    "Arrests": ("carData", "checks", []),
    "TitanicSurvival": ("carData", "survived", []),
    "OJ": ("ISLR", "Purchase", []),
    "credit_data": ("modeldata", "Status", []),
    "penguins_raw": ("palmerpenguins", "Body Mass (g)", []),
    "hotel_rates": ("modeldata", "avg_price_per_room", []),
}
"""Name: R package, target, columns to drop."""
WARNINGS = {
    "copies": "exact copies",
    "--group": "needs --group",
    "dates": "lies well outside",
    "correlated": "errors are alike",
    "class": "clearly above alpha",
    "featureless": "hardly smaller",
    "drift": "Inputs have moved",
}


def one_split(table: pd.DataFrame, target: str, seed: int) -> set[str]:
    known, new = split_rows(table, min(ROWS, len(table) // 2), TEST_ROWS, seed)
    settings = cv.Settings(columns=cv.ColumnOptions(targets=[target]))
    artifact = cv.calibrate(known, settings, compute=SERIAL)
    said = " ".join(artifact.report["warnings"] + cv.evaluate(artifact, new)["warnings"])
    return {name for name, text in WARNINGS.items() if text in said}


def public_lines():
    for name, (package, target, drop) in TABLES.items():
        table = public_table(package, name, drop)
        runs = Parallel(-1)(delayed(one_split)(table, target, seed) for seed in range(SPLITS))
        fired = Counter(warning for run in runs for warning in run)
        yield [name, *(str(fired[warning] or "") for warning in WARNINGS)]


def grouped(spread: float, seed: int) -> pd.DataFrame:
    """200 groups of lognormal sizes, whose rows share a number, a rare flag and a spiked amount."""
    random = np.random.default_rng([seed, int(10 * spread)])
    a, b, c = random.normal(size=(3, 200))
    table = pd.DataFrame({"a": a, "b": b > 1.9, "c": np.maximum(c, 0.3), "g": range(200), "y": a})
    sizes = np.ceil(random.lognormal(1, spread, 200)).astype(int)
    return table.loc[table.index.repeat(sizes)].reset_index(drop=True)


def drift_alarms(spread: float, seed: int) -> list[bool]:
    settings = cv.Settings(
        columns=cv.ColumnOptions(group="g"),
        method=cv.MethodOptions(method="split"),
        model=cv.ModelOptions(name="ridge", score="residual"),
    )
    artifact = cv.calibrate(grouped(spread, 2 * seed), settings, compute=SERIAL)
    new = grouped(spread, 2 * seed + 1).drop(columns="y")
    shifted = new.assign(a=new.a + 1)
    batches = (new, new.drop(columns="g"), shifted, shifted.drop(columns="g"))
    return [bool(cv.predict(artifact, b, compute=SERIAL).attrs["report"]["drift"]) for b in batches]


def drift_lines():
    for spread in (0.0, 1.0, 1.5, 2.0):
        runs = Parallel(-1)(delayed(drift_alarms)(spread, seed) for seed in range(1000))
        yield [str(spread), *map(str, np.sum(runs, axis=0))]


if __name__ == "__main__":
    print_table(f"Splits of {SPLITS} with each warning", ["table", *WARNINGS], public_lines())
    headings = ["spread of log sizes", "false", "false, unnamed", "caught", "caught, unnamed"]
    print_table("Drift alarms in 1,000 batches of groups", headings, drift_lines())
