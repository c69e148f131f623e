import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cvcrc_cli.tables.sources import opening
from tests.support import QUICK, linear_table, mixed_table

COLUMNS = ["y_pred", "y_lower", "y_upper", "y_size"]


def test_sets_go_to_standard_output_and_figures_to_standard_error(calibrated):
    result = calibrated("predict data.cvcrc new.csv")
    assert list(result.frame) == COLUMNS
    assert f"mean set size {result.frame.y_size.mean():.4g}, risk" in result.err
    pd.read_csv("new.csv").drop(columns="y").to_csv("bare.csv", index=False)
    assert "risk" not in calibrated("predict data.cvcrc bare.csv").err


def test_columns_match_by_name_despite_order_case_spaces_and_dialect(calibrated):
    table = linear_table(40, seed=1)[["c", "a", "b"]].assign(extra="x")
    table.rename(columns={"a": " A "}).to_csv("other.csv", index=False, sep=";", decimal=",")
    expected = calibrated("predict data.cvcrc new.csv").out
    assert calibrated("predict data.cvcrc other.csv").out == expected
    assert calibrated("predict data.cvcrc -", stdin=Path("new.csv").read_bytes()).out == expected


def test_every_format_holds_the_same_sets(calibrated):
    line = "predict data.cvcrc new.csv --pieces --keep a"
    expected = calibrated(line).frame
    for name in ("s.tsv", "s.parquet", "s.jsonl"):
        calibrated(f"{line} -o {name}")
    frames = [
        pd.read_csv("s.tsv", sep="\t"),
        pd.read_parquet("s.parquet"),
        pd.read_json("s.jsonl", lines=True, precise_float=True),
        pd.read_parquet(io.BytesIO(calibrated(f"{line} --format parquet").raw)),
    ]
    for frame in frames:
        pd.testing.assert_frame_equal(frame[["a", *COLUMNS]], expected[["a", *COLUMNS]])
    pieces = [[frames[1].y_lower[0], frames[1].y_upper[0]]]
    assert json.loads(expected.y_pieces[0]) == frames[2].y_pieces[0] == pieces
    assert frames[1].y_pieces[0][0].tolist() == pieces[0]


def test_missing_columns_are_listed_with_near_matches(cvcrc):
    mixed_table(30).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK}")
    mixed_table(3).drop(columns="day").rename(columns={"colour": "color"}).to_csv("new.csv")
    error = cvcrc("predict data.cvcrc new.csv", status=3).err
    assert "lacks 2 columns: 'colour', 'day'" in error
    assert "'color' for 'colour'" in error


@pytest.mark.parametrize("name", ["empty.csv", "empty.parquet"])
def test_an_empty_batch_gives_a_header(calibrated, name):
    linear_table(0).to_csv("empty.csv", index=False)
    linear_table(0).to_parquet("empty.parquet")
    assert calibrated(f"predict data.cvcrc {name}").out == ",".join(COLUMNS) + "\n"
    calibrated(f"predict data.cvcrc {name} -o sets.parquet --pieces --report r.html")
    assert pd.read_parquet("sets.parquet").shape == (0, 5)
    assert calibrated(f"evaluate data.cvcrc {name} --json").json["risk"] is None


def test_batches_keep_their_order_and_a_late_bad_cell_spares_the_old_output(
    calibrated, monkeypatch
):
    linear_table(3000).to_csv("long.csv", index_label="row")
    whole = calibrated("predict data.cvcrc long.csv --keep row -j 1").frame
    monkeypatch.setattr(opening, "CHUNK_BYTES", 5000)
    calibrated("predict data.cvcrc long.csv --keep row -j 2 -o sets.csv")
    pd.testing.assert_frame_equal(pd.read_csv("sets.csv"), whole)

    before = {path: path.read_bytes() for path in Path().glob("*sets*")}
    with open("long.csv", "a") as file:
        file.write("3000,1,high,1,1\n")
    error = calibrated("predict data.cvcrc long.csv -o sets.csv", status=3).err
    assert "'b' has 'high' at line 3002" in error
    assert {path: path.read_bytes() for path in Path().glob("*sets*")} == before


