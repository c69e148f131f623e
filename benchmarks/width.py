"""The default's intervals beside the strongest peers', at alpha 0.1: score, width and spread.

Every method's runs are kept in a folder, and those found there are not run again. This file uses
only the public API, so an earlier release can add its own default as one more peer:

    python -m benchmarks.width --methods default --label earlier
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cvcrc_cli as cv
from benchmarks.common import SERIAL, print_table, split_rows
from benchmarks.peers import cv_plus, intervals
from benchmarks.tables import REPORTED, TUNING, load

ALPHA, HIGH_RISK = 0.1, 0.14
SPLITS = {100: 10, 400: 6, 2_000: 8}
"""By the number of training rows."""
PEER_SPLITS = 4
"""MAPIE is slow, and varies less. It is compared on the first few splits."""
FEWEST_TEST_ROWS, MOST_TEST_ROWS = 300, 3_000
MOST_ROWS_FOR_A_PROCESS = 400
"""Eleven Gaussian processes on more rows take too long."""
OURS = {"default": {}, "split": {"method": "split", "validation_share": "auto"}}
PEERS = ["forest", "RidgeCV", "Gaussian process", "CatBoost"]


def learner(name: str, columns: int):
    from catboost import CatBoostRegressor

    kernel = ConstantKernel() * RBF(columns**0.5) + WhiteKernel(0.1)
    return {
        "forest": RandomForestRegressor(random_state=0),
        "RidgeCV": make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 13))),
        "Gaussian process": make_pipeline(
            StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True)
        ),
        "CatBoost": CatBoostRegressor(verbose=0, thread_count=1, allow_writing_files=False),
    }[name]


def peer_ends(name: str, known: pd.DataFrame, new: pd.DataFrame, targets: list[str]):
    """MAPIE's CV+ with 10 folds, once for each target."""
    features = pd.get_dummies(pd.concat([known, new]).drop(columns=targets), dtype=float)
    features = features.fillna(features[: len(known)].mean()).fillna(0).to_numpy()
    x, new_x = features[: len(known)], features[len(known) :]
    ends = [intervals(cv_plus(learner(name, x.shape[1]), x, known[t]), new_x) for t in targets]
    return *np.transpose(ends), {}


def our_ends(name: str, known: pd.DataFrame, new: pd.DataFrame, targets: list[str]):
    columns, method = cv.ColumnOptions(targets=targets), cv.MethodOptions(**OURS[name])
    settings = cv.Settings(task="intervals", columns=columns, method=method)
    artifact = cv.calibrate(known, settings, compute=SERIAL)
    sets = cv.predict(artifact, new, compute=SERIAL)
    ends = (sets[[f"{t}_{end}" for t in targets]].to_numpy() for end in ("lower", "upper"))
    return *ends, artifact.report.get("risk_range") or {}


def one_run(method: str, name: str, rows: int, seed: int) -> dict:
    """Lengths are in deviations of the target, and a union counts with its gaps."""
    warnings.simplefilter("ignore")
    table, targets = load(name)
    known, new = split_rows(table, rows, MOST_TEST_ROWS, seed)
    lower, upper, claim = (our_ends if method in OURS else peer_ends)(method, known, new, targets)
    truth, units = new[targets].to_numpy(), table[targets].std().to_numpy()
    beyond = np.maximum(0, np.maximum(lower - truth, truth - upper))
    return {
        "table": name,
        "seed": seed,
        "test_rows": len(new),
        "score": np.mean((upper - lower + 2 / ALPHA * beyond) / units),
        "width": np.mean((upper - lower) / units),
        "risk": np.mean(beyond > 0),
        **claim,
    }


def all_runs(method: str, tables: dict, rows: int, jobs: int) -> pd.DataFrame:
    names = [name for name in tables if len(load(name)[0]) >= rows + FEWEST_TEST_ROWS]
    seeds = range(1000, 1000 + SPLITS[rows])[: None if method in OURS else PEER_SPLITS]
    runs = (delayed(one_run)(method, name, rows, seed) for name in names for seed in seeds)
    return pd.DataFrame(Parallel(jobs)(runs))


