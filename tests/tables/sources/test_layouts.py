"""Notes above a table, rows of units, aligned columns, short rows and totals."""

import io

import pandas as pd
import pytest

from cvcrc_cli import DataError
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.tables.sources import opening
from tests.support import QUICK, linear_table
from tests.tables.reading import read

NAMES, UNITS = "  year  mm   heat    rain\n", "             degC      mm\n"
ALIGNED = "".join(f"{1990 + n:6}{n + 1:4}{n * 1.5:7.1f}{n * 20.5:8.1f}\n" for n in range(8))
PROSE = (
    "Eastfield (Old Mill)\nHeight 40m, Lat 50.100 Lon -1.200, opened 1950\n"
    "Stars mark guessed values.\nLost values are shown, as ever, by three dashes.\n"
    "Rain is in millimetres\n"
)
WEATHER = {
    "year": [1990 + n for n in range(8)],
    "mm": [n + 1 for n in range(8)],
    "heat": [n * 1.5 for n in range(8)],
    "rain": [n * 20.5 for n in range(8)],
}
CSV = pd.DataFrame(WEATHER).to_csv(index=False)


@pytest.mark.parametrize(
    "content",
    [
        PROSE + NAMES + ALIGNED,
        PROSE + NAMES + UNITS + ALIGNED,
        PROSE + "As measured\nyear mm heat rain\n" + ALIGNED,
        NAMES + ALIGNED[:-1] + "  Provisional value\n",
        PROSE + CSV,
        "Notes: heat, rain, sun, wind, and snow, were taken\nby hand, at nine, daily\n" + CSV,
        "Heat, rain, sun, and wind were all taken by hand.\n" + CSV,
        "Station,Eastfield,Height,40\n\n" + CSV,
        CSV.replace("rain\n", "rain\n-,-,°C,mm\n"),
        CSV.replace("rain\n", "rain\n[a],[-],[K],[l/m2]\n"),
    ],
    ids=range(10),
)
def test_the_table_is_found_among_notes_and_units(tmp_path, content):
    assert read(tmp_path, content) == WEATHER


def test_a_unit_belongs_to_the_column_that_it_stands_under(tmp_path):
    table = read(tmp_path, PROSE + NAMES + UNITS + ALIGNED, header_rows=2)
    assert list(table) == ["year", "mm", "heat degC", "rain mm"]


@pytest.mark.parametrize("remark", ["", "  Provisional"])
def test_so_does_a_value_beside_an_empty_cell(tmp_path, remark):
    table = read(tmp_path, f"{NAMES}  1989   1            7.5{remark}\n{ALIGNED}")
    assert (table["heat"][0], table["rain"][0]) == (None, 7.5)


def test_without_alignment_an_empty_cell_has_no_place(tmp_path):
    with pytest.raises(DataError, match=r"line 3 .* 2 cells"):
        read(tmp_path, "a b c\n1 2 3\n4 5\n100 2 3\n1 2000 3\n")


def test_a_later_file_may_repeat_the_units_but_not_change_them(cvcrc):
    header, rows = linear_table(30).to_csv(index=False).split("\n", 1)
    cvcrc(f"calibrate - {QUICK} -o m", stdin=f"{header}\nkg,m,s,W\n{rows}")
    plain = cvcrc("predict m -", stdin="a,b,c\n1,2,3\n").out
    assert cvcrc("predict m -", stdin="a,b,c\nkg,metres,s\n1,2,3\n").out == plain
    assert "'lb'" in cvcrc("predict m -", stdin="a,b,c\nlb,m,s\n1,2,3\n", status=3).err


@pytest.mark.parametrize("chunk", [60, 1 << 20])
def test_rows_may_lack_their_last_empty_cells(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(opening, "CHUNK_BYTES", chunk)
    rows = "".join(f"{n},5;{n},25" + (";ok\n" if n % 3 == 0 else "\n") for n in range(30))
    table = read(tmp_path, "x;y;note\n" + rows, notes := Notes())
    assert table["y"] == [n + 0.25 for n in range(30)] and table["note"] == ["ok", None, None] * 10
    assert "20 rows, from line 3" in notes.warnings[0]


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ("1,2,3\n" * 5 + "1,2", 7),
        ("1,2,\n" * 5 + "1,2\n" * 5 + "1\n", 12),
        ("1,2,3\n" * 5 + "1,2\n" + "1,2,3\n", 7),
        ("1,2,3\n" * 5 + "Source: the office\nAll rights reserved\nMay 2024\n", 9),
    ],
)
def test_a_cut_or_broken_row_is_still_an_error(tmp_path, rows, line):
    with pytest.raises(DataError, match=f"line {line} .* ends before"):
        read(tmp_path, "x,y,z\n" + rows)


