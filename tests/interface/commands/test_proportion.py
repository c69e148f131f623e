"""Warnings are for what needs action, with one line for each kind."""

from tests.support import QUICK, linear_table


def with_categories(rows, seed=0):
    return linear_table(rows, seed).assign(**{f"k{n}": ["u", "v"] * (rows // 2) for n in range(12)})


def test_a_few_unseen_categories_are_one_note_and_many_are_one_warning(cvcrc):
    with_categories(100).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y {QUICK} --folds 20")
    new = with_categories(200, seed=1)
    for column in range(12):
        new.loc[column, f"k{column}"] = "w"
    new.to_csv("new.csv", index=False)
    assert cvcrc("predict data.cvcrc new.csv --quiet").err == ""
    assert "12 of 200 rows had an unseen category in 12" in cvcrc("predict data.cvcrc new.csv").err
    new.assign(k3="w").to_csv("new.csv", index=False)
    assert cvcrc("predict data.cvcrc new.csv --quiet").err.count("had an unseen") == 1


def test_remarks_of_one_kind_on_several_columns_share_a_line(cvcrc):
    twins = {name: ["Aa", "AA"] * 20 for name in ("p", "q", "r")}
    linear_table(40).assign(**twins).to_csv("data.csv", index=False)
    (warning,) = cvcrc(f"calibrate data.csv -t y {QUICK} --json").json["warnings"]
    assert warning.endswith("The same goes for 'q', 'r'.")


def test_a_column_that_was_taken_for_an_id_gets_a_note_until_it_is_named(cvcrc):
    linear_table(40).assign(ref=[f"R-{n}" for n in range(40)]).to_csv("data.csv", index=False)
    assert "--id 'ref'" in cvcrc(f"calibrate data.csv -t y {QUICK}").out
    assert "--id" not in cvcrc(f"calibrate data.csv -t y --id ref {QUICK}").out


def test_help_lists_only_what_a_command_takes(cvcrc):
    assert "--fold-column" in cvcrc("calibrate --help").out
    listed = cvcrc("compare --help").out
    assert "--folds" in listed
    assert [
        flag for flag in ("--fold-column", "--time", "--method") if f"  {flag} " in listed
    ] == []
