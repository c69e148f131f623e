import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import QUICK, linear_table
from tests.tables.reading import read_path


def test_the_command_for_a_stata_file_converts_it_and_overwrites_nothing(cvcrc):
    name, table = "Ann's $1 {t}", linear_table(30).assign(sex=["f", "m"] * 15)
    table.astype({"sex": "category"}).to_stata(f"{name}.dta", write_index=False, version=118)
    Path(f"{name}.csv").write_text("mine")
    error = cvcrc(f"calibrate {QUICK}", f"{name}.dta", status=3).err
    assert "is a Stata file" in error
    command = error.splitlines()[-1].replace("python", shlex.quote(sys.executable), 1)
    subprocess.run(command, shell=True, check=True)
    assert read_path(f"{name}-2.csv") == table.to_dict("list")
    assert Path(f"{name}.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("start", "kind", "function"),
    [
        (b"\x72\x02\x01\x00", "a Stata file", "read_stata"),
        (b"$FL2@(#) IBM SPSS", "an SPSS file", "read_sav"),
        (b"$FL3@(#) IBM SPSS", "an SPSS file", "read_sav"),
        (b"0" * 40 + b"ASCII SPSS PORT FILE", "a portable SPSS file", "read_por"),
        (bytes(12) + b"\xc2\xea\x81\x60", "a SAS file", "read_sas7bdat"),
        (b"HEADER RECORD*******LIBRARY HEADER", "a SAS transport file", "read_xport"),
    ],
)
def test_each_kind_is_named_by_its_content(cvcrc, start, kind, function):
    Path("t").write_bytes(start + bytes(200))
    error = cvcrc("calibrate t", status=3).err
    assert f"t is {kind}" in error and f"{function}('t'" in error
    assert "Save it" in cvcrc("calibrate - -o m", stdin=start + bytes(200), status=3).err
