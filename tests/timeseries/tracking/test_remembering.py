from pathlib import Path

import pytest

import cvcrc_cli as cv
from cvcrc_cli.timeseries.tracking.state import ledger, waiting
from tests.support import QUICK, class_table, in_time, linear_table

STREAM = in_time(linear_table(600))
STREAM.loc[200:, "y"] *= 1.5
TRACKED = f"--time day -t y {QUICK} -o m"


@pytest.fixture
def run(on_rows):
    on_rows(f"calibrate {TRACKED}", STREAM[:200])
    return on_rows


def remember(run, rows, options=""):
    return run(f"predict m -o sets.csv --remember {options}", rows)


def test_a_plain_history_records_what_was_issued_however_late(run, cvcrc, monkeypatch):
    monkeypatch.setattr(ledger, "_FEWEST_ROWS", 50)
    issued = remember(run, STREAM[200:250])
    assert issued["waiting_rows"] == cvcrc("inspect m --json").json["waiting_rows"] == 50
    assert "50 remembered sets with no label yet" in cvcrc("inspect m").out
    assert run("update m", STREAM[250:])["waiting_rows"] == 50
    result = run("update m", STREAM)
    assert (result["rows"], result["issued_rows"], result["waiting_rows"]) == (50, 50, 0)
    assert result["risk"] == issued["risk"] and result["too_old_rows"] == 0
    assert result["inefficiency"] == pytest.approx(issued["inefficiency"])
    assert run("update m", STREAM)["rows"] == 0


def test_a_retried_job_remembers_each_row_once_and_none_that_is_counted(run):
    for _ in range(2):
        result = remember(run, STREAM[190:220].drop(columns="y"))
        assert (result["waiting_rows"], result["warnings"]) == (20, [])
    assert "10 rows had been counted already" in result["notes"][0]
    run("update m", STREAM[300:400])
    assert "20 rows had been given other sets" in remember(run, STREAM[200:220])["warnings"][0]


def test_rounded_sets_are_recorded_as_they_were_written(run):
    remember(run, STREAM[200:300], "--digits 0")
    assert run("update m", STREAM[:300])["inefficiency"] * 100 % 1 == pytest.approx(0)


@pytest.mark.parametrize("change", ["", "--ignore c", "--model least-squares --id c"])
@pytest.mark.parametrize("labels_first", [False, True])
def test_remembered_sets_outlast_a_new_calibration(run, change, labels_first):
    issued = remember(run, STREAM[200:250])
    run(f"calibrate {TRACKED} --resume {change}", STREAM[: 250 if labels_first else 200])
    record = run("update m", STREAM[:250])["record"]
    assert (record["rows"], record["risk"]) == (50, issued["risk"])
    assert record["inefficiency"] == pytest.approx(issued["inefficiency"])


def test_labels_that_resume_meets_first_are_recorded_with_no_remembered_set(run):
    expected = run("evaluate m", STREAM[200:300])["risk"]
    resumed = run(f"calibrate {TRACKED} --resume", STREAM[:300])
    assert (resumed["record"]["rows"], resumed["record"]["risk"]) == (100, expected)
    assert resumed["stretch"] > 0 and run("update m", STREAM[:300])["rows"] == 0


def test_names_and_labels_alone_are_enough_to_record(run):
    stream = STREAM.assign(till=[f"t{n % 10}" for n in STREAM.index])
    run(f"calibrate {TRACKED} --id till", stream[:200])
    issued = remember(run, stream[200:230])
    result = run("update m", stream[["day", "till", "y"]][:240])
    assert (result["rows"], result["risk"]) == (30, issued["risk"])
    assert "left out 10 other new rows" in result["warnings"][0]
    assert run("update m", stream[:240])["rows"] == 10


def test_any_class_holds_a_class_that_a_later_calibration_learns(run, cvcrc):
    stream = in_time(class_table(260))
    stream.loc[200:, "y"] = "other"
    options = "--time day -t y --model logistic -o m --segment shop"
    run(f"calibrate {options}", stream[:200].assign(shop="old"))
    later = stream.assign(shop=["old"] * 230 + ["new"] * 30)
    run("predict m --keep-all -o sets.csv", later[230:])
    run(f"calibrate {options} --resume", later[:230])
    before = cv.load("m").report["record"]
    result = cvcrc("update m sets.csv --json").json
    assert result["issued_rows"] == 30 and result["record"]["risk"] <= before["risk"]
    assert result["risk"] in (0, None)


def test_beyond_the_limit_the_earliest_sets_are_dropped_and_counted(run, cvcrc, monkeypatch):
    monkeypatch.setattr(waiting, "MOST_SETS", 30)
    result = remember(run, STREAM[200:250][::-1])
    assert (result["waiting_rows"], result["dropped_sets"]) == (30, 20)
    assert "Dropped the 20 earliest sets" in result["warnings"][0]
    assert "20 more were dropped" in cvcrc("inspect m").out
    assert run("update m", STREAM[220:250])["issued_rows"] == 30


def test_a_failed_prediction_remembers_nothing(run):
    broken = STREAM[200:250].astype({"a": str})
    broken.loc[240, "a"] = "many"
    assert "'many'" in run("predict m -o sets.csv --remember", broken, status=3)
    assert cv.load("m").report["waiting_rows"] == 0 and not Path("sets.csv").exists()


def test_only_a_tracked_artifact_remembers(calibrated):
    assert "drop --remember" in calibrated("predict data.cvcrc new.csv --remember", status=2).err


def test_issue_returns_a_new_artifact_and_leaves_the_old(run):
    artifact, rows = cv.load("m"), STREAM[200:220].reset_index(drop=True)
    sets, remembering = cv.issue(artifact, rows)
    assert sets.equals(cv.predict(artifact, rows))
    assert (artifact.report["waiting_rows"], remembering.report["waiting_rows"]) == (0, 20)
