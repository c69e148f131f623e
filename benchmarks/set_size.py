"""How large our class and label sets are beside MAPIE's, with 150 training rows and alpha 0.1."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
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
from benchmarks.common import geometric_mean, print_table, public_table, run_methods, split_rows

ROWS, TEST_ROWS, SPLITS = 150, 300, 8
LEARNERS = {
    "MAPIE forest": lambda: RandomForestClassifier(random_state=0),
    "MAPIE logistic": lambda: make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
}
OURS = {"cv": {}, "cv-plus": {"method": "cv-plus"}}


def class_tables() -> dict[str, pd.DataFrame]:
    shipped = {"digits": datasets.load_digits, "breast cancer": datasets.load_breast_cancer}
    tables = {name: load(as_frame=True).frame for name, load in shipped.items()}
    for package, name, target, drop in [
        ("MASS", "fgl", "type", []),
        ("ISLR", "OJ", "Purchase", []),
        ("ISLR", "Auto", "origin", ["name"]),
        ("modeldata", "hpc_data", "class", []),
    ]:
        tables[name] = public_table(package, name, drop).rename(columns={target: "target"})
    return {name: table.astype({"target": str}) for name, table in tables.items()}


def label_tables() -> dict[str, pd.DataFrame]:
    tables = {}
    for labels, features in ((5, 20), (10, 40)):
        x, y = datasets.make_multilabel_classification(
            1000, features, n_classes=labels, random_state=0
        )
        parts = [pd.DataFrame(x).add_prefix("x"), pd.DataFrame(y).add_prefix("target")]
        tables[f"{labels} generated labels"] = pd.concat(parts, axis=1)
    return tables


def peer_classes(learner, x, y, new_x, new_y) -> tuple[float, float]:
    folds = KFold(10, shuffle=True, random_state=0)
    peer = CrossConformalClassifier(learner, 0.9, "lac", cv=folds, random_state=0)
    sets = peer.fit_conformalize(x, y[:, 0]).predict_set(new_x)[1][:, :, 0]
    return sets.sum(axis=1).mean(), 1 - (sets & (np.unique(y) == new_y)).any(axis=1).mean()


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


def one_split(table: pd.DataFrame, task: str, seed: int) -> dict[str, tuple[float, float]]:
    warnings.simplefilter("ignore")
    known, new = split_rows(table, ROWS, TEST_ROWS, seed)
    targets = [name for name in table if name.startswith("target")]
    x = pd.get_dummies(pd.concat([known, new]).drop(columns=targets), dtype=float).to_numpy()
    arrays = (x[:ROWS], known[targets].to_numpy(), x[ROWS:], new[targets].to_numpy())
    peer = peer_classes if task == "classes" else peer_labels
    results = {name: peer(learner(), *arrays) for name, learner in LEARNERS.items()}
    settings = cv.Settings(task=task, columns=cv.ColumnOptions(targets=targets))
    for name, method in OURS.items():
        results |= run_methods(known, new, settings, {name: method})
    if task == "classes":
        cumulative = cv.Settings(
            task=task, columns=settings.columns, model=cv.ModelOptions(score="cumulative")
        )
        results |= run_methods(known, new, cumulative, {"cv, cumulative": {}})
    return results


def show(task: str, tables: dict[str, pd.DataFrame]) -> None:
    means = {}
    for name, table in tables.items():
        runs = Parallel(-1)(delayed(one_split)(table, task, seed) for seed in range(SPLITS))
        means[name] = {method: np.mean([run[method] for run in runs], axis=0) for method in runs[0]}
    methods = list(runs[0])
    lines = [
        [name, *(f"{s:.2f} / {r:.3f}" for s, r in own.values())] for name, own in means.items()
    ]
    for peer in LEARNERS:
        ratios = (
            geometric_mean(own[m][0] / own[peer][0] for own in means.values()) for m in methods
        )
        lines.append([f"over {peer}", *(f"{ratio:.3f}" for ratio in ratios)])
    print_table(f"{task}, {ROWS} rows, {SPLITS} splits (size / risk)", ["table", *methods], lines)


if __name__ == "__main__":
    show("classes", class_tables())
    show("labels", label_tables())
