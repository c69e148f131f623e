"""How often each warning fires on sound data: random splits of public tables, and made-up ones."""

import argparse
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks import tables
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
    "unusual": "--unusual marks them",
    "replicates": "needs --replicates",
}
RUNS, BATCHES = 100, (30, 1_000, 30_000)
COLUMNS = {
    "normal": lambda random, rows: random.normal(size=rows),
    "lognormal with a sigma of 2": lambda random, rows: random.lognormal(0, 2, rows),
    "Cauchy": lambda random, rows: random.standard_cauchy(rows),
    "95% zeros, else lognormal": lambda random, rows: (
        random.lognormal(0, 1, rows) * (random.random(rows) < 0.05)
    ),
    "one gap in 500": lambda random, rows: np.where(
        random.random(rows) < 0.002, np.nan, random.normal(size=rows)
    ),
    "categories by Zipf's law": lambda random, rows: np.char.add(
        "v", random.zipf(2, rows).astype(str)
    ),
    "60 equally likely categories": lambda random, rows: np.char.add(
        "v", random.integers(0, 60, rows).astype(str)
    ),
}
"""The kinds of column that are likeliest to look unusual by chance, and a normal one."""
QUICK = {
    "method": cv.MethodOptions(method="split"),
    "model": cv.ModelOptions(name="ridge", score="residual"),
}
"""The checks of new rows look only at features, so the model does not matter to them."""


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
    settings = cv.Settings(columns=cv.ColumnOptions(group="g"), **QUICK)
    artifact = cv.calibrate(grouped(spread, 2 * seed), settings, compute=SERIAL)
    new = grouped(spread, 2 * seed + 1).drop(columns="y")
    shifted = new.assign(a=new.a + 1)
    batches = (new, new.drop(columns="g"), shifted, shifted.drop(columns="g"))
    return [bool(cv.predict(artifact, b, compute=SERIAL).attrs["report"]["drift"]) for b in batches]


def drift_lines():
    for spread in (0.0, 1.0, 1.5, 2.0):
        runs = Parallel(-1)(delayed(drift_alarms)(spread, seed) for seed in range(1000))
        yield [str(spread), *map(str, np.sum(runs, axis=0))]


def batch_alarms(known: pd.DataFrame, targets: list[str], new: pd.DataFrame) -> list[list[bool]]:
    """For each size of batch, whether it gets a warning of unusual rows, and one of drift."""
    settings = cv.Settings(columns=cv.ColumnOptions(targets=targets), **QUICK)
    artifact = cv.calibrate(known, settings, compute=SERIAL)
    said = [
        " ".join(cv.predict(artifact, new[:rows], compute=SERIAL).attrs["report"]["warnings"])
        for rows in BATCHES
    ]
    return [[WARNINGS[kind] in text for kind in ("unusual", "drift")] for text in said]


def made_up_alarms(kind: str, seed: int) -> list[list[bool]]:
    random, rows = np.random.default_rng(seed), ROWS + max(BATCHES)
    table = pd.DataFrame({name: COLUMNS[kind](random, rows) for name in "abc"})
    known = table[:ROWS].assign(y=random.normal(size=ROWS))
    return batch_alarms(known, ["y"], table[ROWS:].reset_index(drop=True))


def public_alarms(name: str, seed: int) -> list[list[bool]]:
    table, targets = tables.load(name)
    known, new = split_rows(table, ROWS, max(BATCHES), seed)
    return batch_alarms(known, targets, new.drop(columns=targets))


def batch_lines(tuning: bool):
    names = tables.TUNING if tuning else tables.REPORTED
    names = [name for name in names if len(tables.load(name)[0]) > ROWS]
    seeds = range(2 * RUNS) if tuning else range(2 * RUNS, 3 * RUNS)
    jobs = {kind: [delayed(made_up_alarms)(kind, seed) for seed in seeds] for kind in COLUMNS}
    jobs[f"{len(names)} public tables"] = [
        delayed(public_alarms)(name, seed) for name in names for seed in range(SPLITS)
    ]
    for name, runs in jobs.items():
        shares = np.mean(Parallel(-1)(runs), axis=0)
        yield [name, *(f"{unusual:.0%} / {drift:.0%}" for unusual, drift in shares)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["tables", "groups", "batches"])
    parser.add_argument("--tuning", action="store_true", help="use the batches that were tuned on")
    arguments = parser.parse_args()
    if "tables" in arguments.parts:
        print_table(f"Splits of {SPLITS} with each warning", ["table", *WARNINGS], public_lines())
    if "groups" in arguments.parts:
        headings = ["spread of log sizes", "false", "false, unnamed", "caught", "caught, unnamed"]
        print_table("Drift alarms in 1,000 batches of groups", headings, drift_lines())
    if "batches" in arguments.parts:
        headings = ["features", *(f"{rows:,} rows" for rows in BATCHES)]
        title = "Sound batches with a warning (of unusual rows / of drift)"
        print_table(title, headings, batch_lines(arguments.tuning))
