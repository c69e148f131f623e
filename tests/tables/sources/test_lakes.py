"""Delta Lake, Iceberg and Hudi tables. A row's `x` names it.

The first two are written by their own libraries. Hudi's has no writer, so it is laid out by hand.
"""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.types import LongType

from cvcrc_cli import DataError
from tests.support import QUICK, linear_table
from tests.tables.reading import read_path

pytestmark = pytest.mark.usefixtures("cvcrc")


def rows(folder="t"):
    return sorted(read_path(folder)["x"])


def records(folder="t"):
    columns = read_path(folder)
    return {
        name: [cells[columns["x"].index(x)] for x in rows(folder)]
        for name, cells in columns.items()
    }


def refusal(folder="t"):
    with pytest.raises(DataError) as caught:
        read_path(folder)
    return caught.value


def delta(mode="append", options=None, **columns):
    write_deltalake("t", pa.table(columns), mode=mode, **options or {})


def test_delta_gives_the_rows_of_its_latest_version():
    delta(x=[0, 2], k=["a b", "c"], options={"partition_by": "k"})
    delta("overwrite", x=[1], k=["a b"], options={"predicate": "k = 'a b'"})
    assert read_path("t") == {"x": [1, 2], "k": ["a b", "c"]}
    assert rows("t/k=a%20b") == [1] and rows(".") == [1, 2]
    DeltaTable("t").create_checkpoint()
    Path(f"t/_delta_log/{0:020}.json").unlink()
    DeltaTable("t").delete("x = 1")
    assert "only ones that its table has removed" in refusal("t/k=a%20b").cause
    assert rows(shutil.move("t", "a%20copy")) == [2]


def test_a_plain_folder_inside_a_table_is_read_as_it_is():
    delta(x=[0])
    write("exports/b", x=[1])
    assert rows("t/exports") == [1] and rows() == [0]


@pytest.mark.parametrize("key", ["7", 7])
def test_a_key_of_a_delta_table_has_its_declared_type(key):
    delta(x=[0], k=[key], options={"partition_by": "k"})
    assert read_path("t")["k"] == [key]


def test_a_column_that_delta_gained_is_empty_in_older_rows():
    delta(x=[0], k=["old"], options={"partition_by": "k"})
    delta(x=[1], k=["new"], promo=["yes please"], options={"schema_mode": "merge"})
    assert records() == {"x": [0, 1], "promo": [None, "yes please"], "k": ["old", "new"]}


def test_a_folder_of_sets_has_the_current_rows_though_a_part_lacks_a_feature(calibrated):
    delta(**linear_table(9).drop(columns="c"))
    delta("overwrite", **linear_table(5).drop(columns="c"))
    delta(**linear_table(3), options={"schema_mode": "merge"})
    calibrated("predict data.cvcrc t -o sets")
    assert len(pd.read_parquet("sets")) == 8


def test_delta_may_store_its_columns_under_other_names():
    delta(x=[3], options={"configuration": {"delta.columnMapping.mode": "name"}})
    assert pq.read_schema(next(Path("t").rglob("*.parquet"))).names != ["x"]
    assert read_path("t") == {"x": [3]}


def test_the_command_that_a_refusal_gives_exports_the_current_rows():
    delta(x=range(30), options={"configuration": {"delta.enableDeletionVectors": "true"}})
    assert rows() == [*range(30)]
    # The library cannot write a deletion vector. This one marks six rows.
    marks = "^Bg9^0rr910000000000iXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"
    vector = {"storageType": "i", "pathOrInlineDv": marks, "sizeInBytes": 44, "cardinality": 6}
    actions = map(json.loads, Path(f"t/_delta_log/{0:020}.json").read_text().splitlines())
    (file,) = [action["add"] for action in actions if "add" in action]
    changes = [{"remove": file}, {"add": file | {"deletionVector": vector}}]
    Path(f"t/_delta_log/{1:020}.json").write_text("\n".join(map(json.dumps, changes)))
    error = refusal()
    assert "rows that it has deleted" in error.cause
    subprocess.run(error.fix.splitlines()[-1].replace("python", sys.executable, 1), shell=True)
    assert set(range(30)) - set(rows("t.parquet")) == {3, 4, 7, 11, 18, 29}


def added(path):
    file = {"path": path, "partitionValues": {"k": "a"}, "size": 1, "modificationTime": 0}
    return json.dumps({"add": file | {"dataChange": True}})


NOVEL = {"readerFeatures": ["novel"], "writerFeatures": ["novel"]}


