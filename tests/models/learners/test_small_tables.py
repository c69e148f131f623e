"""The default model of a small table, whose folds are whole refits that share their work."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.schema import Column, Kind, TargetType
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.conformal.scores import SCORES
from cvcrc_cli.jobs.calibration import open_prepared
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners.auto.learner import Auto, cheap_refits
from cvcrc_cli.models.learners.auto.small import laplace
from cvcrc_cli.models.learners.smoothing.columns import Columns
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.scale_fitting import with_scale
from tests.models.learners.test_fast_paths import QUIRKS, training_set
from tests.support import (
    SERIAL,
    calibrate,
    class_table,
    label_table,
    linear_table,
    mixed_table,
    settings,
)
from tests.validity.simulating import simulate

AUTO = Auto("auto", {}, 0)


@pytest.mark.parametrize("target_type", [TargetType.VALUES, TargetType.CLASSES, TargetType.LABELS])
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_folds_fitted_and_run_together_equal_separate_refits(quirk, grouped, target_type):
    data, new = training_set(quirk), training_set(quirk, seed=1).features
    if not target_type.numeric:
        data = replace(data, targets=np.eye(3)[np.digitize(data.targets[:, 0], [0, 7])])
    data = replace(data, target_type=target_type, groups=np.arange(60) // (1 + grouped))
    folds = np.where(np.arange(60) < 8, np.arange(60) // 2, -1)
    together = AUTO.fit_all_folds(data, folds, True, threads=2)
    alone = (AUTO.fit(data.take(folds != fold)) for fold in range(4))
    score = SCORES["adaptive" if target_type.numeric else "probability"]()

    def predicted(fits):
        parts = [
            with_scale(AUTO, fit, score, data, np.flatnonzero(folds != fold))[0]
            for fold, fit in enumerate(fits)
        ]
        return FoldModels.joined(parts).predict(new)

    found, expected = predicted(together), predicted(alone)
    for part in ("centres", "scales", "scales_below"):
        np.testing.assert_allclose(getattr(found, part), getattr(expected, part), 1e-5, 1e-5)


@pytest.mark.parametrize("size", [1, 3])
def test_the_kernels_inner_errors_are_those_of_real_refits(monkeypatch, size):
    monkeypatch.setattr(laplace, "_PENALTIES", laplace.Penalties(np.array([0.1])))
    data, rows = training_set("categories"), np.arange(6, 60)
    training, solver = data.take(rows), laplace.LaplaceSolver(data.features)
    columns, leave_one_out = Columns.of(training.features), LeaveOneOut.of(True, rows // size)
    model, found = solver.fit(rows, columns, training.targets, leave_one_out)
    points = laplace.Points(training.features, columns.matrix)
    kernel, means = model.metric.between(points, points) + 10, training.targets.mean(axis=0)
    penalised = kernel[size:, size:] + 0.1 * np.eye(54 - size)
    expected = kernel[:size, size:] @ np.linalg.solve(penalised, training.targets[size:] - means)
    np.testing.assert_allclose(found[:size], means + expected, atol=1e-8)
    assert not model.weights[:, :6].any()


def test_a_saved_artifact_is_small_and_its_models_still_run_together(tmp_path):
    artifact, new = calibrate(mixed_table(100), model="auto"), mixed_table(30, seed=1)
    assert (artifact.report["folds"], artifact.report["shared_trunk"]) == (100, False)
    cv.save(artifact, tmp_path / "saved")
    assert sum(path.stat().st_size for path in (tmp_path / "saved").iterdir()) < 900_000
    loaded = cv.load(tmp_path / "saved")
    assert len(loaded.models._centres.__self__._kernels._groups) < 15
    pd.testing.assert_frame_equal(cv.predict(loaded, new), cv.predict(artifact, new))


@pytest.mark.parametrize(
    ("rows", "outputs", "folds"),
    [(100, 1, 100), (500, 1, 500), (501, 1, 250), (1000, 1, 250), (1001, 1, 0), (400, 10, 100)],
)
def test_the_number_of_refits_follows_from_the_sizes(rows, outputs, folds):
    columns = [Column(f"x{index}", Kind.NUMBER) for index in range(10)]
    assert cheap_refits(rows, columns, outputs, TargetType.VALUES) == folds


@pytest.mark.parametrize(("rows", "folds", "shared"), [(100, 50, False), (400, 99, True)])
def test_many_targets_get_a_trunk_only_where_it_has_enough_rows(rows, folds, shared):
    columns = [f"y{number}" for number in range(40)]
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 41)), columns=[*columns, "a"])
    chosen = settings(targets=["y*"], model="auto")
    prepared = open_prepared(table, chosen, cv.ReadOptions(), SERIAL)
    method = make_plan(prepared, chosen.method).method
    assert (method.folds, method.design == "trunk") == (folds, shared)


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_the_targets_units_do_not_matter(unit):
    table, new = linear_table(40), linear_table(10, seed=1)
    plain, scaled = (
        cv.predict(
            calibrate(table.assign(y=table.y * by), model="auto", method="split", fold="f"), new
        )
        for table in [table.assign(f=np.where(table.index < 15, 0, np.nan))]
        for by in (1, unit)
    )
    np.testing.assert_allclose(scaled / unit, plain, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("table", [linear_table, class_table, label_table])
def test_the_risk_stays_under_alpha(table):
    outcome = simulate(table, 19, 20, model="auto", targets=["y*"], alpha=0.2)
    assert outcome.risk_is_under(0.2) and outcome.risk > 0.04


def test_a_wide_tables_kernel_keeps_only_the_features_that_it_reads(monkeypatch):
    monkeypatch.setattr(laplace, "_MOST_FEATURES", 40)
    data = training_set("wide")
    columns = Columns.of(data.features)
    kernel = (model := AUTO.fit(data).model).kernel
    assert kernel.support.shape == (60, 30)
    points = laplace.Points(data.features, columns.matrix)
    expected = kernel.weights @ kernel.metric.between(points, points) + kernel.intercepts[:, None]
    np.testing.assert_allclose(model._alone._kernels.predict(points)[0], expected, atol=1e-9)
