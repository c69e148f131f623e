"""`--like` on real shifts, beside calibrating on the new labels alone and on the joined tables."""

import argparse
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, public_table

OLD_ROWS, TEST_ROWS = 400, 1_000
SHIFTS = {
    "hotel_rates, summer": (
        "modeldata",
        "hotel_rates",
        "avg_price_per_room",
        ["arrival_date", "arrival_date_num", "historical_adr"],
        "'2017-07' <= arrival_date < '2017-09'",
    ),
    "SaratogaHouses, electric heating": (
        "mosaicData",
        "SaratogaHouses",
        "price",
        ["fuel", "heating"],
        "fuel == 'electric'",
    ),
    "deliveries, Friday and Saturday": (
        "modeldata",
        "deliveries",
        "time_to_delivery",
        ["day"],
        "day in ['Fri', 'Sat']",
    ),
    "CPSSW8, women": ("AER", "CPSSW8", "earnings", ["gender"], "gender == 'female'"),
    "VietNamH, towns": (
        "Ecdat",
        "VietNamH",
        "lntotal",
        ["urban", "commune", "lnexp12m"],
        "urban == 'yes'",
    ),
}
"""Package, table, target, the columns that are dropped, and which rows are the new ones. The
first was among nine shifts on which the marker's form was chosen, and the others were not."""
RESAMPLED = {
    "diamonds": ("ggplot2", "price", "carat"),
    "CPS1988": ("AER", "wage", "education"),
    "Computers": ("Ecdat", "price", "hd"),
    "NMES1988": ("AER", "visits", "chronic"),
    "k401ksubs": ("wooldridge", "nettfa", "inc"),
}
"""By table: package, target, and the feature by whose rank the new rows are drawn."""
MOST_ODDS = 20


def judged(
    old: pd.DataFrame, like: pd.DataFrame | None, test: pd.DataFrame, options: cv.Settings
) -> dict:
    artifact = cv.calibrate(old, replace(options, like=like), compute=SERIAL)
    return cv.evaluate(artifact, test, compute=SERIAL) | {"held": artifact.report["held_out_rows"]}


def with_labels(labels: int, seeds: int) -> None:
    lines, ratios = [], []
    for title, (package, name, target, drop, is_new) in SHIFTS.items():
        table, runs = public_table(package, name), []
        chosen, table = table.eval(is_new), table.drop(columns=drop)
        options = cv.Settings(columns=cv.ColumnOptions(targets=target))
        for seed in range(seeds):
            old = table[~chosen].sample(OLD_ROWS, random_state=seed)
            new = table[chosen].sample(frac=1, random_state=seed)
            few, test = new[:labels], new[labels:][:TEST_ROWS]
            ways = ((old, few), (few, None), (pd.concat([old, few]), None))
            found = [judged(*way, test, options) for way in ways]
            runs.append([[each["interval_score"], each["risk"]] for each in found])
        scores, risks = np.mean(runs, axis=0).T
        ratios.append(scores[0] / scores[1:])
        lines.append([title, *(f"{value:.3f}" for value in (*ratios[-1], risks[0], risks[2]))])
    lines.append(["mean", *(f"{geometric_mean(own):.3f}" for own in np.transpose(ratios)), "", ""])
    headings = ["shift", "score over the new alone", "over the joined", "risk", "joined's risk"]
    print_table(f"{labels} new labels", headings, lines)


def without_labels(seeds: int) -> None:
    """The score is `residual`, since one that adapts to each row hardly minds such a shift."""
    lines = []
    for name, (package, target, feature) in RESAMPLED.items():
        table, runs = public_table(package, name), []
        model = cv.ModelOptions(name="ridge", score="residual")
        options = cv.Settings(columns=cv.ColumnOptions(targets=target), model=model)
        for seed in range(seeds):
            rows = table.sample(frac=1, random_state=seed)
            old, rest = rows[:1_000], rows[1_000:]
            chances = MOST_ODDS ** (rest[feature].rank(pct=True) - 1)
            new = rest[np.random.default_rng(seed).random(len(rest)) < chances]
            shown, test = new[:400].drop(columns=target), new[400:][:TEST_ROWS]
            ours, plain = (judged(old, like, test, options) for like in (shown, None))
            runs.append([ours["risk"], plain["risk"], ours["held"]])
        risk, plain, held = np.mean(runs, axis=0)
        worst = max(run[0] for run in runs)
        lines.append(
            [f"{name}, by {feature}", f"{risk:.3f} ({worst:.2f})", f"{plain:.3f}", f"{held:.0f}"]
        )
    print_table("No new labels", ["table", "risk (worst)", "without --like", "held out"], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labels", nargs="*", type=int, default=[0, 50, 200], help="new labels")
    parser.add_argument("--seeds", type=int, default=2, help="five times as many without labels")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for labels in arguments.labels:
        with_labels(labels, arguments.seeds) if labels else without_labels(5 * arguments.seeds)


if __name__ == "__main__":
    main()
