import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import QUICK, class_table, linear_table


def test_the_summary_says_what_was_assumed_and_inspect_repeats_it(cvcrc):
    table = linear_table(45).assign(y=lambda table: table.y.mask(table.index < 2))
    table.insert(0, "order_id", range(45))
    table.insert(0, "comment", [f"note {number}" for number in range(45)])
    table.to_parquet("data.parquet")
    result = cvcrc("calibrate data.parquet --folds 20 --alpha 0.1")
    for fact in ("last column, 'y'", "intervals for 'y'", "'order_id' (an id", "2 more dropped"):
        assert fact in result.out
    assert "misses the true value is at most 0.1." in result.out
    assert "Dropped 2 rows" in result.err
    inspected = cvcrc("inspect data.cvcrc").out
    lines = {line for line in result.out.splitlines() if not line.startswith("Artifact")}
    assert lines < set(inspected.splitlines())
    assert "predict needs:\n  'a' (number)" in inspected


def test_json_and_the_manifest(calibrated):
    report = calibrated(f"calibrate data.csv {QUICK} --folds 20 --json").json
    expected = {
        "task": "intervals",
        "method": "cv",
        "bound": "paper",
        "loss": "missed-fraction",
        "score": "residual",
        "model": "ridge",
        "alpha": 0.1,
        "risk_bound": 0.1,
        "rows": 60,
        "dropped_rows": 0,
        "folds": 20,
        "level": 0.055,
        "held_out_risk": 0.05,
        "targets": ["y"],
        "features": ["a", "b", "c"],
        "artifact": "data.cvcrc",
    }
    assert {key: report[key] for key in expected} == expected
    assert calibrated("inspect data.cvcrc --json").json == report
    manifest = json.loads(Path("data.cvcrc/manifest.json").read_text())
    for key in ("lambda", "alpha", "folds", "guarantee", "seed", "versions", "fingerprint"):
        assert manifest[key] == report[key]


def test_quiet_prints_nothing_and_a_chatty_estimator_cannot_spoil_json(calibrated):
    result = calibrated(f"calibrate data.csv {QUICK} --quiet")
    assert result.out + result.err == ""
    line = "calibrate data.csv --model tests.user_code:Chatty --method split --json"
    assert calibrated(line).json["rows"] == 60


def test_cv_plus_shows_its_proved_bound_wherever_it_shows_alpha(calibrated):
    outputs = [
        calibrated(f"calibrate data.csv {QUICK} --method cv-plus --folds 20").out,
        calibrated("predict data.cvcrc new.csv").err,
        calibrated("evaluate data.cvcrc new.csv").out,
    ]
    for line in "".join(outputs).splitlines():
        assert ("alpha" in line) == ("0.2317" in line)
    assert all("0.2317" in output for output in outputs)
    assert calibrated("inspect data.cvcrc --json").json["lambda"] is None


def test_unnamed_folds_get_the_better_bound_unless_one_is_named(cvcrc):
    linear_table(3000).to_csv("data.csv", index=False)
    ours, paper = (
        cvcrc(f"calibrate data.csv {QUICK} {b} --json").json for b in ("", "--bound paper")
    )
    assert (ours["bound"], paper["bound"]) == ("tight", "paper") and ours["level"] > paper["level"]


def test_column_options(calibrated):
    def features(options):
        return calibrated(f"calibrate data.csv {QUICK} --json {options}").json["types"]

    assert list(features("-t A --ignore y")) == ["b", "c"]
    assert list(features("--feature [ab]")) == ["a", "b"]
    assert features("--id a --categorical c") == {"b": "number", "c": "category"}


