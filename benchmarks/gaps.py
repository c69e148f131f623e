"""Risk and size for new rows that lack the main feature, or have an unseen category, at alpha 0.1.

Sizes are over those of an artifact that was calibrated without that feature. The widening's
settings were chosen on the tables that `--tuning` uses.
"""

import argparse
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.inspection import permutation_importance

import cvcrc_cli as cv
from benchmarks import tables
from benchmarks.common import SERIAL, geometric_mean, print_table, public_table, split_rows
from benchmarks.set_size import class_tables, label_tables

TEST_ROWS, FEWEST_TEST_ROWS = 600, 100
MOST_GAPS = 0.05
"""A feature with more gaps than this is not widened for, since calibration has allowed for them."""
FEWEST_LEVELS, MOST_LEVELS, HIDDEN_LEVELS = 4, 60, 0.25
"""Of a category with about so many values, this share is kept from calibration."""
WITH_CATEGORIES = [
    ("AER", "USSeatBelts", "fatalities", []),
    ("plm", "Produc", "unemp", []),
    ("gapminder", "gapminder", "lifeExp", ["country"]),
]
"""Few of the reported tables have such a category, so these join them. None was tuned on."""


@dataclass(frozen=True)
class Case:
    task: str = "intervals"
    model: str = "auto"
    rows: int = 300
    splits: int = 1
    tracked: bool = False
    unseen: bool = False
    """New rows have an unseen category in place of a gap."""

    def settings(self, targets: list[str], ignore: list[str]) -> cv.Settings:
        own = LGBMRegressor if self.task == "intervals" else LGBMClassifier
        model = own(verbose=-1, n_jobs=1) if self.model == "LightGBM" else self.model
        time = "arrival" if self.tracked else None
        columns = cv.ColumnOptions(targets=targets, ignore=ignore, time=time)
        return cv.Settings(task=self.task, columns=columns, model=model)


CASES = {
    "intervals": Case(splits=3),
    "intervals, 3,000 rows": Case(rows=3_000),
    "intervals, ridge": Case(model="ridge", splits=2),
    "intervals, LightGBM": Case(model="LightGBM"),
    "intervals, tracked": Case(tracked=True),
    "classes": Case("classes", splits=2),
    "classes, LightGBM": Case("classes", "LightGBM"),
    "labels": Case("labels"),
    "intervals, unseen category": Case(unseen=True),
    "classes, unseen category": Case("classes", unseen=True),
}


def tables_for(case: Case, tuning: bool) -> dict[str, tuple[pd.DataFrame, list[str]]]:
    if case.task != "intervals":
        found = class_tables(tuning) if case.task == "classes" else label_tables()
        return {name: (table, list(table.filter(regex="^target"))) for name, table in found.items()}
    more = {
        name: (public_table(package, name, drop).dropna(subset=target), [target])
        for package, name, target, drop in (WITH_CATEGORIES if case.unseen and not tuning else [])
    }
    return {n: tables.load(n) for n in (tables.TUNING if tuning else tables.REPORTED)} | more


def by_importance(table: pd.DataFrame, targets: list[str]) -> list[str]:
    """The features with few gaps, first the one whose shuffling costs a forest the most."""
    table = table.sample(min(len(table), 2_000), random_state=0)
    features = table.drop(columns=targets)
    codes = features.apply(
        lambda cells: cells if cells.dtype.kind in "if" else cells.astype("category").cat.codes
    )
    truth, half = pd.get_dummies(table[targets], dtype=float).squeeze(axis=1), len(table) // 2
    forest = RandomForestRegressor(30, min_samples_leaf=3, random_state=0)
    forest.fit(codes[:half], truth[:half])
    costs = permutation_importance(forest, codes[half:], truth[half:], n_repeats=2, random_state=0)
    ordered = features.columns[np.argsort(-costs.importances_mean)]
    return [name for name in ordered if features[name].isna().mean() <= MOST_GAPS]


def main_feature(table: pd.DataFrame, targets: list[str], case: Case) -> str | None:
    def fits(cells: pd.Series) -> bool:
        return cells.dtype.kind not in "if" and FEWEST_LEVELS <= cells.nunique() <= MOST_LEVELS

    features = by_importance(table, targets)
    return next((name for name in features if not case.unseen or fits(table[name])), None)


def known_and_new(table: pd.DataFrame, feature: str, case: Case, seed: int) -> list[pd.DataFrame]:
    if case.unseen:
        levels = pd.Series(table[feature].dropna().unique())
        hidden = table[feature].isin(levels.sample(frac=HIDDEN_LEVELS, random_state=seed))
        known = split_rows(table[~hidden], case.rows, 0, seed)[0]
        return [known, split_rows(table[hidden], TEST_ROWS, 0, seed)[0]]
    known, new = split_rows(table, case.rows, TEST_ROWS, seed)
    if case.tracked:
        known, new = known.assign(arrival=known.index), new.assign(arrival=len(known) + new.index)
    return [known, new.assign(**{feature: np.nan})]


def one_split(table, targets, feature: str, case: Case, seed: int) -> list[float]:
    """The risk before widening, after it, and without the feature; then the ratio of the sizes."""
    warnings.simplefilter("ignore")
    known, new = known_and_new(table, feature, case, seed)
    ours, without = (
        cv.calibrate(known, case.settings(targets, ignore), compute=SERIAL)
        for ignore in ([], [feature])
    )
    artifacts = replace(ours, donors=None), ours, without
    judged = [cv.evaluate(artifact, new, compute=SERIAL) for artifact in artifacts]
    risks = [figures["risk"] for figures in judged]
    return [*risks, judged[1]["inefficiency"] / judged[2]["inefficiency"]]


def summary(title: str, tuning: bool, jobs: int) -> list[str]:
    """Prints each table's figures, and returns the line that sums them up."""
    case, lines, means = CASES[title], [], []
    for name, (table, targets) in tables_for(case, tuning).items():
        feature = main_feature(table, targets, case)
        if feature and len(table) >= case.rows + FEWEST_TEST_ROWS:
            seeds = range(case.splits)
            splits = (delayed(one_split)(table, targets, feature, case, seed) for seed in seeds)
            means.append(np.mean(Parallel(jobs)(splits), axis=0))
            lines.append([name, feature, *(f"{figure:.3f}" for figure in means[-1])])
    print_table(title, ["table", "feature", "not widened", "risk", "without it", "size"], lines)
    before, risks, _, sizes = np.transpose(means)
    return [
        title,
        str(len(means)),
        str(case.splits),
        *(f"{each.mean():.3f} ({each.max():.2f})" for each in (before, risks)),
        f"{geometric_mean(sizes):.2f} ({sizes.max():.2f})",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--tuning", action="store_true", help="use the tables that were tuned on")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    summaries = [summary(title, arguments.tuning, arguments.jobs) for title in arguments.cases]
    headings = ["sets", "tables", "splits", "risk if not widened", "risk", "size"]
    print_table("The mean, and the worst table", headings, summaries)
