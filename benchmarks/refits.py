"""Whole refits against a trunk, at the default's limit for refits and beyond it. Alpha is 0.1.

It serves to choose that limit, so it uses the tuning tables.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, split_rows
from benchmarks.set_size import class_tables, label_tables
from benchmarks.tables import TUNING, load
from benchmarks.width import FEWEST_TEST_ROWS, HIGH_RISK, MOST_TEST_ROWS
from cvcrc_cli.models.learners.auto.learner import MOST_SMALL_ROWS

LEARNER = "cvcrc_cli.models.learners.auto.learner"
SPLITS = {"intervals": 2, "classes": 3, "labels": 6}


def tables_of(task: str) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    if task == "intervals":
        return {name: load(name) for name in TUNING}
    tables = class_tables(tuning=True) if task == "classes" else label_tables(4_000)
    return {name: (table, ["target*"]) for name, table in tables.items()}


def one_run(task: str, table: pd.DataFrame, targets: list[str], rows: int, seed: int, refits: bool):
    warnings.simplefilter("ignore")
    known, new = split_rows(table, rows, MOST_TEST_ROWS, seed)
    settings = cv.Settings(task=task, columns=cv.ColumnOptions(targets=targets))
    with ExitStack() as forced:
        if refits:
            forced.enter_context(patch(f"{LEARNER}.MOST_SMALL_ROWS", max(rows, MOST_SMALL_ROWS)))
            forced.enter_context(patch(f"{LEARNER}._FOLDS_TO_BEAT_A_TRUNK", 0))
        else:
            forced.enter_context(patch(f"{LEARNER}.cheap_refits", return_value=0))
        start = time.process_time()
        artifact = cv.calibrate(known, settings, compute=SERIAL)
        seconds = time.process_time() - start
    assert artifact.report["shared_trunk"] != refits
    report = cv.evaluate(artifact, new, compute=SERIAL)
    score = report.get("interval_score")
    return {"score": score, "size": report["inefficiency"], "risk": report["risk"], "time": seconds}


def line(task: str, rows: int, jobs: int) -> list[str]:
    tables = {n: t for n, t in tables_of(task).items() if len(t[0]) >= rows + FEWEST_TEST_ROWS}
    cases = [(name, seed) for name in tables for seed in range(SPLITS[task])]
    refits, trunk = (
        pd.DataFrame(
            Parallel(jobs)(delayed(one_run)(task, *tables[n], rows, s, whole) for n, s in cases),
            index=[name for name, _ in cases],
            dtype=float,
        )
        for whole in (True, False)
    )
    ratios = refits.groupby(level=0).mean() / trunk.groupby(level=0).mean()
    return [
        f"{task}, {rows:,} ({len(cases)})",
        f"{geometric_mean(ratios.score):.3f}" if task == "intervals" else "",
        f"{geometric_mean(ratios['size']):.3f}",
        f"{geometric_mean(ratios.time):.0f}",
        *(
            f"{risks.mean():.3f} ± {risks.std():.3f}, {(risks > HIGH_RISK).sum()}"
            for risks in (refits.risk, trunk.risk)
        ),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[600, 1_000, 1_500])
    parser.add_argument("--tasks", nargs="*", default=list(SPLITS))
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    risks = [f"{design}: risk, over {HIGH_RISK}" for design in ("refits", "trunk")]
    print_table(
        "The refits' figures over the trunk's",
        ["rows (artifacts)", "interval score", "size", "time", *risks],
        (line(task, rows, arguments.jobs) for rows in arguments.rows for task in arguments.tasks),
    )
