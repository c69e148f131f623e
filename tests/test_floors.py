"""Where old libraries differ. `make floors` runs this on the lowest that are allowed."""

import math
import re
from datetime import date
from operator import attrgetter

import openpyxl
import pyarrow as pa
import pytest
import typer

from cvcrc_cli.basics.schema import DAY
from cvcrc_cli.interface.commands.app import app
from cvcrc_cli.tables.cells.date_formats import parse
from cvcrc_cli.tables.cells.strptime import ISO
from tests.support import QUICK


@pytest.mark.parametrize("form", [ISO, "%d/%m/%Y", "%b %d, %Y", "%d%m%Y", "%Y.%m.%d"])
def test_dates_beyond_the_range_of_nanoseconds_are_read(form):
    days = [date(9999, 12, 31), date(1600, 2, 29), date(2024, 2, 29), date(2262, 12, 1)]
    cells = [day.isoformat() if form == ISO else day.strftime(form) for day in days]
    no_leap_day = cells[1].replace("1600", "1500")
    *read, refused = parse(pa.array([*cells, no_leap_day]), form) / DAY
    assert read == [(day - date(1970, 1, 1)).days for day in days]
    assert math.isnan(refused)


def test_calamine_survives_a_number_too_large_for_the_date_that_it_is_shown_as(cvcrc):
    book = openpyxl.Workbook()
    book.active.append(["day", "y"])
    for day in range(1, 29):
        book.active.append([date(2024, 2, day), day / 3])
    book.active["A9"] = 30_000_000
    book.save("data.xlsx")
    assert "30000000" in cvcrc(f"calibrate data.xlsx {QUICK}", status=3).err


def test_typer_asks_for_a_missing_argument_and_prints_brackets_plainly(cvcrc):
    assert "Missing argument" in cvcrc("calibrate", status=2).err
    assert "\\[" not in cvcrc("calibrate --help").out


@pytest.mark.parametrize(
    "command", typer.main.get_command(app).commands.values(), ids=attrgetter("name")
)
def test_help_has_the_everyday_options_first_each_option_once_and_no_placeholder(cvcrc, command):
    short, full = (cvcrc(f"{command.name} {flag}").out for flag in ("-h", "--help"))
    usage = cvcrc(command.name, status=2).err
    assert not re.search(r"[{}<>]|\b(TEXT|INTEGER|FLOAT|PATH)\b", short + full + usage)

    def flags(text):
        return re.findall(r"^  (?:-\w, )?(--[\w-]+)", text, re.MULTILINE)

    first = full.partition("Everyday options:")[2].partition("\n\n")[0]
    assert flags(first) == flags(short) == flags(full)[: len(flags(short))]
    assert 0 < len(flags(short)) <= 12
    taken = [one for one in command.params if one.name not in command.unlisted]
    named = [flag for one in taken for flag in one.opts if flag.startswith("--")]
    assert sorted(flags(full)) == sorted([*named, "--help"])