@pytest.mark.parametrize(
    ("version", "content", "said"),
    [
        (1, added("/elsewhere/k=a/b"), "other folders"),
        (1, added("b"), "partition columns"),
        (1, added("k=a/lost"), "is damaged"),
        (2, added("k=a/b"), "is damaged"),
        (1, '{"add', "is damaged"),
        (
            1,
            json.dumps({"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **NOVEL}}),
            "'novel'",
        ),
    ],
)
def test_delta_is_refused_where_files_alone_do_not_give_its_rows(version, content, said):
    delta(x=[0], k=["a"], options={"partition_by": "k"})
    Path("t/k=a/b").touch()
    Path(f"t/_delta_log/{version:020}.json").write_text(content)
    assert said in refusal().cause


def iceberg(cells, **properties):
    catalog = SqlCatalog("c", uri="sqlite:///c.db", warehouse=Path.cwd().as_uri())
    catalog.create_namespace("n")
    location = Path("t").resolve().as_uri()
    return catalog.create_table("n.t", cells.schema, location, properties=properties)


def test_iceberg_gives_the_rows_of_its_current_snapshot_even_in_a_copy():
    table = iceberg(cells := pa.table({"x": [0, 1]}))
    assert "no Parquet parts" in refusal().cause
    table.append(cells)
    table.append(pa.table({"x": [2]}))
    assert rows() == rows("t/data") == [0, 1, 2]
    table.delete("x = 1")
    assert rows(shutil.move("t", "copy")) == [0, 2]


def test_icebergs_columns_are_those_of_its_present_schema():
    table = iceberg(cells := pa.table({"x": [0], "unit price": [5], "a": [6], "b": [7]}))
    table.append(cells)
    table.update_schema().delete_column("a").commit()
    table.update_schema().rename_column("b", "net-b").add_column("a", LongType()).commit()
    table.append(pa.table({"x": [1], "unit price": [2], "net-b": [3], "a": [4]}))
    assert records() == {"x": [0, 1], "unit price": [5, 2], "net-b": [7, 3], "a": [None, 4]}


def test_files_that_iceberg_took_over_are_read_by_their_former_names():
    table = iceberg(cells := pa.table({"old": [4]}))
    pq.write_table(cells, "t/own.parquet")
    table.add_files([str(Path("t/own.parquet").resolve())])
    table.update_schema().rename_column("old", "x").commit()
    assert read_path("t") == {"x": [4]}
    pq.write_table(pa.table({"x": [5]}), "outside.parquet")
    table.add_files([str(Path("outside.parquet").resolve())])
    assert "other folders" in refusal().cause


def test_iceberg_is_refused_while_it_has_files_of_deleted_rows(monkeypatch):
    table = iceberg(cells := pa.table({"x": [0]}))
    table.append(cells)
    # The library cannot write such a file.
    monkeypatch.setattr("pyiceberg.manifest.DataFile.content", 1)
    assert "rows that it has deleted" in refusal().cause


def test_what_a_format_adds_for_itself_is_no_feature_or_target(cvcrc):
    frame = linear_table(30).assign(_hoodie_commit_time="20240101000000000")
    cells = pa.Table.from_pandas(frame).add_column(0, "shop no", [["a", "b"] * 15])
    table = iceberg(cells)
    table.update_spec().add_identity("shop no").commit()
    table.append(cells)
    table.update_schema().add_column("planned", LongType()).commit()
    report = cvcrc(f"calibrate t {QUICK} --json").json
    assert (report["targets"], report["features"]) == (["y"], ["shop no", "a", "b", "c"])


def write(name, content="", **columns):
    path = Path("t", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path) if columns else path.write_text(content)


@pytest.mark.parametrize(("timeline", "end"), [(".hoodie", ""), (".hoodie/timeline", "_99")])
def test_hudi_gives_the_last_committed_version_of_each_group(timeline, end):
    write(".hoodie/hoodie.properties"), write("p/.hoodie_partition_metadata")
    names = ["f-1_0-1-0_10", "f-1_0-2-0_20", "f-1_0-3-0_30", "f-10_0-1-0_10", "q/g-0_0-4-0_40"]
    for x, name in enumerate(names):
        write(f"p/{name}.parquet", x=[x], **{"promo": [9]} if x == 4 else {})
    write(f"{timeline}/20{end}.commit"), write(f"{timeline}/30.commit.requested")
    assert rows() == rows("t/p") == [1, 3]
    write(f"{timeline}/40{end}.replacecommit", '{"replaced": ["f-10"], "written": "g-0"}')
    assert records() == {"x": [1, 4], "promo": [None, 9]}
    write("p/.f-1_20.log.1_0-5-0")
    assert "logs that must be merged" in refusal().cause