def test_a_later_file_of_one_row_may_lack_what_calibrations_rows_lacked(cvcrc):
    rows = linear_table(30).to_csv(index=False).replace("y\n", "y,note\n")
    cvcrc(f"calibrate - {QUICK} -t y -o m", stdin=rows)
    assert len(cvcrc("predict m -", stdin="a,b,c,note\n1,2,3\n").frame) == 1
    cvcrc("predict m -", stdin="a,b,c,note\n1,2\n", status=3)


SHOPS = "shop,x,y\n" + "".join(f"s{n},{n},{n * 1.5}\n" for n in range(1, 11))


@pytest.mark.parametrize("chunk", [50, 1 << 20])
@pytest.mark.parametrize(
    "content",
    [
        SHOPS + "Total,55,82.5\n",
        SHOPS + "\nGrand total:,,900\n,,\n",
        SHOPS.replace("\ns", "\n") + "Totals,3,4\n",
        SHOPS.replace("\ns", "\n2024-") + "Average,3\n",
    ],
    ids=range(4),
)
def test_a_last_row_of_totals_is_left_out(tmp_path, monkeypatch, content, chunk):
    monkeypatch.setattr(opening, "CHUNK_BYTES", chunk)
    assert read(tmp_path, content, notes := Notes())["x"] == list(range(1, 11))
    assert "row of totals" in notes.assumptions[0] and not notes.warnings


@pytest.mark.parametrize("foot", [",55,82.5", "Summe,55,82.5", "Sum,55,82.5\nMean,5.5,8.25"])
@pytest.mark.parametrize("as_workbook", [False, True])
def test_so_is_any_foot_whose_numbers_add_up(tmp_path, foot, as_workbook):
    content = SHOPS + foot
    if as_workbook:
        pd.read_csv(io.StringIO(content)).to_excel(book := io.BytesIO(), index=False)
        content = book.getvalue()
    assert read(tmp_path, content)["x"] == list(range(1, 11))


@pytest.mark.parametrize("last", ["Total,12,3", "Average,5,2", ",55,2", "All Saints,90,2"])
def test_a_row_that_only_has_such_a_name_is_data(tmp_path, last):
    assert len(read(tmp_path, SHOPS + last)["x"]) == 11


def test_a_blank_name_above_does_not_hide_a_total_with_no_label(tmp_path):
    rows = "".join(f"{'' if x == 3 else f'shop {x}'},{x},{x * x}\n" for x in range(1, 9))
    assert read(tmp_path, f"shop,x,y\n{rows},36,204\n")["x"] == list(range(1, 9))


@pytest.mark.parametrize(
    ("between", "line"),
    [("a,b,c,y\n", 32), ("South,,,\n\n\ufeffa, b, c, y\n", 34), ("y,c,b,a\n", 32)],
)
def test_a_repeated_header_is_named_as_such(calibrated, between, line):
    header, rows = linear_table(30).to_csv(index=False).split("\n", 1)
    for command in (f"calibrate - -o m {QUICK}", "predict data.cvcrc -"):
        error = calibrated(command, stdin=f"{header}\n{rows}{between}{rows}", status=3).err
        assert f"header is repeated at line {line} " in error and "--missing" not in error


def test_a_repeated_header_among_words_gets_a_warning_and_ticked_boxes_none(tmp_path):
    read(
        tmp_path, ("size,colour\n" + "big,red\nsmall,blue\n" * 9) * 2, notes := Notes(), header=True
    )
    assert "header is repeated at line 20 " in notes.warnings[0]
    read(tmp_path, "n,tea,milk\n" + "1,tea,\n2,tea,milk\n3,,milk\n" * 9, notes := Notes())
    assert notes.warnings == []


def test_a_script_may_go_on_declaring_the_repeated_names_missing(tmp_path):
    found = read(tmp_path, ("x,y\n" + "1,2\n" * 9) * 2, notes := Notes(), missing=["x", "y"])
    assert found["x"] == [1] * 9 + [None] + [1] * 9 and notes.warnings == []
