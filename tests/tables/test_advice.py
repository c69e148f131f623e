"""Each option that a message about reading names is followed, exactly as it is written."""

import io
import json
import re
import shlex
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.support import QUICK, linear_table

TABLE = linear_table(40).round(2)
NAMES, ROWS = TABLE.to_csv(index=False).split("\n", 1)
DAYS = pd.date_range("2024-01-01", periods=40)
ARGUMENT = r"(?:'[^']*'|[.,](?= |$)|[%\w][^ ]*?(?=[.,;]?(?: |$)))"
OPTION = rf"--(?:no-header|verbatim)|(?:--missing {ARGUMENT} )*--[a-z-]+ {ARGUMENT}"


def csv(**columns):
    return TABLE.assign(**columns).to_csv(index=False)


def one_odd(cells, odd):
    return [*cells[:-1], odd]


def parquet(**columns):
    return TABLE.assign(**columns).to_parquet()


def workbook(*titles, cell=None):
    book = openpyxl.Workbook()
    for title in titles:
        sheet = book.create_sheet(title)
        for row in [list(TABLE), *TABLE.to_numpy().tolist()]:
            sheet.append(row)
        sheet["A9"] = cell or 1
    book.save(content := io.BytesIO())
    return content.getvalue()


def advised(text):
    return [shlex.split(option) for option in re.findall(OPTION, " ".join(text.split()))]


REFUSED = {
    "a word among numbers": (csv(a=one_odd(TABLE.a, "lost")), "missing ignore"),
    "two words": (csv(a=["gone", *one_odd(TABLE.a, "not known")[1:]]), "missing ignore"),
    "a word among grades": (csv(a=one_odd([1, 2] * 20, "top")), "missing categorical"),
    "a word in the target": (csv(y=one_odd(TABLE.y, "lost")), "missing"),
    "a word among amounts": (csv(y=one_odd([f"{n} kg" for n in TABLE.y], "lost")), "missing"),
    "infinity": (csv(a=one_odd(TABLE.a, "inf")), "missing"),
    "a typed infinity": (parquet(a=one_odd(TABLE.a, -np.inf)), "missing"),
    "a word among dates": (csv(a=one_odd(DAYS.strftime("%F"), "soon")), "missing"),
    "two currencies": (csv(a=["$5", "€5"] * 20), "categorical"),
    "either mark": (csv(a=["1,250", "2,500"] * 20).replace(".", ""), "decimal decimal"),
    "either order": (csv(a=["01/02/2024", "03/04/2024"] * 20), "date-format date-format"),
    "two rows of names": (f"{NAMES}\nlow,mid,top,y\n{ROWS}", "header-rows header-rows skip-rows"),
    "a word in the first row": (f"{NAMES}\nlost,,,\n{ROWS}", "header-rows missing"),
    "a title and no names": (f"A title\n{ROWS}", "skip-rows"),
    "an encoding": (csv(a=["北京", "上海"] * 20).encode("gbk"), "encoding " * 4),
    "bytes": (parquet(a=[b"\xff"] * 40), "ignore"),
    "two sheets": (workbook("one", "two"), "sheet"),
    "only an id": (csv(a=[f"k{n}" for n in range(40)], b="", c=""), "feature text"),
    "a first row of words": ("red,red\n" + "red,blue\nblue,red\n" * 20, "no-header"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_each_option_that_an_error_names_calibrates(cvcrc, case):
    content, expected = REFUSED[case]
    run = f"calibrate - -o m {'--model logistic --folds 10 -j 1' if 'words' in case[9:] else QUICK}"
    options = advised(cvcrc(run, stdin=content, status=3).err.split("\n", 1)[1])
    assert [option[0] for option in options] == [f"--{name}" for name in expected.split()]
    for option in options:
        assert cvcrc(f"{run} --json", *option, stdin=content).json["rows"] >= 39


REMARKED = {
    "a counter": csv(a=range(40)),
    "an id": csv(a=[f"k{n}" for n in range(40)]),
    "a group": csv(user_id=[f"k{n // 2}" for n in range(40)], y=TABLE.y),
    "a wild cell": csv(a=one_odd(TABLE.a, 999999999)),
    "a wild typed date": parquet(
        a=pd.Series(one_odd(list(DAYS), datetime(2250, 12, 31)), dtype="datetime64[us]")
    ),
    "a guessed year": csv(a=["13/01/24", "24/01/13"] * 20),
    "serial dates": csv(order_date=np.arange(40) * 3 + 45292),
    "merged spellings": csv(a=["Oslo", "OSLO"] * 20),
    "an error cell": workbook("one", cell="#DIV/0!"),
}


@pytest.mark.parametrize("case", REMARKED)
def test_the_option_that_a_remark_names_ends_the_remark(cvcrc, case):
    def remarks(*more):
        report = cvcrc(f"calibrate - -o m -t y {QUICK} --json", *more, stdin=REMARKED[case]).json
        return report["notes"] + report["warnings"]

    about_reading = "--(id|group|missing|date-format|categorical) "
    found = [remark for remark in remarks() if re.search(about_reading, remark)]
    assert found
    for remark in found:
        assert remark not in remarks(*advised(remark)[-1])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (csv(a=one_odd(DAYS.strftime("%F"), "soon")), "--time a"),
        (csv(a=one_odd(range(40), "soon")), "--time a"),
        (csv(a=one_odd(TABLE.a, "lost")), "--model given --prediction a"),
        (csv(a=one_odd(TABLE.a, "1,5")), ""),
        (csv(y=[f"{'$€'[n % 2]}{n}" for n in range(40)]), ""),
    ],
    ids=range(5),
)
def test_no_option_is_named_where_none_would_work(cvcrc, content, options):
    assert "--" not in cvcrc(f"calibrate - -o m {options}", stdin=content, status=3).err


