"""One error names every unreadable word, and what it advises mends them all."""

import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cvcrc_cli as cv
from cvcrc_cli.basics.plaintext import wrapped
from cvcrc_cli.tables.sources import opening
from tests.support import QUICK, calibrate, label_table, linear_table

SOUND = linear_table(60).round(2)
SOUND.insert(0, "day", pd.date_range("2024-01-01", periods=60).strftime("%F"))
SOUND.insert(0, "fresh", np.where(SOUND.a > 0, "yes", "no"))


def spoiled(table=SOUND, **words):
    """With the given words in each column, at the given lines of its CSV file."""
    table = table.astype(object)
    for name, by_line in words.items():
        for line, word in by_line.items():
            table.loc[line - 2, name] = word
    return table


def options_in(error):
    return shlex.split(error.splitlines()[-1])


def test_calibration_lists_the_words_of_targets_numbers_and_dates(cvcrc):
    words = {"a": {5: "lost", 9: "inf"}, "c": {7: "don't know"}, "day": {3: "soon"}}
    table = spoiled(**words, y={30: "it's $5", 31: "lost"})
    table.to_csv("t.csv", index=False)
    error = cvcrc(f"calibrate t.csv {QUICK}", status=3).err
    assert error.splitlines()[:5] == [
        "Error: t.csv has cells that cannot be read, in 4 columns:",
        "  'day' has 'soon' at line 3.",
        "  'a' has 'lost' at line 5, 'inf' at line 9.",
        """  'c' has "don't know" at line 7.""",
        """  'y' has "it's $5" at line 30, 'lost' at line 31.""",
    ]
    assert cvcrc(f"calibrate t.csv {QUICK} --json", *options_in(error)).json["rows"] == 58


def test_columns_that_may_hold_any_word_are_not_listed(cvcrc):
    codes = [*np.arange(59) % 3, "other"]
    table = SOUND.assign(key=[*range(59), "x"], grade=codes, unused=codes, y=codes)
    spoiled(table, a={4: "lost"}, b={5: "other"}).to_csv("t.csv", index=False)
    run = "calibrate t.csv -t y --task classes --id key --categorical grade --ignore unused"
    error = cvcrc(run, status=3).err
    assert options_in(error) == ["--missing", "lost", "--missing", "other"]
    assert "in 2 columns" in error and "values of 'grade', 'y', where --missing" in error


@pytest.mark.parametrize("command", ["predict", "evaluate"])
def test_a_later_file_is_searched_to_its_end(cvcrc, monkeypatch, command):
    SOUND.to_csv("t.csv", index=False)
    cvcrc(f"calibrate t.csv {QUICK}")
    long = pd.concat([SOUND] * 40, ignore_index=True)
    later = spoiled(long, b={2: "lost", 2300: "gone"}, fresh={1500: "maybe"}, y={2400: "late"})
    later.to_csv("new.csv", index=False)
    monkeypatch.setattr(opening, "CHUNK_BYTES", 8192)
    error = cvcrc(f"{command} t.cvcrc new.csv", status=3).err
    assert "'b' has 'lost' at line 2, 'gone' at line 2300." in error
    assert set(options_in(error)) == {"--missing", "lost", "gone", "maybe", "late"}
    cvcrc(f"{command} t.cvcrc new.csv", *options_in(error))


def test_the_words_of_several_labels(cvcrc):
    label_table(60).to_csv("t.csv", index=False)
    cvcrc("calibrate t.csv -t y1 -t y2 -t y3 --model logistic --method split -j 1")
    spoiled(label_table(60), y1={3: "unsure"}, y3={4: "maybe"}).to_csv("new.csv", index=False)
    error = cvcrc("evaluate t.cvcrc new.csv", status=3).err
    assert options_in(error) == ["--missing", "unsure", "--missing", "maybe"]


def test_cells_that_are_no_markers_of_gaps_get_their_own_fix(cvcrc):
    remarks = {line: f"see {line}" for line in range(2, 30)}
    table = spoiled(linear_table(200).round(2), a=remarks, b={4: "1,5"}, c={5: "lost"})
    table.to_csv("t.csv", index=False)
    error = cvcrc(f"calibrate t.csv {QUICK}", status=3).err
    assert "'see 4' at line 4 and more." in error and "--ignore 'a'" in error
    assert "For 'b': Write the whole column with one decimal mark." in error
    assert options_in(error) == ["--missing", "lost"]


def test_python_gets_the_options_in_its_own_words():
    table = spoiled(a={3: "lost"}, b={4: "gone"}).astype(str)
    with pytest.raises(cv.DataError, match=r"ReadOptions\(missing=\['lost', 'gone'\]\)"):
        calibrate(table)


def test_the_last_line_is_a_whole_command_which_a_terminal_does_not_fold(cvcrc, monkeypatch):
    spoiled(a={3: "it's $HOME"}, b={4: "a\\b " * 30}).to_csv("my table.csv", index=False)
    words = [sys.executable, "-m", "cvcrc_cli", "calibrate", "my table.csv", *QUICK.split()]
    error = subprocess.run(words, capture_output=True, text=True).stderr
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True, raising=False)
    program, *arguments = options_in(wrapped(error, sys.stderr))
    cvcrc("", *arguments)
    assert program == "cvcrc" and Path("my table.cvcrc").exists()
