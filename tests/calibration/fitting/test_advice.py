"""Few folds get one piece of advice, and following it does what it says."""

import re

import pytest

from tests.support import QUICK, class_table, linear_table

LOGISTIC = "--model logistic -j 1"


def calibrated(cvcrc, options):
    """The report, and its messages about the size of the sets."""
    report = cvcrc(f"calibrate data.csv {options} --json").json
    messages = report["warnings"] + report["notes"]
    return report, [text for text in messages if re.search("folds|everything", text)]


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ("--folds 10", "warnings"),
        ("--folds 10 --side each --alpha 0.2", "warnings"),
        ("--folds 10 --bound paper", "notes"),
        ("--folds 50", "notes"),
    ],
)
def test_named_folds_keep_the_papers_bound_and_say_what_the_tight_one_gains(cvcrc, options, kind):
    linear_table(3000).to_csv("data.csv", index=False)
    paper, (said,) = calibrated(cvcrc, f"{QUICK} {options}")
    tight, more = calibrated(cvcrc, f"{QUICK} {options} --bound tight")
    assert (paper["bound"], tight["bound"], tight["conditions"]) == ("paper", "tight", [])
    assert said in paper[kind] and "--bound tight" in said and not more
    assert f"about {1 - tight['held_out_size'] / paper['held_out_size']:.0%} narrower" in said


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (linear_table, QUICK),
        (linear_table, "--model ridge --side upper"),
        (linear_table, "--model ridge --side each --alpha 0.2"),
        (class_table, LOGISTIC),
    ],
)
def test_on_a_small_table_automatic_folds_are_advised_and_gain_what_was_said(cvcrc, table, options):
    def size_on_new_rows():
        return cvcrc("evaluate data.cvcrc new.csv --json").json["inefficiency"]

    table(100).to_csv("data.csv", index=False)
    table(1000, seed=1).to_csv("new.csv", index=False)
    _, (said,) = calibrated(cvcrc, f"{options} --folds 20")
    assert "--folds auto" in said and "--bound" not in said
    before = size_on_new_rows()
    assert not calibrated(cvcrc, f"{options} --folds auto")[1]
    percents = [int(figure) for figure in re.findall(r"(\d+)%", said)]
    assert percents[0] - 3 <= 100 * (1 - size_on_new_rows() / before) <= percents[-1] + 3


def test_sets_that_hold_everything_for_want_of_folds_get_only_that_fix(cvcrc):
    table = class_table(200)
    table.loc[0, "y"] = "once"
    table.to_csv("data.csv", index=False)
    report, (said,) = calibrated(cvcrc, f"{LOGISTIC} --folds 9")
    assert "hold everything" in said and said in report["warnings"]
    fix = re.search(r"--\w+ \w+", said)[0]
    assert not calibrated(cvcrc, f"{LOGISTIC} --folds 9 {fix}")[1]
