"""A user's own estimator in cvcrc, beside MAPIE's CV+ with ten folds of it. Alpha is 0.1.

Every figure is ours over MAPIE's: the geometric mean over the tables, and then the worst table.
Both run on one core, and the time is the processor's. `--designs` compares the designs that cvcrc
chooses between, on the tuning tables.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed
from lightgbm import LGBMClassifier, LGBMRegressor
from mapie.classification import CrossConformalClassifier
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import cvcrc_cli as cv
from benchmarks import peers
from benchmarks.common import geometric_mean, print_table, split_rows
from benchmarks.set_size import class_tables
from benchmarks.tables import REPORTED, TUNING, load

ALPHA, TEST_ROWS, FEWEST_TEST_ROWS = 0.1, 1_500, 150
QUIET = {"n_jobs": 1, "verbose": -1, "random_state": 0}
ESTIMATORS = {
    "LightGBM": (LGBMRegressor(**QUIET), LGBMClassifier(**QUIET)),
    "forest": (RandomForestRegressor(random_state=0), RandomForestClassifier(random_state=0)),
    "linear": (
        make_pipeline(StandardScaler(), Ridge()),
        make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
    ),
}
RESIDUAL = {"conformity_score": "residual"}
WAYS = {"residual": RESIDUAL, "default": {}}
NAMED_FOLDS = {
    "20 folds": {**RESIDUAL, "folds": 20, "bound": "paper"},
    "20 folds, tight": {**RESIDUAL, "folds": 20, "bound": "tight"},
}
DESIGNS = {
    **{f"bags, {folds} folds": {**RESIDUAL, "bags": folds} for folds in (30, 100)},
    **{f"{folds} refits": {**RESIDUAL, "folds": folds, "bound": "tight"} for folds in (5, 10)},
}
kept = Memory("build/own_model", verbose=0).cache


def arrays(table: pd.DataFrame, target: str, rows: int, seed: int) -> list[np.ndarray]:
    """X and y to calibrate on, and X and y to test on. Both tools get the same numbers."""
    both = pd.concat(split_rows(table, rows, TEST_ROWS, seed))
    x = pd.get_dummies(both.drop(columns=target), dtype=float)
    x, y = x.fillna(x[:rows].mean()).fillna(0).to_numpy(float), both[target].to_numpy()
    return [x[:rows], y[:rows], x[rows:], y[rows:]]


def interval_figures(ends: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    lower, upper = ends.T
    beyond = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    score = np.mean(upper - lower + 2 / ALPHA * beyond)
    return {"score": score, "size": np.mean(upper - lower), "risk": np.mean(beyond > 0)}


def set_figures(sets: np.ndarray, classes: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    covered = (sets & (classes == truth[:, None])).any(axis=1)
    return {"size": sets.sum(axis=1).mean(), "risk": 1 - covered.mean()}


def timed(fit, *data):
    with threadpool_limits(1):
        start = time.process_time()
        return fit(*data), time.process_time() - start


@kept
def peer(name: str, classes: bool, x, y, new_x, new_y) -> dict[str, float]:
    estimator = ESTIMATORS[name][classes]
    if not classes:
        model, seconds = timed(peers.cv_plus, estimator, x, y)
        return {**interval_figures(peers.intervals(model, new_x), new_y), "time": seconds}
    folds = KFold(10, shuffle=True, random_state=0)
    model = CrossConformalClassifier(estimator, 1 - ALPHA, "lac", cv=folds, random_state=0)
    model, seconds = timed(model.fit_conformalize, x, y)
    sets = model.predict_set(new_x)[1][:, :, 0]
    return {**set_figures(sets, np.unique(y), new_y), "time": seconds}


def ours(name: str, classes: bool, way: dict, x, y, new_x, new_y) -> dict[str, float]:
    kind, way = cv.RiskControlClassifier if classes else cv.RiskControlRegressor, dict(way)
    if classes:
        way.pop("conformity_score", None)
    with ExitStack() as forced:
        if folds := way.pop("bags", None):
            forced.enter_context(patch("cvcrc_cli.models.learners.base.FOLDS_OF_BAGS", folds))
            forced.enter_context(patch("cvcrc_cli.models.designs.refits.UNITS_FOR_FEW_FOLDS", 1e9))
        model, seconds = timed(kind(ESTIMATORS[name][classes], n_jobs=1, **way).fit, x, y)
    if classes:
        return {**set_figures(model.predict_set(new_x), model.classes_, new_y), "time": seconds}
    return {**interval_figures(model.predict_interval(new_x), new_y), "time": seconds}


def one_split(name: str, classes: bool, ways: dict, data: list[np.ndarray]) -> dict:
    warnings.simplefilter("ignore")
    figures = {way: ours(name, classes, options, *data) for way, options in ways.items()}
    return {"MAPIE": peer(name, classes, *data), **figures}


def lines(tables: dict, name: str, rows: int, ways: dict, arguments: argparse.Namespace):
    tables = {n: t for n, t in tables.items() if len(t[0]) >= rows + FEWEST_TEST_ROWS}
    cases = [(table, seed) for table in tables for seed in range(arguments.splits)]
    runs = Parallel(arguments.jobs)(
        delayed(one_split)(name, arguments.classes, ways, arrays(*tables[table], rows, seed))
        for table, seed in cases
    )

    def of(way: str) -> pd.DataFrame:
        return pd.DataFrame([run[way] for run in runs], index=[table for table, _ in cases])

    for way in ways:
        ratios = of(way).groupby(level=0).mean() / of("MAPIE").groupby(level=0).mean()
        yield [
            f"{rows:,} ({len(tables)})",
            name,
            way,
            *(
                f"{geometric_mean(ratios[k]):.3f} / {ratios[k].max():.2f}" if k in ratios else ""
                for k in ("score", "size")
            ),
            f"{geometric_mean(ratios.time):.1f} / {ratios.time.max():.1f}",
            f"{of(way).risk.mean():.3f} / {of(way).risk.max():.3f}",
            f"{of('MAPIE').risk.mean():.3f} / {of('MAPIE').risk.max():.3f}",
        ]


def chosen_tables(arguments: argparse.Namespace) -> dict[str, tuple[pd.DataFrame, str]]:
    tuning = arguments.tuning or arguments.designs
    if arguments.classes:
        tables = {name: (table, "target") for name, table in class_tables(tuning).items()}
    else:
        loaded = {name: load(name) for name in (TUNING if tuning else REPORTED)}
        tables = {name: (table, y[0]) for name, (table, y) in loaded.items() if len(y) == 1}
    return {name: tables[name] for name in arguments.tables or tables}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[200, 1_000, 10_000])
    parser.add_argument("--estimators", nargs="*", default=list(ESTIMATORS))
    parser.add_argument("--tables", nargs="*", help="only these")
    parser.add_argument("--splits", type=int, default=1)
    parser.add_argument("--classes", action="store_true", help="sets of classes")
    parser.add_argument("--named-folds", action="store_true", help="20 folds, with each bound")
    parser.add_argument("--designs", action="store_true")
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    ways = {"default": {}} if arguments.classes else WAYS
    ways = DESIGNS if arguments.designs else NAMED_FOLDS if arguments.named_folds else ways
    tables = chosen_tables(arguments)
    figures = ["interval score", "size", "time", "risk", "MAPIE's risk"]
    print_table(
        "Over MAPIE's CV+ (mean / worst)",
        ["rows (tables)", "estimator", "way", *figures],
        (
            line
            for rows in arguments.rows
            for name in arguments.estimators
            for line in lines(tables, name, rows, ways, arguments)
        ),
    )
