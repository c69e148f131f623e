"""Many categories, texts, trends and the cost of widening, each beside its peer or its target.

python -m benchmarks.columns [categories] [texts] [trends] [speed]
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory

import cvcrc_cli as cv
from benchmarks.common import SERIAL, geometric_mean, print_table, public_table, split_rows
from benchmarks.tables import REPORTED, load


def calibrated(known: pd.DataFrame, target: str, method: str = "cv", **columns: Any) -> cv.Artifact:
    options = cv.ColumnOptions(targets=target, **columns)
    settings = cv.Settings(columns=options, method=cv.MethodOptions(method=method))
    return cv.calibrate(known, settings, compute=SERIAL)


def risk_and_size(artifact: cv.Artifact, new: pd.DataFrame) -> tuple[float, float]:
    figures = cv.evaluate(artifact, new, compute=SERIAL)
    return figures["risk"], figures["inefficiency"]


def shops(rows: int, levels: int, shape: str) -> pd.DataFrame:
    random = np.random.default_rng([rows, levels])
    table = pd.DataFrame(random.normal(size=(rows, 4)), columns=[*"abcd"])
    table["y"] = 50 + table.a + table.b + random.normal(size=rows)
    chances = 1 / np.arange(1, levels + 1) ** (shape == "Zipf")
    for name in ("shop", "product")[: 1 + (shape == "crossed")]:
        codes = random.choice(levels, rows, p=chances / chances.sum())
        table[name] = [f"{name}{code}" for code in codes]
        table["y"] += 5 * random.normal(size=levels)[codes]
    return table


def scores(lower: Any, upper: Any, truth: Any) -> tuple[float, float, float]:
    """The risk, the mean width and the interval score at alpha = 0.1."""
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    width = np.mean(upper - lower)
    return float(np.mean(outside > 0)), float(width), float(width + 20 * np.mean(outside))


def beside_a_peer(
    name: str, table: pd.DataFrame, rows: int, target: str, text: list[str]
) -> list[str]:
    """One line: ours, and ridge or logistic regression on sparse columns under MAPIE's CV+."""
    known, new = split_rows(table, rows, 2_000, seed=0)
    artifact = calibrated(known, target, text=text)
    sets = cv.predict(artifact, new, compute=SERIAL)
    theirs = _peer(*(part.fillna(dict.fromkeys(text, "")) for part in (known, new)), target, text)
    if table[target].dtype.kind == "f":
        ours = scores(sets[f"{target}_lower"], sets[f"{target}_upper"], new[target])
        ratios = [f"{ours[i] / theirs[i]:.2f}" for i in (1, 2)]
    else:
        ours = (*risk_and_size(artifact, new), 0.0)
        ratios = [f"{ours[1] / theirs[1]:.2f}", ""]
    return [name, f"{rows:,}", f"{ours[0]:.3f}", f"{theirs[0]:.3f}", *ratios]


@Memory(Path(tempfile.gettempdir()) / "cvcrc-peers", verbose=0).cache  # type: ignore[untyped-decorator]
def _peer(known: pd.DataFrame, new: pd.DataFrame, target: str, text: list[str]) -> Any:
    """The peer's figures, with the penalty that cross-validation chooses on the known rows."""
    from mapie.classification import CrossConformalClassifier
    from mapie.regression import CrossConformalRegressor
    from sklearn.compose import make_column_transformer
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.linear_model import LogisticRegression, Ridge
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    X, y = known.drop(columns=target), known[target]
    numbers = list(X.select_dtypes("number"))
    columns = make_column_transformer(
        (StandardScaler(), numbers),
        (OneHotEncoder(handle_unknown="ignore"), list(X.columns.difference(numbers + text))),
        *((TfidfVectorizer(sublinear_tf=True), name) for name in text),
    )
    numeric = y.dtype.kind == "f"
    model = Ridge() if numeric else LogisticRegression(max_iter=500)
    grid = {"alpha": [0.03, 0.1, 0.3, 1, 3, 10]} if numeric else {"C": [1, 10, 100]}
    search = GridSearchCV(model, grid, scoring=None if numeric else "neg_log_loss")
    pipeline = make_pipeline(columns, search.fit(columns.fit_transform(X), y).best_estimator_)
    options = {"confidence_level": 0.9, "cv": 10, "random_state": 0}
    if numeric:
        peer = CrossConformalRegressor(pipeline, **options).fit_conformalize(X, y)
        return scores(*peer.predict_interval(new[X.columns])[1][..., 0].T, new[target])
    classes, codes = np.unique(y, return_inverse=True)
    peer = CrossConformalClassifier(pipeline, **options).fit_conformalize(X, codes)
    members = peer.predict_set(new[X.columns], agg_scores="crossval")[1][..., 0]
    held = (members & (classes == new[[target]].to_numpy())).any(axis=1)
    return 1 - held.mean(), members.sum(axis=1).mean()


_HEADINGS = ["table", "rows", "risk", "peer's risk", "size", "interval score"]


