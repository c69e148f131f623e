"""Delta Lake, Iceberg and Hudi tables, laid out as their libraries leave them.

Each data file holds one row, whose `x` names it.
"""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cvcrc_cli import DataError
from tests.support import QUICK, linear_table
from tests.tables.reading import read_path

pytestmark = pytest.mark.usefixtures("cvcrc")


def write(name, content=""):
    path = Path("t", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pa.Table):
        pq.write_table(content, path)
    else:
        path.write_text(content)


def data(name, x):
    write(name, pa.table({"x": [x]}))


def rows(folder="t"):
    return sorted(read_path(folder)["x"])


def refusal(package, folder="t"):
    with pytest.raises(DataError) as caught:
        read_path(folder)
    assert f"pip install {package}" in caught.value.fix and "python -c" in caught.value.fix
    return caught.value.cause


def commit(version, *actions):
    write(f"_delta_log/{version:020}.json", "".join(json.dumps(a) + "\n" for a in actions))


def add(path, **more):
    return {"add": {"path": path, **more}}


def remove(path):
    return {"remove": {"path": path}}


def schema(**field):
    return {"metaData": {"schemaString": json.dumps({"fields": [{"type": "long", **field}]})}}


def test_delta_gives_the_files_that_were_added_and_not_removed():
    for x, name in enumerate(["k=a b/old", "k=a b/new", "k=c/kept", "k=c/never committed"]):
        data(name, x)
    commit(0, add("k=a%20b/old"), add("k=c/kept"))
    assert rows() == [0, 2]
    commit(1, add("k=a%20b/new"), remove("k=a%20b/old"))
    assert read_path("t") == {"x": [1, 2], "k": ["a b", "c"]}
    assert rows("t/k=a b") == [1] and rows(".") == [1, 2]
    commit(2, remove("k=a%20b/new"))
    with pytest.raises(DataError, match="only ones that its table has removed"):
        rows("t/k=a b")


def test_a_plain_folder_inside_a_table_is_read_as_it_is():
    data("a", 0), data("exports/b", 1), commit(0, add("a"))
    assert rows("t/exports") == [1]


def test_delta_starts_from_its_last_whole_checkpoint():
    for x, name in enumerate("abcd"):
        data(name, x)
    for part, name in enumerate("ab", 1):
        write(f"_delta_log/{7:020}.checkpoint.{part:010}.{2:010}.parquet", pa.table(listing(name)))
    write(f"_delta_log/{8:020}.checkpoint.{1:010}.{2:010}.parquet", pa.table(listing("c")))
    commit(8, remove("a"), add("c"))
    assert rows() == [1, 2]
    write("_delta_log/_sidecars/s.parquet", pa.table(listing("d")))
    write(f"_delta_log/{9:020}.checkpoint.80a0-4c.json", '{"sidecar": {"path": "s.parquet"}}')
    assert rows() == [3]


def listing(name):
    return {"add": [add(name)["add"], None], "remove": [None, {"path": "gone"}]}


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (add("a", deletionVector={"cardinality": 1}), "rows that it has deleted"),
        (add("s3://bucket/a"), "other folders"),
        (add("a", partitionValues={"k": "1"}), "partition columns"),
        (schema(name="x", metadata={"delta.columnMapping.physicalName": "c1"}), "other names"),
        ({"protocol": {"readerFeatures": ["timestampNtz", "novel"]}}, "uses 'novel'"),
    ],
)
def test_delta_is_refused_where_files_alone_do_not_give_its_rows(action, reason):
    data("a", 0), commit(0, add("a")), commit(1, remove("a"), action)
    assert reason in refusal("deltalake")


@pytest.mark.parametrize(
    ("version", "content", "said"),
    [(2, "{}", "lacks version 1"), (1, '{"add', "JSON"), (1, json.dumps(add("lost")), "lost")],
)
def test_a_damaged_delta_table(version, content, said):
    data("a", 0), commit(0, add("a")), write(f"_delta_log/{version:020}.json", content)
    with pytest.raises(DataError, match=f"Delta Lake table t is damaged.*{said}"):
        rows()


