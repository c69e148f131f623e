"""How often `total`'s 90% intervals hold the true sum, and the hits that `select --top` expects.

A total's coverage depends mostly on the calibration, so it takes many of those. The default's are
dear, and one table's figure therefore comes from the same model with ten folds.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, split_rows
from benchmarks.distributions import TABLES, load

ROWS, TEST_ROWS, BATCH_ROWS, MOST_VALUES = 300, 2_000, 100, 8
METHODS = {"default": cv.MethodOptions(), "ten folds": cv.MethodOptions(folds=10, bound="tight")}
SPLITS = {"default": 2, "ten folds": 30}
KINDS = ("the whole file", f"{BATCH_ROWS} random rows", "one value of a feature")
TOP, CANDIDATES, MOST_FILES, TOP_SPLITS = 20, 200, 4, {60: 4, 200: 2}
CLAIMS = {"above the median": 0.5, "in the top fifth": 0.8}


def calibrated(name: str, rows: int, seed: int, method: str) -> tuple[cv.Artifact, pd.DataFrame]:
    warnings.simplefilter("ignore")
    table, target = load(name)
    known, new = split_rows(table, rows, TEST_ROWS, 2000 + seed)
    settings = cv.Settings(
        task="intervals", columns=cv.ColumnOptions(targets=target), method=METHODS[method]
    )
    return cv.calibrate(known, settings, compute=SERIAL), new


def totals_of_one_split(name: str, seed: int, method: str) -> list[dict]:
    artifact, new = calibrated(name, ROWS, seed, method)
    (target,), values = artifact.report["targets"], new[artifact.report["features"]].nunique()
    feature = values[values <= MOST_VALUES].sort_values(kind="stable").index[-1:]
    new = new.assign(batch=np.arange(len(new)) // BATCH_ROWS)
    summed_ends, runs = cv.predict(artifact, new, compute=SERIAL)[f"{target}_size"].sum(), []
    for kind, by in zip(KINDS, [None, "batch", *feature], strict=False):
        totals = cv.total(artifact, new, cv.TotalOptions(by=by), compute=SERIAL)
        lower, upper = totals[f"{target}_lower"], totals[f"{target}_upper"]
        held, width = totals[target].between(lower, upper).mean(), (upper - lower).sum()
        warned = any("most of the variance" in text for text in totals.attrs["report"]["warnings"])
        runs.append(
            {"table": name, "kind": kind, "held": held, "width": width / summed_ends}
            | {"warned": warned}
        )
    return runs


def show_totals(names: list[str], method: str, splits: int, jobs: int) -> None:
    tasks = (delayed(totals_of_one_split)(n, s, method) for n in names for s in range(splits))
    runs = pd.DataFrame([run for part in Parallel(jobs)(tasks) for run in part])
    means, lines = runs.groupby(["kind", "table"]).mean(), []
    for kind in KINDS:
        held, width = means.held[kind], means.width[kind]
        lines.append(
            [
                kind,
                f"{held.mean():.1%} (worst {held.min():.1%}, {held.idxmin()})",
                f"{geometric_mean(width):.2f} (worst {width.max():.2f}, {width.idxmax()})",
            ]
        )
    title = f"Totals: {method}, {splits} calibrations on {ROWS} rows of {len(names)} tables"
    print_table(title, ["a total of", "held", "width over the summed ends'"], lines)
    held, warned = means.held.unstack("kind")[list(KINDS)], means.warned[KINDS[0]]
    lines = [[n, *(f"{v:.0%}" for v in (*row, warned[n]))] for n, row in held.iterrows()]
    print_table("Each table", ["table", *KINDS, "warned of a few rows"], lines)


def picks_of_one_split(name: str, rows: int, seed: int) -> list[dict]:
    artifact, new = calibrated(name, rows, seed, "default")
    table, target = load(name)
    runs = []
    for claim, level in CLAIMS.items():
        options = cv.SelectOptions(above=float(table[target].quantile(level)), top=TOP)
        for start in range(0, len(new) - CANDIDATES + 1, CANDIDATES)[:MOST_FILES]:
            picks = cv.select(artifact, new[start : start + CANDIDATES], options, compute=SERIAL)
            report = picks.attrs["report"]
            excess = report["expected_true"] / TOP - (1 - report["false_share"])
            runs.append({"table": name, "claim": claim, "excess": excess})
    return runs


def show_top(names: list[str], jobs: int) -> None:
    lines = []
    for rows, splits in TOP_SPLITS.items():
        tasks = (delayed(picks_of_one_split)(n, rows, s) for n in names for s in range(splits))
        runs = pd.DataFrame([run for part in Parallel(jobs)(tasks) for run in part])
        means = runs.groupby(["claim", "table"]).excess.mean()
        for claim in CLAIMS:
            excess, worst = means[claim], means[claim].abs().idxmax()
            figures = f"{excess.mean():+.1%}", f"{excess.abs().mean():.1%}"
            lines.append([str(rows), claim, *figures, f"{excess[worst]:+.1%}, {worst}"])
    headings = ["rows", "claim", "mean", "a table's mean distance from 0", "worst table"]
    print_table(f"Expected less true hits, as a share of {TOP} picks", headings, lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=[*METHODS, "top"])
    parser.add_argument("--tables", choices=TABLES, default="reported")
    parser.add_argument("--splits", type=int)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    names = [name for group in TABLES[arguments.tables].values() for name in group]
    for part in arguments.parts:
        if part == "top":
            show_top(names, arguments.jobs)
        else:
            show_totals(names, part, arguments.splits or SPLITS[part], arguments.jobs)
