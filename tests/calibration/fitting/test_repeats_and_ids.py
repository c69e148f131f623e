import numpy as np
import pandas as pd
import pytest

from tests.support import QUICK, calibrate, linear_table


def report(table, **options):
    table = table.reset_index(drop=True)
    return calibrate(table, method="split", score="residual", targets=["y"], **options).report


def said(table, text, **options):
    found = report(table, **options)
    return [kind for kind in ("warnings", "notes") if any(text in line for line in found[kind])]


def survey(rows, questions, seed=0):
    """Answers from 0 to 3 that hang together."""
    random = np.random.default_rng(seed)
    answers = random.normal(size=(rows, 1)) + random.normal(size=(rows, questions + 1))
    names = [*(f"q{number}" for number in range(questions)), "y"]
    return pd.DataFrame(np.digitize(answers, [-1, 0.5, 2]), columns=names)


def test_copies_get_a_warning_and_dropping_them_gives_the_artifact_of_the_original(cvcrc):
    table = linear_table(50)
    table.to_csv("once.csv", index=False)
    pd.concat([table, table[:20], table[:5]]).to_csv("data.csv", index=False)
    warning = cvcrc(f"calibrate data.csv {QUICK} -q").err
    assert "25 of 75 rows are exact copies" in warning and "--drop-duplicates" in warning
    dropped = cvcrc(f"calibrate data.csv {QUICK} --drop-duplicates --json").json
    assert dropped["warnings"] == []
    assert "Dropped 25 rows that copied another." in dropped["notes"]
    assert dropped["lambda"] == cvcrc(f"calibrate once.csv {QUICK} --json").json["lambda"]


@pytest.mark.parametrize(("rows", "questions"), [(100, 1), (300, 5), (3000, 3), (3000, 10)])
def test_copies_that_chance_explains_get_no_warning(rows, questions):
    table = survey(rows, questions)
    assert table.duplicated().mean() > 0.05
    assert said(table, "exact copies") == []


def test_a_survey_that_was_pasted_twice_gets_one():
    assert said(pd.concat([survey(400, 6)] * 2), "exact copies") == ["warnings"]


def test_whole_groups_that_are_copies_get_one_and_equal_rows_within_a_group_do_not():
    table = pd.concat([linear_table(40).assign(g=range(40))] * 2)
    assert said(table, "exact copies", group="g") == []
    assert said(table.assign(g=range(80)), "of 80 groups", group="g") == ["warnings"]


@pytest.mark.parametrize(
    ("name", "values", "options", "expected"),
    [
        ("patient", [f"p{row * 2 // 3}" for row in range(90)], {}, ["warnings"]),
        ("key", np.arange(90) // 3, {"ids": ["key"]}, ["warnings"]),
        ("shop_id", np.arange(90) // 6, {}, ["notes"]),
        ("remark", [f"see note {row * 2 // 3}" for row in range(90)], {}, ["notes"]),
        ("patient", [f"p{row}" for row in range(90)], {}, []),
        ("patient_id", np.arange(90) // 3, {"group": "patient_id"}, []),
    ],
)
def test_an_id_that_repeats_suggests_groups(name, values, options, expected):
    table = linear_table(90).assign(**{name: values})
    assert said(table, f"--group '{name}'", **options) == expected


@pytest.mark.parametrize(
    ("values", "counts"),
    [
        (np.arange(1, 61), True),
        (np.random.default_rng(0).permutation(80)[:60] + 500, True),
        (np.append(np.arange(1, 60), np.nan), True),
        (np.append(np.arange(1, 21), [np.nan] * 40), False),
        (np.arange(1950, 2010), False),
        (np.arange(60) * 7, False),
        (np.random.default_rng(0).integers(0, 70, 60), False),
    ],
)
def test_a_column_that_only_counts_the_rows_is_an_id(values, counts):
    table = linear_table(60).assign(No=values)
    assert ("No" in report(table)["ignored"]) == counts
    assert "No" in report(table, features=["No", "a"])["features"]
    assert report(table[["No", "y"]])["features"] == ["No"]


@pytest.mark.parametrize(
    ("names", "is_id"),
    [
        ("No.;#;Sr. No;index;rowNumber;order_no;Unnamed: 0;...1;userid;N°;S.No", True),
        ("week;x;t;n;dose;week_no;DayNumber;time index;humid;c1;number of units", False),
    ],
)
def test_a_counter_is_an_id_only_by_its_name(names, is_id):
    for name in names.split(";"):
        found = report(linear_table(30).assign(**{name: range(1, 31)}))
        assert (name in found["ignored"], name in found["features"]) == (is_id, not is_id), name


def test_a_counter_with_no_name_is_an_id(cvcrc):
    linear_table(30).to_csv("data.csv", header=False)
    assert list(cvcrc(f"calibrate data.csv {QUICK} --json").json["ignored"]) == ["c1"]


@pytest.mark.parametrize("name", ["a", "y"])
def test_wild_cells_get_a_note(name):
    table = linear_table(60)
    assert said(table, "far from") == []
    table.loc[3:4, name] = 999999999
    assert said(table, f"'{name}' has 2 cells far from all others, such as '999999999") == ["notes"]