@pytest.mark.parametrize(("kind", "expected"), [("string", "7"), ("long", 7)])
def test_a_key_of_a_delta_table_has_its_declared_type(kind, expected):
    data("k=7/a", 0), commit(0, schema(name="k", type=kind), add("k=7/a"))
    assert read_path("t")["k"] == [expected]


def iceberg(version, *summaries, **more):
    snapshots = [
        {"snapshot-id": n, "parent-snapshot-id": n - 1, "schema-id": 0, "summary": summary}
        for n, summary in enumerate(summaries)
    ]
    table = {"snapshots": snapshots, "current-snapshot-id": len(snapshots) - 1}
    write(f"metadata/v{version}.metadata.json", json.dumps(table | more))


APPEND = {"operation": "append"}


@pytest.mark.parametrize("folder", ["t", "t/data"])
def test_iceberg_is_read_while_every_file_is_current(folder):
    data("data/a.parquet", 0), data("data/b.parquet", 1), write("metadata/snap.avro")
    iceberg(8, APPEND, APPEND)
    assert rows(folder) == [0, 1]
    iceberg(9, APPEND, {"total-data-files": "2"})
    assert rows(folder) == [0, 1]
    iceberg(10, APPEND, {"total-data-files": "1"})
    assert "current snapshot" in refusal("pyiceberg", folder)


@pytest.mark.parametrize(
    ("summaries", "more", "reason"),
    [
        ([{"total-data-files": "1", "total-files-size": "5"}], {}, "current snapshot"),
        ([{"total-data-files": "1", "total-delete-files": "1"}], {}, "has deleted"),
        ([{"operation": "overwrite"}, APPEND], {}, "current snapshot"),
        ([APPEND, APPEND], {"current-snapshot-id": 0}, "current snapshot"),
        ([], {}, "current snapshot"),
        ([APPEND], {"schemas": [{"schema-id": 0, "fields": [{"id": 1, "name": "x"}]}]}, "dropped"),
    ],
)
def test_iceberg_is_refused_otherwise(summaries, more, reason):
    data("data/a.parquet", 0), iceberg(1, *summaries, **more)
    assert reason in refusal("pyiceberg")


def test_what_a_format_adds_for_itself_is_no_feature(cvcrc):
    table = linear_table(30).assign(_hoodie_commit_time="20240101000000000")
    write("data/a_bucket=1/p.parquet", pa.Table.from_pandas(table))
    keys = [{"name": "a_bucket", "transform": "bucket[2]"}]
    iceberg(1, APPEND, **{"partition-specs": [{"fields": keys}]})
    report = cvcrc(f"calibrate t {QUICK} --json").json
    assert (report["targets"], {*report["ignored"]}) == (["y"], {"a_bucket", "_hoodie_commit_time"})


@pytest.mark.parametrize(("timeline", "end"), [(".hoodie", ""), (".hoodie/timeline", "_99")])
def test_hudi_gives_the_last_committed_version_of_each_group(timeline, end):
    write(".hoodie/hoodie.properties"), write("p/.hoodie_partition_metadata")
    names = ["f-1_0-1-0_10", "f-1_0-2-0_20", "f-1_0-3-0_30", "f-10_0-1-0_10", "q/g-0_0-4-0_40"]
    for x, name in enumerate(names):
        data(f"p/{name}.parquet", x)
    write(f"{timeline}/20{end}.commit"), write(f"{timeline}/30.commit.requested")
    assert rows() == rows("t/p") == [1, 3]
    write(f"{timeline}/40{end}.replacecommit", '{"replaced": ["f-10"], "written": "g-0"}')
    assert rows() == [1, 4]
    write("p/.f-1_20.log.1_0-5-0")
    assert "logs that must be merged" in refusal("hudi")


def test_a_folder_of_sets_has_only_the_current_rows(calibrated):
    for name in "ab":
        write(f"{name}.parquet", pa.Table.from_pandas(linear_table(5)))
    commit(0, add("a.parquet")), commit(1, remove("a.parquet"), add("b.parquet"))
    calibrated("predict data.cvcrc t -o sets")
    assert len(pd.read_parquet("sets")) == 5
