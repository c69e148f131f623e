"""Time and peak memory, as ratios to a peer in the same run. Keep the machine otherwise idle."""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import chdir
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from mapie.regression import CrossConformalRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import LeaveOneOut

import cvcrc_cli as cv
from benchmarks.common import print_table, public_table, split_rows
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import map_in_order, worker_count
from cvcrc_cli.calibration.core import solve
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.calibration.fitting.prepared_data import prepare_table, put_in_order
from cvcrc_cli.models.learners.tree_export import export_boosting
from cvcrc_cli.tables.sources.opening import open_table

CVCRC = [sys.executable, "-m", "cvcrc_cli"]
PEER = [sys.executable, str(Path(__file__).resolve().with_name("peers.py"))]
BOOSTING = "--model boosting --folds 20"
# A child starts with its parent's peak, so a small process in between does the measuring.
MEASURE = (
    "import resource, subprocess, sys, time; start = time.perf_counter();"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
Line = list[str]


@dataclass
class Cost:
    seconds: float
    megabytes: float = 0.0

    def __str__(self) -> str:
        return f"{self.seconds:.3g} s" + (f", {self.megabytes:,.0f} MB" if self.megabytes else "")


def process(command: list[str], repeats: int = 1) -> Cost:
    outputs = [
        subprocess.check_output([sys.executable, "-c", MEASURE, *command]) for _ in range(repeats)
    ]
    seconds, peak = np.median([list(map(float, output.split())) for output in outputs], axis=0)
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def ours(line: str, repeats: int = 1) -> Cost:
    return process([*CVCRC, *line.split(), "--quiet"], repeats)


def timed(function: Callable[[], object], repeats: int = 3) -> Cost:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return Cost(float(np.median(times)))


def faster(work: str, own: Cost, peer: Cost) -> Line:
    return [work, str(own), str(peer), f"{peer.seconds / own.seconds:.1f} times as fast"]


def relative(work: str, own: Cost, peer: Cost) -> Line:
    return [work, str(own), str(peer), f"{own.seconds / peer.seconds:.2f} of the time"]


def table(rows: int, features: int = 20, seed: int = 0) -> pa.Table:
    """Friedman's first problem: five columns matter."""
    random = np.random.default_rng([rows, seed])
    x = random.random((features, rows))
    y = 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]
    names = [f"x{index}" for index in range(features)]
    return pa.table([*x, y + random.normal(size=rows)], names=[*names, "y"])


def file(rows: int, suffix: str = "parquet") -> str:
    name = f"{rows}.{suffix}"
    if not Path(name).exists():
        (pq.write_table if suffix == "parquet" else pyarrow.csv.write_csv)(table(rows), name)
    return name


def arrays(data: pa.Table) -> tuple[np.ndarray, np.ndarray]:
    frame = data.to_pandas()
    return np.ascontiguousarray(frame.drop(columns="y")), frame.y.to_numpy()


def boosting() -> Iterator[Line]:
    peer_fit = process([*PEER, "calibrate_boosting", file(10_000), "peer.pickle"])
    peer_predict = process([*PEER, "predict", "peer.pickle", file(200_000), "peer.parquet"])
    importing = process([sys.executable, "-c", "import sklearn.ensemble"], 5)
    for score in ("residual", "adaptive"):
        fit = ours(f"calibrate {file(10_000)} {BOOSTING} --score {score} -o boosted")
        yield relative(f"calibrate 20 boosted models, {score}, against MAPIE", fit, peer_fit)
        predict = ours(f"predict boosted {file(200_000)} -o sets.parquet", 3)
        yield faster(f"predict 200,000 rows, {score}, against MAPIE", predict, peer_predict)
        small = ours(f"predict boosted {file(100)}", 5)
        yield relative(
            f"predict 100 rows, {score}, against importing sklearn.ensemble", small, importing
        )


def kernel() -> Iterator[Line]:
    model = HistGradientBoostingRegressor().fit(*arrays(table(10_000)))
    (trees,), (x, _), threads = export_boosting(model), arrays(table(200_000)), worker_count(None)
    own = timed(lambda: list(map_in_order(trees.walk_compiled, np.array_split(x, 16), threads)), 7)
    peer = timed(lambda: model.predict(x), 7)
    yield faster("tree kernel, 100 trees, 200,000 rows, against scikit-learn", own, peer)


def fit_ridge(data: pa.Table, folds: int | str, score: str, repeats: int) -> Cost:
    """From typed arrays to the threshold: hashing, ordering, folds, fits, scores and solving."""
    model = cv.ModelOptions(name="ridge", score=score)
    settings = cv.Settings(method=cv.MethodOptions(folds=folds), model=model)
    with open_table(data, cv.ReadOptions(), Notes()) as opened:
        unordered = prepare_table(opened, settings)

    def fit() -> None:
        prepared = put_in_order(unordered, worker_count(None))
        plan = make_plan(prepared, settings.method)
        solve(prepared.train(plan, cv.Compute()), plan)

    return timed(fit, repeats)