def ratio(ours: pd.Series, theirs: pd.Series) -> str:
    """The geometric mean over tables of the ratio of means, and its standard error over splits."""
    ours, theirs = (runs.unstack().to_numpy() for runs in ours.align(theirs, join="inner"))
    relative = ours / ours.mean(axis=1, keepdims=True) - theirs / theirs.mean(axis=1, keepdims=True)
    error = np.sqrt(relative.var(axis=1, ddof=1).sum() / ours.shape[1]) / len(ours)
    mean = np.exp(np.log(ours.mean(axis=1) / theirs.mean(axis=1)).mean())
    return f"{mean:.3f} ± {mean * error:.3f}"


def worst_ratio(ours: pd.Series, theirs: pd.Series) -> float:
    ours, theirs = (runs.groupby("table").mean() for runs in ours.align(theirs, join="inner"))
    return (ours / theirs).max()


def best_by_table(runs: list[pd.DataFrame]) -> pd.DataFrame:
    """For each table, the runs of the method whose mean score is least."""
    winners = np.argmin([method.score.groupby("table").mean() for method in runs], axis=0)
    tables = runs[0].index.unique("table")
    return pd.concat(runs[best].loc[[name]] for name, best in zip(tables, winners, strict=True))


def range_held(runs: pd.DataFrame) -> str:
    """How often calibrate's estimated range held the risk on the test rows.

    That risk is itself measured with an error, which is added to the range in quadrature.
    """
    if "low" not in runs:
        return ""
    middle, half = (runs.high + runs.low) / 2, (runs.high - runs.low) / 2
    noise = norm.ppf((1 + runs.share) / 2) * np.sqrt(middle * (1 - middle) / runs.test_rows)
    excess = (runs.risk - middle) / np.hypot(half, noise)
    held, above = np.mean(excess.abs() <= 1), np.mean(excess > 1)
    return f"{held:.0%} of {runs.share.iloc[0]:.0%}, and {above:.0%} above"


def show(folder: Path, rows: int) -> None:
    runs = {
        path.stem: pd.read_csv(path, index_col=["table", "seed"]).sort_index()
        for path in sorted(folder.glob("*.csv"))
    }
    if "default" not in runs:
        return
    if peers := [runs[name] for name in PEERS if name in runs]:
        runs["best MAPIE"] = best_by_table(peers)
    lines = [
        [
            name,
            *(ratio(runs["default"][figure], method[figure]) for figure in ("score", "width")),
            f"{worst_ratio(runs['default'].score, method.score):.3f}",
            f"{method.risk.mean():.3f} ± {method.risk.std():.3f}",
            f"{method.risk.max():.3f}",
            f"{np.sum(method.risk > HIGH_RISK)} of {len(method)}",
            range_held(method),
        ]
        for name, method in runs.items()
    ]
    headings = ["default's score over it", "width over it", "score on the worst table"]
    headings += ["risk ± spread", "worst risk", f"over {HIGH_RISK}"]
    print_table(f"{rows:,} rows", ["method", *headings, "range held"], lines)
    means = pd.DataFrame({name: method.score for name, method in runs.items()}).groupby("table")
    lines = [[name, *(f"{v:.3f}" for v in scores)] for name, scores in means.mean().iterrows()]
    print_table("Their interval scores, in deviations", ["table", *runs], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", type=int, default=list(SPLITS), help=f"any of {list(SPLITS)}"
    )
    parser.add_argument("--methods", nargs="*", default=[*OURS, *PEERS])
    parser.add_argument("--label", help="keep the one method's runs under this name")
    parser.add_argument("--runs", type=Path, default=Path("build/width"), help="the folder")
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    tables, kind = (TUNING, "tuning") if arguments.tuning else (REPORTED, "reported")
    for rows in arguments.rows:
        folder = arguments.runs / f"{kind}-{rows}"
        folder.mkdir(parents=True, exist_ok=True)
        for method in arguments.methods:
            path = folder / f"{arguments.label or method}.csv"
            too_slow = method == "Gaussian process" and rows > MOST_ROWS_FOR_A_PROCESS
            if not (path.exists() or too_slow):
                all_runs(method, tables, rows, arguments.jobs).to_csv(path, index=False)
        show(folder, rows)


if __name__ == "__main__":
    main()
