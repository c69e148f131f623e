import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import cvcrc_cli as cv
from cvcrc_cli.jobs import selection
from tests.support import QUICK, ROOT, calibrate, class_table, in_time, label_table, linear_table


@pytest.fixture
def split(cvcrc):
    linear_table(300).to_csv("data.csv", index=False)
    linear_table(200, seed=1).to_csv("new.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} --method split")
    return cvcrc


def given(guesses, truths):
    table = pd.DataFrame({"guess": guesses, "y": truths})
    return calibrate(table, model="given", predictions="guess", targets="y", alpha=0.3)


def test_p_values_and_picks_are_those_worked_out_by_hand():
    artifact = given([1, 2, 3, 4, 5, 6, 7, 8, 9], [0, 0, 9, 5, 9, 0, 9, 9, 9.5])
    new = pd.DataFrame({"guess": [9, 6.5, 6, 3, 0.5], "y": [9, 5, None, 9, 9]})
    rows = cv.select(artifact, new, cv.SelectOptions(above=5, alpha="1/3"))
    assert rows.p_value.tolist() == [0.1, 0.1, 0.2, 0.3, 0.5]
    assert rows.selected.tolist() == [True, True, True, False, False]
    report = rows.attrs["report"]
    assert (report["selected_rows"], report["judged_rows"], report["false_share"]) == (3, 2, 0.5)
    below = cv.select(artifact, new[:1].assign(guess=2.5), cv.SelectOptions(below=5))
    assert (below.p_value[0], below.selected[0], below.attrs["report"]["alpha"]) == (0.1, True, 0.3)


def test_it_writes_every_row_in_order_and_says_what_is_guaranteed(split):
    result = split("select data.cvcrc new.csv --above 0 --keep y")
    rows, said = result.frame, " ".join(result.err.split())
    assert list(rows) == ["y", "y_pred", "p_value", "selected"]
    assert rows.y.equals(pd.read_csv("new.csv").y)
    assert rows.y_pred.equals(split("predict data.cvcrc new.csv").frame.y_pred)
    picked = rows[rows.selected]
    assert len(picked) > 0.7 * np.sum(rows.y > 0)
    assert f"Selected {len(picked)} of 200 rows for the claim that 'y' is above 0." in said
    assert "at most 10% of the selected rows" in said and "as one batch" in said
    report = split("select data.cvcrc new.csv --above 0 -o out.parquet --json --report r.html").json
    assert report["false_share"] == np.mean(picked.y <= 0) and report["rows"] == 200
    assert pd.read_parquet("out.parquet").selected.equals(rows.selected)
    assert "Selected" in Path("r.html").read_text()


def test_rows_wait_on_disk_and_come_back_the_same_from_standard_input(split, monkeypatch):
    new = linear_table(40_000, seed=2).drop(columns="y").assign(p_value="mine")
    expected = cv.select(cv.load("data.cvcrc"), new, cv.SelectOptions(below=-1))
    monkeypatch.setattr(selection, "_BYTES_IN_MEMORY", 1)
    line = "select data.cvcrc - --below -1 --keep p_value --format jsonl --digits 2 --unusual"
    rows = pd.read_json(io.StringIO(split(line, stdin=new.to_csv(index=False)).out), lines=True)
    assert rows.selected.equals(expected.selected) and set(rows.p_value_input) == {"mine"}
    assert (rows.p_value - expected.p_value).between(-1e-12, 0.01).all()
    assert expected.attrs["report"]["false_share"] is None


def test_classes_are_claimed_by_name_or_as_predicted(cvcrc):
    class_table(400).to_csv("data.csv", index=False)
    class_table(300, seed=1).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv --model logistic --method split --alpha 0.2")
    rows = cvcrc("select data.cvcrc new.csv --keep y --probabilities").frame.query("selected")
    assert len(rows) > 100 and np.mean(rows.y != rows.y_pred) < 0.3 and "y_p_low" in rows
    rows = cvcrc("select data.cvcrc new.csv --keep y --class LOW").frame.query("selected")
    assert len(rows) > 50 and np.mean(rows.y != "low") < 0.3
    assert "'high', 'low', 'mid'" in cvcrc("select data.cvcrc new.csv --class x", status=2).err
    assert "--class" in cvcrc("select data.cvcrc new.csv --above 1", status=2).err