def ridge() -> Iterator[Line]:
    large, small = table(1_000_000, 50), table(2_000, 50)
    x, y = arrays(large)
    one_fit = timed(lambda: Ridge().fit(x, y), 5)
    for score in ("residual", "adaptive"):
        work = f"ridge, 20 folds, 1,000,000 by 50, {score}, against one Ridge fit"
        yield relative(work, fit_ridge(large, 20, score, 3), one_fit)
    own = fit_ridge(small, "loo", "residual", 5)
    for learner in (Ridge(), RidgeCV()):
        peer = CrossConformalRegressor(learner, 0.9, method="minmax", cv=LeaveOneOut())
        cost = timed(lambda peer=peer: peer.fit_conformalize(*arrays(small)), 1)
        name = type(learner).__name__
        yield faster(
            f"ridge, leave-one-out, 2,000 by 50, residual, against MAPIE, {name}", own, cost
        )


def starting() -> Iterator[Line]:
    importing = process([sys.executable, "-c", "import typer, rich"], 15)
    yield relative(
        "`--help`, against importing typer and rich", process([*CVCRC, "--help"], 15), importing
    )


def scaling() -> Iterator[Line]:
    for model, rows in (("ridge", 100_000), ("boosting", 10_000)):
        line = f"--model {model} --folds 20 -o scaled"
        few, many = (ours(f"calibrate {file(count)} {line}") for count in (rows, 10 * rows))
        yield relative(f"calibrate {model}, {10 * rows:,} rows against {rows:,}", many, few)
    few, many = (
        ours(f"predict scaled {file(count)} -o sets.parquet") for count in (100_000, 1_000_000)
    )
    yield relative("predict boosting, 1,000,000 rows against 100,000", many, few)


def memory() -> Iterator[Line]:
    for method in ("cv", "split", "cv-plus"):
        ours(f"calibrate {file(10_000)} --model ridge --folds 20 --method {method} -o m")
        for suffix in ("csv", "parquet"):
            for command, more in (("predict", f"-o sets.{suffix}"), ("evaluate", "")):
                few, many = (
                    ours(f"{command} m {file(n, suffix)} {more}") for n in (500_000, 5_000_000)
                )
                growth = f"{many.megabytes / few.megabytes:.2f} of the memory"
                yield [
                    f"{command}, {method}, {suffix}, 5 million rows against 0.5",
                    str(many),
                    str(few),
                    growth,
                ]


def defaults(sizes: Sequence[int] = (200, 500, 1_000, 2_000)) -> Iterator[Line]:
    diamonds = public_table("ggplot2", "diamonds").rename(columns={"price": "y", "y": "width"})
    diamonds = diamonds.astype(dict.fromkeys(["cut", "color", "clarity"], "category"))
    diamonds.sample(50_000, random_state=1).to_parquet("new", index=False)
    for rows in sizes:
        split_rows(diamonds, rows, 0, 0)[0].to_parquet("known")
        fit = ours("calibrate known -t y -o auto", 3)
        peer_fit = process([*PEER, "calibrate_forest", "known", "peer"], 3)
        yield relative(
            f"calibrate on {rows:,} diamonds ({megabytes('auto')}), against MAPIE", fit, peer_fit
        )
        predict = ours("predict auto new -o sets.parquet", 3)
        peer_predict = process([*PEER, "predict", "peer", "new", "peer.parquet"])
        yield relative("then predict 50,000, against MAPIE", predict, peer_predict)


def large() -> Iterator[Line]:
    return defaults([20_000])


def artifact() -> Iterator[Line]:
    cost = ours(f"calibrate {file(100_000)} -o auto")
    yield [
        "calibrate on 100,000 rows of 20 features",
        str(cost),
        "",
        f"{megabytes('auto')} artifact",
    ]


def network() -> Iterator[Line]:
    ours("simulate hawkes --rows 48 -o events.parquet")
    events = cv.Settings(task="events", method=cv.MethodOptions(alpha="1/6", folds="loo"))
    own = timed(lambda: cv.calibrate("events.parquet", events), 1)
    frame = pd.read_parquet("events.parquet").assign(
        fold=lambda t: t.sequence.where(t.sequence == 1)
    )
    method, columns = cv.MethodOptions(alpha=0.5, method="split"), cv.ColumnOptions(fold="fold")
    single = cv.Settings(task="events", method=method, columns=columns)
    one_fit = timed(lambda: cv.calibrate(frame, single))
    yield relative("rnn, leave-one-out on 48 sequences, against one compiled fit", own, one_fit)


def megabytes(folder: str) -> str:
    return f"{sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e6:.1f} MB"


PARTS = {
    part.__name__: part
    for part in (
        boosting,
        kernel,
        ridge,
        starting,
        scaling,
        memory,
        defaults,
        large,
        artifact,
        network,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"any of {list(PARTS)}")
    parts = parser.parse_args().parts
    # pip compiled the peers' source, but not an editable checkout's.
    compileall.compile_dir(Path(cv.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        # Kernels compile on first use, once for each installation.
        ours(f"calibrate {file(1_200)} --folds 10 --method cv-plus -o warm")
        ours(f"predict warm {file(10_000)}")
        shutil.rmtree("warm")
        lines = (line for part in parts for line in PARTS[part]())
        print_table(
            f"{worker_count(None)} cores for each side",
            ["work", "cvcrc", "against", "ratio"],
            lines,
        )


if __name__ == "__main__":
    main()
