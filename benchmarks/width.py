"""How wide the default's intervals are beside the strongest peers', at alpha 0.1."""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import cvcrc_cli as cv
from benchmarks.common import print_table, run_methods, split_rows
from benchmarks.peers import cv_plus, intervals
from benchmarks.tables import REPORTED, TUNING, load

SPLITS = {100: 6, 400: 2, 2_000: 2}
"""By the number of training rows."""
TEST_ROWS = 300
SEEDS = 5
"""Our own methods hold out few rows and are cheap, so each is averaged over this many draws."""
SHARES = ["auto", "0.2", "0.3", "0.5"]
MOST_ROWS_FOR_A_PROCESS = 400
"""Eleven Gaussian processes on more rows take too long."""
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


def peer(name: str, known: pd.DataFrame, new: pd.DataFrame, units: pd.Series):
    """MAPIE's CV+ with 10 folds, once for each target."""
    if name == "Gaussian process" and len(known) > MOST_ROWS_FOR_A_PROCESS:
        return np.nan, np.nan
    features = pd.get_dummies(pd.concat([known, new]).drop(columns=units.index), dtype=float)
    features, figures = features.fillna(features[: len(known)].mean()).to_numpy(), []
    for target, unit in units.items():
        fitted = cv_plus(learner(name, features.shape[1]), features[: len(known)], known[target])
        lower, upper = intervals(fitted, features[len(known) :]).T
        figures.append(
            (np.mean(upper - lower) / unit, 1 - new[target].between(lower, upper).mean())
        )
    return np.mean(figures, axis=0)


def one_split(name: str, rows: int, seed: int) -> list:
    """Width and risk: of the default, of our split at each share, and of each peer."""
    warnings.simplefilter("ignore")
    table, targets = load(name)
    (known, new), units = split_rows(table, rows, TEST_ROWS, seed), table[targets].std()

    def ours(**method):
        columns, runs = cv.ColumnOptions(targets=targets), []
        for own in range(SEEDS):
            options = cv.MethodOptions(seed=own, **method)
            settings = cv.Settings(task="intervals", columns=columns, method=options)
            runs.append(run_methods(known, new, settings, {"": {}}, units.to_numpy())[""])
        return np.mean(runs, axis=0)

    splits = [ours(method="split", validation_share=share) for share in SHARES]
    return [ours(), *splits, *(peer(own, known, new, units) for own in PEERS)]


def ratio(own: np.ndarray, other: np.ndarray) -> str:
    """Of widths by table and split: the geometric mean over tables, and its standard error."""
    relative = own / own.mean(axis=1, keepdims=True) - other / other.mean(axis=1, keepdims=True)
    error = np.sqrt(relative.var(axis=1, ddof=1).sum() / own.shape[1]) / len(own)
    mean = np.exp(np.log(own.mean(axis=1) / other.mean(axis=1)).mean())
    return f"{mean:.3f} ± {mean * error:.3f}"


def narrowest(runs: np.ndarray) -> np.ndarray:
    """For each table, the runs of the method whose mean width is least."""
    return runs[np.arange(len(runs)), :, np.nanargmin(runs[..., 0].mean(axis=1), axis=1)]


def show(tables, rows: int, jobs: int) -> None:
    names = [name for name in tables if len(load(name)[0]) >= rows + 80]
    tasks = (delayed(one_split)(n, rows, 1000 + s) for n in names for s in range(SPLITS[rows]))
    runs = np.reshape(Parallel(jobs)(tasks), (len(names), SPLITS[rows], -1, 2))
    default, splits, peers = runs[:, :, 0], runs[:, :, 1 : -len(PEERS)], runs[:, :, -len(PEERS) :]
    columns = {
        "default": default,
        **{name: peers[:, :, index] for index, name in enumerate(PEERS)},
        "best MAPIE": narrowest(peers),
        "best split": narrowest(splits),
        "best of all": narrowest(runs[:, :, 1:]),
    }
    lines = [
        [name, *("{:.2f} / {:.3f}".format(*own[index].mean(axis=0)) for own in columns.values())]
        for index, name in enumerate(names)
    ]
    lines.append(
        ["default over it", *(ratio(default[..., 0], c[..., 0]) for c in columns.values())]
    )
    lines.append(["mean risk", *(f"{own[..., 1].mean():.3f}" for own in columns.values())])
    title = f"{rows:,} rows, {SPLITS[rows]} splits (width in deviations / risk)"
    print_table(title, ["table", *columns], lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", type=int, default=list(SPLITS), help=f"any of {list(SPLITS)}"
    )
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    for rows in arguments.rows:
        show(TUNING if arguments.tuning else REPORTED, rows, arguments.jobs)
