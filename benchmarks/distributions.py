"""The default's distributions beside release 0.4.0's intervals and three peers' quantiles.

The runs of the peers and of that release are kept in a folder, and those found there are not run
again. The release is taken from this repository's history, and runs in a process of its own.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import cvcrc_cli as cv
from benchmarks import tables
from benchmarks.common import geometric_mean, print_table, public_table, split_rows

ALPHA, LEVELS = 0.1, np.arange(0.025, 1, 0.05)
"""Twice the mean pinball loss at these levels stands for the CRPS."""
SPLITS, FEWEST_TEST_ROWS, MOST_TEST_ROWS = {300: 3, 2_000: 2}, 200, 2_000
RELEASE, RELEASE_COMMIT = "0.4.0", "05b2920"
LEAF_SIZES = (1, 3, 5, 10, 20, 40)

AWKWARD_TUNING = {
    "NMES1988": ("AER", "visits", []),
    "RecreationDemand": ("AER", "trips", []),
    "Affairs": ("AER", "affairs", []),
    "CreditCard": ("AER", "expenditure", ["card", "share"]),
    "MedExp": ("Ecdat", "med", []),
    "k401k": ("wooldridge", "prate", ["totpart"]),
    "smoke": ("wooldridge", "cigs", []),
}
AWKWARD_REPORTED = {
    "DoctorVisits": ("AER", "visits", []),
    "charity": ("wooldridge", "gift", ["respond"]),
    "Tobacco": ("Ecdat", "stobacco", []),
    "k401ksubs": ("wooldridge", "nettfa", []),
    "Workinghours": ("Ecdat", "hours", []),
    "rwm1984": ("COUNT", "docvis", []),
    "PhDPublications": ("AER", "articles", []),
}
"""Counts, money and shares. Name: R package, target, columns to drop."""
ORDINARY_TUNING = ["concrete", "diamonds", "Computers", "Boston", "College", "Wage", "quakes"]
ORDINARY_REPORTED = ["bdims", "car_prices", "wage2", "gpa2", "airfare", "Star", "nlswork"]
"""Of the width benchmark's tables."""
TABLES = {
    "tuning": {"awkward": list(AWKWARD_TUNING), "ordinary": ORDINARY_TUNING},
    "reported": {"awkward": list(AWKWARD_REPORTED), "ordinary": ORDINARY_REPORTED},
}


def load(name: str) -> tuple[pd.DataFrame, str]:
    if name in tables.TUNING | tables.REPORTED and name not in AWKWARD_TUNING:
        table, (target,) = tables.load(name)
        return table, target
    package, target, drop = (AWKWARD_TUNING | AWKWARD_REPORTED)[name]
    return public_table(package, name, drop).dropna(subset=target), target


