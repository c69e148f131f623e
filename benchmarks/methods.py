"""Several of our methods on one split, from one set of fits."""

from dataclasses import replace
from typing import Any

import numpy as np

import cvcrc_cli as cv
from benchmarks.common import SERIAL
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.calibration.core import solve
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE, measure
from cvcrc_cli.jobs.calibration import open_prepared
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.sources.opening import open_table


def run_methods(
    known: Any,
    new: Any,
    settings: cv.Settings,
    methods: dict[str, dict[str, Any]],
    units: Any = None,
) -> dict[str, tuple[float, float]]:
    """Size and risk by method, by calibrate's own steps. The methods must share their folds.

    `units` divide each target's widths.
    """
    prepared = open_prepared(known, settings, cv.ReadOptions(), SERIAL)
    plans = {
        name: make_plan(prepared, replace(settings.method, **own)) for name, own in methods.items()
    }
    trained, task = (
        prepared.train(next(iter(plans.values())), SERIAL),
        prepared.task,
    )
    with open_table(new, cv.ReadOptions(), Notes()) as table:
        (rows,) = task.rows([table.whole(table.names.all)], labelled=True)
    features = rows.features or read_features(rows.batch, prepared.inputs.features)
    predicted, results = trained.models.predict(features), {}
    for name, plan in plans.items():
        sets = solve(trained, plan).sets(task, predicted, np.zeros((len(features), 1), dtype=int))
        means = measure(task, prepared.loss, rows.truth, sets, str).mean(axis=0)
        size = means[SIZE] if units is None else np.mean(task.sizes(sets)[1] / units)
        results[name] = (float(size), float(means[LOSS]))
    return results
