import itertools

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import QUICK, SERIAL, calibrate, in_time, linear_table


def measured(recipes, times, noise=0.1, seed=0):
    """Each recipe so many times, with a little noise of its own in each row."""
    rows = recipes.loc[recipes.index.repeat(times)].reset_index(drop=True)
    return rows.assign(y=rows.y + np.random.default_rng(seed).normal(0, noise, len(rows)))


def design(levels, factors, share=1.0):
    """A share of all combinations, each with an effect of its own."""
    rows = pd.DataFrame(itertools.product(levels, repeat=factors)).add_prefix("f")
    rows = rows.sample(frac=share, random_state=0).reset_index(drop=True)
    return rows.assign(y=np.random.default_rng(1).normal(size=len(rows)))


def warnings(table, **options):
    found = calibrate(table, targets="y", method="split", score="residual", **options).report
    return [text for text in found["warnings"] if "--replicates" in text]


def nested():
    rows = design(list("abcdefgh"), 2)
    return rows.assign(
        region=rows.f0 < "e", zone=rows.f0.map(dict(zip("abcdefgh", "xyzxyzxy", strict=True)))
    )


SMOOTH = linear_table(40).assign(y=lambda t: t.a - t.b)
TABLES = {
    "recipes": (measured(linear_table(40), 6), True),
    "duplicates": (measured(linear_table(60), 2), True),
    "one dose": (measured(linear_table(30)[["a", "y"]], 5), True),
    "a few of many combinations": (measured(design([1, 2, 3], 6, 0.05), 6), True),
    "errors of their own": (measured(SMOOTH, 6, noise=1), False),
    "a few replicates": (measured(linear_table(200), [2] * 15 + [1] * 185), False),
    "every combination": (measured(design(list("abcd"), 3), 5), False),
    "categories within categories": (measured(nested(), 5), False),
    "hours": (measured(design(range(24), 1), 9), False),
}


@pytest.mark.parametrize("name", TABLES)
def test_replicates_that_share_their_errors_get_a_warning(name):
    table, warns = TABLES[name]
    assert len(warnings(table)) == warns


def test_following_the_warning_covers_new_recipes():
    known, new = measured(linear_table(60), 6), linear_table(600, seed=1)
    plain, grouped = (
        calibrate(known, model="forest", method="split", replicates=flag) for flag in (False, True)
    )
    assert "360 rows hold only 60 distinct" in plain.report["warnings"][0]
    assert not any("--replicates" in text for text in grouped.report["warnings"])
    risks = [cv.evaluate(each, new, compute=SERIAL)["risk"] for each in (plain, grouped)]
    assert risks[0] > 0.3 and risks[1] < 0.2


def test_replicates_are_the_groups_that_a_column_would_name(cvcrc):
    def named(recipes, seed):
        table = linear_table(recipes, seed).assign(kind=np.resize(["u", "v", None], recipes))
        return measured(table.assign(g=range(recipes)), np.arange(recipes) % 4 + 1)

    named(40, 0).to_csv("data.csv", index=False)
    named(30, 1).to_csv("new.csv", index=False)
    figures = []
    for flags in ("--group g", "--ignore g --replicates"):
        made = cvcrc(f"calibrate data.csv -t y {QUICK} {flags} --json").json
        judged = cvcrc("evaluate data.cvcrc new.csv --json").json
        figures.append([made["lambda"], made["groups"], judged["groups"], judged["risk"]])
    assert figures[0] == pytest.approx(figures[1]) and figures[1][1:3] == [40, 30]
    assert "100 rows in 40 groups of replicates" in cvcrc("inspect data.cvcrc").out
    assert cvcrc(f"compare data.csv -t y {QUICK} --ignore g --replicates --repeats 1 --json").json[
        "skipped"
    ].keys() == {"cv-plus"}


@pytest.mark.parametrize(
    "flags", ["--group c", "--time day", "--model given --prediction a", "--method cv-plus"]
)
def test_other_ways_to_group_or_predict_are_refused(cvcrc, flags):
    in_time(linear_table(40)).to_csv("data.csv", index=False)
    assert "--replicates" in cvcrc(f"calibrate data.csv -t y --replicates {flags}", status=2).err


def test_an_id_as_the_only_feature_gets_a_warning_whose_advice_works():
    table = measured(linear_table(30).assign(lab_id=[f"L{n}" for n in range(30)]), 5)
    (warning,) = warnings(table[["lab_id", "y"]])
    assert "The only feature, 'lab_id', looks like an id" in warning
    assert warnings(table[["lab_id", "y"]], replicates=True) == []
    assert warnings(table[["lab_id", "y"]].rename(columns={"lab_id": "variety"})) == []


def test_noisy_one_offs_get_a_warning_whose_advice_works():
    def one_offs(rows, seed, noise=4):
        return measured(linear_table(rows, seed), 1, noise)

    def said(table):
        report = calibrate(table, score="residual", replicates=True).report
        assert "must be drawn as these were" in report["conditions"][0]
        return [text for text in report["warnings"] if "one-offs" in text]

    standard = measured(linear_table(120), 4)
    assert len(said(pd.concat([standard, one_offs(60, 1)]))) == 1
    assert said(pd.concat([standard, one_offs(60, 1, noise=0.1)])) == said(one_offs(60, 1)) == []
    alone = calibrate(one_offs(60, 1), score="residual")
    assert cv.evaluate(alone, one_offs(1000, 2), compute=SERIAL)["risk"] < 0.15
