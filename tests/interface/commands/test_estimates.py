"""Means, quantiles and chances from each row's distribution, and `evaluate`'s checks of them."""

import shlex
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from tests.support import ROOT, calibrate, class_table, in_time, linear_table

pytestmark = pytest.mark.filterwarnings("ignore")
NEW = linear_table(400, seed=1)
TRUE_MEAN = NEW.a - 2 * NEW.b + 0.5 * NEW.c


def claims(rows, seed=0):
    """Mostly zeros, and a long tail that grows with the risk."""
    random = np.random.default_rng(seed)
    table = pd.DataFrame({"risk": random.normal(size=rows), "other": random.normal(size=rows)})
    happens = random.random(rows) < 1 / (1 + np.exp(1.8 - 1.5 * table.risk))
    return table.assign(y=(happens * random.lognormal(5, 0.7, rows)).round(2))


@pytest.fixture(scope="module")
def on_claims():
    return calibrate(claims(500), model="auto", folds=25), claims(3000, seed=1)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (150, {"model": "ridge"}),
        (1500, {"model": "auto"}),
        (150, {"model": Ridge()}),
        (300, {"model": "ridge", "method": "split"}),
        (150, {"model": "ridge", "method": "cv-plus"}),
        (150, {"model": "given", "predictions": ["guess"], "score": "adaptive"}),
    ],
)
def test_every_design_estimates_a_normal_law(rows, options):
    guessed = "guess = a - 2 * b + 0.5 * c" if options["model"] == "given" else "a = a"
    artifact = calibrate(linear_table(rows).eval(guessed), targets=["y"], **options)
    asked = cv.OutputOptions(mean=True, quantile=[0.1, "9/10"], above=1, below=1)
    found = cv.predict(artifact, NEW.eval(guessed), asked)
    assert (found.y_mean - TRUE_MEAN).abs().mean() < 0.25
    assert (found["y_quantile_9/10"] - found["y_quantile_0.1"]).mean() == pytest.approx(2.56, 0.2)
    chances = [NormalDist(mean).cdf(1) for mean in TRUE_MEAN]
    assert (found.y_chance_below_1 - chances).abs().mean() < 0.05
    np.testing.assert_allclose(found.y_chance_above_1, 1 - found.y_chance_below_1, atol=1e-9)
    report = cv.evaluate(artifact, NEW.eval(guessed))
    assert report["crps"] == pytest.approx(1 / np.sqrt(np.pi), 0.12) and report["risk"] < 0.16
    np.testing.assert_allclose(*report["reliability"].values(), atol=0.12)


def test_on_claims_the_means_add_up_and_the_chances_and_bounds_follow_the_risk(on_claims):
    artifact, new = on_claims
    found = cv.predict(artifact, new, cv.OutputOptions(mean=True, above=0, below=0, quantile=0.3))
    assert found.y_mean.sum() / new.y.sum() == pytest.approx(
        claims(500).y.mean() / new.y.mean(), 0.1
    )
    assert (found.y_chance_above_0 - 1 / (1 + np.exp(1.8 - 1.5 * new.risk))).abs().mean() < 0.07
    assert (found.y_lower >= 0).all() and not found.y_chance_below_0.any()
    assert (found["y_quantile_0.3"][new.risk < 0] == 0).all()
    assert found.y_upper.groupby(pd.qcut(new.risk, 4)).mean().is_monotonic_increasing


def test_both_summaries_give_the_risk_off_a_pile_and_warn_of_it(on_claims, cvcrc):
    artifact, new = on_claims
    sets, report = cv.predict(artifact, new), cv.evaluate(artifact, new)
    missed = ~new.y.between(sets.y_lower, sets.y_upper)
    assert report["piles"]["y"] == {
        "value": 0,
        "share": pytest.approx((new.y == 0).mean()),
        "other_risk": pytest.approx(missed[new.y > 0].mean()),
        "other_units": (new.y > 0).sum(),
    }
    for each in (artifact.report, report):
        assert "The risk for rows where 'y' is not 0 is clearly above" in each["warnings"][0]
    cv.save(artifact, "a")
    new.to_csv("new.csv", index=False)
    for line in ("inspect a", "evaluate a new.csv"):
        assert "and the risk among the others is 0." in cvcrc(line).out
    assert not calibrate(linear_table(40)).report["piles"]