USER = "--loss tests.user_code:"
REFUSALS = {
    "--folds 5": "5 folds cannot guarantee alpha = 0.1; the paper's bound needs at least 9.",
    "--folds 2 --bound tight --alpha 0.02": "Use --folds",
    "--folds 61": "60 rows, too few for 61 folds",
    "--folds many": "whole number, loo or auto",
    "--alpha 0.01": "needs at least 99",
    "--alpha 90": "--alpha must lie strictly between",
    "--alpha 1e999999999": "needs a finite number",
    "--method split --validation-share 0.1": "6 rows held out",
    "--method split --bound tight": "proved for --method cv only",
    "--method cv-plus --group g": "not proved with --group",
    "--method cv-plus --loss distance": "not proved for --loss distance",
    f"--method cv-plus {USER}shortfall": "not proved for --loss",
    "--method cv-plus -t a -t y --loss miscoverage": "miscoverage of several targets",
    "--group g --segment s": "A group spans segments",
    "--segment s --folds 20": "Segment 'few' has 12 rows, too few for 20 folds",
    "--segment y -t y": "classes only",
    "--model given --lower a --upper b --score adaptive": "beside --lower",
    "--model given": "needs --prediction",
    "--model given --prediction a --prediction b": "two columns for 'y'",
    "--model logistic --task intervals": "cannot predict intervals",
    "--model tree": "Use auto, least-squares",
    "--model absent.module:Name": "Cannot import",
    "--model tests.user_code:Broken -j 1": "RuntimeError: cannot fit",
    "--model forest --param depth=3 -j 1": "Invalid parameter 'depth'",
    "--model ridge --param penalty=high": "positive number",
    "--score cumulative --task intervals": "Use adaptive, scaled or residual",
    "--loss false-negative-rate": "Use missed-fraction",
    "--loss-max 2": "lies between 0 and 1",
    "--weight z=2": "Use one of 'y'",
    "-t yy": "Did you mean 'y'",
    "-t y --feature y": "is a target",
    f"{QUICK} {USER}shortfall": "outside its bounds",
    f"{QUICK} {USER}punishes_width": "at line",
    f"{QUICK} {USER}punishes_gaps": "more for a union",
    f"{QUICK} {USER}never_zero": "whole range",
}


@pytest.mark.parametrize("options", REFUSALS)
def test_wrong_infeasible_and_unproved_options_are_refused_by_name(cvcrc, options):
    table = linear_table(60).assign(
        g=np.arange(60) // 5, s=np.where(np.arange(60) % 5, "many", "few")
    )
    table[["g", "s", "a", "b", "c", "y"]].to_csv("data.csv", index=False)
    assert REFUSALS[options] in cvcrc(f"calibrate data.csv {options}", status=2).err
    assert not Path("data.cvcrc").exists()


def test_own_folds_must_be_equal_and_come_with_their_condition(cvcrc):
    linear_table(41).assign(fold=np.arange(41) % 10).to_csv("data.csv", index=False)
    assert "from 4 to 5" in cvcrc("calibrate data.csv --fold-column fold", status=3).err
    linear_table(40).assign(fold=np.arange(40) % 10).to_csv("data.csv", index=False)
    assert "drawn at random" in cvcrc(f"calibrate data.csv --fold-column fold {QUICK}").out


def test_a_stray_word_in_a_numeric_target_is_bad_data_not_a_class(cvcrc):
    table = linear_table(40).astype({"y": object})
    table.loc[6, "y"] = "pending"
    table.to_csv("data.csv", index=False)
    assert "'y' has 'pending' at line 8" in cvcrc("calibrate data.csv", status=3).err


def test_too_many_classes_and_missing_files_are_unusable_data(cvcrc):
    class_table(1100).assign(y=[f"c{n}" for n in range(1100)]).to_csv("data.csv", index=False)
    assert "limit is 1,000" in cvcrc("calibrate data.csv", status=3).err
    assert "Cannot open absent.csv" in cvcrc("calibrate absent.csv", status=3).err
    assert "no artifact at absent" in cvcrc("predict absent data.csv", status=4).err


def test_near_twin_categories_are_pointed_out(cvcrc):
    table = linear_table(30).assign(b=["Aa", "AA"] * 15)
    table.to_csv("data.csv", index=False)
    warnings = cvcrc(f"calibrate data.csv {QUICK} --quiet").err
    assert "'AA', 'Aa', which count as different" in warnings


def test_the_default_target_is_no_column_that_has_another_part(cvcrc):
    linear_table(40).assign(region=["n", "s"] * 20).to_csv("data.csv", index=False)
    assert cvcrc(f"calibrate data.csv {QUICK} --segment region --json").json["targets"] == ["y"]
