import struct
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.notes import Notes
from tests.support import QUICK, calibrate, linear_table
from tests.tables.reading import read_path

SECONDS = np.array([0, 600, -90, 200_000, *range(3600, 3600 * 37, 3600)])
TABLE = linear_table(40).eval("y = y + @SECONDS / 3600")


def with_waits(unit):
    return TABLE.assign(wait=pd.to_timedelta(SECONDS, unit="s").as_unit(unit))


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("name", ["sets.csv", "sets.jsonl", "sets.parquet"])
def test_a_copied_duration_reads_back_as_the_same(cvcrc, unit, name):
    with_waits("us").to_parquet("t.parquet")
    with_waits(unit).drop(columns="y").to_parquet("new.parquet")
    cvcrc(f"calibrate t.parquet -t y {QUICK} --method split")
    cvcrc(f"predict t.cvcrc new.parquet --keep-all -o {name}")
    first, again = (cvcrc(f"predict t.cvcrc {data}").frame for data in ("new.parquet", name))
    pd.testing.assert_frame_equal(again, first, rtol=1e-9)


def test_csv_has_exact_seconds(calibrated):
    waits = pa.array([10**18 + 1, -5 * 10**8, 10**11, 0, None], pa.duration("ns"))
    pq.write_table(pa.Table.from_pandas(linear_table(5)).append_column("wait", waits), "n.parquet")
    lines = calibrated("predict data.cvcrc n.parquet --keep wait").out.splitlines()
    assert [line.split(",")[0] for line in lines[1:]] == [
        "1000000000.000000001",
        "-0.5",
        "100",
        "0",
        "",
    ]


def test_durations_and_amounts_of_time_stand_for_each_other():
    minutes, durations = TABLE.assign(wait=[f"{s / 60} min" for s in SECONDS]), with_waits("ns")
    for table, other in [(minutes, durations), (durations, minutes)]:
        artifact = calibrate(table, targets="y", score="residual", method="split")
        pd.testing.assert_frame_equal(cv.predict(artifact, other), cv.predict(artifact, table))
    weights = calibrate(TABLE.assign(wait=[f"{s} kg" for s in SECONDS]), targets="y", folds=10)
    with pytest.raises(cv.DataError, match="holds durations, though calibration had it in kg"):
        cv.predict(weights, durations)


def write_intervals(path, parts, as_bytes=False, **others):
    """Arrow cannot write the type, so the column's description in the footer is given it."""
    cells = pa.array([part and struct.pack("<3I", *part) for part in parts], pa.binary(12))
    pq.write_table(pa.table({"lead": cells, **others}), path, store_schema=False)
    content = Path(path).read_bytes()
    name, converted_type_interval = b"\x18\x04lead", b"\x25\x2a"
    assert content.count(name + b"\x00") == 1
    content = content[:-8].replace(name + b"\x00", name + converted_type_interval + b"\x00")
    footer = int.from_bytes(Path(path).read_bytes()[-8:-4], "little") + 2
    if not as_bytes:
        Path(path).write_bytes(content + footer.to_bytes(4, "little") + b"PAR1")


def test_an_interval_is_a_duration(tmp_path):
    write_intervals(tmp_path / "t", [(0, 200, 1500), None, (12, 0, 0)])
    nanoseconds = [pa.MonthDayNano([0, 200, 15 * 10**8]), None, pa.MonthDayNano([12, 0, 0])]
    expected = [timedelta(200, 1.5).total_seconds(), None, timedelta(365.25).total_seconds()]
    for data in (tmp_path / "t", pa.table({"lead": [None, *nanoseconds]})[1:]):
        assert read_path(data, notes := Notes()) == {"lead": expected}
        assert notes.assumptions == ["A month in the intervals of 'lead' counts as 30.4375 days."]


def test_an_artifact_that_took_intervals_for_words_keeps_its_sets(cvcrc):
    parts, y = [(0, days % 4, 0) for days in range(40)], np.arange(40) % 4 * 9 + TABLE.a
    write_intervals("bytes.parquet", parts, as_bytes=True, y=y)
    write_intervals("typed.parquet", parts, y=y)
    cvcrc(f"calibrate bytes.parquet {QUICK} -o m")
    assert cvcrc("predict m typed.parquet").out == cvcrc("predict m bytes.parquet").out
