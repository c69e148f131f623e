import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.calibration.prediction import chunks
from tests.support import QUICK, ROOT, SERIAL, calibrate, class_table, in_time, linear_table


def claims(rows, seed=0):
    """Mostly zeros, and in the north ten times as large."""
    random = np.random.default_rng(seed)
    region, age = random.choice(["north", "south"], rows), random.uniform(20, 70, rows).round()
    size = random.gamma(2, np.where(region == "north", 500, 50)).round(2)
    return pd.DataFrame({"region": region, "age": age, "y": size * (random.random(rows) < 0.3)})


def visits(groups, seed=0, shared=3.0):
    """Ten rows of each patient, which share an error of this size."""
    table, random = linear_table(10 * groups, seed), np.random.default_rng([seed, 1])
    y = table.y + np.repeat(random.normal(0, shared, groups), 10)
    return table.assign(y=y, patient=np.arange(len(y)) // 10)


def width(totals):
    return (totals.y_upper - totals.y_lower).to_numpy()


@pytest.fixture
def insured(cvcrc):
    claims(400).to_csv("data.csv", index=False)
    claims(1000, seed=1).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv --model ridge --folds 20 --range 0:")
    return cvcrc


def test_it_gives_the_sum_with_an_interval_far_narrower_than_the_summed_ends(insured):
    result, sets = insured("total data.cvcrc new.csv"), insured("predict data.cvcrc new.csv").frame
    (row,) = result.frame.itertuples()
    assert list(result.frame) == ["rows", "y_mean", "y_lower", "y_upper", "y"]
    assert (row.rows, row.y) == (1000, pytest.approx(pd.read_csv("new.csv").y.sum()))
    assert row.y_lower < 165_000 < row.y_upper and row.y_lower < row.y_mean < row.y_upper
    assert row.y_upper - row.y_lower < 0.2 * sets.y_size.sum()
    assert "is an estimate" in result.err and "Warning" not in result.err


def test_parts_add_up_and_quiet_ones_get_narrow_intervals(insured):
    whole = insured("total data.cvcrc new.csv").frame
    parts = insured("total data.cvcrc new.csv --by REGION").frame
    assert parts.region.tolist() == ["north", "south"]
    for name in ("rows", "y_mean", "y"):
        assert parts[name].sum() == pytest.approx(whole[name][0])
    assert width(parts)[0] > 2 * width(parts)[1]
    assert insured("total data.cvcrc new.csv --by age").frame.y_lower.min() == 0


def test_the_result_does_not_depend_on_chunks_or_threads(insured, monkeypatch):
    expected = insured("total data.cvcrc new.csv --by region -j 1").frame
    monkeypatch.setattr(chunks, "_MOST_ROWS", 70)
    piped = insured("total data.cvcrc - --by region -j 2", stdin=Path("new.csv").read_text())
    pd.testing.assert_frame_equal(piped.frame, expected)


@pytest.mark.parametrize("line", ["total --by region", "evaluate --by region", "predict --keep y"])
def test_a_column_that_is_asked_for_may_have_another_letter_case(insured, line):
    pd.read_csv("new.csv").rename(columns=str.upper).to_csv("loud.csv", index=False)
    plain, loud = (insured(f"{line} data.cvcrc {name}.csv").out for name in ("new", "loud"))
    assert loud.lower() == plain.lower()


def test_the_options_for_output(insured):
    line = "total data.cvcrc new.csv --by region --alpha 0.1 --alpha 0.5 --digits 0"
    report = insured(f"{line} -o out.parquet --json --report r.html").json
    rows = pd.read_parquet("out.parquet")
    assert report["totals"] == rows.to_dict("records") and (rows.y_mean % 1 == 0).all()
    assert (rows["y_lower_0.1"] < rows["y_lower_0.5"]).all()
    assert (rows["y_upper_0.1"] > rows["y_upper_0.5"]).all()
    assert "north" in (page := Path("r.html").read_text()) and "The guarantee" not in page
    assert "between 0 and 1" in insured("total data.cvcrc new.csv --alpha 1", status=2).err


def test_blank_values_and_unknown_truths(insured):
    new = claims(6, seed=1).assign(rows=["a", "a", None, "b", "b", "b"], y=[1, 2, 3, 4, None, 5])
    new.to_csv("new.csv", index=False)
    result = insured("total data.cvcrc new.csv --by rows")
    assert result.frame.rows_input.fillna("").tolist() == ["", "a", "b"]
    assert result.frame.y.fillna(-1).tolist() == [3, 3, -1] and "share a bias" in result.err
    new.drop(columns="y")[:0].to_csv("new.csv", index=False)
    assert insured("total data.cvcrc new.csv").frame.to_numpy().tolist() == [[0, 0, 0, 0]]
    assert insured("total data.cvcrc new.csv --by region").frame.empty


def test_it_warns_of_drift_and_of_a_few_rows_that_carry_the_variance(insured):
    claims(300, seed=1).assign(age=99).to_csv("moved.csv", index=False)
    said = insured("total data.cvcrc moved.csv -q --fail-on-drift", status=5).err
    assert "the totals may be far off" in said
    claims(400).replace({"y": {claims(400).y.max(): 1e5}}).to_csv("wild.csv", index=False)
    insured("calibrate wild.csv --model ridge --folds 20")
    assert "calibration's rows carry most" in insured("total wild.cvcrc new.csv -q").err


def test_it_warns_of_a_few_new_rows_whose_spread_is_far_larger():
    artifact = calibrate(linear_table(200), model="ridge", folds=10)
    gapped = linear_table(60, seed=1)
    gapped.loc[:1, ["a", "b"]] = np.nan
    assert width(cv.total(artifact, gapped)) > width(cv.total(artifact, linear_table(60, seed=1)))
    steep = linear_table(400).eval("y = a + exp(1.5 * b) * c").drop(columns="c")
    artifact = calibrate(steep, model="ridge", folds=10)
    new = pd.concat([steep.nsmallest(60, "b"), steep.nlargest(2, "b")], ignore_index=True)
    assert "these rows carry most" in str(cv.total(artifact, new).attrs["report"]["warnings"])


def test_a_biased_prediction_is_corrected_and_the_width_is_that_of_the_formula():
    def table(rows, seed):
        noise = np.random.default_rng(seed).normal(size=(2, rows))
        return pd.DataFrame({"guess": noise[0], "y": noise[0] + 5 + 2 * noise[1]})

    old, new = table(3000, 0), table(6000, 1)
    found = cv.total(calibrate(old, model="given", predictions="guess", targets="y"), new)
    errors = old.y - old.guess
    assert found.y_mean[0] == pytest.approx(new.guess.sum() + 6000 * errors.mean())
    deviation = errors.std() * np.sqrt(6000 + (1.1 * 6000) ** 2 / 3000)
    assert width(found) == pytest.approx(2 * 1.645 * deviation, rel=0.06)


@pytest.mark.parametrize(("shared", "of_groups"), [(3.0, 9 * 10 + 1), (0.0, 1)])
def test_rows_of_one_group_err_together(shared, of_groups):
    artifact = calibrate(visits(300, shared=shared), targets="y", group="patient", folds=20)
    new = visits(30, seed=1, shared=shared)

    def is_near(rows, variance):
        deviation = np.sqrt(300 * variance + 330**2 * of_groups / 3000)
        return width(cv.total(artifact, rows)) == pytest.approx(2 * 1.645 * deviation, rel=0.15)

    assert is_near(new, of_groups) and is_near(new.drop(columns="patient"), of_groups)
    assert is_near(new.assign(patient=range(300)), shared**2 + 1)


def test_intervals_hold_about_nine_in_ten_totals_of_a_zero_heavy_target():
    held = []
    for seed in range(40):
        artifact = calibrate(claims(200, seed), model="ridge", method="split")
        new = claims(600, 100 + seed).assign(batch=np.arange(600) // 100)
        totals = cv.total(artifact, new, cv.TotalOptions(by="batch"), compute=SERIAL)
        held.append(totals.y.between(totals.y_lower, totals.y_upper).mean())
    assert 0.84 < np.mean(held) < 0.96


def test_a_held_out_mean_knows_nothing_of_its_own_row():
    table = claims(60).assign(fold=np.arange(60) % 20)
    changed = table.assign(y=table.y.where(table.index != 7, 1e6))
    errors = [calibrate(t, targets="y", fold="fold").errors.of_means for t in (table, changed)]
    mean = 1e6 - errors[1].max()
    assert np.isclose(errors[0], table.y[7] - mean, rtol=0, atol=1e-6).any()


@pytest.mark.parametrize(
    "flags",
    [
        "--score residual --whole --range 0:",
        "--method cv-plus --side upper",
        "--segment region --loss distance --loss-max 500 --alpha 100",
        "--replicates -t age",
    ],
)
def test_other_artifacts_of_numbers_serve(cvcrc, flags):
    table = claims(300).round().assign(x=np.arange(300) // 2)
    table.to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y --model ridge --folds 20 {flags}")
    rows = cvcrc("total data.cvcrc data.csv --alpha 0.1").frame
    assert rows.y.between(rows.y_lower, rows.y_upper).all()
    assert ("age_upper" in rows) == ("age" in flags)
    assert (rows.y_upper[0] % 1 == 0) == ("--whole" in flags)


def test_a_trunk_lends_the_errors_of_its_own_rows():
    artifact = cv.calibrate(claims(3000), compute=SERIAL)
    report = cv.total(artifact, claims(9, seed=1)).attrs["report"]
    assert artifact.report["held_out_rows"] < 1500 and report["held_out_rows"] == 3000


def test_classes_are_refused(cvcrc):
    class_table(60).to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv --model logistic --method split")
    assert "is not for classes" in cvcrc("total data.cvcrc data.csv", status=2).err


def test_tracked_and_older_artifacts_are_refused_with_a_command_that_works(cvcrc):
    in_time(linear_table(80)).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y --time day --also-alpha 0.2 --folds 3 {QUICK}")
    old = cv.calibrate(
        "data.csv", cv.Settings(columns=cv.ColumnOptions(targets="y"), model="ridge")
    )
    cv.save(replace(old, errors=None, options=None), "old")
    for artifact, why in (("data.cvcrc", "tracked in time"), ("old", "0.4 or earlier")):
        said = cvcrc(f"total {artifact} data.csv", status=2).err
        cvcrc("calibrate data.csv -o again", *shlex.split(said.splitlines()[-1])[3:])
        assert why in said and cvcrc("total again data.csv").frame.rows[0] == 80
    panel = ROOT / "tests/formats/3/horizon-nights/artifact"
    assert "not for forecasts" in cvcrc(f"total {panel} data.csv", status=2).err


def test_python_refuses_output_that_a_sum_has_not():
    artifact, rows = calibrate(linear_table(30)), linear_table(3)
    with pytest.raises(cv.OptionError, match="takes no keep"):
        cv.total(artifact, rows, output=cv.OutputOptions(keep="a"))
    assert "just 30 held-out rows" in str(cv.total(artifact, rows).attrs["report"]["warnings"])
