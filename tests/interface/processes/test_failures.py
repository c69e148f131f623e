import os
import signal
from pathlib import Path

import psutil
import pytest

import cvcrc_cli as cv
from tests.interface.processes.running import SLOW, busy_workers, finish, is_gone, start, wait_until
from tests.support import QUICK, linear_table


def files():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("blow", "status"), [("kill", -9), ("terminate", 143), ("ctrl-c", 130), ("dead worker", 1)]
)
def test_a_stopped_recalibration_leaves_the_old_artifact_and_no_worker(calibrated, blow, status):
    before = calibrated("predict data.cvcrc new.csv").out
    Path("workers").mkdir()
    process = start(f"calibrate data.csv {SLOW} --param seconds=100 -j 2", start_new_session=True)
    worker, _ = busy_workers(2)
    children = psutil.Process(process.pid).children(recursive=True)
    {
        "kill": process.kill,
        "terminate": process.terminate,
        "ctrl-c": lambda: os.killpg(process.pid, signal.SIGINT),
        "dead worker": worker.kill,
    }[blow]()
    code, _, error = finish(process)
    assert code == status
    assert blow == "kill" or len(error.splitlines()) <= 2
    wait_until(lambda: all(map(is_gone, children)))
    assert calibrated("predict data.cvcrc new.csv").out == before


KILL_AT_A_RENAME = """
import itertools, os, pathlib
count, replace = itertools.count(), pathlib.Path.replace
die = lambda: os.kill(os.getpid(), 9)
pathlib.Path.replace = lambda *paths: die() if next(count) == {} else replace(*paths)
"""


@pytest.mark.parametrize("renames", [2, 5])
def test_a_kill_while_saving_leaves_the_old_artifact_and_the_next_run_tidies(calibrated, renames):
    line = "calibrate new.csv --model ridge --score scaled --alpha 0.2 -o data.cvcrc"
    assert finish(start(line, KILL_AT_A_RENAME.format(renames)))[0] == -9
    assert cv.load("data.cvcrc").report["alpha"] == 0.1
    calibrated(line)
    assert len(list(Path("data.cvcrc").iterdir())) == 8


FULL_AT_8000_BYTES = """
import resource, sys
sys.dont_write_bytecode = True  # Python would leave cut-off caches behind.
resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))
"""


@pytest.mark.parametrize(
    "line",
    [
        f"calibrate data.csv {QUICK} --alpha 0.2",
        f"calibrate data.csv {QUICK} -o fresh",
        "predict data.cvcrc long.csv -o new.csv",
        "predict data.cvcrc long.csv -o sets.parquet",
    ],
)
def test_a_full_disk_changes_nothing(calibrated, line):
    linear_table(2000).to_csv("long.csv", index=False)
    before = files()
    code, _, error = finish(start(line, FULL_AT_8000_BYTES))
    assert (code, len(error.splitlines())) == (1, 2)
    assert "free space" in error
    assert files() == before


SAVE_OFTEN = """
import sys, cvcrc_cli as cv
artifact = cv.load(sys.argv[1])
for _ in range(60):
    cv.save(artifact, "shared.cvcrc")
sys.exit()
"""


def test_racing_calibrations_never_show_a_reader_a_mix(calibrated):
    calibrated(f"calibrate new.csv {QUICK} --alpha 0.3")
    new = linear_table(3)
    whole = [cv.predict(cv.load(name), new) for name in ("data.cvcrc", "new.cvcrc")]
    writers = [start(name, SAVE_OFTEN) for name in ("data.cvcrc", "new.cvcrc")]
    wait_until(Path("shared.cvcrc").exists)
    while any(writer.poll() is None for writer in writers):
        assert any(map(cv.predict(cv.load("shared.cvcrc"), new).equals, whole))
    assert [finish(writer) for writer in writers] == [(0, "", "")] * 2
    assert len(list(Path("shared.cvcrc").iterdir())) == 8
    assert not list(Path().glob(".*"))
