"""The share of good rows that `select` finds at alpha 0.1, beside MAPIE's controller of precision.

A row is good if its target is above the table's median. Both get the same rows: half train a model,
and half calibrate. MAPIE gets a random forest's probabilities, and so does `--model given`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mapie.risk_control import BinaryClassificationController
from sklearn.ensemble import RandomForestClassifier

import cvcrc_cli as cv
from benchmarks import tables
from benchmarks.common import SERIAL, print_table, split_rows

ALPHA, SPLITS, TEST_ROWS, FEWEST_TEST_ROWS = 0.1, 5, 500, 100
PEERS = {
    "MAPIE": {},
    "MAPIE, split sequence": {"fwer_method": "split_fixed_sequence"},
    "MAPIE, 50% confidence": {"confidence_level": 0.5},
}
"""Its default needs 90% confidence, and corrects for 100 thresholds by Holm's rule."""
METHODS = ["select", "select, MAPIE's forest", *PEERS]


def peer_picks(forest, trained, held_out, new, options) -> np.ndarray:
    """`trained` and `held_out` are pairs of features and truths."""

    def chances(x: np.ndarray) -> np.ndarray:
        return forest.oob_decision_function_ if x is trained[0] else forest.predict_proba(x)

    peer = BinaryClassificationController(chances, "precision", 1 - ALPHA, **options)
    if "fwer_method" in options:  # Out-of-bag rows order the thresholds, so no other is spent.
        peer.learn_fixed_sequence_order(*trained, binary=True)
    peer.calibrate(*held_out)
    return np.zeros(len(new), bool) if peer.best_predict_param is None else peer.predict(new) > 0


def one_split(name: str, rows: int, seed: int) -> list[tuple[float, float]]:
    """For each method, the share of good rows that it found and the share of wrong picks."""
    warnings.simplefilter("ignore")
    table, (target, *others) = tables.load(name)
    limit, half = float(table[target].median()), rows // 2
    known, new = split_rows(table.drop(columns=others), rows, TEST_ROWS, seed)
    split = cv.MethodOptions(method="split", alpha=ALPHA)
    settings = cv.Settings(columns=cv.ColumnOptions(targets=target), method=split)
    artifact = cv.calibrate(known, settings, compute=SERIAL)
    picks = [cv.select(artifact, new, cv.SelectOptions(above=limit), compute=SERIAL).selected]

    both = pd.concat([known, new])
    x = pd.get_dummies(both.drop(columns=target), dtype=float).to_numpy()
    good = (both[target] > limit).to_numpy(int)
    forest = RandomForestClassifier(random_state=0, oob_score=True).fit(x[:half], good[:half])
    chances = pd.DataFrame({"chance": forest.predict_proba(x)[:, 1], "good": good})
    columns = cv.ColumnOptions(targets="good", predictions="1=chance")
    settings = cv.Settings(task="classes", columns=columns, model="given")
    given = cv.calibrate(chances[half:rows], settings)
    claim = cv.SelectOptions(class_name=1, alpha=ALPHA)
    picks.append(cv.select(given, chances[rows:], claim, compute=SERIAL).selected)
    parts = (x[:half], good[:half]), (x[half:rows], good[half:rows]), x[rows:]
    picks += [peer_picks(forest, *parts, options) for options in PEERS.values()]
    is_good = good[rows:] > 0
    return [
        (np.mean(each[is_good]), np.sum(each[~is_good]) / max(each.sum(), 1))
        for each in map(np.asarray, picks)
    ]


def show(names: list[str], rows: int, jobs: int) -> None:
    names = [name for name in names if len(tables.load(name)[0]) >= rows + FEWEST_TEST_ROWS]
    runs = Parallel(jobs)(delayed(one_split)(n, rows, s) for n in names for s in range(SPLITS))
    runs = np.reshape(runs, (len(names), SPLITS, len(METHODS), 2))
    means = dict(zip(names, runs.mean(axis=1), strict=True)) | {"mean": runs.mean(axis=(0, 1))}
    lines = [[name, *(f"{a:.0%} / {b:.1%}" for a, b in pairs)] for name, pairs in means.items()]
    too_many = np.mean(runs[..., 1] > ALPHA, axis=(0, 1))
    lines.append(["batches with over 10% wrong", *(f"{share:.0%}" for share in too_many)])
    print_table(f"{rows:,} rows (good rows found / wrong picks)", ["table", *METHODS], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[300, 2_000])
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for rows in arguments.rows:
        show(list(tables.REPORTED), rows, arguments.jobs)
