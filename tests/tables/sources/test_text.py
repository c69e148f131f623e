import bz2
import gzip
import lzma
from pathlib import Path

import pyarrow as pa
import pytest

from cvcrc_cli import DataError
from cvcrc_cli.basics import limits
from cvcrc_cli.tables.sources import decoding, opening
from tests.tables.reading import read

CYRILLIC = "Липецк"
CLEAN = "town,size,price\nMálaga,1.5,1200\nOslo,2.25,900\nRome,,15000\n"
EXPECTED = {
    "town": ["Málaga", "Oslo", "Rome"],
    "size": [1.5, 2.25, None],
    "price": [1200, 900, 15000],
}
SAME = {
    "semicolons": "town;size;price\nMálaga;1,5;1.200\nOslo;2,25;900\nRome;;15.000\n",
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": 'town  size\tprice\n "Málaga"  1.5 1200\nOslo 2.25   900\nRome ? 15000\n',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "thousands": CLEAN.replace("1200", '"1,200"').replace("15000", '"15,000"'),
    "spaced thousands": CLEAN.replace("1200", "1\u202f200").replace("15000", "15'000"),
    "signs": "town,size,price\nMálaga,1.5%,$1200\nOslo,2.25 %,$ 900\nRome,n/a,15000\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32 unmarked": CLEAN.encode("utf-32-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("á", "a\u0301"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "titles": "Prices\n\nExported,2024-01-01\n\n" + CLEAN,
    "padded titles": "Prices,,\n,,\n" + CLEAN,
    "comment": "# made by hand, with care\n" + CLEAN,
    "empty rows": CLEAN.replace("Oslo", "\n,,\n  \nOslo") + ",,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "padded quotes": CLEAN.replace(",", ", ").replace("1200", '"1200" '),
    "gzip": gzip.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "bzip2": bz2.compress(CLEAN.encode()),
    "quick bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", SAME)
def test_files_as_people_save_them(tmp_path, variant):
    assert read(tmp_path, SAME[variant]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1.5,a\n2.5,b\n", {"c1": [1.5, 2.5], "c2": ["a", "b"]}),
        ("n,2019,2020,2021\na,5,3,4\n", {"n": ["a"], "2019": [5], "2020": [3], "2021": [4]}),
        (
            "2020/1/1,9\n2020/1/22,8\n",
            {"c1": ["2020-01-01T00:00:00", "2020-01-22T00:00:00"], "c2": [9, 8]},
        ),
        ("doors,kind\n5+,a\n2,a\n4,b\n", {"doors": ["5+", "2", "4"], "kind": ["a", "a", "b"]}),
        ("0,1\n0.5,0.25\n", {"0": [0.5], "1": [0.25]}),
        (",x\n0,5\n1,6\n", {"c1": [0, 1], "x": [5, 6]}),
        ('"x" "y"\n"a" 5 1\n"b" 6 2\n', {"c1": ["a", "b"], "x": [5, 6], "y": [1, 2]}),
        ("x\n1,5\n2,5\n", {"x": [1.5, 2.5]}),
        ("home town\nNew York\nSan Jose\n", {"home town": ["New York", "San Jose"]}),
        ('x\n1.5\n""\n', {"x": [1.5, None]}),
        ("x,y\n(1.5),\u22122\n-$3,1E2\n4.5-,0\n", {"x": [-1.5, -3, -4.5], "y": [-2, 100, 0]}),
        ('x,y\n"a\nb",1\n5" nail,2\n', {"x": ["a\nb", '5" nail'], "y": [1, 2]}),
        ("x,y\nYes,None\nFALSE,Some\n", {"x": [True, False], "y": ["None", "Some"]}),
        ("zip,n\n01234,12345678901234567\n", {"zip": ["01234"], "n": ["12345678901234567"]}),
        ("doors,y\n2,1\n4,1\n5+,1\n", {"doors": ["2", "4", "5+"], "y": [1, 1, 1]}),
    ],
)
def test_shapes_and_types(tmp_path, content, expected):
    assert read(tmp_path, content) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ("2024-02-01", "2024-01-31T18:30"),
        ("01/02/2024", "31/01/2024 18:30"),
        ("2/1/2024", "1/31/2024 6:30 PM"),
        ("01.02.2024", "31.01.2024 18:30:00"),
        ("1 Feb 2024", "31 Jan 2024 18:30"),
        ("2024-02-01T01:00+01:00", "2024-01-31T18:30Z"),
    ],
)
def test_dates(tmp_path, cells):
    content = "day,y\n" + "".join(f"{cell},1\n" for cell in cells)
    assert read(tmp_path, content)["day"] == ["2024-02-01T00:00:00", "2024-01-31T18:30:00"]


