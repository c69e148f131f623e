from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.interface.commands.test_ranges_and_sides import quantiles
from tests.support import (
    QUICK,
    ROOT,
    calibrate,
    class_table,
    event_table,
    in_time,
    label_table,
    linear_table,
)


def two(rows, seed=0):
    return linear_table(rows, seed, targets=2)


def grouped(rows, seed=0):
    group = np.sort(np.random.default_rng(seed).integers(0, rows // 2, rows))
    return linear_table(rows, seed).assign(g=group, s=group % 2)


CLASSES, ENDS = (
    {"model": "logistic", "folds": 10},
    {"model": "given", "lower": ["low"], "upper": ["high"]},
)
CASES = {
    "cv": (two, {"folds": 10, "weights": {"y1": 3}}),
    "tight": (two, {"folds": 5, "bound": "tight", "loss": "miscoverage"}),
    "cv-plus": (two, {"folds": 10, "method": "cv-plus"}),
    "distance": (two, {"method": "split", "loss": "distance", "maximum": 2}),
    "own loss": (linear_table, {"folds": 20, "loss": "tests.user_code:shortfall", "maximum": 2}),
    "groups": (grouped, {"folds": 10, "group": "g", "segment": "s"}),
    "confidence": (grouped, {"method": "split", "group": "g", "confidence": 0.9}),
    "side": (linear_table, {"folds": 10, "side": "lower"}),
    "ends": (quantiles, {**ENDS, "loss": "distance"}),
    "trunk": (linear_table, {"model": "auto"}),
    "classes": (class_table, {**CLASSES, "segment": "y"}),
    "labels": (label_table, {**CLASSES, "loss": "miscoverage"}),
    "events": (
        event_table,
        {"folds": 10, "task": "events", "history": 7, "horizon": 2, "targets": []},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_another_alpha_equals_a_fresh_calibration_and_the_sets_are_nested(case, tmp_path):
    table, options = CASES[case]
    options, new = {"targets": ["y*"], **options}, table(20, 1)
    cv.save(calibrate(table(100), alpha=0.2, **options), tmp_path / "a")
    artifact = cv.load(tmp_path / "a", trust=True)
    both = cv.predict(artifact, new, cv.OutputOptions(alpha=["0.2", "2/5"]))
    for alpha in ("0.2", "2/5"):
        fresh = calibrate(table(100), alpha=alpha, **options)
        expected = cv.predict(fresh, new)
        pd.testing.assert_frame_equal(
            cv.predict(artifact, new, cv.OutputOptions(alpha=alpha)), expected
        )
        own = both.rename(columns=lambda name, alpha=alpha: name.removesuffix(f"_{alpha}"))
        pd.testing.assert_frame_equal(own[list(expected)], expected)
        figures = both.attrs["report"]["alphas"][alpha]
        assert figures == pytest.approx({key: expected.attrs["report"][key] for key in figures})
        found, wanted = (
            cv.evaluate(artifact, new, cv.EvaluateOptions(alpha=alpha)),
            cv.evaluate(fresh, new),
        )
        for key in ("alpha", "risk_bound", "risk", "max_risk"):
            assert found[key] == wanted[key]
    for name, sign in (("_lower_", -1), ("_upper_", 1), ("_size_", 1)):
        ends = sign * both.filter(like=name).to_numpy()
        assert np.greater_equal(*np.hsplit(ends, 2)).all()


def test_columns_end_in_their_alpha_and_the_limits_are_named(calibrated):
    line = "predict data.cvcrc new.csv --alpha"
    result = calibrated(f"{line} 0.05 --alpha 0.2")
    suffixed = [f"y_{end}_{alpha}" for alpha in (0.05, 0.2) for end in ("lower", "upper", "size")]
    assert list(result.frame) == ["y_pred", *suffixed] and "\n0.2 " in result.err
    assert "The smallest that they can is 0.0477." in calibrated(f"{line} 0.01", status=2).err
    calibrated(f"{line} 0.0477")
    assert "strictly between" in calibrated(f"{line} 5", status=2).err
    assert "twice" in calibrated(f"{line} 0.2 --alpha 1/5", status=2).err


def test_an_alpha_that_only_the_chosen_folds_cannot_reach_gets_their_widest_sets(cvcrc):
    linear_table(200).to_csv("data.csv", index=False)
    linear_table(20, seed=1).to_csv("new.csv", index=False)
    assert cvcrc(f"calibrate data.csv {QUICK} --json").json["folds"] == 100
    line = "data.cvcrc new.csv --quiet --alpha"
    asked, smallest = (cvcrc(f"predict {line} {alpha}") for alpha in (0.005, 0.00991))
    assert asked.out == smallest.out and not smallest.err
    assert "these sets are for 0.00991" in " ".join(asked.err.split())
    report = cvcrc(f"evaluate {line} 0.005 --json").json
    assert report["risk_bound"] == 0.00991 and "--alpha 0.005" in report["warnings"][0]
    assert "cannot guarantee" in cvcrc(f"predict {line} 0.004", status=2).err
    assert cvcrc(f"calibrate data.csv {QUICK} --alpha 0.005 --json").json["risk_bound"] == 0.005


def test_a_repeated_alpha_that_is_not_served_is_pointed_out(calibrated):
    result = calibrated(f"calibrate data.csv {QUICK} --alpha 0.05 --alpha=0.2 --json")
    assert result.json["alpha"] == 0.2 and "only the last, 0.2, counts" in result.err


def test_a_tracked_artifact_has_only_its_own(cvcrc):
    in_time(linear_table(50)).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y --time day {QUICK}")
    cvcrc("predict data.cvcrc data.csv --alpha 1/10")
    assert (
        "only for the alphas that it tracks"
        in cvcrc("evaluate data.cvcrc data.csv --alpha 0.2", status=2).err
    )


@pytest.mark.parametrize("case", sorted((ROOT / "tests/formats/1").iterdir()), ids=lambda p: p.name)
def test_format_1_has_other_alphas_where_its_scores_are_enough(cvcrc, case: Path):
    line = f"predict {case}/artifact {case}/new.csv --trust --alpha 0.34 --alpha 0.95"
    if case.name in ("intervals-ridge", "intervals-forest", "intervals-user"):
        assert "cvcrc 0.1 saved too little" in cvcrc(line, status=2).err
    elif case.name != "intervals-boosting":  # Above a half, the ends of CV+ cross.
        wide, narrow = np.hsplit(cvcrc(line).frame.filter(like="_size_").to_numpy(), 2)
        assert (wide >= narrow).all() and (wide > narrow).any()
