import numpy as np
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.sources.opening import open_table
from tests import user_code
from tests.support import calibrate, mixed_table


def spied_on(model, table, **options):
    """What each model was trained on, beside the held-out rows that it then predicted."""
    user_code.SEEN.clear()
    calibrate(table, model=f"tests.user_code:{model}", folds=10, **options)
    return [(trained, held) for trained, held in user_code.SEEN if len(held) == 4]


@pytest.mark.parametrize("score", ["residual", "adaptive"])
def test_no_held_out_row_is_trained_on_and_no_other_row_is_lost(score):
    folds = spied_on("Spy", mixed_table(41).assign(size=np.arange(41.0)), score=score)
    assert len(folds) == 10
    for trained, held in folds:
        assert sorted([*trained["size"], *held["size"]]) == list(range(41))
    assert len({size for _, held in folds for size in held["size"]}) == 40


def test_preparation_is_fitted_on_the_training_rows_alone():
    table = mixed_table(41)[["size", "colour", "y"]].assign(size=2.0 ** np.arange(41))
    table.loc[:2, "size"], table.loc[5, "colour"] = np.nan, "unique"
    folds = spied_on("FussySpy", table, score="residual")
    assert len(folds) == 10
    for trained, _ in folds:
        assert ("colour=unique" in trained) == (32 in trained["size"].to_numpy())
        if "size:missing" in trained:
            filled = trained["size:missing"] == 1
            assert trained["size"][filled].iloc[0] == pytest.approx(trained["size"][~filled].mean())


@pytest.mark.parametrize(
    ("model", "task"),
    [
        *((name, "intervals") for name in ("auto", "least-squares", "ridge", "forest", "boosting")),
        *((name, "classes") for name in ("auto", "logistic")),
    ],
)
def test_a_model_and_its_scale_ignore_whatever_their_fold_holds(model, task):
    table = mixed_table(60).assign(fold=np.arange(60) % 3)
    if task == "classes":
        table["y"] = np.where(table.y > 6, "p", "q")
    changed, own = table.copy(), table.fold == 0
    changed.loc[own, ["size", "colour", "y"]] = [1e15, "amber", "a" if task == "classes" else -1e15]
    params = {"forest": {"n_estimators": 5}, "boosting": {"max_iter": 5}}.get(model)

    def first_model(data):
        artifact = calibrate(data, model=model, params=params, fold="fold", alpha=0.3)
        with open_table(mixed_table(20, seed=1), cv.ReadOptions(), Notes()) as new:
            features = read_features(new.whole(new.names.all), artifact.inputs.features)
        forecast = artifact.models.forecast(features)
        return artifact.models.models[0].predict(features)[:, -2:], forecast.scales[0]

    for before, after in zip(first_model(table), first_model(changed), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-6)
