"""Forecasts for many series, beside statsforecast's conformal intervals. Alpha is 0.1.

Each series' interval score is divided by the peer's mean absolute error on it.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

import cvcrc_cli as cv
from benchmarks.common import SERIAL, print_table
from benchmarks.panels import TUNING, UNTUNED, Panel
from benchmarks.speed import ours
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.conformal.intervals import interval_scores
from cvcrc_cli.jobs.backtesting import run_backtest

BUILD = Path(__file__).parent.parent / "build"
ALPHA, RECENT_ERRORS = 0.1, 36


def peer(job: str, name: str, **arrays: np.ndarray | list[int]) -> dict[str, np.ndarray]:
    """One of statsforecast's jobs. It takes minutes, so its results are kept in build/."""
    result = BUILD / "statsforecast" / f"{name}.npz"
    if not result.exists():
        with tempfile.NamedTemporaryFile(suffix=".npz") as file:
            np.savez(file.name, **arrays)
            script = Path(__file__).with_name("statsforecast_peer.py")
            python = result.parent / "bin/python"
            subprocess.run([python, script, job, file.name, result], check=True)
    return dict(np.load(result))


def last_36(given: np.ndarray, truth: np.ndarray, first: int) -> np.ndarray:
    """The conformal quantile of each series' and step's latest errors."""
    errors, widths = np.abs(truth - given), np.full(given.shape, np.nan)
    for origin in range(first, len(given) - 1):
        for step in range(given.shape[1]):
            recent = errors[max(origin - step - RECENT_ERRORS, 0) : origin - step, step]
            recent = np.sort(recent[~np.isnan(recent[:, 0])], axis=0)
            rank = min(int(np.ceil((1 - ALPHA) * (len(recent) + 1))), len(recent))
            widths[origin, step] = recent[rank - 1]
    return np.array([given - widths, given + widths])


def long_table(wide: pd.DataFrame) -> pd.DataFrame:
    return wide.rename_axis(index="time", columns="series").stack().rename("y").reset_index()


def settings(steps: int, model: str = "auto") -> cv.Settings:
    given = model == "given"
    own = {"origin": "origin", "predictions": "guess"} if given else {}
    return cv.Settings(
        columns=cv.ColumnOptions(targets="y", time="time", series="series", **own),
        model=cv.ModelOptions(name=model),
        forecast=cv.ForecastOptions(horizon=None if given else steps),
    )


def our_ends(
    panel: Panel, wide: pd.DataFrame, given: np.ndarray | None = None, model: str = "auto"
) -> np.ndarray:
    """A backtest's intervals, as ends by origins by steps by series."""
    table, parts = long_table(wide), []
    if given is not None:
        steps = [
            long_table(wide[h:]).assign(
                origin=wide.index[:-h].repeat(wide.shape[1]), guess=given[:-h, h - 1].ravel()
            )
            for h in range(1, panel.steps + 1)
        ]
        table = pd.concat(steps, ignore_index=True).dropna()
    every = panel.every if panel.every > 1 else None
    options = cv.BacktestOptions(from_time=wide.index[panel.start - 1], every=every)
    chosen = settings(panel.steps, model if given is None else "given")
    run_backtest(table, chosen, options, cv.ReadOptions(), SERIAL, Notes(), parts.append)
    sets, ends = (
        pa.concat_tables(parts).to_pandas(),
        np.full((2, len(wide), panel.steps, wide.shape[1]), np.nan),
    )
    places = (
        wide.index.get_indexer(sets.origin),
        sets.step - 1,
        wide.columns.get_indexer(sets.series),
    )
    ends[:, *places] = sets.y_lower, sets.y_upper
    return ends


def coming_values(wide: pd.DataFrame, steps: int) -> np.ndarray:
    """Origins by steps by series."""
    return np.stack([wide.shift(-step).to_numpy() for step in range(1, steps + 1)], axis=1)


def misses(ends: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(ends[0] + truth), np.nan, (truth < ends[0]) | (truth > ends[1]))


def risks(ends: np.ndarray, truth: np.ndarray) -> list[str]:
    missed = misses(ends, truth)
    by_step, by_series = np.nanmean(missed, axis=(0, 2)), np.nanmean(missed, axis=(0, 1))
    figures = np.nanmean(missed), by_step.max(), by_series.max()
    return [*(f"{figure:.3f}" for figure in figures), f"{np.mean(by_series < 0.15):.0%}"]


