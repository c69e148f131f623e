"""How large our class and label sets are beside MAPIE's, at alpha 0.1."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from mapie.classification import CrossConformalClassifier
from mapie.risk_control import MultiLabelClassificationController
from sklearn import datasets
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.multioutput import MultiOutputClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cvcrc_cli as cv
from benchmarks.common import geometric_mean, print_table, public_table, split_rows
from benchmarks.methods import run_methods

TEST_ROWS, FEWEST_TEST_ROWS, SPLITS = 1_000, 60, 8
LEARNERS = {
    "MAPIE forest": lambda: RandomForestClassifier(random_state=0),
    "MAPIE logistic": lambda: make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
}
OURS = {
    "default": {},
    "cv-plus": {"method": "cv-plus"},
    "split": {"method": "split", "validation_share": "auto"},
}
REPORTED = [
    ("Stat2Data", "Hawks", "Species", ["CaptureTime", "ReleaseTime", "BandNumber"]),
    ("carData", "BEPS", "vote", []),
    ("MASS", "biopsy", "class", ["ID"]),
    ("Ecdat", "Fishing", "mode", ["price", "catch"]),
    ("modeldata", "wa_churn", "churn", []),
    ("Ecdat", "Yogurt", "choice", ["id"]),
]
"""The manual's figures come from these, and no setting was chosen on them."""
TUNING = [
    ("modeldata", "attrition", "Attrition", []),
    ("modeldata", "credit_data", "Status", []),
    ("modeldata", "mlc_churn", "churn", []),
    ("modeldata", "cells", "class", ["case"]),
    ("modeldata", "parabolic", "class", []),
    ("ISLR", "Carseats", "ShelveLoc", []),
    ("ggplot2", "diamonds", "cut", []),
    ("ggplot2", "mpg", "class", ["model"]),
    ("dplyr", "storms", "status", ["name", "category"]),
    ("dslabs", "olive", "area", ["region"]),
    ("carData", "Chile", "vote", []),
    ("MASS", "fgl", "type", []),
    ("ISLR", "OJ", "Purchase", []),
    ("ISLR", "Auto", "origin", ["name"]),
    ("modeldata", "hpc_data", "class", []),
]
"""Settings are chosen on these, and on scikit-learn's digits and breast cancer tables."""
kept = Memory("build/set_size", verbose=0).cache


def class_tables(tuning: bool) -> dict[str, pd.DataFrame]:
    shipped = {"digits": datasets.load_digits, "breast cancer": datasets.load_breast_cancer}
    tables = {name: load(as_frame=True).frame for name, load in shipped.items() if tuning}
    for package, name, target, drop in TUNING if tuning else REPORTED:
        table = public_table(package, name, drop).dropna(subset=target)
        tables[name] = table.rename(columns={target: "target"})
    return {name: table.astype({"target": str}) for name, table in tables.items()}


def label_tables(rows: int = 1_000) -> dict[str, pd.DataFrame]:
    tables = {}
    for labels, features in ((5, 20), (10, 40)):
        x, y = datasets.make_multilabel_classification(
            rows, features, n_classes=labels, random_state=0
        )
        parts = [pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("target")]
        tables[f"{labels} generated labels"] = pd.concat(parts, axis=1)
    return tables


@kept
def peer_classes(learner, x, y, new_x, new_y) -> tuple[float, float]:
    folds = KFold(10, shuffle=True, random_state=0)
    peer = CrossConformalClassifier(learner, 0.9, "lac", cv=folds, random_state=0)
    sets = peer.fit_conformalize(x, y[:, 0]).predict_set(new_x)[1][:, :, 0]
    return sets.sum(axis=1).mean(), 1 - (sets & (np.unique(y) == new_y)).any(axis=1).mean()


@kept
def peer_labels(learner, x, y, new_x, new_y) -> tuple[float, float]:
    """The recall controller has no cross-validation: half the rows train, and half calibrate."""
    half = len(x) // 2
    model = MultiOutputClassifier(learner).fit(x[:half], y[:half])
    peer = MultiLabelClassificationController(
        model.predict_proba, "recall", "crc", target_level=0.9
    )
    rows = half + np.flatnonzero(y[half:].any(axis=1))
    sets = peer.calibrate(x[rows], y[rows]).predict(new_x)[:, :, 0].astype(bool)
    return sets.sum(axis=1).mean(), np.mean((new_y * ~sets).sum(1) / np.maximum(new_y.sum(1), 1))


def one_split(table: pd.DataFrame, task: str, rows: int, seed: int) -> dict[str, tuple]:
    warnings.simplefilter("ignore")
    known, new = split_rows(table, rows, TEST_ROWS, seed)
    targets = [name for name in table if name.startswith("target")]
    x = pd.get_dummies(pd.concat([known, new]).drop(columns=targets), dtype=float)
    x = x.fillna(x[:rows].mean()).fillna(0).to_numpy()
    y, new_y = (part[targets].to_numpy(str if task == "classes" else int) for part in (known, new))
    peer = peer_classes if task == "classes" else peer_labels
    results = {name: peer(make(), x[:rows], y, x[rows:], new_y) for name, make in LEARNERS.items()}
    settings = cv.Settings(task=task, columns=cv.ColumnOptions(targets=targets))
    for names in (["default", "cv-plus"], ["split"]):  # The first two share their folds.
        results |= run_methods(known, new, settings, {name: OURS[name] for name in names})
    return results


def show(task: str, tables: dict[str, pd.DataFrame], rows: int, jobs: int) -> None:
    names = [name for name, table in tables.items() if len(table) >= rows + FEWEST_TEST_ROWS]
    splits = (delayed(one_split)(tables[n], task, rows, s) for n in names for s in range(SPLITS))
    runs, methods = Parallel(jobs)(splits), [*LEARNERS, *OURS]
    figures = np.reshape([[run[m] for m in methods] for run in runs], (len(names), SPLITS, -1, 2))
    lines = [
        [name, *(f"{size:.2f} / {risk:.3f}" for size, risk in means)]
        for name, means in zip(names, figures.mean(axis=1), strict=True)
    ]
    sizes, risks = figures[..., 0].mean(axis=1).T, figures[..., 1].reshape(-1, len(methods)).T
    for peer, theirs in zip(LEARNERS, sizes, strict=False):
        lines.append([f"over {peer}", *(f"{geometric_mean(own / theirs):.3f}" for own in sizes)])
    lines.append(["risk ± spread", *(f"{risk.mean():.3f} ± {risk.std():.3f}" for risk in risks)])
    print_table(f"{task}, {rows} rows, {SPLITS} splits (size / risk)", ["table", *methods], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[150])
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for rows in arguments.rows:
        show("classes", class_tables(arguments.tuning), rows, arguments.jobs)
        if not arguments.tuning:
            show("labels", label_tables(), rows, arguments.jobs)
