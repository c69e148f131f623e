"""Every shortcut gives what the plain way gives."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import Ridge as ScikitRidge

from cvcrc_cli.basics.errors import CvcrcError
from cvcrc_cli.basics.schema import Column, Features, Kind, TargetType
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.learners import scikit
from cvcrc_cli.models.learners.auto.large.growing import TreeBuilder, TreeParams
from cvcrc_cli.models.learners.base import TrainingSet
from cvcrc_cli.models.learners.least_squares import LeastSquares
from cvcrc_cli.models.learners.ridge import Ridge
from cvcrc_cli.models.learners.smoothing.leave_one_out import LeaveOneOut
from cvcrc_cli.models.learners.tree_export import export_boosting, export_forest

QUIRKS = ["plain", "missing", "categories", "badly scaled", "collinear", "constant", "wide"]


def training_set(quirk, rows=60, seed=0):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, 90 if quirk == "wide" else 5))
    targets = values[:, :2] @ [[1, 2], [3, -1]] + random.normal(size=(rows, 2))
    columns = [Column(f"x{index}", Kind.NUMBER) for index in range(values.shape[1])]
    if quirk == "missing":
        values[:, 1] += 1e6
        values[:, :3][random.random((rows, 3)) < 0.2] = np.nan
        values[0, 3], values[1:, 4] = np.nan, np.nan
    if quirk == "categories":
        values[:, 4], columns[4] = (
            random.integers(0, 3, rows),
            Column("k", Kind.CATEGORY, tuple("abcd")),
        )
        values[:2, 4] = [3, np.nan]
    if quirk == "badly scaled":
        values = values * [1e-6, 1e6, 1, 1, 1] + [0, 0, 1e7, 0, 0]
    if quirk == "collinear":
        values[:, 3], values[:, 4] = values[:, 0], values[:, 0] + values[:, 1]
    if quirk == "constant":
        values[:, 3], values[1:, 4] = 0.1, 0.7
    features, seeds = Features(values, tuple(columns)), np.arange(rows, dtype=np.uint64)
    return TrainingSet(features, targets, seeds, np.arange(rows), TargetType.VALUES)


@pytest.mark.parametrize("count", [7, 60])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_ridge_from_moments_equals_refitting(quirk, count):
    data, new, ridge = training_set(quirk), training_set(quirk, seed=1), Ridge("ridge", {}, 0)
    folds = np.where(np.arange(60) < 60 // count * count, np.arange(60) % count, -1)
    fits = ridge.fit_all_folds(data, folds, out_of_sample=True, threads=2)
    assert ridge.has_shortcut(data, folds) == (quirk != "wide")
    for fold, fit in enumerate(fits):
        plain = ridge.fit(data.take(folds != fold))
        expected = plain.model.predict(new.features)
        np.testing.assert_allclose(fit.model.predict(new.features), expected, atol=1e-6)
        np.testing.assert_allclose(fit.out_of_sample, plain.out_of_sample, atol=1e-5)


@pytest.mark.parametrize("quirk", ["plain", "collinear", "wide"])
def test_ridge_equals_scikit_learns_and_its_leave_one_out_is_real(quirk):
    data = training_set(quirk)
    fit = Ridge("ridge", {"penalty": 3.0}, 0).fit(data)
    x = (data.features.values - data.features.values.mean(0)) / data.features.values.std(0)
    whole = ScikitRidge(3.0).fit(x, data.targets)
    np.testing.assert_allclose(fit.model.predict(data.features), whole.predict(x), atol=1e-9)
    without_first = ScikitRidge(3.0).fit(x[1:], data.targets[1:])
    np.testing.assert_allclose(fit.out_of_sample[:1], without_first.predict(x[:1]), atol=1e-9)


@pytest.mark.parametrize("learner", [Ridge, LeastSquares])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_one_product_for_all_linear_models_equals_each_alone(quirk, learner):
    data, new = training_set(quirk), training_set(quirk, seed=1).features
    new.values[5, :2] = np.nan
    models = [learner("", {}, 0).fit(data.take(np.arange(60) % 4 != k)).model for k in range(4)]
    together = FoldModels(tuple(models), ()).predict(new).centres
    np.testing.assert_allclose(together, [model.predict(new) for model in models], atol=1e-6)


def test_least_squares_without_an_intercept_is_the_pseudo_inverse():
    data, new = training_set("wide"), training_set("wide", seed=1).features
    model = LeastSquares("", {"intercept": False}, 0).fit(data).model
    expected = new.values @ np.linalg.pinv(data.features.values) @ data.targets
    np.testing.assert_allclose(model.predict(new), expected, atol=1e-9)


@pytest.mark.parametrize("quirk", QUIRKS)
def test_the_tree_kernel_equals_numpy_to_the_bit_and_scikit_learn_closely(quirk):
    data = training_set(quirk, rows=700)
    x = np.nan_to_num(data.features.values).astype(np.float32).astype(float)
    forest = RandomForestRegressor(3, random_state=0).fit(x, data.targets)
    boosting = HistGradientBoostingRegressor(max_iter=5).fit(x, data.targets[:, 0])
    for estimator, trees in [
        (forest, export_forest(forest)),
        (boosting, *export_boosting(boosting)),
    ]:
        np.testing.assert_array_equal(trees.walk_compiled(x), trees.walk_plainly(x))
        np.testing.assert_allclose(trees.apply(x).squeeze(), estimator.predict(x), atol=1e-5)


def test_a_wrong_export_fails_loudly(monkeypatch):
    def shifted(forest):
        trees = export_forest(forest)
        trees.base[:] += 0.01
        return trees

    monkeypatch.setattr(scikit, "export_forest", shifted)
    with pytest.raises(CvcrcError, match="predicts something else"):
        scikit.Forest("forest", {"n_estimators": 2}, 0).fit(training_set("plain"))


def test_shared_draws_keep_boosted_trees_closer_than_fresh_ones():
    data, params = training_set("plain", rows=100), TreeParams(32, 5, 2, 0.6, 0.1)
    x, new = data.features.values, training_set("plain", seed=1).features.values

    def predictions(rows, seed):
        builder = TreeBuilder(
            x[rows], data.row_seeds[rows], np.arange(5, dtype=np.uint64) << np.uint64(8)
        )
        usable = np.ones(100, dtype=bool)[rows]
        return builder.grow(data.targets[rows], params, seed, usable)[0].apply(new)

    whole = predictions(slice(None), 0)
    shared, fresh = (np.abs(predictions(slice(1, None), seed) - whole).mean() for seed in (0, 1))
    assert shared < fresh / 2


def test_leaving_out_a_group_in_closed_form_equals_refitting():
    data = training_set("plain")
    x, y = data.features.values - data.features.values.mean(axis=0), data.targets
    groups = np.repeat(np.arange(12), [3, 7] * 6)
    eigenvalues, eigenvectors = np.linalg.eigh(x.T @ x)
    residuals = y - ScikitRidge(2.0).fit(x, y).predict(x)
    found = LeaveOneOut.of(True, groups).residuals(
        residuals[None], x @ eigenvectors, 1 / (eigenvalues[None] + 2)
    )
    for own in (groups == 0, groups == 5):
        expected = y[own] - ScikitRidge(2.0).fit(x[~own], y[~own]).predict(x[own])
        np.testing.assert_allclose(found[0, own], expected, atol=1e-6)
