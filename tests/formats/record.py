"""Record artifacts of the present format, with their predictions: python -m tests.formats.record

Only missing cases are written. A recorded one stands for users' artifacts, and must never change.
"""

from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import cvcrc_cli as cv
from cvcrc_cli.basics.strict_json import json_report
from cvcrc_cli.jobs.storage.migrations import FORMAT_VERSION
from tests.support import (
    advert_table,
    calibrate,
    class_table,
    event_table,
    in_time,
    label_table,
    linear_table,
    mixed_table,
    shop_table,
)


def regions(rows, seed=0):
    number = np.arange(rows)
    return mixed_table(rows, seed).assign(key=number, pair=number // 2, region=number // 2 % 2)


def guessed(rows, seed=0):
    return class_table(rows, seed).assign(p=lambda table: (1 / (1 + np.exp(table.b))).round(3))


def two_targets(rows, seed=0):
    return mixed_table(rows, seed).assign(y2=lambda table: (3 - table.y).round(2))


def with_units(rows, seed=0):
    table = linear_table(rows, seed)
    return table.assign(a=table.a.map("{:.2f} kg".format), y=table.y.round())


def with_ends(rows, seed=0):
    return linear_table(rows, seed).assign(low=lambda t: t.a - 2, high=lambda t: t.a + 2)


def with_new_gaps(rows, seed=0):
    """Only the new rows, which have another seed, lack a feature."""
    table = linear_table(rows, seed)
    return table.assign(a=table.a.mask((table.index % 2 == 0) & bool(seed)))


def replicated(rows, seed=0):
    table = linear_table(rows, seed)
    return pd.concat([table, table.assign(y=table.y + 0.1)], ignore_index=True)


def shops(rows, seed=0):
    return shop_table(rows if seed else 880, 110, seed)


def stamped(sequences, seed=0):
    table = event_table(sequences, seed)
    return table.assign(
        time=np.datetime64("2024-01-01") + (table.time * 3600).astype("timedelta64[s]")
    )


AS_JSON = {"orient": "split", "date_format": "iso", "date_unit": "us", "double_precision": 12}
SPLIT, TWO_FOLDS = {"method": "split"}, {"folds": 2}
EVENTS = {"task": "events", "history": 6, "horizon": 2, "targets": ["time"]}
FOREST = {"model": "forest", "params": {"n_estimators": 2}, **TWO_FOLDS}
BOOSTING = {"model": "boosting", "params": {"max_iter": 3}, **TWO_FOLDS}
CASES = {
    "intervals-auto": (mixed_table, {"model": "auto", **SPLIT}),
    "intervals-text": (advert_table, {"model": "auto", "text": "advert", **SPLIT}),
    "intervals-shops": (shops, {"model": "ridge", "score": "residual", **SPLIT}),
    "classes-ordered": (class_table, {"model": "logistic", "order": "low,mid,high", **SPLIT}),
    "intervals-least-squares": (
        two_targets,
        {"loss": "miscoverage", "score": "scaled", **TWO_FOLDS},
    ),
    "intervals-ridge": (
        regions,
        {
            "model": "ridge",
            "score": "residual",
            "group": "pair",
            "segment": "region",
            "ids": ["key"],
            **TWO_FOLDS,
        },
    ),
    "intervals-forest": (mixed_table, {"score": "residual", "loss": "distance", **FOREST}),
    "intervals-boosting": (two_targets, {"method": "cv-plus", "weights": {"y": 2}, **BOOSTING}),
    "intervals-user": (
        mixed_table,
        {
            "model": "tests.user_code:Mean",
            "score": "residual",
            "loss": "tests.user_code:shortfall",
            "maximum": 2,
            **SPLIT,
        },
    ),
    "intervals-prefit-user": (
        mixed_table,
        {"model": "tests.user_code:trained_mean", "prefit": True},
    ),
    "intervals-bags-user": (
        regions,
        {"model": "tests.user_code:Mean", "side": "each", "ids": ["key"]},
    ),
    "intervals-rescaled": (
        linear_table,
        {"model": "given", "predictions": ["a"], "score": "adaptive"},
    ),
    "classes-auto": (class_table, {"model": "auto", "score": "cumulative", **SPLIT}),
    "classes-logistic": (class_table, {"model": "logistic", "segment": "y", **TWO_FOLDS}),
    "classes-boosting": (class_table, {"method": "cv-plus", **BOOSTING}),
    "classes-given": (guessed, {"model": "given", "predictions": ["high=p"], "alpha": 0.9}),
    "labels-auto": (label_table, {"model": "auto", **SPLIT}),
    "labels-forest": (lambda rows, seed=0: label_table(rows, seed).assign(y4=0), FOREST),
    "intervals-blend": (mixed_table, {"model": "auto", **TWO_FOLDS}),
    "classes-blend": (class_table, {"model": "auto", **TWO_FOLDS}),
    "labels-blend": (label_table, {"model": "auto", **TWO_FOLDS}),
    "intervals-trunk": (
        lambda rows, seed=0: mixed_table(3 * rows if seed else 1200, seed),
        {"model": "auto", "range": "0:", "alpha": 0.2},
    ),
    "classes-trunk": (
        lambda rows, seed=0: class_table(3 * rows if seed else 1200, seed),
        {"model": "auto", "alpha": 0.2},
    ),
    "intervals-one-side": (
        with_units,
        {"side": "upper", "whole": True, "confidence": 0.5, **SPLIT},
    ),
    "intervals-each-side": (linear_table, {"side": "each", "method": "cv-plus", "folds": 4}),
    "intervals-given-ends": (with_ends, {"model": "given", "lower": ["low"], "upper": ["high"]}),
    "intervals-tracked": (
        lambda rows, seed=0: in_time(regions(rows, seed), 2),
        {"time": "day", "segment": "region", "ids": ["key"], **TWO_FOLDS},
    ),
    "classes-tracked": (
        lambda rows, seed=0: in_time(class_table(rows, seed), 2),
        {"model": "logistic", "time": "day", **TWO_FOLDS},
    ),
    "intervals-bags": (linear_table, {"model": "forest", "params": {"n_estimators": 1}}),
    "classes-bags": (class_table, {"model": "logistic"}),
    "intervals-new-gaps": (with_new_gaps, {"model": "ridge", **TWO_FOLDS}),
    "intervals-replicates": (replicated, {"model": "ridge", "replicates": True, **TWO_FOLDS}),
    "intervals-like": (linear_table, {"model": "auto", "like": linear_table(12, 2), **TWO_FOLDS}),
    "intervals-like-unlabelled": (
        lambda rows, seed=0: linear_table(rows if seed else 120, seed),
        {"model": "ridge", "like": linear_table(60, 2).drop(columns="y"), **TWO_FOLDS},
    ),
    "events-rnn": (event_table, {"model": "rnn", **EVENTS, **TWO_FOLDS}),
    "events-ridge": (stamped, {"model": "ridge", **EVENTS, **TWO_FOLDS}),
}


def calibrated(table, options):
    return calibrate(table(24), **{"targets": ["y*"], "alpha": 0.4, **options})


def record(table, options):
    artifact = calibrated(table, options)
    cv.save(artifact, "artifact")
    table(4, 1).to_csv("new.csv", index=False, float_format="%.4f")
    cv.predict(artifact, "new.csv").to_json("expected.json", **AS_JSON)
    report = cv.evaluate(artifact, "new.csv")
    Path("figures.json").write_text(
        json_report({key: report[key] for key in ("risk", "inefficiency")})
    )


def record_missing(cases, record, under=f"{FORMAT_VERSION}"):
    for name, case in cases.items():
        folder = Path(__file__).parent / under / name
        if not folder.exists():
            folder.mkdir(parents=True)
            with chdir(folder):
                record(*case)


if __name__ == "__main__":
    record_missing(CASES, record)
