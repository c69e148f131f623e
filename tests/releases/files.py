"""What a release did with ordinary files. To record it: python -m tests.releases.files

Names and flags can all stay while a script breaks, because its file is now read in another way.
"""

import json
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from typer.testing import CliRunner

import cvcrc_cli as cv
from cvcrc_cli.interface.commands.app import app

ROWS = 60
COUNT = np.arange(1, ROWS + 1)
DAYS = pd.date_range("2024-01-01", periods=ROWS)
MONTHS = pd.date_range("2015-01-01", periods=ROWS, freq="MS")
NUMBERS, CLASSES = "--model ridge --score residual --folds 10", "--model logistic --folds 10 -j 1"
IN_TIME = f"{NUMBERS} --time x"


def cycle(*cells):
    return np.resize(cells, ROWS)


def case(cells, later=None, name="x", options=NUMBERS, target=None):
    """A table with one column of interest, the options, and that column in a later file."""
    noise = np.random.default_rng(0).normal(size=(2, ROWS)).round(3)
    y = COUNT / 2 + noise[1] if target is None else target
    table = pd.DataFrame({name: cells, "a": noise[0], "y": y})
    new = table.tail(len(later or [0]))
    return table, options, new if later is None else new.assign(**{name: later})


YES_OR_NO = cycle("yes", "no", "no")
IN_EVERY_RELEASE = {
    "long years": case(DAYS.strftime("%d/%m/%Y"), ["02/03/2024"]),
    "short years with a month's name": case(DAYS.strftime("%d-%b-%y")),
    "a counter named as an id": case(COUNT, name="row_id"),
    "a counter of years": case(COUNT + 1950, name="year"),
    "grades with a limit": case(cycle("<1", "1", "2", "3+"), ["4+"]),
    "bands": case(cycle("<18", "18-25", "26-65", ">65")),
    "sizes in two units": case(cycle("256 GB", "512 GB", "1 TB"), ["2 TB"]),
    "seats": case(cycle("1A", "2B", "3K", "4M")),
    "a few quarters": case(cycle("2024-Q1", "2024-Q2", "2024-Q3"), ["soon"]),
    "codes like months": case(cycle("1001-01", "2002-02", "3003-13")),
    "genotypes": case(cycle("AA", "Aa", "aa")),
    "a last row rated average": case([*cycle("good", "poor")[1:], "Average"], ["Average"]),
    "classes with limits": case(COUNT % 7, options=CLASSES, target=cycle("<=50K", ">50K")),
    "months as classes": case(COUNT % 7, options=CLASSES, target=cycle("2024-01", "2024-02")),
}
CASES = {
    "0.1.0": {
        "short years with points": case(DAYS.strftime("%d.%m.%y"), ["01.03.24"]),
        "short years with slashes": case(DAYS.strftime("%d/%m/%y"), ["13/03/24"]),
        "short years and times": case(DAYS.strftime("%d-%m-%y 09:30")),
        "short years after long ones": case(DAYS, ["13.03.24"]),
        "a counter of weeks": case(COUNT, name="week"),
        "a counter of doses": case(COUNT[::-1], name="dose"),
        "a later known unit": case(cycle("8 GB", "16 GB"), ["1 TB"]),
        "a later unknown unit": case(cycle("8 GB", "16 GB"), ["2 disks"]),
        "a later word among amounts": case(cycle("36 months", "60 months"), ["open"]),
        "a word among amounts": case(cycle(*["8 GB", "16 GB"] * 5, "shared")),
        "amounts with two decimal marks": case(cycle("1,5 l", "2.5 l", "3 l")),
        "the segment as the target": case(
            COUNT % 7, options=f"{CLASSES} --segment y", target=YES_OR_NO
        ),
    },
    "0.2.0": {
        "a counter named No": case(COUNT, name="No"),
        "amounts in one unit": case([f"{n * 3.5} kg" for n in COUNT], ["12"]),
        "a target in thousands": case(COUNT % 7, target=[f"{n}k" for n in COUNT]),
        "the column before the segment": case(
            COUNT % 7, options=f"{NUMBERS} --segment y", target=YES_OR_NO
        ),
        "serial numbers as the time": case(COUNT + 45291, options=f"{NUMBERS} --time x"),
        "digits of dates as the time": case(DAYS.strftime("%Y%m%d"), options=f"{NUMBERS} --time x"),
        "months with a format": case(
            MONTHS.strftime("%Y-%m"),
            options=f"{NUMBERS} --time x --date-format %Y-%m",
        ),
    },
    "0.3.0": {
        "months": case(MONTHS.strftime("%Y-%m"), ["2020-01"]),
        "months by name as the time": case(MONTHS.strftime("%b-%y"), options=IN_TIME),
        "quarters as the time": case(
            [f"{2000 + n // 4} Q{1 + n % 4}" for n in range(ROWS)], options=IN_TIME
        ),
        "midnight as 24:00": case(DAYS.strftime("%Y-%m-%d 24:00"), options=IN_TIME),
        "serial dates": case(COUNT + 45291, options=f"{IN_TIME} --date-format serial"),
        "seconds since 1970": case(COUNT * 86400 + 10**9, options=f"{IN_TIME} --date-format unix"),
        "flagged numbers": case([n / 2 if n % 9 else f"{n}#" for n in COUNT], ["3.5*"]),
        "numbers and a limit": case(["<1", *COUNT[1:] * 7 % 100], ["<1"]),
        "thousands beside units": case([f"{n / 10}K" if n > 9 else n * 99 for n in COUNT]),
        "one value in two cases": case(cycle("Oslo", "OSLO", "Bergen"), ["oslo"]),
    },
    "0.4.0": {
        "a later gap": case(COUNT % 17, [None, 3]),
        "a later value far out": case(COUNT % 17, [1e6]),
        "a recoded class": case(cycle("a", "b", "b"), options=CLASSES, target=YES_OR_NO),
    },
    "0.5.0": {
        "a column of texts": case(
            [f"room {n % 7} with a view of street {n}" for n in COUNT],
            ["a room unlike any other"],
            options=f"{NUMBERS} --text x",
        ),
        "a later value past the range": case(COUNT % 17, [25]),
        "a target that is mostly zero": case(COUNT % 7, target=COUNT * (COUNT % 4 == 0)),
    },
}
NUMBERS_SINCE_0_2_0 = ("a later known unit", "a later unknown unit", "a later word among amounts")


def facts(cases):
    """Inside an empty folder."""
    for name, (table, options, new) in cases.items():
        table.to_csv("data.csv", index=False)
        new.to_csv("new.csv", index=False)
        result = CliRunner().invoke(app, f"calibrate data.csv {options} --json".split())
        yield f"{name}: calibrate, status {result.exit_code}"
        if result.exit_code:
            continue
        report = json.loads(result.stdout)
        for key in ("task", "targets", "rows", "features"):
            yield f"{name}: {key} {report[key]}"
        if name not in NUMBERS_SINCE_0_2_0:
            yield f"{name}: types {report['types']}"
        result = CliRunner().invoke(app, ["predict", "data.cvcrc", "new.csv"])
        header, *rows = result.stdout.splitlines() or [""]
        yield f"{name}: predict, status {result.exit_code}, {len(rows)} rows of {header}"


if __name__ == "__main__":
    record = Path(__file__).resolve().with_name("recorded") / f"files-{cv.__version__}.txt"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        found = list(facts(IN_EVERY_RELEASE | CASES.get(cv.__version__, {})))
    with record.open("x", encoding="utf-8") as file:
        file.writelines(f"{fact}\n" for fact in found)