def beside(ends: np.ndarray, theirs: np.ndarray, centres: np.ndarray, truth: np.ndarray) -> str:
    """The ratio of scores on the peer's rows, and the peer's risk."""
    truth = np.where(np.isnan(theirs[0]), np.nan, truth)
    errors = np.nanmean(np.abs(truth - centres), axis=(0, 1))
    own, other = (np.nanmean(interval_scores(truth, *e, ALPHA) / errors) for e in (ends, theirs))
    return f"{own / other:.2f} ({np.nanmean(misses(theirs, truth)):.2f})"


def one_panel(name: str, panel: Panel) -> tuple[list[str], list[str]]:
    wide = panel.wide()
    values = wide.to_numpy()
    truth = coming_values(wide, panel.steps)
    given = np.full(truth.shape, np.nan)
    given[panel.season :] = [
        panel.simple_forecasts(values, o) for o in range(panel.season, len(wide))
    ]
    shape = [panel.season, panel.steps, panel.start - 1]
    theirs = peer("conformal", name, values=values, given=given, shape=shape)
    around, alone = our_ends(panel, wide, given), our_ends(panel, wide)
    start, table = time.process_time(), long_table(wide)
    cv.forecast(cv.calibrate(table, settings(panel.steps), compute=SERIAL), table, compute=SERIAL)
    share = (time.process_time() - start) / theirs["seconds"]
    rules = theirs["given_ends"], last_36(given, truth, panel.start - 1)
    return (
        [name, *risks(around, truth), *(beside(around, rule, given, truth) for rule in rules)],
        [
            name,
            *risks(alone, truth),
            beside(alone, theirs["ets_ends"], theirs["ets"], truth),
            f"{share:.2f}",
        ],
    )


def scores(panels: dict[str, Panel]) -> None:
    around, alone = zip(*(one_panel(name, panel) for name, panel in panels.items()), strict=True)
    headings = ["panel", "risk", "worst step", "worst series", "series under 0.15"]
    print_table(
        "Around the same forecasts; the peer's risk is in brackets",
        [*headings, "score over statsforecast's", "over the last 36 errors'"],
        around,
    )
    print_table(
        "From the history alone; time is one core's, to calibrate and forecast once",
        [*headings, "score over AutoETS's", "time over its"],
        alone,
    )


def write_history(path: str, series: int, days: int, first: int = 0) -> None:
    """Daily counts with a week and a wandering level, day after day as a nightly export grows."""
    random = np.random.default_rng(0)
    levels, names = random.lognormal(3, 1.5, series), pa.array([f"item{n}" for n in range(series)])
    with open(path, "ab") as file:
        for day in range(days):
            levels *= np.exp(random.normal(0, 0.02, series))
            sales = random.poisson(levels * (1 + 0.2 * np.sin(day * 2 * np.pi / 7)))
            dates = np.full(series, np.datetime64("2023-01-01") + day)
            options = pyarrow.csv.WriteOptions(include_header=not day, quoting_style="none")
            if day >= first:
                pyarrow.csv.write_csv(
                    pa.table({"item": names, "day": dates, "y": sales}), file, options
                )


def speed(sizes: list[int]) -> None:
    lines, days, steps = [], 730, 14
    for series in sizes:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            write_history("h.csv", series, days - steps - 1)
            calibration = ours(f"calibrate h.csv --time day --series item -t y --horizon {steps}")
            # Every step of every series is waiting, as on any night but the first few.
            for day in range(days - steps, days + 1):
                write_history("h.csv", series, day, first=day - 1)
                Path("new.csv").write_text('"item","day","y"\n')
                write_history("new.csv", series, day, first=day - 1)
                night = ours(f"forecast h.cvcrc {'h' if day == days else 'new'}.csv -o next.csv")
            start = time.perf_counter()
            pyarrow.csv.read_csv("h.csv").sort_by([("item", "ascending"), ("day", "ascending")])
            arrow = time.perf_counter() - start
            start_up = ours("inspect h.cvcrc --help", 3).seconds
        ratio = night.seconds / (arrow + start_up)
        lines.append(
            [f"{series:,}", str(calibration), str(night), f"{arrow:.1f} s", f"{ratio:.1f}"]
        )
    headings = [
        "series",
        "calibrate",
        "a night's forecast",
        "Arrow reads and sorts",
        "ratio, with start-up",
    ]
    print_table("Two years of days, 14 steps ahead, whole processes", headings, lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="panels by name, or numbers of series to time")
    parts = parser.parse_args().parts or [*TUNING, *UNTUNED, "1000", "10000"]
    if panels := {name: panel for name, panel in (TUNING | UNTUNED).items() if name in parts}:
        scores(panels)
    if sizes := [int(part) for part in parts if part.isdigit()]:
        speed(sizes)