def test_a_range_whole_numbers_segments_and_several_targets_are_respected(cvcrc):
    table = linear_table(120, targets=2).assign(side=["l", "r"] * 60)
    table[["y1", "y2"]] = table[["y1", "y2"]].round().clip(-4, 5)
    table.to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv -t y* --model ridge --segment side --range -4:5 --whole")
    result = cvcrc(
        "predict data.cvcrc data.csv --mean --quantile 0.001 --quantile 0.5 --quantile 0.999 "
        "--above 5 --above 0.5 --above 0 --below -4"
    )
    for name in ("y1", "y2"):
        quantiles = result.frame.filter(like=f"{name}_quantile").to_numpy()
        assert (np.diff(quantiles) >= 0).all() and set(quantiles.ravel()) <= set(range(-4, 6))
        assert not result.frame[[f"{name}_chance_above_5", f"{name}_chance_below_-4"]].any(
            axis=None
        )
        assert result.frame[f"{name}_chance_above_0"].equals(
            result.frame[f"{name}_chance_above_0.5"]
        )
        for column in (f"{name}_mean", f"{name}_pred"):
            assert result.frame[column].between(-4, 5).all() and (result.frame[column] % 1).any()
    assert "Only the sets are guaranteed" in result.err


def test_estimates_do_not_depend_on_the_batch_and_an_empty_table_has_their_columns():
    artifact, asked = (
        calibrate(linear_table(60), model="ridge"),
        cv.OutputOptions(mean=True, above=0),
    )
    whole = cv.predict(artifact, NEW, asked)
    np.testing.assert_allclose(cv.predict(artifact, NEW[:3], asked), whole[:3])
    assert list(cv.predict(artifact, NEW[:0], asked)) == list(whole)


