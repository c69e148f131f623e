import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.tables.sources import opening
from cvcrc_cli.timeseries.tracking.state import ledger
from tests import user_code
from tests.support import QUICK, calibrate, class_table, in_time, label_table, linear_table

TRACKED = f"--time day -t y {QUICK} -o m"
STREAM = in_time(linear_table(1000))


@pytest.fixture
def update(cvcrc):
    """Offers rows to an artifact of the stream's first 200."""
    STREAM[:200].to_csv("history.csv", index=False)
    cvcrc(f"calibrate history.csv {TRACKED}")

    def run(rows, options="", status=0):
        return cvcrc(
            f"update m - --json {options}", stdin=rows.to_csv(index=False), status=status
        ).json

    return run


def files(pattern="*"):
    return {path.name: path.stat().st_mtime_ns for path in Path("m").glob(pattern)}


def test_the_summary_states_the_guarantee_and_models_see_only_the_calendar(cvcrc):
    STREAM[:200].to_csv("data.csv", index=False)
    summary = cvcrc(f"calibrate data.csv {TRACKED}").out
    assert "Assuming nothing about the rows, the long-run average" in summary
    assert "the next batch" in summary and "Record" not in summary
    assert "the models see the weekday\n" in cvcrc("inspect m").out
    report = cvcrc("inspect m --json").json
    assert (report["method"], report["folds"], report["stretch"]) == ("tracked", 10, 0)
    user_code.SEEN.clear()
    numbered = STREAM[:200].assign(a=np.arange(200) / 2)
    calibrate(numbered, model="tests.user_code:Spy", score="residual", targets=["y"], time="day")
    blocks = [held for _, held in user_code.SEEN if len(held) == 20]
    assert list(blocks[0]) == ["a", "b", "c", "day:weekday"]
    assert [sorted(2 * held.a) for held in blocks] == np.arange(200).reshape(10, 20).tolist()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *(
            (f"calibrate {flag}", f"no {flag.split()[0]}")
            for flag in ("--method cv", "--bound tight")
        ),
        ("calibrate --folds loo", "blocks of time"),
        ("calibrate --group a", "no --group"),
        ("calibrate --sequence a", "Events"),
        ("compare", "backtest"),
    ],
)
def test_what_has_no_meaning_in_time_is_refused(cvcrc, line, message):
    STREAM.to_csv("data.csv", index=False)
    assert message in cvcrc(f"{line} data.csv --time day", status=2).err


def test_times_must_be_there_and_differ_and_an_artifact_must_be_tracked(calibrated):
    assert "without --time" in calibrated("update data.cvcrc new.csv", status=2).err
    assert "no artifact" in calibrated("update absent new.csv", status=4).err
    for days, message in [(None, "where a time belongs"), (7, "same 'day'"), ("x", "neither")]:
        STREAM.assign(day=days).to_csv("t.csv", index=False)
        assert message in calibrated(f"calibrate t.csv {TRACKED}", status=3).err


def test_an_update_follows_the_rule_and_leaves_the_models_alone(update, cvcrc, monkeypatch):
    monkeypatch.setattr(ledger, "_FEWEST_ROWS", 100)
    rows, models, sizes = STREAM[200:230].assign(y=lambda t: t.y + 2), files("[mad]*-*"), []
    rows.to_csv("new.csv", index=False)
    before, risk = files(), cvcrc("evaluate m new.csv --json").json["risk"]
    cvcrc("predict m new.csv")
    assert files() == before
    result = update(rows)
    assert (result["rows"], result["repeated_rows"], result["risk"]) == (30, 0, risk)
    assert result["stretch"] == pytest.approx(0.05 * 10 * (risk - 0.1))
    assert "assumes that no update came between" in result["notes"][0]
    assert result["record"]["risk"] == result["record"]["recent_risk"] == risk
    assert cvcrc("inspect m --json").json["record"] == result["record"]
    assert "Record    30 rows" in cvcrc("inspect m").out
    for end in (240, 1000):
        update(STREAM[230:end])
        sizes.append(sum(path.stat().st_size for path in Path("m").iterdir()))
    assert sizes[1] < sizes[0] + 200 and files("[mad]*-*") == models


