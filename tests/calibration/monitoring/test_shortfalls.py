import re

import numpy as np
import pytest

from tests.support import QUICK, class_table, label_table, linear_table

CHOICES = "--model logistic --folds 20 -j 1"


def run_both(cvcrc, table, options, by=""):
    table(400, 0).to_csv("data.csv", index=False)
    table(1000, 1).to_csv("new.csv", index=False)
    return cvcrc(f"calibrate data.csv {options}"), cvcrc(f"evaluate data.cvcrc new.csv {by}")


def fraud(rows, seed):
    table = linear_table(rows, seed)
    return table.assign(y=np.where(table.y > 4.2, "fraud", "ok"))


def test_a_rare_class_that_is_let_down_comes_first_with_the_option_that_mends_it(cvcrc):
    calibrated, evaluated = run_both(cvcrc, fraud, CHOICES)
    for result in (calibrated, evaluated):
        first = result.err.splitlines()[0]
        assert "class 'fraud' is clearly above alpha" in first and "--segment 'y'" in first
        assert "than with no features" not in result.err
    assert evaluated.out.startswith("For class 'fraud', only")
    (found,) = cvcrc("evaluate data.cvcrc new.csv --fail-on-risk --json").json["above_alpha"]
    assert (found["name"], found["units"]) == ("fraud", (fraud(1000, 1).y == "fraud").sum())
    mended = run_both(cvcrc, fraud, "--model logistic --folds 12 -j 1 -t y --segment y")
    assert [result.err for result in mended] == ["", ""]


def noisy_target(rows, seed):
    return linear_table(rows, seed, targets=3).assign(y2=lambda table: table.y2 * 9)


def rare_label(rows, seed):
    return label_table(rows, seed).assign(y2=1 * (np.arange(rows) % 20 == 0))


@pytest.mark.parametrize(
    ("table", "options", "kind"),
    [(noisy_target, f"{QUICK} --folds 40", "target"), (rare_label, CHOICES, "label")],
)
def test_so_does_a_target_or_a_label(cvcrc, table, options, kind):
    for result in run_both(cvcrc, table, f"{options} -t y*"):
        assert result.err.startswith(f"Warning: The risk for {kind} 'y2' is clearly above")
        assert "--weight 'y2=5'" in result.err


def test_so_does_one_value_of_many_but_not_by_chance(cvcrc):
    def table(rows, seed):
        table = linear_table(rows, seed).assign(shop=np.arange(rows) % 40)
        return table.assign(y=table.y + (table.shop == 7) * 9 * table.c)

    _, evaluated = run_both(cvcrc, table, f"{QUICK} -t y --method split", "--by shop")
    assert "'shop' = '7' is clearly above" in evaluated.err
    assert "--segment 'shop'" in evaluated.err and "So is" not in evaluated.err


@pytest.mark.parametrize("useless", [True, False])
@pytest.mark.parametrize(
    ("table", "options"),
    [(linear_table, "--model ridge --folds 20"), (class_table, CHOICES), (label_table, CHOICES)],
)
def test_sets_that_are_hardly_smaller_than_with_no_features(cvcrc, table, options, useless):
    def features(rows, seed):
        return table(rows, seed).assign(**linear_table(rows, seed + 9 * useless)[list("abc")])

    for result in run_both(cvcrc, features, f"{options} -t y*"):
        said = re.search(r"are (.+) than with no features.*: (\S+) against (\S+)\. ", result.err)
        assert bool(said) == useless
        if said:
            words = {-1: "hardly smaller", 0: "no smaller", 1: "larger"}
            assert said[1] == words[np.sign(float(said[2]) - float(said[3]))]