@pytest.mark.parametrize(
    ("rows", "flags", "why"),
    [
        (200, "--above 0 --alpha 0.001", "150 held-out rows are too few for this alpha"),
        (200, "--above 4 --alpha 0.01", "this alpha needs 133 such rows"),
        (1, "--above 3", "No row is sure enough"),
        (0, "--above 0", "The table has no rows"),
    ],
)
def test_where_nothing_is_picked_it_says_why(split, rows, flags, why):
    linear_table(200, seed=1)[:rows].to_csv("new.csv", index=False)
    result = split(f"select data.cvcrc new.csv {flags}")
    assert len(result.frame) == rows and not result.frame.selected.any()
    assert why in " ".join(result.err.split())


@pytest.mark.parametrize(
    "flags", ["", "--class a", "--above 1 --below 2", "--above x", "--above 1 --alpha 1"]
)
def test_a_number_needs_one_sound_limit(split, flags):
    assert "--" in split(f"select data.cvcrc new.csv {flags}", status=2).err


def test_unusual_rows_and_drift_are_told_as_by_predict(split):
    linear_table(200, seed=1).assign(a=np.nan).to_csv("new.csv", index=False)
    said = split("select data.cvcrc new.csv --above 0 --fail-on-drift -q -o out.csv", status=5).err
    assert "200 of 200 rows had a gap" in said and "widened" not in said
    assert len(pd.read_csv("out.csv")) == 200


def follow_the_advice(cvcrc, artifact, data):
    command = cvcrc(f"select {artifact} {data} --trust", status=2).err.splitlines()[-1]
    assert command.startswith("    cvcrc calibrate DATA ")
    return cvcrc(f"calibrate {data} -o one --json", *shlex.split(command)[3:]).json


