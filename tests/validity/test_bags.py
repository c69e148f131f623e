"""Folds that share bags: who gets them, what each fold's model may see, and that alpha holds."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import cvcrc_cli as cv
from cvcrc_cli.calibration.fitting.combinations import checked_settings
from cvcrc_cli.calibration.fitting.plan import make_plan
from cvcrc_cli.jobs.calibration import open_prepared
from cvcrc_cli.models.designs.bags import Bags
from cvcrc_cli.models.learners import LEARNERS
from tests import user_code
from tests.support import SERIAL, calibrate, class_table, label_table, linear_table, settings
from tests.validity.simulating import Erratic, Parity, simulate


def planned(table, **options):
    options = checked_settings(settings(**options))
    prepared = open_prepared(table, options, cv.ReadOptions(), SERIAL)
    return prepared, make_plan(prepared, options.method)


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (200, {"model": "forest"}, (100, True, "paper")),
        (200, {"model": "forest", "method": "cv-plus"}, (100, True, "paper")),
        (2_000, {"model": Ridge()}, (100, True, "tight")),
        (20, {"model": "forest"}, (20, False, "paper")),
        (200, {"model": "forest", "folds": "loo"}, (200, False, "paper")),
        (200, {"model": "forest", "folds": 50}, (50, False, "paper")),
        (199, {"model": "ridge"}, (199, False, "paper")),
        (200, {"model": "ridge"}, (100, False, "paper")),
        (64, {"model": "least-squares"}, (64, False, "paper")),
        (5_000, {"model": "forest"}, (100, True, "tight")),
        (8_000, {"model": "forest"}, (5, False, "tight")),
        (8_000, {"model": "forest", "bound": "paper"}, (100, True, "paper")),
        (5_000, {"model": "forest", "alpha": 0.002}, (1_000, True, "paper")),
        (8_000, {"model": "forest", "segment": "rare"}, (100, True, "tight")),
    ],
)
def test_the_design_follows_from_the_sizes(rows, options, expected):
    table = linear_table(rows).assign(rare=np.arange(rows) < 100)
    method = planned(table, targets=["y"], **options)[1].method
    assert (method.folds, method.design == "bags", method.bound) == expected


@pytest.mark.parametrize("units", [200, 1_000])
def test_the_number_of_bags_is_binomial_as_the_proof_needs(units):
    bags = [Bags.drawn(30, units, np.random.default_rng(seed)).lacking for seed in range(2_000)]
    counts, lacking = np.array(list(map(len, bags))), np.vstack(bags).mean()
    assert counts.mean() == pytest.approx(60, abs=0.5) and counts.max() <= 90
    assert counts.var() == pytest.approx(60 * (1 - lacking), rel=0.1)


def test_a_fold_gets_the_mean_of_the_fits_that_never_saw_it():
    table = linear_table(61).assign(a=np.arange(61.0))
    user_code.SEEN.clear()
    artifact = calibrate(table, model=user_code.Spy, score="residual")
    fits = [model.estimators[0] for model in artifact.models.models]
    assert artifact.report["bags"] == len(fits) and artifact.report["folds"] == 61
    errors = [
        abs(y - np.mean([fit.mean for fit in fits if a not in fit.trained_on.a.to_numpy()]))
        for a, y in zip(table.a, table.y, strict=True)
    ]
    np.testing.assert_allclose(np.sort(artifact.rule.held_out.scores[:, 0]), 2 * np.sort(errors))


TABLES = {
    "intervals": linear_table,
    "classes": class_table,
    "labels": label_table,
    "copies": lambda rows: pd.concat([linear_table(rows // 2)] * 2, ignore_index=True),
}


@pytest.mark.parametrize(
    ("kind", "structure"), [*product(TABLES, ["rows"]), ("intervals", "groups and segments")]
)
def test_a_folds_model_and_its_scale_ignore_whatever_the_fold_holds(kind, structure):
    table, options = TABLES[kind](96), {"targets": ["y*"]}
    if structure != "rows":
        table = table.assign(pair=np.arange(96) // 2, region=np.arange(96) // 48)
        options |= {"group": "pair", "segment": "region"}
    model = GaussianNB() if kind in ("classes", "labels") else Ridge()
    prepared, plan = planned(table, model=model, **options)
    plan, examples = replace(plan, design=Bags(plan.design.lacking[:24])), prepared.examples
    fold = int(plan.design.lacking.sum(axis=0).argmax())
    own = (plan.assignment == fold)[:, None]
    features = replace(examples.features, original=None)
    changed = replace(
        examples,
        features=replace(features, values=np.where(own, 1e6, features.values)),
        truth=np.where(own, 1 - np.minimum(examples.truth, 1), examples.truth),
    )
    if kind == "copies":  # The changed row is then no copy, and its twin is the first of its kind.
        twins = examples.hashes == examples.hashes[own[:, 0]]
        changed = replace(
            changed,
            hashes=np.where(own[:, 0], np.uint64(1), examples.hashes),
            copy_numbers=np.where(twins, 0, examples.copy_numbers),
        )
    before, after = (
        replace(prepared, examples=rows).train(plan, SERIAL).models.predict(features)
        for rows in (replace(examples, features=features), changed)
    )
    assert plan.method.design == "bags" and not np.allclose(before.centres, after.centres)
    np.testing.assert_allclose(after.centres[fold], before.centres[fold], rtol=1e-6)
    if kind in ("intervals", "copies"):
        np.testing.assert_allclose(after.scales[fold], before.scales[fold], rtol=1e-4)


@pytest.mark.parametrize("learner", [Erratic, Parity])
def test_the_guarantee_holds_for_an_unstable_learner(learner, monkeypatch):
    monkeypatch.setitem(LEARNERS, "unstable", learner)
    outcome = simulate(linear_table, 24, 30, model="unstable", score="residual", alpha=0.2)
    assert outcome.risk > 0.01 and outcome.risk_is_under(0.2)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("score", ["residual", "scaled"])
@pytest.mark.parametrize("neighbours", [25, 28])
def test_an_estimator_that_needs_more_rows_than_a_bag_has_still_works(neighbours, score):
    class Hungry(KNeighborsRegressor):
        def fit(self, X, y):
            self.n_neighbors = neighbours if len(X) > 20 else 1
            return super().fit(X, y)

    table = linear_table(30)
    artifact = calibrate(table, model=Hungry, score=score)
    assert any("The model failed on" in note for note in artifact.report["notes"])
    assert np.isfinite(cv.predict(artifact, table).y_upper).all()


def test_an_estimator_that_needs_every_class_still_works():
    table = class_table(60)
    table.loc[:1, "y"] = "rare"
    artifact = calibrate(table, model=GaussianNB(priors=[0.25] * 4), targets=["y"])
    assert artifact.report["bags"] > 30 and cv.evaluate(artifact, table)["risk"] < 0.2


def test_bags_are_saved_once_and_give_the_same_sets_with_any_number_of_jobs(tmp_path):
    table = linear_table(50)
    here = calibrate(table, model=Ridge())
    cv.save(cv.calibrate(table, settings(Ridge()), compute=cv.Compute(jobs=2)), tmp_path / "a")
    there = cv.load(tmp_path / "a", trust=True)
    assert len(there.models.models) == there.report["bags"] and len(there.models.scales) == 50
    assert cv.predict(here, table).equals(cv.predict(there, table))


def test_the_range_of_an_artifacts_own_risk_allows_for_the_union():
    artifact = calibrate(
        linear_table(400), model=DecisionTreeRegressor(), score="residual", alpha=0.3
    )
    risk, likely = (
        cv.evaluate(artifact, linear_table(4_000, 1))["risk"],
        artifact.report["risk_range"],
    )
    assert risk < likely["high"] < 0.6 * artifact.report["held_out_risk"]
