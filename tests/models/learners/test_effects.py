"""Texts, and categories with more levels than get a column."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from cvcrc_cli.models.fitted.pieces import BUCKETS, pieces_of
from cvcrc_cli.models.learners.effects import texts
from tests.calibration.test_widening import judged, sets
from tests.support import QUICK, SERIAL, advert_table, calibrate, in_time, settings, shop_table

SPLIT = {"targets": "y", "model": "auto", "method": "split", "validation_share": 0.2}
TEXT = SPLIT | {"text": "advert"}
NOISE_WIDTH = 3.29


@pytest.mark.parametrize(
    ("rows", "model"), [(1000, "auto"), (2000, "auto"), (1000, "ridge"), (1000, "least-squares")]
)
def test_every_level_is_learned(rows, model):
    artifact = calibrate(shop_table(rows, rows // 6), **SPLIT | {"model": model})
    risk, size = judged(artifact, shop_table(1000, rows // 6, seed=1))
    assert risk < 0.15 and size < 1.4 * NOISE_WIDTH


@pytest.mark.parametrize("rows", [800, 2000])
def test_a_useless_category_costs_little_and_leaves_a_curve_to_be_learned(rows):
    known, new = (
        shop_table(rows, 200, seed, effect=0).assign(y=lambda t: t.y + 3 * np.abs(t.a))
        for seed in (0, 1)
    )
    assert judged(calibrate(known, **SPLIT), new)[1] < 1.2 * NOISE_WIDTH


def test_a_level_is_left_out_with_its_group_so_an_unseen_one_is_covered():
    known, new = shop_table(1500, 300), shop_table(1500, 300, seed=1)
    new = new.assign(shop="new " + new.shop)
    artifact = calibrate(known.assign(site=known.shop), group="site", **SPLIT)
    assert 0.04 < judged(artifact, new.assign(site=new.shop))[0] < 0.17


def test_levels_tell_classes_apart():
    known, new = (
        shop_table(900, 150, seed).assign(y=lambda t: np.where(t.y > 0, "up", "down"))
        for seed in (0, 1)
    )
    risk, size = judged(calibrate(known, **SPLIT), new)
    assert risk < 0.16 and size < 1.1


def test_the_pieces_are_those_of_scikit_learn():
    phrases = ["An oak  table, an OAK chair", "", "a", "Дубовый стол\n2 м"]
    options = {"n_features": BUCKETS, "alternate_sign": False, "norm": None}
    counts = HashingVectorizer(analyzer="char_wb", ngram_range=(3, 5), **options).transform(phrases)
    theirs = TfidfTransformer(use_idf=False, sublinear_tf=True).fit_transform(counts)
    np.testing.assert_allclose(pieces_of(phrases)[:, :-1].toarray(), theirs.toarray())


def test_the_iterative_fit_is_ridge_regression_at_every_penalty():
    table = advert_table(24)
    matrix, trains = pieces_of(table.advert), np.arange(24) >= 4
    targets = np.column_stack([table.y, np.zeros(24)])
    solved, of_zeros = texts._lanczos(matrix, targets, np.column_stack([trains, trains]))
    kernel = (matrix @ matrix.T).toarray()[:, trains]
    for penalty, ours in zip(texts._PENALTIES.values, solved, strict=True):
        duals = np.linalg.solve(kernel[trains] + penalty * np.eye(20), table.y[trains])
        np.testing.assert_allclose(ours, [*kernel[~trains] @ duals, *duals], atol=0.02)
    assert not of_zeros.any()


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (300, {}),
        (2200, {}),
        (150, {"method": "cv", "folds": 15}),
        (300, {"model": "ridge", "method": "cv", "folds": 15}),
        (300, {"model": "forest", "params": {"n_estimators": 20}}),
    ],
    ids=str,
)
def test_words_narrow_the_sets_and_are_saved(rows, options, tmp_path):
    artifact, new = calibrate(advert_table(rows), **TEXT | options), advert_table(400, seed=1)
    risk, size = judged(artifact, new)
    assert risk < 0.17 and size < 3 * NOISE_WIDTH  # Without the words it is ten times that width.
    cv.save(artifact, tmp_path / "saved")
    for copy in (cv.load(tmp_path / "saved"), pickle.loads(pickle.dumps(artifact))):
        pd.testing.assert_frame_equal(sets(copy, new[:5]), sets(artifact, new)[:5], rtol=1e-5)


@pytest.mark.parametrize("words", [("dirty", "spotless"), ("плохо", "отлично"), ("差", "好")])
def test_a_text_alone_tells_classes_apart_in_any_script(words):
    def reviews(seed):
        random = np.random.default_rng(seed)
        y = random.integers(2, size=200)
        others = [["".join(random.choice([*"房间酒店早餐位置服务"], 4)) for _ in y] for _ in "ab"]
        gap = "" if len(words[0]) == 1 else " "
        phrases = [gap.join([a, words[k], b]) for k, a, b in zip(y, *others, strict=True)]
        return pd.DataFrame({"advert": phrases, "y": np.array(["bad", "good"])[y]})

    predicted = sets(calibrate(reviews(0), **TEXT), reviews(1))
    assert (predicted.y_pred == reviews(1).y).mean() > 0.97


def test_a_new_text_is_nothing_unusual_and_an_empty_one_gets_a_wider_set():
    artifact, new = calibrate(advert_table(300), **TEXT), advert_table(300, seed=1)
    report = cv.evaluate(artifact, new.assign(a=0.0), compute=SERIAL)
    assert report["unusual_rows"] == 0 and "advert" not in str(report["drift"])
    empty = new.assign(advert=None)
    assert judged(artifact, empty)[0] < 0.2 < 0.5 < judged(replace(artifact, donors=None), empty)[0]


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_cells_that_are_often_empty_are_learned_from(share):
    known, new = (
        table.assign(advert=table.advert.mask(table.index < 400 * share))
        for table in (advert_table(400), advert_table(400, seed=1))
    )
    assert judged(calibrate(known, **TEXT), new)[0] < 0.17


def test_the_texts_of_both_tables_train_a_calibration_for_another_population():
    options = replace(settings(**TEXT), like=advert_table(200, seed=2))
    artifact = cv.calibrate(advert_table(300), options, compute=SERIAL)
    assert judged(artifact, advert_table(300, seed=1))[1] < 3 * NOISE_WIDTH
    assert len(artifact.inputs.features[1].levels) <= 64


def test_new_rows_show_the_importance_of_a_text_across_chunks():
    artifact, new = calibrate(advert_table(300), **TEXT), advert_table(20_000, seed=1)
    report = cv.evaluate(artifact, new, cv.EvaluateOptions(importance=True), compute=SERIAL)
    assert report["size_without"]["advert"] > 3


def test_tracked_rows_learn_from_words():
    rows = in_time(advert_table(400))
    artifact = calibrate(rows[:300], targets="y", model="auto", time="day", text="advert")
    new = rows[300:].reset_index(drop=True)
    issued, remembering = cv.issue(artifact, new.drop(columns="y"))
    assert issued.y_size.mean() < 4 * NOISE_WIDTH
    risk = 1 - new.y.between(issued.y_lower, issued.y_upper).mean()
    assert cv.update(remembering, new).report["update"]["risk"] == pytest.approx(risk)


@pytest.mark.parametrize("options", ["", "--feature a --feature advert"])
def test_the_note_on_a_text_names_the_option_which_works(cvcrc, options):
    advert_table(100).to_csv("data.csv", index=False)
    line = f"calibrate data.csv {QUICK} --method split --json {options}"
    assert any("use --text 'advert'" in note for note in cvcrc(line).json["notes"])
    report = cvcrc(f"{line} --text advert").json
    assert (report["text_features"], report["types"]["advert"]) == (["advert"], "text")
    assert "advert" not in str([report["notes"], report["warnings"], report["ignored"]])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"ids": "advert"}, "has another part"),
        ({"model": Ridge()}, "for the built-in models"),
        ({"model": "given", "predictions": "a"}, "does not go with"),
    ],
)
def test_a_text_that_nothing_would_read_is_refused(options, cause):
    with pytest.raises(cv.CvcrcError, match=cause):
        calibrate(advert_table(50), **TEXT | options)