@pytest.mark.parametrize(
    "flags",
    [
        "--model ridge --ignore day --ignore it's",
        "--model ridge --method split --group it's --ignore day",
        "--model ridge --method split --segment side --id it's",
        "--model ridge --time day",
        "--model ridge --feature a --feature it's --categorical it's --folds 10",
        "--model ridge --method split -t c",
        "--model given --prediction a --segment side",
        "--model given --lower a --upper b --time day",
    ],
)
def test_other_artifacts_are_refused_with_a_command_that_works(cvcrc, flags):
    table = in_time(linear_table(80)).assign(side=["l", "r"] * 40, **{"it's": np.arange(80) // 2})
    table.to_csv("data.csv", index=False)
    before = cvcrc(f"calibrate data.csv -t y --alpha 0.2 {flags} --json").json
    after = follow_the_advice(cvcrc, "data.cvcrc", "data.csv")
    assert after["types"] == {n: kind for n, kind in before["types"].items() if n != before["time"]}
    assert all(after[key] == before[key] for key in ("model", "alpha", "ids"))
    assert len(cvcrc("select one data.csv --above 0").frame) == 80


def test_so_is_an_older_one(cvcrc):
    table = class_table(60).replace({"y": {"mid": "high"}})
    table.assign(p=np.where(table.y == "high", 0.8, 0.3)).to_csv("data.csv", index=False)
    follow_the_advice(cvcrc, ROOT / "tests/formats/3/classes-given/artifact", "data.csv")
    assert len(cvcrc("select one data.csv").frame) == 60


def test_a_trained_model_serves_as_it_is_and_the_advice_does_not_refit_it(cvcrc, monkeypatch):
    Path("trained_for_select.py").write_text(
        "from sklearn.linear_model import Ridge\nfrom tests.support import linear_table\n"
        "rows = linear_table(99, seed=5)\nmodel = Ridge().fit(rows[['a', 'b', 'c']], rows.y)"
    )
    monkeypatch.syspath_prepend(".")
    linear_table(80).assign(side=["l", "r"] * 40).to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv -t y --model trained_for_select:model --prefit --segment side")
    assert follow_the_advice(cvcrc, "data.cvcrc", "data.csv")["held_out_rows"] == 80
    assert cvcrc("select one data.csv --above 0 --trust").frame.selected.sum() > 20


def test_forecasts_are_refused(cvcrc):
    artifact = ROOT / "tests/formats/3/horizon-nights/artifact"
    assert "not for forecasts" in cvcrc(f"select {artifact} - --above 0", status=2, stdin="").err


def test_python_gets_its_own_names_and_its_index():
    with pytest.raises(cv.OptionError, match=r"calibrate\(\) with .*method='split'"):
        cv.select(calibrate(linear_table(30)), linear_table(3), cv.SelectOptions(above=0))
    with pytest.raises(cv.OptionError, match="not for labels"):
        cv.select(
            calibrate(label_table(40), model="logistic", targets="y*", method="split"),
            label_table(3),
        )
    artifact, new = given(range(9), range(9)), pd.DataFrame({"guess": [8.0]}, index=["x"])
    with pytest.warns(UserWarning, match="keep_index") as caught:
        cv.select(artifact, new, cv.SelectOptions(above=0))
    assert caught[0].filename == __file__
    rows = cv.select(
        artifact, new, cv.SelectOptions(above=0), output=cv.OutputOptions(keep_index=True)
    )
    assert rows.selected["x"]
    with pytest.raises(cv.OptionError, match="takes no pieces"):
        cv.select(artifact, new, cv.SelectOptions(above=0), output=cv.OutputOptions(pieces=True))


def test_the_advice_keeps_the_options_that_calibration_was_given(cvcrc):
    table = linear_table(60).round(3).assign(fold=np.arange(60) % 20)
    table["day"] = [f"0{1 + row % 9}/0{1 + row % 7}/2024" for row in range(60)]
    text = pd.concat([table, table]).to_csv(index=False, sep="|", decimal=",")
    Path("data.csv").write_text(f"Exported\n{text}")
    reading = "--delimiter | --decimal , --skip-rows 1 --date-format %d/%m/%Y"
    flags = "--drop-duplicates --fold-column fold --seed 7 --range -50: --alpha 1/6"
    before = cvcrc(f"calibrate data.csv -t y {QUICK} {reading} {flags} --json").json
    after = follow_the_advice(cvcrc, "data.cvcrc", "data.csv")
    same = ("types", "rows", "seed", "ranges", "score", "alpha", "fingerprint")
    assert [after[key] for key in same] == [before[key] for key in same]


@pytest.mark.parametrize("command", ["select --above 0", "total"])
def test_a_name_that_predict_takes_for_a_folder_of_parts_gets_a_warning(split, command):
    Path("parts").mkdir()
    for seed in range(2):
        linear_table(20, seed).to_parquet(f"parts/{seed}.parquet")
    said = split(f"{command} data.cvcrc parts -o chosen -q").err
    assert "-o chosen.parquet" in said and Path("chosen").is_file()
    assert split(f"{command} data.cvcrc parts -o chosen.parquet --json").json["rows"] == 40


def test_top_picks_the_likeliest_rows_of_an_artifact_with_folds(cvcrc):
    linear_table(80).assign(who=np.arange(80) // 2).to_csv("data.csv", index=False)
    linear_table(300, seed=1).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv -t y --model ridge --group who")
    assert "--top N" in cvcrc("select data.cvcrc new.csv --above 2", status=2).err
    line = "select data.cvcrc new.csv --above 2 --top 60 --keep y"
    result, report = cvcrc(line), cvcrc(f"{line} -o out.csv --json --report r.html").json
    rows, picked = result.frame, result.frame.query("selected")
    assert list(rows) == ["y", "y_pred", "chance", "selected"] and len(picked) == 60
    assert picked.chance.min() > rows.query("not selected").chance.max()
    assert rows.chance.equals(cvcrc("predict data.cvcrc new.csv --above 2").frame.y_chance_above_2)
    assert report["expected_true"] == pytest.approx(picked.chance.sum())
    assert report["expected_true"] == pytest.approx(np.sum(picked.y > 2), abs=6)
    assert f"held for {np.sum(picked.y > 2)} of them" in result.err and "estimates" in result.err
    assert "The guarantee" not in Path("r.html").read_text()
    assert cvcrc("select data.cvcrc new.csv --below 0 --top 999").frame.selected.all()
    for flags in ("--top 0", "--top 5 --alpha 0.1"):
        assert "--top" in cvcrc(f"select data.cvcrc new.csv --above 2 {flags}", status=2).err


def test_top_is_named_where_nothing_is_picked_and_needs_chances(split):
    assert "--top N" in split("select data.cvcrc new.csv --above 0 --alpha 0.001").err
    advice = split("select data.cvcrc new.csv --above 0 --top 3", status=2).err.splitlines()[-1]
    split("calibrate data.csv", *shlex.split(advice)[3:])
    assert split("select data.cvcrc new.csv --above 0 --top 3").frame.selected.sum() == 3


def test_the_false_share_is_given_for_each_class(cvcrc):
    class_table(100).to_csv("data.csv", index=False)
    class_table(300, seed=1).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv --model logistic --folds 10")
    line = "select data.cvcrc new.csv --top 250 --keep y --probabilities"
    result, report = cvcrc(line), cvcrc(f"{line} -o out.csv --json --report r.html").json
    picked = result.frame.query("selected")
    assert picked.chance.tolist() == pytest.approx(picked.filter(like="y_p_").max(axis=1).tolist())
    for key, column in (("by_true_class", picked.y), ("by_predicted_class", picked.y_pred)):
        shares = (picked.y != picked.y_pred).groupby(column).mean().to_dict()
        assert {name: part["false_share"] for name, part in report[key].items()} == shares
    assert "predicted class  selected  false share" in result.err


@pytest.mark.parametrize(
    ("table", "options", "claim"),
    [
        (linear_table, {"model": "ridge"}, {"above": -1.8}),
        (linear_table, {"model": "ridge", "score": "residual"}, {"below": 1.8}),
        (class_table, {"model": "logistic"}, {"class_name": "mid"}),
    ],
)
def test_a_row_that_lacks_its_main_feature_is_less_sure(table, options, claim):
    artifact = calibrate(
        table(400).assign(noise=np.arange(400) % 7), targets="y", method="split", **options
    )
    new = pd.DataFrame({"a": 0.0, "b": [0, None, 0], "c": 0.0, "noise": [3, 3, None]})
    whole, without_main, without_noise = cv.select(artifact, new, cv.SelectOptions(**claim)).p_value
    assert without_main > whole + 3 / 201 > without_noise  # Three ranks of the held-out rows.
    if "score" not in options:
        rows = cv.select(artifact, new, cv.SelectOptions(top=2, **claim))
        assert rows.selected.tolist() == [True, False, True]


def test_only_values_of_training_rows_may_stand_in_for_a_gap(tmp_path):
    table, new = linear_table(200), pd.DataFrame({"a": 3.0, "b": 0.0, "c": [0, None]})
    cv.save(calibrate(table, method="split"), tmp_path / "split")
    split = cv.load(tmp_path / "split")
    held_out = table[table.y.isin(split.rule.held_out.truth[:, 0])]
    assert len(held_out) == 100 and not np.isin(split.donors.values[:, 0], held_out.a).any()
    assert cv.select(split, new, cv.SelectOptions(above=0)).selected.all()
    others = linear_table(50, seed=1)
    trained = make_pipeline(SimpleImputer(), Ridge()).fit(others[list("abc")], others.y)
    rows = cv.select(calibrate(table, model=trained, prefit=True), new, cv.SelectOptions(above=0))
    assert rows.selected.tolist() == [True, False] and rows.p_value[1] == 1


def test_a_repeated_claim_gets_a_warning(split):
    said = split("select data.cvcrc new.csv --above 0 --above 1 -q").err
    assert "--above was given 2 times, and only the last, 1, counts" in said


def test_an_unreadable_target_costs_only_its_own_row(split):
    new = linear_table(200, seed=1).astype({"y": object})
    expected = split("predict data.cvcrc new.csv --p-values").frame.y_p_value
    new.loc[[4, 90, 150], "y"] = "1O.5", "TBD", "1e999"
    new.to_csv("new.csv", index=False)
    result = split("predict data.cvcrc new.csv --p-values -q")
    assert result.frame.y_p_value.equals(expected.mask(expected.index.isin([4, 90, 150])))
    assert "'1O.5' at line 6" in result.err and result.err.count("Warning") == 1
    report = split("select data.cvcrc new.csv --above -99 -o out.csv --json").json
    assert report["judged_rows"] == 197
