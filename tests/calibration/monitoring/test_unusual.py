import json

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from tests.support import QUICK, ROOT, SERIAL, calibrate, in_time, linear_table

SPLIT = {"method": "split", "score": "residual", "targets": "y"}


def table(rows, seed=0):
    return linear_table(rows, seed).assign(kind=np.resize(["u", "v", "w"], rows))


def report(artifact, new):
    return cv.predict(artifact, new.drop(columns="y"), compute=SERIAL).attrs["report"]


def warned(artifact, new):
    return [text for text in report(artifact, new)["warnings"] if "--unusual" in text]


@pytest.fixture(scope="module")
def artifact():
    return calibrate(table(400), **SPLIT)


def test_each_kind_is_counted_marked_and_named_with_its_first_line(cvcrc):
    table(60).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv -t y {QUICK}")
    new = table(6, seed=1)
    new.loc[[1, 4], "a"], new.loc[2, "kind"], new.loc[4, "c"] = np.nan, "z", -900
    new.to_csv("new.csv", index=False)
    result = cvcrc("predict data.cvcrc new.csv --unusual --fail-on-drift")
    marks = [json.loads(cell) for cell in result.frame.unusual]
    assert marks == [[], ["a"], ["kind"], [], ["a", "c"], []]
    said = " ".join(result.err.split())
    assert "2 of 6 rows had a gap that calibration never had in 'a', first at line 3 " in said
    assert "an unseen category in 'kind', first at line 4 of new.csv. 'kind' has 'z'." in said
    assert "in 'c', first at line 6 of new.csv. 'c' is -900 there." in said
    for line in ("predict data.cvcrc new.csv -o sets.csv", "evaluate data.cvcrc new.csv"):
        assert cvcrc(f"{line} --json").json["unusual_rows"] == 3
    assert "unusual" not in pd.read_csv("sets.csv")


def test_counts_add_up_over_chunks(artifact):
    new = table(40_000, seed=1)
    new.loc[[20_000, 39_999], "b"] = [50.0, 4e6]
    (warning,) = warned(artifact, new)
    assert "2 of 40,000 rows" in warning and "first at row 20001 " in warning
    assert "'b' is 4e+06 at row 40000 " in warning


@pytest.mark.parametrize(("column", "value"), [("a", np.nan), ("kind", "z"), ("a", 9.0)])
def test_one_such_row_in_a_large_batch_is_a_note_and_many_are_a_warning(artifact, column, value):
    new = table(1000, seed=1)
    new[[*"abc"]] = new[[*"abc"]].clip(-2.5, 2.5)
    new.loc[7, column] = value
    found = report(artifact, new)
    assert (found["unusual_rows"], found["warnings"], len(found["notes"])) == (1, [], 1)
    new.loc[::25, column] = value
    assert len(warned(artifact, new)) == 1 and report(artifact, new)["drift"] == []


def test_a_gap_that_calibration_had_is_not_unusual():
    known, new = table(100), table(10, seed=1).assign(a=np.nan)
    known.loc[0, "a"] = np.nan
    assert report(calibrate(known, **SPLIT), new)["unusual_rows"] == 0


def test_heavy_tails_and_rare_categories_in_large_batches_seldom_warn():
    def wild(rows, seed):
        random = np.random.default_rng([seed, rows])
        return linear_table(rows, seed).assign(
            a=random.pareto(1.2, rows),
            b=random.lognormal(0, 2, rows),
            c=random.standard_t(2, rows),
            claims=random.exponential(size=rows) * (random.random(rows) < 0.03),
            make=[f"m{n}" for n in np.minimum(random.zipf(2, rows), 10_000)],
        )

    artifacts = [calibrate(wild(300, seed), **SPLIT) for seed in range(20)]
    reports = [report(artifact, wild(5000, seed)) for seed, artifact in enumerate(artifacts)]
    assert all(each["unusual_rows"] for each in reports)
    assert sum(bool(each["warnings"]) for each in reports) <= 1


def test_a_tail_that_looked_light_by_chance_seldom_makes_a_value_absurd():
    def wild(rows, seed):
        cells = np.random.default_rng([seed, rows]).standard_cauchy((rows, 4))
        return pd.DataFrame(cells, columns=list("abcy"))

    alarms = [warned(calibrate(wild(300, seed), **SPLIT), wild(30_000, seed)) for seed in range(60)]
    assert sum(map(bool, alarms)) <= 2


def test_a_category_that_calibration_missed_by_chance_is_no_cause_for_a_warning():
    def varieties(rows, seed):
        codes = np.random.default_rng([seed, rows]).integers(0, 60, (3, rows)).astype(str)
        return linear_table(rows, seed).assign(
            **dict(zip("uvw", np.char.add("v", codes), strict=True))
        )

    artifacts = [calibrate(varieties(300, seed), **SPLIT) for seed in range(25)]
    reports = [report(artifact, varieties(3000, 0)) for artifact in artifacts]
    assert sum(bool(each["unusual_rows"]) for each in reports) > 10
    assert not any(each["warnings"] for each in reports)
    new = varieties(3000, 0)
    new.loc[::8, "u"] = "new"
    assert all(warned(artifact, new) for artifact in artifacts[:5])


def test_a_tracked_artifact_expects_growth_and_warns_of_new_gaps():
    artifact = calibrate(in_time(table(200)), targets="y", time="day", score="residual")
    new = in_time(table(220, seed=1))[200:].reset_index(drop=True)
    assert warned(artifact, new.assign(a=new.a + 8)) == []
    assert len(warned(artifact, new.assign(a=np.nan))) == 1


@pytest.mark.parametrize("version", "123")
def test_a_released_artifact_knows_an_absurd_value_and_a_new_gap(version):
    folder = ROOT / "tests/formats" / version / "classes-auto"
    artifact, new = cv.load(folder / "artifact"), pd.read_csv(folder / "new.csv")
    assert cv.predict(artifact, new).attrs["report"]["unusual_rows"] == 0
    new.loc[:1, "a"] = [1e4, np.nan]
    sets = cv.predict(artifact, new, cv.OutputOptions(unusual=True))
    assert [list(names) for names in sets.unusual[:3]] == [["a"], ["a"], []]
    assert "'a' is 10000" in sets.attrs["report"]["warnings"][0]
    (warning,) = warned(artifact, new.assign(a=np.nan))
    assert "4 of 4 rows had a gap that calibration never had in 'a'" in warning


def test_one_gap_at_calibration_does_not_silence_many_later():
    def gappy(gaps, seed):
        rows = table(400, seed)
        return rows.assign(a=rows.a.mask(rows.index < gaps))

    artifact = calibrate(gappy(1, 0), **SPLIT)
    warning = report(artifact, gappy(40, 1))["warnings"][0]
    assert warning.startswith("'a' is empty in 10.0% of the rows, and was in 0.2%")
    assert report(artifact, gappy(4, 1))["warnings"] == []
