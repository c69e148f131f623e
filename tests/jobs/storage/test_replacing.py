from pathlib import Path

import pytest

import cvcrc_cli as cv
from cvcrc_cli.jobs.storage import folder
from tests.support import QUICK


def test_recalibrating_replaces_the_artifact_and_keeps_a_users_own_file(calibrated):
    Path("data.cvcrc/notes.txt").write_text("mine")
    calibrated(f"calibrate data.csv {QUICK} --alpha 0.2")
    assert calibrated("inspect data.cvcrc --json").json["alpha"] == 0.2
    assert len(list(Path("data.cvcrc").iterdir())) == 9
    assert Path("data.cvcrc/notes.txt").read_text() == "mine"


def test_a_damaged_artifact_or_an_empty_folder_can_be_replaced(calibrated):
    Path("data.cvcrc/manifest.json").write_text("{")
    Path("empty").mkdir()
    for name in ("data.cvcrc", "empty"):
        calibrated(f"calibrate data.csv {QUICK} -o {name}")
        assert cv.load(name).report["rows"] == 60


@pytest.mark.parametrize("name", ["photo.jpg", "manifest.json"])
def test_another_folder_is_never_replaced(calibrated, name):
    Path("mine").mkdir()
    Path("mine", name).write_text("{}")
    assert "not an artifact" in calibrated("calibrate data.csv -o mine", status=2).err
    assert [path.read_text() for path in Path("mine").iterdir()] == ["{}"]


@pytest.mark.parametrize(
    "line",
    [
        "calibrate data.csv -o data.csv",
        "calibrate data.csv -o .",
        "predict data.cvcrc new.csv -o new.csv",
        "predict data.cvcrc new.csv -o link.csv",
        "predict data.cvcrc new.csv -o data.cvcrc/sets.csv",
        "predict data.cvcrc new.csv -o x.json --format jsonl --report x.json",
        "evaluate data.cvcrc new.csv --report data.cvcrc/manifest.json",
    ],
)
def test_no_output_overwrites_an_input(calibrated, line):
    Path("link.csv").hardlink_to("new.csv")
    assert "would overwrite" in calibrated(line, status=2).err


@pytest.mark.parametrize("option", ["-o absent/a.cvcrc", "--report absent/a.html"])
def test_an_unwritable_destination_is_found_before_training(calibrated, option):
    line = f"calibrate data.csv --model tests.user_code:Broken {option}"
    assert "Cannot write" in calibrated(line, status=2).err


def test_a_reader_overtaken_by_a_recalibration_gets_the_new_artifact(calibrated, monkeypatch):
    calibrated(f"calibrate data.csv {QUICK} --alpha 0.2 -o other")
    other, read = cv.load("other"), folder._read_plain_file

    def overtaken(path):
        if path.name.startswith("scores"):
            monkeypatch.setattr(folder, "_read_plain_file", read)
            cv.save(other, "data.cvcrc")
        return read(path)

    monkeypatch.setattr(folder, "_read_plain_file", overtaken)
    assert cv.load("data.cvcrc").rule.thresholds == other.rule.thresholds


@pytest.mark.parametrize("letter", ["a", "é", "語", "🙂"])
def test_any_name_that_the_file_system_takes_can_be_written(calibrated, letter):
    name = letter * (251 // len(letter.encode()))
    calibrated(f"calibrate data.csv {QUICK} -o {name}")
    calibrated(f"predict {name} new.csv -o {name}.csv")
    assert len(Path(f"{name}.csv").read_text().splitlines()) == 41