@pytest.mark.parametrize(
    "row",
    [
        "lost,true,25/01/2024,25/01/2024",
        "1,maybe,25/01/2024,25/01/2024",
        "1,true,01/02/2024,01/13/2024",
        "1,true,31 January 2024 noon,25/01/2024",
    ],
)
def test_an_error_in_a_later_file_names_only_what_predict_takes(cvcrc, row):
    days = DAYS.strftime("%d/%m/%Y")
    cvcrc(f"calibrate - -o m -t y {QUICK}", stdin=csv(b=TABLE.b > 0, c=days, d=days[::-1]))
    later = f"a,b,c,d\n{row}\n"
    option, *_ = advised(cvcrc("predict m -", stdin=later, status=3).err)
    assert len(cvcrc("predict m -", *option, stdin=later).frame) == 1


@pytest.mark.parametrize(
    ("content", "fix", "mended"),
    [
        (csv() + "1,2", "add its empty cells", csv() + "1,2,,"),
        (csv() + "1,2,3,4,5\n", "double quotes", csv()),
        (csv() + '1,2,3,"4\n', "Close it", csv() + '1,2,3,"4"\n'),
        (TABLE.to_json(orient="records"), "a line", TABLE.to_json(orient="records", lines=True)),
        (csv(a=one_odd(DAYS.strftime("%FT%RZ"), "2024-01-01")), "or none", csv(a=DAYS)),
    ],
    ids=range(5),
)
def test_a_file_that_is_edited_as_advised_calibrates(cvcrc, content, fix, mended):
    assert fix in cvcrc(f"calibrate - -o m {QUICK}", stdin=content, status=3).err
    cvcrc(f"calibrate - -o m {QUICK}", stdin=mended)


def test_an_unusual_delimiter_and_wrong_options_are_mended_as_advised(cvcrc):
    Path("t.csv").write_text(csv().replace(",", "~"))
    assert "--delimiter" in cvcrc("calibrate t.csv", status=3).err
    run = f"calibrate t.csv --delimiter ~ {QUICK}"
    whole = TABLE.assign(b=TABLE.index % 3, y=TABLE.index % 7).to_csv(index=False)
    assert "Drop --decimal" in cvcrc(f"calibrate - -o m {QUICK} --decimal ,", stdin=whole).err
    assert "Did you mean 'y'" in cvcrc(f"{run} -t yy", status=2).err
    assert "Take it out of that option" in cvcrc(f"{run} -t y --id y", status=2).err
    cvcrc(f"{run} -t y")


def test_advice_on_output_works(calibrated):
    run, later = "predict data.cvcrc - --keep k", "k,a,b,c\n=1,1,2,3\n"
    (option,) = advised(calibrated(run, stdin=later).err)
    assert calibrated(run, *option, stdin=later).frame.k[0] == "=1"
    assert "--format" in calibrated(f"{run} -o sets.out", stdin=later, status=2).err
    calibrated(f"{run} -o sets.out --format jsonl", stdin=later)
    assert json.loads(Path("sets.out").read_text())["k"] == "=1"