def test_a_row_that_lacks_its_main_feature_gets_a_wider_distribution():
    artifact, asked = (
        calibrate(linear_table(200), model="ridge"),
        cv.OutputOptions(quantile=[0.1, 0.9]),
    )
    found = cv.predict(artifact, NEW.assign(b=np.nan), asked)
    assert NEW.y.between(found["y_quantile_0.1"], found["y_quantile_0.9"]).mean() > 0.7


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--quantile 90", "between 0 and 1"),
        ("--quantile 0", "between 0 and 1"),
        ("--above many", "a finite number"),
        ("--below 1 --below 1.0", "same value twice"),
    ],
)
def test_a_bad_level_or_limit_is_a_usage_error(cvcrc, flags, said):
    assert said in cvcrc(f"predict none.cvcrc none.csv {flags}", status=2).err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--model ridge --score residual --group pair --range -99: --ignore day", "residual score"),
        ("--model ridge --time day --segment side", "tracked in time"),
        ("--model given --prediction a --side upper", "residual score"),
        ("--model tests.user_code:trained_mean --prefit --ignore day", "residual score"),
    ],
)
def test_an_artifact_without_a_distribution_names_the_command_for_one(cvcrc, flags, cause):
    table = in_time(linear_table(80)).assign(side=["l", "r"] * 40, pair=np.arange(80) // 2)
    table.to_csv("data.csv", index=False)
    before = cvcrc(f"calibrate data.csv -t y --alpha 0.2 -j 1 {flags} --json").json
    refusal = cvcrc("predict data.cvcrc data.csv --mean --trust", status=2).err
    assert cause in refusal
    after = cvcrc("calibrate data.csv -j 1 --json", *shlex.split(refusal.splitlines()[-1])[3:]).json
    assert all(after[key] == before[key] for key in ("model", "group", "segment", "ranges", "side"))
    assert cvcrc("predict data.cvcrc data.csv --mean --trust").frame.y_mean.notna().all()


def test_old_artifacts_and_classes_are_refused_too(cvcrc):
    for case, said in (
        ("intervals-blend", "cvcrc calibrate DATA"),
        ("classes-auto", "--probabilities"),
    ):
        folder = ROOT / "tests" / "formats" / "4" / case
        assert (
            said
            in cvcrc("predict --above 1", folder / "artifact", folder / "new.csv", status=2).err
        )


def test_classes_get_a_brier_score_and_the_share_and_risk_of_single_sets(cvcrc):
    artifact, new = (
        calibrate(class_table(100), model="logistic", folds=10, bound="tight"),
        class_table(500, 1),
    )
    sets, report = (
        cv.predict(artifact, new, cv.OutputOptions(probabilities=True)),
        cv.evaluate(artifact, new),
    )
    errors = sets.filter(like="y_p_").to_numpy() - pd.get_dummies(new.y).to_numpy()
    single = sets.y_size == 1
    assert report["brier_score"] == pytest.approx((errors**2).sum(axis=1).mean())
    assert report["single_share"] == pytest.approx(single.mean())
    assert report["single_risk"] == pytest.approx((sets.y_set.str[0] != new.y)[single].mean())
    assert sum(report["reliability"]["counts"]) == 3 * 500 and report["crps"] is None
    cv.save(artifact, "a")
    new.to_csv("new.csv", index=False)
    assert "of those are wrong" in cvcrc("evaluate a new.csv --report page.html").out
    assert "Are the probabilities calibrated?" in Path("page.html").read_text()


def test_the_estimators_three_methods_are_shaped_as_y_was():
    table = linear_table(60, targets=2)
    X, new = table[[*"abc"]], NEW[[*"abc"]][:5]
    one, two = (cv.RiskControlRegressor("ridge").fit(X, table[y]) for y in ("y1", ["y1", "y2"]))
    assert one.predict_mean(new).shape == one.predict_chance(new, below=-1e-3).shape == (5,)
    assert two.predict_quantiles(new, np.array([0.2, 0.8, 0.2])).shape == (5, 2, 3)
    low, high = one.predict_quantiles(new, [0.2, 0.7])[0]
    assert one.predict_chance(new, above=low, below=high)[0] == pytest.approx(0.5)
    for attempt in (lambda: one.predict_chance(new), lambda: one.predict_quantiles(new, [50])):
        with pytest.raises(ValueError, match=r"one number|between 0 and 1"):
            attempt()


def test_select_ranks_claims_about_zeros_by_their_chance():
    artifact, new = calibrate(claims(800), model="auto", method="split"), claims(1000, seed=1)
    picks = cv.select(artifact, new, cv.SelectOptions(below=0.01)).selected
    assert picks.sum() > 400 and (new.y[picks] > 0).mean() < 0.15


@pytest.mark.parametrize("options", [{"model": "ridge", "folds": 10}, {"model": Ridge()}])
def test_the_summarys_width_is_that_of_the_sets_and_without_features_that_of_quantiles(options):
    table = linear_table(80).join(pd.DataFrame(np.random.default_rng(2).normal(size=(80, 20))))
    new = NEW.join(pd.DataFrame(np.random.default_rng(3).normal(size=(400, 20))))
    table, new = table.rename(columns=str), new.rename(columns=str)
    report = (artifact := calibrate(table, targets=["y"], **options)).report
    assert report["held_out_size"] == pytest.approx(cv.predict(artifact, new).y_size.mean(), 0.1)
    assert report["no_features"]["size"] == pytest.approx(
        np.ptp(table.y.quantile([0.05, 0.95])), 0.1
    )


def test_a_share_gets_both_its_ends_suggested():
    table = linear_table(200).assign(y=lambda t: 1 / (1 + np.exp(-t.y)))
    notes = calibrate(table, model="ridge", score="residual").report["notes"]
    assert any("lies from 0 to 1" in note and "0:1 narrows" in note for note in notes)
