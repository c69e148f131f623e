from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cvcrc_cli as cv
from cvcrc_cli import DataError
from tests.support import QUICK, linear_table, mixed_table
from tests.tables.reading import read_path

NOON = datetime(2024, 1, 31, 12)


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        (Decimal("1.10"), pa.decimal128(9, 2), 1.1),
        ("7", pa.dictionary(pa.int8(), pa.string()), "7"),
        (b"red", pa.binary(), "red"),
        (2**63, pa.uint64(), 2.0**63),
        (date(2024, 1, 31), pa.date32(), "2024-01-31T00:00:00"),
        (NOON, pa.timestamp("ns"), "2024-01-31T12:00:00"),
        (NOON.replace(tzinfo=UTC), pa.timestamp("ms", "Asia/Tokyo"), "2024-01-31T12:00:00"),
        (time(1, 30), pa.time32("ms"), "1970-01-01T01:30:00"),
        (time(1, 30), pa.time64("ns"), "1970-01-01T01:30:00"),
        (timedelta(minutes=2), pa.duration("us"), 120),
        (None, pa.null(), None),
    ],
)
def test_types(tmp_path, value, kind, expected):
    pq.write_table(pa.table({"x": pa.array([value, None], kind)}), tmp_path / "t")
    assert read_path(tmp_path / "t") == {"x": [expected, None]}


def test_old_int96_times_beyond_the_nanosecond_range(tmp_path):
    table = pa.table({"x": [datetime(9999, 12, 31)]})
    pq.write_table(table, tmp_path / "t", use_deprecated_int96_timestamps=True)
    assert read_path(tmp_path / "t") == {"x": ["9999-12-31T00:00:00"]}


def test_csv_parquet_partitions_and_standard_input_give_one_result(cvcrc):
    table = mixed_table(60)[["size", "fresh", "day", "y", "colour"]]
    table.to_csv("t.csv", index=False)
    table.sample(frac=1, random_state=0).to_parquet("t.parquet")
    pq.write_to_dataset(pa.Table.from_pandas(table), "parts", ["colour"])
    Path("parts/_SUCCESS").touch()
    reports = [
        cvcrc(f"calibrate {data} -t y {QUICK} --json", stdin=Path(piped).read_bytes()).json
        for data, piped in [
            *((name, "t.csv") for name in ("t.csv", "t.parquet", "parts", "-")),
            ("-", "t.parquet"),
        ]
    ]
    assert len({(report["lambda"], report["fingerprint"]) for report in reports}) == 1
    assert list(reports[1]["ignored"].values()) == ["row names"]


def test_a_nested_column_is_skipped_by_name_unless_it_is_needed(cvcrc):
    linear_table(20).assign(tags=[[1]] * 20).to_parquet("t.parquet")
    report = cvcrc(f"calibrate t.parquet {QUICK} --json").json
    assert (report["ignored"], report["targets"]) == ({"tags": "nested"}, ["y"])
    assert "'tags'" in cvcrc("calibrate t.parquet --feature tags", status=3).err
    assert cvcrc("predict t.cvcrc t.parquet --keep tags").frame.tags[0] == "[1]"


def test_parts_may_widen_a_type_but_not_lose_a_column(tmp_path):
    pq.write_table(pa.table({"x": [1], "y": [1]}), tmp_path / "a.parquet")
    pq.write_table(pa.table({"x": [2.5], "y": [float("inf")]}), tmp_path / "b.parquet")
    with pytest.raises(DataError, match=r"'y' has 'inf' at row 1 of .*b\.parquet"):
        read_path(tmp_path)
    pq.write_table(pa.table({"x": [2.5]}), tmp_path / "b.parquet")
    with pytest.raises(DataError, match=r"b\.parquet lacks the column 'y'"):
        read_path(tmp_path)


def test_parts_whose_dictionaries_or_encodings_differ(cvcrc):
    Path("parts").mkdir()
    for part in range(3):
        shops = pd.Series([f"s{part}-{row % 70}" for row in range(210)])
        table = linear_table(210, part).assign(shop=shops.astype("category") if part else shops)
        table.to_parquet(f"parts/{part}.parquet")
    for rows in (630, 420):
        assert cvcrc(f"calibrate parts -t y {QUICK} --method split --json").json["rows"] == rows
        assert cvcrc("predict parts.cvcrc parts --keep shop").frame.shop.nunique() == rows // 3
        Path("parts/0.parquet").unlink(missing_ok=True)


def test_views_of_strings(cvcrc):
    words = pa.array(list("abc") * 10, pa.string_view())
    table = pa.table({"kind": words, "y": [None, *range(29)]})
    pq.write_table(table, "t.parquet")
    assert cvcrc(f"calibrate t.parquet {QUICK} --json").json["rows"] == 29
    assert cv.evaluate(cv.load("t.cvcrc"), table)["rows"] == 29


def test_parts_behind_links_are_read_and_a_broken_link_is_refused(cvcrc):
    for folder in ("parts/m=1", "elsewhere"):
        Path(folder).mkdir(parents=True)
        linear_table(30, len(folder) + ("=" in folder)).to_parquet(f"{folder}/p.parquet")
    Path("parts/m=2").symlink_to("../elsewhere")
    assert cvcrc(f"calibrate parts -t y {QUICK} --json").json["rows"] == 60
    for target in ("../absent", "."):
        Path("parts/m=3").symlink_to(target)
        assert "m=3 leads nowhere" in cvcrc("calibrate parts -t y", status=3).err
        Path("parts/m=3").unlink()


@pytest.mark.parametrize(
    "keys", [[2021, 2022, 2023], [-1, 0, 7], [0.5, 1.5, 2.5], ["1", "2", "3"], ["01", "02", "03"]]
)
def test_a_partition_key_is_read_as_the_same_column_in_one_file(tmp_path, keys):
    table = pd.DataFrame({"x": [1.5, 2.5, 3.5], "k": keys})
    table.to_parquet(tmp_path / "one")
    table.to_parquet(tmp_path / "parts", partition_cols=["k"])
    assert read_path(tmp_path / "parts") == read_path(tmp_path / "one") == table.to_dict("list")


def test_an_artifact_that_has_a_numeric_key_as_a_category_keeps_it_so(cvcrc):
    table = (
        linear_table(60).assign(year=sorted([2021, 2022, 2023] * 20)).eval("y = y + year % 2 * 9")
    )
    table.to_parquet("one.parquet")
    table.to_parquet("parts", partition_cols=["year"])
    cvcrc(f"calibrate parts -t y --categorical year {QUICK}")
    one, parts = (cvcrc(f"predict parts.cvcrc {data} -q") for data in ("one.parquet", "parts"))
    assert parts.out == one.out and parts.frame.y_size.max() < 9
