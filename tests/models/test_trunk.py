"""The default's folds on a large table, which share a trunk."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.conformal.folds import TRAIN_ONLY
from cvcrc_cli.conformal.intervals import Unions
from cvcrc_cli.conformal.levels import Budget
from cvcrc_cli.conformal.scores import SCORES
from cvcrc_cli.jobs.calibration import open_prepared
from cvcrc_cli.models.designs.base import Work
from cvcrc_cli.models.designs.trunk import Trunk, shared_folds, without_each_fold
from cvcrc_cli.models.learners.auto.learner import Auto
from tests.support import SERIAL, calibrate, class_table, label_table, linear_table, settings
from tests.validity.simulating import simulate


@pytest.fixture
def any_table_is_large(monkeypatch):
    monkeypatch.setattr("cvcrc_cli.models.learners.auto.learner.cheap_refits", lambda *_: 0)


def test_every_head_equals_a_refit_without_its_fold():
    random = np.random.default_rng(0)
    known, matrix, targets = (random.normal(size=shape) for shape in [(30, 4), (12, 4), (12, 2)])
    members = np.split(np.arange(12), [1, 5, 6])
    heads = without_each_fold(known.T @ known + 2 * np.eye(4), matrix, targets, members)
    for head, rows in zip(heads, members, strict=True):
        x = np.vstack([known, np.delete(matrix, rows, axis=0)])
        y = np.vstack([np.zeros((30, 2)), np.delete(targets, rows, axis=0)])
        np.testing.assert_allclose(head, Ridge(2, fit_intercept=False).fit(x, y).coef_, atol=1e-12)


@pytest.mark.parametrize("groups", [False, True])
@pytest.mark.parametrize(
    ("table", "score"),
    [(linear_table, "adaptive"), (linear_table, "residual"), (class_table, ""), (label_table, "")],
)
def test_a_folds_model_ignores_what_its_fold_holds_and_learns_from_the_others(table, score, groups):
    rows = table(90).assign(pair=np.arange(90) // 2)
    chosen = settings(targets=["y*"], **({"group": "pair"} if groups else {"ignore": ["pair"]}))
    prepared = open_prepared(rows, chosen, cv.ReadOptions(), SERIAL)
    examples, task = prepared.examples, prepared.task
    data = examples.training_set(task)
    folds = np.where(np.arange(90) % 6 < 2, np.arange(90) // 6, TRAIN_ONLY)
    own, values = (folds == 3)[:, None], data.features.values
    changed = replace(
        data,
        features=replace(data.features, values=np.where(own, 1e15, values)),
        targets=np.where(own, 1e15 if score else 1 - data.targets, data.targets),
    )
    scorer = SCORES[score or "probability"]()
    works = (Work(Auto("auto", {}, 0), scorer, rows, folds) for rows in (data, changed))
    fits = [Trunk().fit(work, SERIAL, Notes()) for work in works]
    before, after = (fit.models.predict(data.features) for fit in fits)
    np.testing.assert_array_equal(after.centres[3], before.centres[3])
    np.testing.assert_array_equal(after.scales, before.scales)
    assert not np.allclose(after.centres[4], before.centres[4])
    places = np.flatnonzero(folds != TRAIN_ONLY)
    np.testing.assert_allclose(fits[0].held_out.centres[0], before.centres[folds[places], places])


@pytest.mark.parametrize("spread", [0.1, 5.0])
def test_the_outermost_intervals_stand_for_all_only_where_there_is_no_gap(spread):
    centres = np.random.default_rng(0).normal(0, spread, (6, 20, 2))
    one, each = (
        Unions.around(centres, np.ones((k, 1, 1)), np.ones((k, 1, 1)), np.array(2.0))
        for k in (1, 6)
    )
    assert len(one.lowers) == (2 if spread < 1 else 6)
    np.testing.assert_allclose([one.sizes, one.lower], [each.sizes, each.lower], rtol=1e-12)


@pytest.mark.parametrize(
    ("sizes", "alpha", "expected"),
    [
        ([100], "0.1", (29, [1])),
        ([2000], "0.1", (219, [1])),
        ([10**6], "0.1", (999, [1])),
        ([100], "0.15", (26, [1])),
        ([400], "0.01", (99, [1])),
        ([200], "0.01", None),
        ([100, 3000], "0.1", (49, [1, 5])),
        ([40, 3000], "0.1", None),
    ],
)
def test_the_folds_follow_from_the_sizes_and_waste_none_of_the_level(sizes, alpha, expected):
    assert shared_folds(sizes, Budget(Fraction(alpha))) == expected


@pytest.mark.parametrize(
    ("rows", "options", "folds"),
    [
        (70, {}, 19),
        (12, {}, 12),
        (70, {"folds": 10}, 10),
        (70, {"model": "ridge", "score": "residual"}, 70),
        (70, {"method": "cv-plus", "score": "residual"}, 70),
    ],
)
def test_only_the_default_shares_a_trunk_and_not_on_the_smallest_tables(
    any_table_is_large, rows, options, folds
):
    report = calibrate(linear_table(rows), **{"model": "auto", **options}).report
    assert (report["folds"], report["shared_trunk"]) == (folds, folds == 19)
    assert report["held_out_rows"] == (19 if folds == 19 else rows)


def test_the_summary_says_how_the_rows_were_used_and_shares_can_be_automatic(
    cvcrc, any_table_is_large
):
    linear_table(100).to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv")
    summary = cvcrc("inspect data.cvcrc").out
    assert "29 folds, which hold 29 rows in all; the other 71 train" in summary
    cvcrc("calibrate data.csv --method split --validation-share auto")
    summary = cvcrc("inspect data.cvcrc").out
    assert "split: 29 rows that the model never saw" in summary

    def split_size(more):
        line = f"compare data.csv --model ridge --score residual --repeats 1 --json {more}"
        return cvcrc(line).json["methods"]["split"]["inefficiency"]

    assert (
        split_size("")
        == split_size("--validation-share auto")
        != split_size("--validation-share 0.5")
    )


def pairs(groups, seed):
    table = linear_table(groups, seed).assign(pair=range(groups))
    return table.loc[table.index.repeat(2)].reset_index(drop=True)


def regions(rows, seed):
    table, noisy = linear_table(rows, seed), np.arange(rows) % 3 == 0
    return table.assign(y=table.y * np.where(noisy, 3, 1), region=1 * noisy)


@pytest.mark.parametrize(
    ("table", "rows", "options", "paths"),
    [
        (linear_table, 64, {}, [()]),
        (class_table, 64, {}, [()]),
        (label_table, 64, {}, [()]),
        (pairs, 64, {"group": "pair"}, [()]),
        (regions, 120, {"segment": "region"}, [("segments", "0"), ("segments", "1")]),
    ],
)
def test_the_risk_stays_under_alpha_and_uses_most_of_it(
    any_table_is_large, table, rows, options, paths
):
    options = {"model": "auto", "targets": ["y*"], "alpha": 0.2, **options}
    assert calibrate(table(rows, 0), **options).report["shared_trunk"]
    outcome = simulate(table, rows, 40, **options)
    assert all(outcome.risk_is_under(0.2, *path) for path in paths) and outcome.risk > 0.12


def test_the_floor_raises_a_lucky_threshold_and_never_lowers_one(any_table_is_large):
    raised = []
    for seed in range(8):
        artifact = calibrate(linear_table(200), model="auto", seed=seed)
        rule, (threshold,) = artifact.rule, artifact.rule.thresholds
        own, floor = (np.sort(part.scores[:, 0]) for part in (rule.held_out, rule.floor))
        assert (len(own), len(floor)) == (59, 200)
        assert threshold == max(own[-6], floor[-21])
        assert artifact.report["at_floor"] == (threshold > own[-6])
        raised.append(artifact.report["at_floor"])
    assert 0 < sum(raised) < 8


@pytest.mark.parametrize("loss", [{}, {"loss": "distance", "maximum": 1}])
def test_a_saved_floor_serves_another_alpha(any_table_is_large, tmp_path, loss):
    for seed in range(4):
        artifact = calibrate(linear_table(200), model="auto", seed=seed, **loss)
        cv.save(artifact, tmp_path / "saved")
        other = cv.load(tmp_path / "saved").at_alpha("0.2")
        assert other.at_alpha("0.1").rule.thresholds == artifact.rule.thresholds
