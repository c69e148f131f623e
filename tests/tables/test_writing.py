import pyarrow as pa
import pytest
from pyarrow import csv

from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import OutputOptions
from cvcrc_cli.tables.output import writing


def written(path, columns, rows_in_a_batch=64):
    table = pa.table(columns)
    with writing.table_writer(path, OutputOptions(), Notes()) as write:
        for start in range(0, len(table), rows_in_a_batch):
            write(table[start : start + rows_in_a_batch])
    return path.read_text().splitlines()


@pytest.mark.parametrize("rows_in_a_batch", [7, 1000])
def test_whole_numbers_get_a_point_only_where_a_reader_would_be_misled(tmp_path, rows_in_a_batch):
    columns = {
        "late": [-3.0] * 100 + [0.5] + [2.0] * 199,
        "unbounded": [1.0] * 299 + [float("inf")],
        "wait": pa.array([1000] * 299 + [1], pa.duration("ms")),
        "early": [0.0] * 99 + [0.5] * 201,
        "whole": [4.0] * 299 + [None],
    }
    lines = written(tmp_path / "t.csv", columns, rows_in_a_batch)
    assert (len(lines), lines[1], lines[-1]) == (301, "-3.0,1.0,1.0,0,4", "2.0,inf,0.001,0.5,")
    # This reader, too, takes the types from its first block.
    reader = csv.open_csv(tmp_path / "t.csv", csv.ReadOptions(block_size=2048))
    assert len(reader.read_all()) == 300


def test_a_column_of_whole_numbers_does_not_hold_the_output_back_for_ever(monkeypatch, capsys):
    monkeypatch.setattr(writing, "_MOST_BYTES_HELD", 1000)
    with writing.table_writer(None, OutputOptions(), Notes()) as write:
        for _ in range(3):
            write(pa.table({"whole": [4.0] * 100}))
        assert capsys.readouterr().out == "whole\n" + "4\n" * 300