def categories() -> None:
    shapes = [(900, 150, "even"), (900, 300, "even"), (2_000, 300, "even"), (4_000, 300, "crossed")]
    shapes += [(6_000, 2_000, "Zipf"), (20_000, 3_000, "even")]
    cases = [(f"{n:,} levels, {how}", shops(r + 2_000, n, how), r, "y") for r, n, how in shapes]
    males = public_table("Ecdat", "Males", ["residence"]).astype({"nr": str})
    males = males.assign(man="m" + males.pop("nr"))
    cases.append(("`Males`, with 545 men", males, 2_500, "wage"))
    print_table("Many categories", _HEADINGS, (beside_a_peer(*case, []) for case in cases))


def text_tables() -> Iterator[tuple[str, pd.DataFrame, int, str, list[str]]]:
    foods = public_table("modeldata", "training_data")[["review", "score"]]
    tate = public_table("modeldata", "tate_text").astype({"year": float})
    movies = public_table("ggplot2movies", "movies").astype({"year": float})
    prices = public_table("openintro", "fastfood").astype({"calories": float})
    for rows in (500, 2_500):
        yield "fine foods reviews, classes", foods, rows, "score", ["review"]
        yield (
            "`tate_text`, the year",
            tate[["title", "medium", "year"]],
            rows,
            "year",
            ["title", "medium"],
        )
    tweets = public_table("dslabs", "trump_tweets")[["text", "source"]]
    tweets = tweets[tweets.source.isin(tweets.source.value_counts().index[:3])]
    yield "tweets, the device", tweets.astype(str), 2_000, "source", ["text"]
    yield "`movies`, the year", movies[["title", "length", "year"]], 5_000, "year", ["title"]
    yield (
        "`fastfood`, calories",
        prices[["item", "restaurant", "calories"]],
        300,
        "calories",
        ["item"],
    )
    yield "`fastfood`, the chain", prices[["item", "restaurant"]], 300, "restaurant", ["item"]


def texts() -> None:
    print_table("Texts", _HEADINGS, (beside_a_peer(*case) for case in text_tables()))


def later_rows() -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame, str]]:
    """Tables, each as its calibration rows and the rows past their range, with its target."""
    random = np.random.default_rng(0)
    x = np.append(random.uniform(0, 10, 400), random.uniform(10, 13, 500))
    for name, curve in (("a line", 20 + 5 * x), ("a parabola", x**2)):
        table = pd.DataFrame({"x": x, "other": random.normal(size=900)})
        table["y"] = curve + table.other + random.normal(size=900)
        yield f"{name}, up to 30% past its end", table[:400], table[400:], "y"
    hotel = public_table("modeldata", "hotel_rates", ["agent", "company", "country"])
    known = hotel[hotel.arrival_date < "2017"].sample(3_000, random_state=0)
    new = hotel[hotel.arrival_date >= "2017-06"]
    yield "`hotel_rates`, summer 2017 from late 2016", known, new, "avg_price_per_room"
    for name, feature in (("car_prices", "Mileage"), ("bdims", "hgt"), ("airfare", "dist")):
        table, (target,) = load(name)
        is_known = table[feature] <= table[feature].quantile(0.7)
        known = table[is_known].sample(300, random_state=0)
        yield f"`{name}`, the top 30% of `{feature}`", known, table[~is_known], target


def trends() -> None:
    lines = []
    for name, known, new, target in later_rows():
        artifact = calibrated(known, target)
        before, after = (risk_and_size(a, new) for a in (artifact.without_ranges(), artifact))
        lines.append([name, f"{before[0]:.2f}", f"{after[0]:.2f}", f"{after[1] / before[1]:.1f}"])
    print_table("Past the range", ["rows", "risk if not widened", "risk", "times as wide"], lines)
    ratios = []
    for name in REPORTED:
        table, (target,) = load(name)
        known, new = split_rows(table, 300, 1_000, seed=0)
        artifact = calibrated(known, target, "split")
        before, after = (risk_and_size(a, new) for a in (artifact.without_ranges(), artifact))
        ratios.append(after[1] / before[1])
    print(
        f"\nOn random splits: {geometric_mean(ratios):.3f} times as wide, at most {max(ratios):.3f}"
    )


def seconds_for(artifact: cv.Artifact, new: pd.DataFrame) -> float:
    """Of the processor, for each row."""
    new = new.reset_index(drop=True)
    cv.predict(artifact, new[:50], compute=SERIAL)
    start = time.process_time()
    cv.predict(artifact, new, compute=SERIAL)
    return (time.process_time() - start) / len(new)


def speed() -> None:
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.integers(40, size=(2_600, 40))).add_prefix("c").map("v{}".format)
    known, new = table[:600].assign(y=random.normal(size=600)), table[600:]
    artifact = calibrated(known, "y", "split")
    whole, gaps = (seconds_for(artifact, new.mask(random.random(new.shape) < s)) for s in (0, 0.15))
    print(
        f"\n40 categories of 40 levels: {1e3 * whole:.3f} ms a row, {1e3 * gaps:.3f} ms with gaps"
    )
    titles = public_table("ggplot2movies", "movies")[["title", "year"]].drop_duplicates("title")
    for rows in (500, 5_000):
        known, new = split_rows(titles, rows, 20_000, seed=0)
        each = seconds_for(calibrated(known, "year", text="title"), new)
        print(f"Titles, calibrated on {rows:,}: {1 / each:,.0f} a second")


if __name__ == "__main__":
    for part in (categories, texts, trends, speed):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
