"""The default's refits of a small table, beside many more of them and beside a trunk.

"Many" are as many as the default could afford: one for each row up to 500 rows. Alpha is 0.1.
"""

import argparse
import time
import warnings
from contextlib import nullcontext
from unittest.mock import patch

import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, split_rows
from benchmarks.set_size import class_tables, label_tables
from benchmarks.tables import REPORTED, TUNING, load
from benchmarks.width import FEWEST_TEST_ROWS, MOST_TEST_ROWS

DESIGNS = {
    "default": nullcontext,
    "many": lambda: patch("cvcrc_cli.models.designs.refits._ENOUGH_FOLDS", 10**6),
    "trunk": lambda: patch("cvcrc_cli.models.learners.auto.learner.cheap_refits", return_value=0),
}
TASKS = ("intervals", "classes", "labels")


def tables_of(task: str, tuning: bool) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    if task == "intervals":
        return {name: load(name) for name in (TUNING if tuning else REPORTED)}
    tables = class_tables(tuning) if task == "classes" else label_tables(4_000)
    return {name: (table, ["target*"]) for name, table in tables.items()}


def one_run(task: str, table: pd.DataFrame, targets: list[str], rows: int, seed: int, design: str):
    warnings.simplefilter("ignore")
    known, new = split_rows(table, rows, MOST_TEST_ROWS, seed)
    settings = cv.Settings(task=task, columns=cv.ColumnOptions(targets=targets))
    with DESIGNS[design]():
        start = time.process_time()
        artifact = cv.calibrate(known, settings, compute=SERIAL)
        seconds = time.process_time() - start
    report = cv.evaluate(artifact, new, compute=SERIAL)
    score = report.get("interval_score")
    return {"score": score, "size": report["inefficiency"], "risk": report["risk"], "time": seconds}


def lines(task: str, rows: int, arguments: argparse.Namespace):
    tables = tables_of(task, arguments.tuning)
    tables = {name: t for name, t in tables.items() if len(t[0]) >= rows + FEWEST_TEST_ROWS}
    cases = [(name, seed) for name in tables for seed in range(arguments.splits)]

    def means(design: str) -> pd.DataFrame:
        jobs = (delayed(one_run)(task, *tables[name], rows, seed, design) for name, seed in cases)
        runs = pd.DataFrame(Parallel(arguments.jobs)(jobs), [n for n, _ in cases], dtype=float)
        return runs.groupby(level=0).mean()

    default = means("default")
    for design in ("many", "trunk"):
        ratios = default / (other := means(design))
        yield [
            f"{task}, {rows:,} ({len(tables)})",
            design,
            *(
                f"{geometric_mean(ratios[figure]):.3f} ({ratios[figure].max():.3f})"
                for figure in ("score", "size", "time")
            ),
            f"{default.risk.mean():.3f} / {other.risk.mean():.3f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[200, 500, 1_000])
    parser.add_argument("--tasks", nargs="*", default=["intervals", "classes"], choices=TASKS)
    parser.add_argument("--splits", type=int, default=2)
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    print_table(
        "The default's figures over another design's, with the worst table in brackets",
        ["rows (tables)", "design", "interval score", "size", "time", "risk / its risk"],
        (
            line
            for task in arguments.tasks
            for rows in arguments.rows
            for line in lines(task, rows, arguments)
        ),
    )