def test_a_row_counts_once_however_it_is_offered(update):
    def counts(rows):
        result = update(rows)
        return result["rows"], result["repeated_rows"], result["unlabelled_rows"]

    before = files()
    assert counts(STREAM[:200]) == (0, 200, 0) and counts(STREAM[:0]) == (0, 0, 0)
    assert files() == before
    waiting = STREAM[:240].assign(y=STREAM.y.mask(STREAM.index // 10 == 21))
    assert counts(waiting) == (30, 200, 10)
    assert counts(waiting[::-1].astype({"a": "float32"}).astype({"a": float})) == (0, 230, 10)
    assert counts(STREAM[210:220]) == (10, 0, 0)
    assert counts(pd.concat([STREAM[240:250]] * 2)) == (10, 10, 0)
    assert counts(STREAM[:250].assign(y=lambda t: t.y + 1)) == (0, 250, 0)
    assert counts(STREAM[245:246].assign(a=9.5)) == (1, 0, 0)


def test_rows_that_are_alike_by_nature_each_count(cvcrc):
    table = in_time((linear_table(300) > 0)[["a", "y"]].astype(int))
    table[:200].to_csv("data.csv", index=False)
    cvcrc("calibrate data.csv --time day -t y --model logistic -j 1 -o m")
    for end, new in ((205, 5), (205, 0), (300, 95)):
        table[:end].to_csv("data.csv", index=False)
        assert cvcrc("update m data.csv --json").json["rows"] == new


def test_rows_older_than_the_ledger_are_never_counted_twice_and_are_reported(cvcrc, monkeypatch):
    def offered(rows):
        result = cvcrc("update m - --json", stdin=rows.to_csv(index=False)).json
        return result["rows"], result["too_old_rows"], len(result["warnings"])

    monkeypatch.setattr(ledger, "_FEWEST_ROWS", 50)
    monkeypatch.setattr(ledger, "_ROWS_BEFORE_TRIMMING", 120)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 4000)
    STREAM[1:200].to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {TRACKED}")
    assert offered(STREAM[1:600].sample(frac=1, random_state=0)) == (400, 0, 0)
    assert offered(STREAM[1:610]) == (10, 0, 0)
    assert offered(STREAM[300:620]) == (10, 260, 0)
    assert offered(STREAM[:630]) == (10, 1, 1)
    assert offered(STREAM[:640]) == (10, 1, 0)


def test_neither_order_nor_chunks_change_an_update(update, monkeypatch):
    artifact, new = cv.load("m"), STREAM[900:].reset_index(drop=True)
    expected, before = cv.update(artifact, STREAM[:700]), cv.predict(artifact, new)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 3000)
    update(STREAM[:700].sample(frac=1, random_state=0))
    np.testing.assert_allclose(cv.predict(cv.load("m"), new), cv.predict(expected, new), rtol=1e-9)
    assert cv.predict(artifact, new).equals(before) and artifact.report["record"]["rows"] == 0


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("table", [linear_table, class_table, label_table])
def test_the_record_is_of_the_sets_as_issued(cvcrc, table, suffix):
    stream, model = in_time(table(400)), "ridge" if table is linear_table else "logistic"
    stream.loc[300:, ["a", "b"]] *= -1
    for name, rows in {
        "data": slice(200),
        "first": slice(200, 300),
        "next": slice(300, 400),
    }.items():
        stream[rows].to_csv(f"{name}.csv", index=False)
    cvcrc(f"calibrate data.csv --time day -t y* --model {model} -j 1 -o m")
    issued = cvcrc(f"predict m first.csv --keep-all -o sets.{suffix} --json").json
    cvcrc("update m next.csv")
    assert cvcrc("evaluate m first.csv --json").json["inefficiency"] != issued["inefficiency"]
    result = cvcrc(f"update m sets.{suffix} --json").json
    assert (result["issued_rows"], result["notes"]) == (100, [])
    for key in ("risk", "inefficiency"):
        assert result[key] == pytest.approx(issued[key])


def test_a_file_may_hold_sets_for_some_rows_but_not_half_a_set(update, cvcrc):
    rows = STREAM[200:204].assign(
        y=50, y_lower=[-np.inf, 0, None, None], y_upper=[np.inf, 60, None, None]
    )
    half = rows.assign(y_lower=0).to_csv(index=False)
    assert "'y_upper' has an empty cell at line 4" in cvcrc("update m -", stdin=half, status=3).err
    result = update(rows)
    assert (result["issued_rows"], result["risk"], result["record"]["unbounded_rows"]) == (
        2,
        0.5,
        1,
    )