def test_calibration_settles_dates_marks_and_markers_that_one_row_leaves_open(cvcrc):
    table = mixed_table(60).fillna({"size": -1})
    table.to_csv("data.csv", index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
    cvcrc(f"calibrate data.csv {QUICK} --missing -1")
    Path("a.csv").write_text("size;colour;fresh;day\n1,234;red;1;01/02/2021\n-1;red;1;01/02/2021\n")
    Path("b.csv").write_text("size,colour,fresh,day\n1.234,red,yes,2021-02-01\n,red,yes,2021-02-01")
    assert cvcrc("predict data.cvcrc a.csv").out == cvcrc("predict data.cvcrc b.csv").out


def test_ids_keep_every_digit_and_formulas_are_escaped(cvcrc):
    ids = ["007", "12345678901234567890", "=SUM(A1)", "-5", "-1,5", "@home", *map(str, range(14))]
    linear_table(20).assign(key=ids).to_csv("data.csv", index=False)
    cvcrc(f"calibrate data.csv {QUICK} --id key")

    def written(result):
        return pd.read_csv(io.StringIO(result.out), dtype=str).key.tolist()

    escaped = cvcrc("predict data.cvcrc data.csv")
    assert written(escaped)[:6] == [*ids[:2], "'=SUM(A1)", "-5", "-1,5", "'@home"]
    assert "Escaped 2 text cells" in escaped.err
    assert written(cvcrc("predict data.cvcrc data.csv --verbatim")) == ids


def test_a_kept_column_never_hides_an_output(calibrated):
    pd.read_csv("new.csv").assign(y_pred=7).to_csv("new.csv", index=False)
    frame = calibrated("predict data.cvcrc new.csv --keep-all").frame
    assert list(frame) == ["a", "b", "c", "y", "y_pred_input", *COLUMNS]


def test_names_cannot_steer_the_terminal(cvcrc):
    linear_table(20).rename(columns={"y": "[red]y\x1b[2J"}).to_csv("data.csv", index=False)
    summary = cvcrc(f"calibrate data.csv {QUICK}").out
    assert "[red]y" in summary
    assert "\x1b" not in summary


@pytest.mark.parametrize("method", ["cv", "cv-plus"])
def test_an_unseen_segment_gets_the_whole_range(cvcrc, method):
    table = linear_table(40).assign(region=np.repeat(["EU", "NA"], 20))
    table.to_csv("data.csv", index=False)
    report = cvcrc(
        f"calibrate data.csv -t y {QUICK} --segment region --method {method} --json"
    ).json
    assert method == "cv-plus" or list(report["lambda"]) == ["EU", "NA"]
    table[:3].assign(region=["NA", "Asia", ""]).to_csv("new.csv", index=False)
    result = cvcrc("predict data.cvcrc new.csv")
    assert np.isinf(result.frame.y_upper).tolist() == [False, True, True]
    assert "2 rows had an unseen segment in 'region', such as 'Asia'" in result.err
    lines = cvcrc("predict data.cvcrc new.csv --format jsonl").out.splitlines()
    assert json.loads(lines[1])["y_lower"] == "-inf"


def test_drift_exits_5_after_writing(calibrated):
    calibrated("predict data.cvcrc new.csv --fail-on-drift")
    linear_table(100, seed=2).assign(b=lambda table: table.b + 3).to_csv("moved.csv", index=False)
    result = calibrated("predict data.cvcrc moved.csv --fail-on-drift -o s.csv --json", status=5)
    assert [moved["column"] for moved in result.json["drift"]] == ["b"]
    assert len(pd.read_csv("s.csv")) == 100


def test_a_folder_of_parts_becomes_a_folder_of_parts(calibrated):
    linear_table(90).assign(day=np.arange(90) // 30).to_parquet("parts", partition_cols=["day"])
    report = calibrated("predict data.cvcrc parts -o sets --json").json
    single = calibrated("predict data.cvcrc parts -o sets.parquet --json").json
    pd.testing.assert_frame_equal(pd.read_parquet("sets")[COLUMNS], pd.read_parquet("sets.parquet"))
    assert report["risk"] == single["risk"]
    assert "not an empty folder" in calibrated("predict data.cvcrc parts -o sets", status=2).err


def test_rows_of_totals_and_skipped_empty_rows_are_pointed_out(calibrated):
    result = calibrated("predict data.cvcrc -", stdin="key,a,b,c\nx,1,2,3\n,,,\nTotal,1,2,3")
    assert len(result.frame) == 2
    assert "line 4 of standard input, looks like a row of totals" in result.err
    assert "Skipped empty rows, from line 3" in result.err


def test_without_a_header_columns_may_not_shift(cvcrc):
    linear_table(30).to_csv("data.csv", index=False, header=False)
    cvcrc(f"calibrate data.csv {QUICK}")
    assert len(cvcrc("predict data.cvcrc -", stdin="1,2,3\n").frame) == 1
    cvcrc(f"calibrate data.csv {QUICK} -t c1 --ignore c4")
    assert "in its place" in cvcrc("predict data.cvcrc -", stdin="2,3,4\n", status=3).err
