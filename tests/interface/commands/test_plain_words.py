"""The first things said are those that a person wants to know."""

from pathlib import Path

import pandas as pd
import pytest

from cvcrc_cli.interface.reports.numbers import aligned, number, percent, rounded
from tests.support import QUICK, class_table, in_time, linear_table


def test_calibrate_gives_width_and_error_in_the_targets_units(cvcrc):
    linear_table(200, targets=2).assign(y2=lambda t: 1000 * t.y2).to_csv("data.csv", index=False)
    line = "calibrate data.csv -t y* --model ridge --score scaled --folds 20"
    small, large = cvcrc(f"{line} --json").json["held_out"]["targets"].values()
    # The noise is standard normal, so its mean size is 0.8.
    assert (small["error"], large["error"]) == pytest.approx((0.8, 800), rel=0.2)
    assert small["no_features_error"] > 2 * small["error"]
    text = " ".join(cvcrc(line).out.split())
    assert f"Width about {small['size']:.3g} for 'y1', {rounded(large['size'])} for 'y2' (" in text
    assert f"({small['no_features_size']:.3g}; {rounded(large['no_features_size'])} with no" in text


def test_calibrate_gives_the_accuracy_for_classes(cvcrc):
    table = class_table(150)
    table.to_csv("data.csv", index=False)
    held_out = cvcrc("calibrate data.csv --json").json["held_out"]
    assert held_out["accuracy"] > held_out["no_features_accuracy"] + 0.2
    assert percent(held_out["accuracy"]) in cvcrc("inspect data.cvcrc").out


def test_evaluate_starts_with_the_share_inside_and_the_guarantee(calibrated):
    inside = percent(1 - calibrated("evaluate data.cvcrc new.csv --json").json["risk"])
    expected = (
        f"{inside} of the true values of 'y' fell inside their intervals; 90% was guaranteed."
    )
    assert " ".join(calibrated("evaluate data.cvcrc new.csv").out.split()).startswith(expected)


def test_cv_plus_is_never_said_to_guarantee_alpha(calibrated):
    calibrated(f"calibrate data.csv {QUICK} --folds 20 --method cv-plus")
    assert "90% was the aim, and 76.8% was" in calibrated("evaluate data.cvcrc new.csv").out


def test_an_unseen_segment_is_labelled_and_one_above_alpha_is_marked(cvcrc):
    linear_table(80).assign(town=["a", "b"] * 40).to_csv("data.csv", index=False)
    new = linear_table(90, seed=1).assign(town=["a", "b", "c"] * 30)
    new.assign(y=new.y + 50 * (new.town == "b")).to_csv("new.csv", index=False)
    cvcrc(f"calibrate data.csv -t y --segment town {QUICK} --folds 20")
    lines = cvcrc("evaluate data.cvcrc new.csv").out.splitlines()
    by_name = {line.split()[0]: line for line in lines if line}
    assert "(unseen)" in by_name and by_name["b"].endswith("clearly above alpha")


def test_numbers_have_one_format():
    assert [number(v) for v in (0.04458, 22.19, 1234.5, 2e7, 0.1, "inf", None)] == [
        *("0.04458", "22.19", "1,234", "20,000,000", "0.1", "inf", "-")
    ]
    assert aligned([0.1, 0.25, None]) == ["0.100", "0.250", "-"]
    assert [percent(v) for v in (0.9, 0.99996, 1.0)] == ["90%", "99.996%", "100%"]


@pytest.mark.parametrize(("missed", "by_chance"), [(150, True), (400, False)])
def test_a_risk_that_few_held_out_rows_explain_is_said_to_be_perhaps_chance(
    cvcrc, missed, by_chance
):
    linear_table(59).assign(p=0.0).to_csv("data.csv", index=False)
    linear_table(1000).assign(p=0.0, y=lambda t: 99.0 * (t.index < missed)).to_csv(
        "new.csv", index=False
    )
    cvcrc("calibrate data.csv -t y --model given --prediction p")
    assert ("can be chance" in cvcrc("evaluate data.cvcrc new.csv").err) == by_chance


def test_a_risk_that_drift_explains_is_not_also_put_down_to_chance(cvcrc):
    linear_table(59).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} --method split")
    new = linear_table(1000, seed=1).eval("y = a - 2 * b").eval("y = y + 99 * (index < 150)")
    for shift, fix, other in [(0, "--confidence", "--like"), (2, "--like", "--confidence")]:
        new.assign(a=new.a + shift, y=new.y + shift).to_csv("new.csv", index=False)
        said = cvcrc("evaluate data.cvcrc new.csv").err
        assert fix in said and other not in said


def test_inspect_leads_with_the_guarantee_and_explains_its_terms(cvcrc):
    linear_table(63).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} --folds 20")
    text = " ".join(cvcrc("inspect data.cvcrc").out.split())
    assert text.index("Width") < text.index("On average") < text.index("Method")
    assert "3 spare rows, left over from equal folds" in text
    assert "Level 0.055, the risk allowed on held-out rows" in text
    assert "a safety margin, by the paper's bound" in text and "the threshold that sizes" in text


@pytest.mark.parametrize(
    "options",
    ["", "--method split --confidence 0.9", "--segment s", "--time day", "--like new.csv"],
)
def test_the_summary_is_short_and_leaves_how_the_sets_were_made_to_inspect(cvcrc, options):
    for name, seed in (("data", 0), ("new", 1)):
        table = in_time(linear_table(120, seed), 1).assign(s=["a", "b"] * 60)
        table.to_csv(f"{name}.csv", index=False)
    summary = cvcrc(f"calibrate data.csv -t y {QUICK} {options}").out
    assert len(summary.splitlines()) <= 9
    assert cvcrc("inspect data.cvcrc --json").json["guarantee"] in summary
    inspected = cvcrc("inspect data.cvcrc").out
    for title in ("\nModel ", "\nMethod ", "\nLoss ", "\nMeasured "):
        assert title in inspected and title not in summary


def test_the_task_gets_a_note_only_where_numbers_might_mean_something_else(cvcrc):
    table = linear_table(60)
    for y, is_noted in [(table.y, False), (table.y.gt(0), False), (table.y.gt(0) * 1, True)]:
        table.assign(y=y).to_csv("data.csv", index=False)
        assert ("The task is" in cvcrc("calibrate data.csv --method split").out) == is_noted


def test_a_mean_size_under_one_is_explained(cvcrc):
    class_table(100).to_csv("data.csv", index=False)
    line = "calibrate data.csv --model logistic --method split --alpha"
    assert "some sets are empty" in " ".join(cvcrc(f"{line} 0.6").out.split())
    assert "empty" not in cvcrc(f"{line} 0.05").out


def test_evaluate_gives_the_error_and_what_no_features_would_give(calibrated):
    figures = calibrated("evaluate data.cvcrc new.csv --json").json
    calibrated("predict data.cvcrc new.csv --keep y -o sets.csv")
    sets = pd.read_csv("sets.csv")
    assert figures["error"] == pytest.approx((sets.y - sets.y_pred).abs().mean())
    assert figures["no_features"] == calibrated("inspect data.cvcrc --json").json["no_features"]
    done = calibrated("evaluate data.cvcrc new.csv --report page.html")
    # Calibration's error with no features was on other rows, so only the sizes are compared.
    assert Path("page.html").read_text().count("with no features") == 1
    assert [line[:8] for line in done.out.splitlines() if "no features" in line] == ["Set size"]
    assert done.err == "Wrote the report to page.html.\n"
    assert not calibrated("evaluate data.cvcrc new.csv --report page.html --quiet").err