def test_a_bad_cell_late_in_a_file_changes_nothing(update, cvcrc, monkeypatch):
    monkeypatch.setattr(opening, "CHUNK_BYTES", 3000)
    before, text = files(), STREAM.to_csv(index=False) + "1,2,3,many,2030-01-01\n"
    assert "line 1002" in cvcrc("update m -", stdin=text, status=3).err
    assert files() == before


def test_a_high_recent_risk_fails_the_check_after_saving(update):
    update(STREAM[200:300], "--fail-on-risk")
    result = update(STREAM[300:700].assign(y=99), "--fail-on-risk", status=5)
    assert (result["record"]["recent_risk"], result["passed"]) == (1, False)
    assert update(STREAM[:0], "--fail-on-risk --max-risk 0.9")["record"]["rows"] == 500


def test_one_mistyped_label_is_soon_forgotten(update, cvcrc):
    update(STREAM[200:210].assign(y=lambda t: t.y.mask(t.index == 205, 999999999)))
    for start in range(210, 260, 10):
        update(STREAM[start : start + 10])
    assert update(STREAM[260:400])["inefficiency"] < 5


def test_lasting_trouble_asks_for_recalibration_and_resume_carries_the_record(update, cvcrc):
    stream = STREAM.assign(y=STREAM.y * np.where(STREAM.index < 200, 1, 30 * STREAM.a**2))
    results = [update(stream[start : start + 10]) for start in range(200, 400, 10)]
    assert not results[0]["record"]["advice"] and "no longer fit" in results[-1]["warnings"][0]
    assert "--resume" in cvcrc("inspect m -q").err
    stream[250:380].to_csv("recent.csv", index=False)
    assert (
        "same --alpha"
        in cvcrc(f"calibrate recent.csv {TRACKED} --resume --alpha 0.2", status=2).err
    )
    resumed = cvcrc(f"calibrate recent.csv {TRACKED} --resume --json").json
    assert resumed["stretch"] == results[-1]["stretch"]
    assert resumed["record"] == {**results[-1]["record"], "advice": None}
    assert update(stream[:410])["rows"] == 10
    cvcrc(f"calibrate recent.csv {TRACKED} --resume --ignore c")
    assert update(stream[:420])["record"]["rows"] == 220
    assert cvcrc(f"calibrate recent.csv {TRACKED} --json").json["record"]["rows"] == 0


def test_resume_needs_a_tracked_artifact_or_none(calibrated):
    STREAM[:200].to_csv("t.csv", index=False)
    assert "no artifact at m to resume" in calibrated(f"calibrate t.csv {TRACKED} --resume").out
    assert (
        "without --time"
        in calibrated(f"calibrate t.csv {TRACKED} -o data.cvcrc --resume", status=2).err
    )
    assert "Add --time" in calibrated("calibrate data.csv --resume", status=2).err


def test_segments_have_a_stretch_each_and_keep_it_by_name(cvcrc):
    stream = STREAM.assign(shop=np.where(STREAM.index % 2, "b", "c"))
    stream[:200].to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {TRACKED} --segment shop")
    later = stream[200:210].assign(y=99, shop=["b"] * 4 + ["a"] * 6)
    result = cvcrc("update m - --report r.json", stdin=later.to_csv(index=False))
    assert "segment  rows" in result.out
    assert json.loads(Path("r.json").read_text())["stretch"] == pytest.approx(
        {"a": 0, "b": 0.18, "c": 0}
    )
    stream[:200].replace({"shop": {"c": "a"}}).to_csv("data.csv", index=False)
    resumed = cvcrc(f"calibrate data.csv {TRACKED} --segment shop --resume --json").json
    assert resumed["stretch"] == pytest.approx({"a": 0, "b": 0.18})
    assert (resumed["record"]["rows"], resumed["record"]["segments"]["b"]["rows"]) == (10, 4)


def test_later_dates_and_moved_inputs_raise_no_alarm(update, cvcrc):
    STREAM[800:].assign(a=lambda t: t.a + 3).to_csv("new.csv", index=False)
    assert cvcrc("predict m new.csv -q").err == ""
    cvcrc("predict m new.csv --fail-on-drift", status=5)
