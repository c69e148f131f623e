import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.cells.features import read_features
from cvcrc_cli.tables.sources.opening import open_table
from tests import user_code
from tests.support import advert_table, calibrate, event_table, mixed_table

FAR_DAY = pd.Timestamp("2040-01-01")


def spied_on(model, table, **options):
    """What each model was trained on, beside the held-out rows that it then predicted."""
    user_code.SEEN.clear()
    calibrate(table, model=f"tests.user_code:{model}", folds=10, **options)
    return [(trained, held) for trained, held in user_code.SEEN if len(held) == 4]


@pytest.mark.parametrize("score", ["residual", "adaptive"])
def test_no_held_out_row_is_trained_on_and_no_other_row_is_lost(score):
    folds = spied_on("Spy", mixed_table(41).assign(size=np.arange(41) / 2), score=score)
    assert len(folds) == 10
    for trained, held in folds:
        assert sorted([*trained["size"], *held["size"]]) == list(np.arange(41) / 2)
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


MODELS = {
    "intervals": ("auto", "least-squares", "ridge", "forest", "boosting"),
    "classes": ("auto", "logistic", "forest", "boosting"),
    "labels": ("auto", "logistic", "forest", "boosting"),
}
PARAMS = {"forest": {"n_estimators": 5}, "boosting": {"max_iter": 5}, "rnn": {"steps": 5}}


def table_for(task, rows):
    table = mixed_table(rows)
    if task == "classes":
        return table.assign(y=np.where(table.y > 6, "p", "q"))
    if task == "labels":
        return table.assign(y=1 * (table.y > 6), y2=1 * (table.y % 2 > 1))
    return table.assign(y2=table.y % 2)


def fold_forecast(data, new, index, model, **options):
    artifact = calibrate(data, model=model, params=PARAMS.get(model), alpha=0.4, **options)
    with open_table(new, cv.ReadOptions(), Notes()) as table:
        (rows,) = artifact.task.rows([table.whole(table.names.all)], labelled=False)
    features = rows.features or read_features(rows.batch, artifact.inputs.features)
    forecast = artifact.models.predict(features)
    own = index if artifact.models.scales else 0
    scales = [forecast.scales[own], forecast.scales_below[own]]
    return np.append(artifact.models.models[index].predict(features)[:, -2:], scales)


@pytest.mark.parametrize("structure", ["rows", "groups, segments and weights"])
@pytest.mark.parametrize(("task", "model"), [(t, m) for t in MODELS for m in MODELS[t]])
def test_a_model_and_its_scale_ignore_whatever_their_fold_holds(task, model, structure):
    table, number = table_for(task, 60), np.arange(60)
    options = {"task": task, "targets": ["y*"], "fold": "fold"}
    table = table.assign(fold=number // 2 % 3)
    if structure != "rows":
        table = table.assign(pair=number // 2, region=number // 6 % 2)
        weights = {"p" if task == "classes" else "y": 3}
        options |= {"group": "pair", "segment": "region", "weights": weights}
    changed, own = table.copy(), table.fold == 1
    wild = {"intervals": -1e15, "classes": "a", "labels": 1}[task]
    changed.loc[own, ["size", "colour", "day", "y"]] = [1e15, "amber", FAR_DAY, wild]
    if structure != "rows":
        changed = pd.concat([changed, *[changed[own][:3]] * 30], ignore_index=True)
    new = mixed_table(20, seed=1).assign(region=0)
    before, after = (fold_forecast(data, new, 1, model, **options) for data in (table, changed))
    np.testing.assert_allclose(after, before, rtol=1e-6)


@pytest.mark.parametrize("shops", [100, 130])
@pytest.mark.parametrize(
    ("task", "model"),
    [("intervals", "auto"), ("classes", "auto"), ("intervals", "ridge"), ("classes", "forest")],
)
def test_the_same_for_texts_and_many_levels(task, model, shops):
    """With 100 shops, only the held-out rows' own take the table past those that get a column."""

    def rows(seed):
        table = advert_table(390, seed).assign(shop=[f"s{row % shops}" for row in range(390)])
        return table.assign(y=np.where(table.y > 50, "p", "q")) if task == "classes" else table

    table = rows(0).assign(fold=np.arange(390) // 130)
    changed, own = table.copy(), table.fold == 1
    changed.loc[own, "y"] = "a" if task == "classes" else -1e15
    changed.loc[own, "shop"] = [f"new {row % 40}" for row in range(130)]
    changed.loc[own, "advert"] = [f"leather {row} unheard of" for row in range(130)]
    options = {"task": task, "targets": ["y"], "fold": "fold", "text": "advert"}
    before, after = (fold_forecast(data, rows(1), 1, model, **options) for data in (table, changed))
    np.testing.assert_allclose(after, before, rtol=1e-5)


@pytest.mark.parametrize("model", ["rnn", "ridge", "least-squares", "forest", "boosting"])
def test_the_same_for_groups_and_segments_of_sequences(model):
    table = event_table(24)
    number = np.arange(len(table)) // 9
    table = table.assign(pair=number // 2, fold=number // 2 % 3, region=number // 6 % 2)
    more = table[table.fold == 1].assign(
        sequence=lambda t: t.sequence + "b", time=lambda t: t.time**2
    )
    options = {"task": "events", "history": 7, "horizon": 2, "score": "scaled"}
    options |= {"group": "pair", "segment": "region", "fold": "fold", "weights": {"time_1": 3}}
    before, after = (
        fold_forecast(data, event_table(5, seed=1), 1, model, **options)
        for data in (table, pd.concat([table, more], ignore_index=True))
    )
    np.testing.assert_allclose(after, before, rtol=1e-6)


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("model", MODELS["intervals"])
def test_a_model_cannot_tell_that_its_fold_holds_copies_of_its_training_rows(model, grouped):
    rows, copies = mixed_table(60), mixed_table(60)[:20]
    options = {"targets": ["y"], "fold": "fold", "group": "pair" if grouped else None}

    def forecast(first_fold):
        table = pd.concat([first_fold, rows[:20], rows[10:30]], ignore_index=True)
        table = table.assign(fold=np.arange(60) // 20)
        table = table.assign(pair=np.arange(60) // 2) if grouped else table
        return fold_forecast(table, mixed_table(20, seed=1), 0, model, **options)

    np.testing.assert_allclose(forecast(copies), forecast(rows[40:]), rtol=1e-6)