@pytest.mark.parametrize(
    ("content", "flag", "option", "value"),
    [
        (
            "x,y\n01/02/2024,1\n",
            "--date-format",
            {"date_format": "%d/%m/%Y"},
            "2024-02-01T00:00:00",
        ),
        ('x,y\n"1,234",1\n', "--decimal", {"decimal": "."}, 1234),
        ("x;y\n1.234;1\n", "--decimal", {"decimal": ","}, 1234),
        (f"x,y\n{CYRILLIC},1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, CYRILLIC),
        ("x,y\n" + "1,1\n" * 9 + "lost,1\n", "--missing", {"missing": ["lost"]}, 1),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, flag, option, value):
    with pytest.raises(DataError, match=flag):
        read(tmp_path, content)
    assert read(tmp_path, content, **option)["x"][0] == value


def test_a_numeric_marker_matches_however_it_is_spelled(tmp_path):
    assert read(tmp_path, "x;y\n-200,0;-200\n1,5;2\n", missing=["-200"])["x"] == [None, 1.5]


ROWS = "x,y\n" + "1.5,2\n" * 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,x\n1,2\n", "Duplicate column name 'x' in line 1 .* columns 1 and 2"),
        (ROWS + "\n3\n", "line 12 .* 1 cell instead of 2: it ends before column 'y'"),
        (ROWS + "3,4,5\n", "line 11 .* 3 cells"),
        (ROWS + "3,inf\n", "'y' has 'inf' at line 11 .* infinite"),
        (ROWS + "#DIV/0!,1\n", "'x' has '#DIV/0!' at line 11"),
        (ROWS + '"2,5",1\n', "'x' has '2,5' at line 11"),
        (ROWS + "12%,1\n", "'x' has '1.5' at line 2 .* other cells are in %"),
        ("x,y\n$1,1\n€2,1\n", "'x' has '€2' at line 3"),
        (ROWS + '1,"2\n3,4\n', "quote opens at line 11"),
        (ROWS + '1,"a\n3,"b\n5,6\n', "quote opens at line 11"),
        ("x,y\n" + "2024-01-01,1\n" * 9 + "2024-02-30,1\n", "'2024-02-30' at line 11"),
        ("x,y\n2024-01-01T00:00Z,1\n2024-01-01T00:00,1\n", "line 3 .* time zone"),
        ("x,y\né,1\n".encode() + b"\xe9,2\n", "Line 3 .* not valid UTF-8"),
        ("x,y\néàü,1\n".encode() + b"\xe9,2\n", "mixes encodings"),
        ('// made by hand\n{"x": 1}\n', "line 1 .* one JSON object"),
        ("x,y,\n" + "1,2,\n" * 400 + "1,2,3\n", "line 402"),
        ("x\n" + "1,2,3\n" * 3, "no line of column names"),
        (gzip.compress(ROWS.encode())[:-6], "damaged or cut short"),
        (b"PK\x03\x04 and so on", "cannot be read as a workbook"),
        ("% Weka\n\n@RELATION t\n@attribute x real\n", "(?s)is ARFF.*after @data"),
        ('[{"x": 1}]', "one JSON array"),
        (bytes(5000), "neither text"),
        ("", "is empty"),
        (",".join(f"x{n}" for n in range(limits.MOST_COLUMNS + 1)), "limit is 20,000"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_bad_files_are_refused_with_the_place(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("source", ["late.csv", "-"])
def test_a_first_accent_may_come_late(calibrated, monkeypatch, encoding, pack, source):
    monkeypatch.setattr(opening, "CHUNK_BYTES", 1000)
    content = pack(("a,b,c,town\n" + "1,2,3,Oslo\n" * 900 + "1,2,3,Ærø\n").encode(encoding))
    Path("late.csv").write_bytes(content)
    sets = calibrated(f"predict data.cvcrc {source} --keep town", stdin=content).frame
    assert sets.town.tolist() == ["Oslo"] * 900 + ["Ærø"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("word", ["ação", "é", "°C", "Foo™", "yö"])
def test_short_cells_full_of_accents_are_read(tmp_path, encoding, word):
    assert read(tmp_path, ("x;y\n" + f"{word};1\n" * 50).encode(encoding))["x"] == [word] * 50


def test_unmarked_utf16_may_have_an_emoji_where_its_sample_is_cut(tmp_path):
    text = "town;a\n" + "😀;1\n" * 500
    assert read(tmp_path, text.encode("utf-16-le"))["town"] == ["😀"] * 500


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LONGEST_ROW", 1000)
    with pytest.raises(DataError, match="longer than the limit"):
        read(tmp_path, "x" * 2000)


def test_a_small_archive_of_a_huge_table_is_refused_while_reading(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "usable_memory", lambda: 10**6)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 10_000)
    with pytest.raises(DataError, match="GB of memory"):
        read(tmp_path, gzip.compress(b"x,y\n" + b"1,2\n" * 10**6 + b"never,reached,line\n"))