def forest_quantiles(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """With the leaf size whose out-of-bag CRPS is least."""
    from quantile_forest import RandomForestQuantileRegressor

    forests = [
        RandomForestQuantileRegressor(min_samples_leaf=leaf, max_samples_leaf=None, random_state=0)
        for leaf in LEAF_SIZES
    ]
    best = min(forests, key=lambda f: crps(f.fit(x, y).predict(x, list(LEVELS), oob_score=True), y))
    return best.predict(new, list(LEVELS))


def catboost_quantiles(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A fifth of the rows choose the number of trees, and then all rows are fitted."""
    from catboost import CatBoostRegressor

    loss = "MultiQuantile:alpha=" + ",".join(f"{level:.3f}" for level in LEVELS)
    model = CatBoostRegressor(
        loss_function=loss, learning_rate=0.08, verbose=0, thread_count=1, allow_writing_files=False
    )
    cut = len(x) // 5
    trial = model.copy().fit(
        x[cut:], y[cut:], eval_set=(x[:cut], y[:cut]), early_stopping_rounds=30
    )
    return np.sort(model.set_params(iterations=trial.tree_count_).fit(x, y).predict(new))


def crepes_quantiles(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """A predictive system on a forest's out-of-bag errors, normalised and binned by prediction."""
    from crepes import ConformalPredictiveSystem
    from crepes.extras import DifficultyEstimator, binning
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(200, oob_score=True, random_state=0).fit(x, y)
    errors, centres = y - forest.oob_prediction_, forest.predict(new)
    least = 0.2 * np.abs(errors).mean()  # Without it, rows with quiet neighbours get wild tails.
    difficulty = DifficultyEstimator().fit(X=x, residuals=errors, beta=least, oob=True)
    bins, edges = binning(forest.oob_prediction_, bins=min(len(x) // 100, 5), seed=0)
    system = ConformalPredictiveSystem().fit(errors, sigmas=difficulty.apply(), bins=bins)
    return system.predict(
        centres,
        sigmas=difficulty.apply(new),
        bins=binning(centres, bins=edges, seed=0),
        higher_percentiles=list(100 * LEVELS),
        y_min=y.min(),
        y_max=y.max(),
    )


PEERS = {"forest": forest_quantiles, "CatBoost": catboost_quantiles, "crepes": crepes_quantiles}


def crps(quantiles: np.ndarray, truth: np.ndarray) -> float:
    errors = truth[:, None] - quantiles
    return 2 * np.mean(errors * (LEVELS - (errors < 0)))


def one_run(method: str, name: str, rows: int, seed: int) -> dict:
    warnings.simplefilter("ignore")
    table, target = load(name)
    known, new = split_rows(table, rows, MOST_TEST_ROWS, seed)
    y, truth = (part.pop(target).to_numpy(dtype=float) for part in (known, new))
    run = {"table": name, "seed": seed}
    if method in PEERS:
        features = pd.get_dummies(pd.concat([known, new]), dtype=float)
        features = features.fillna(features[:rows].mean()).fillna(0).to_numpy()
        return run | {"crps": crps(PEERS[method](features[:rows], y, features[rows:]), truth)}

    model = cv.RiskControlRegressor(alpha=ALPHA, n_jobs=1).fit(known, y)
    lower, upper = model.predict_interval(new).T
    beyond = np.maximum(0, np.maximum(lower - truth, truth - upper))
    fifths = np.array_split(np.argsort(model.predict(new), kind="stable"), 5)
    run |= {"score": np.mean(upper - lower + 2 / ALPHA * beyond), "width": np.mean(upper - lower)}
    run |= {f"risk_{fifth}": np.mean(beyond[own] > 0) for fifth, own in enumerate(fifths)}
    if method == RELEASE:
        return run
    run["crps"] = crps(model.predict_quantiles(new, LEVELS), truth)
    run["stated"] = model.artifact_.report["held_out_size"]
    return run | {"means": model.predict_mean(new).sum() / truth.sum()}


def all_runs(method: str, kind: str, rows: int, jobs: int) -> pd.DataFrame:
    names = [name for group in TABLES[kind].values() for name in group]
    names = [name for name in names if len(load(name)[0]) >= rows + FEWEST_TEST_ROWS]
    seeds = range(1000, 1000 + SPLITS[rows])
    runs = (delayed(one_run)(method, name, rows, seed) for name in names for seed in seeds)
    return pd.DataFrame(Parallel(jobs)(runs))


def run_in_release(arguments: list[str]) -> None:
    """Run this benchmark in a folder that holds the release's package."""
    here = Path(__file__).parent
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder) / "release.tar"
        export = ["git", "archive", "--output", archive, RELEASE_COMMIT, "cvcrc_cli"]
        subprocess.run(export, cwd=here.parent, check=True)
        shutil.unpack_archive(archive, folder, filter="data")
        shutil.copytree(here, Path(folder) / here.name)
        command = [sys.executable, "-m", "benchmarks.distributions", *arguments]
        subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}, check=True)


def figures(folder: Path) -> pd.DataFrame:
    """Tables by figures, each from the means over the splits."""
    means = {
        method: pd.read_csv(folder / f"{method}.csv").groupby("table").mean()
        for method in ("default", RELEASE, *PEERS)
    }
    ours, best = means["default"], pd.concat([means[p].crps for p in PEERS], axis=1).min(axis=1)
    return pd.DataFrame(
        {
            f"interval score over {RELEASE}'s": ours.score / means[RELEASE].score,
            f"width over {RELEASE}'s": ours.width / means[RELEASE].width,
            "CRPS over the best peer's": ours.crps / best,
            "risk in the worst fifth of rows": ours.filter(like="risk").max(axis=1),
            "sum of the means over the true sum": ours.means,
            "summary's width over the true one": ours.stated / ours.width,
        }
    )


def summary(figure: pd.Series) -> str:
    """The mean over tables, which is geometric for a ratio to another method, and the worst."""
    worst = ((figure - 1).abs() if figure.name.startswith("sum") else figure).idxmax()
    mean = geometric_mean(figure) if figure.name.endswith("'s") else figure.mean()
    return f"{mean:.3f} (worst {figure[worst]:.3f}, {worst})"


def show(folder: Path, kind: str, rows: int) -> None:
    found = figures(folder)
    groups = {name: found[found.index.isin(group)] for name, group in TABLES[kind].items()}
    lines = [[figure, *(summary(group[figure]) for group in groups.values())] for figure in found]
    headings = [f"{len(group)} {name} tables" for name, group in groups.items()]
    print_table(f"{rows:,} rows, {kind} tables", ["", *headings], lines)
    lines = [[name, *(f"{value:.3f}" for value in row)] for name, row in found.iterrows()]
    print_table("Each table", ["table", *found], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "rows", nargs="*", type=int, default=list(SPLITS), help=f"any of {list(SPLITS)}"
    )
    parser.add_argument("--methods", nargs="*", default=[*PEERS, RELEASE, "default"])
    parser.add_argument("--runs", type=Path, default=Path("build/distributions"), help="the folder")
    parser.add_argument("--tables", choices=TABLES, default="reported")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--in-release", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    kind, runs, jobs = arguments.tables, arguments.runs.resolve(), arguments.jobs
    for rows in arguments.rows:
        folder = runs / f"{kind}-{rows}"
        folder.mkdir(parents=True, exist_ok=True)
        for method in arguments.methods:
            path = folder / f"{method}.csv"
            if method != "default" and path.exists():
                continue
            if method == RELEASE and not arguments.in_release:
                options = [f"--runs={runs}", f"--tables={kind}", f"--jobs={jobs}", "--in-release"]
                run_in_release([str(rows), f"--methods={method}", *options])
            else:
                all_runs(method, kind, rows, jobs).to_csv(path, index=False)
        if "default" in arguments.methods:
            show(folder, kind, rows)


if __name__ == "__main__":
    main()
