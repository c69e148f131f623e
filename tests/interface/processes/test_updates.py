import subprocess
import sys
from pathlib import Path

import pytest

import cvcrc_cli as cv
from tests.interface.processes.running import finish, start
from tests.interface.processes.test_failures import KILL_AT_A_RENAME
from tests.support import QUICK, in_time, linear_table


@pytest.fixture
def days(cvcrc):
    stream = in_time(linear_table(130))
    stream[:100].to_csv("history.csv", index=False)
    cvcrc(f"calibrate history.csv --time day -t y {QUICK} -o m")
    for day in range(3):
        stream[100 + 10 * day : 110 + 10 * day].to_csv(f"{day}.csv", index=False)


SLOW_TO_SAVE = """
import time
from cvcrc_cli.timeseries.tracking.update import Update
finish = Update.finish
Update.finish = lambda *given: time.sleep(0.5) or finish(*given)
"""


def test_updates_at_once_take_turns(days):
    running = [start(f"update m {day}.csv -q", SLOW_TO_SAVE) for day in (0, 1, 2, 0)]
    assert [finish(process) for process in running] == [(0, "", "")] * 4
    assert cv.load("m").report["record"]["rows"] == 30


@pytest.mark.parametrize("renames", [0, 2])
def test_a_killed_update_counts_nothing_and_can_be_run_again(days, cvcrc, renames):
    assert finish(start("update m 0.csv", KILL_AT_A_RENAME.format(renames)))[0] == -9
    assert cv.load("m").report["record"]["rows"] == 0
    assert cvcrc("update m 0.csv --json").json["record"]["rows"] == 10
    assert len(list(Path("m").iterdir())) == 9


def test_remembering_takes_turns_with_updates_even_down_a_pipe(days):
    lines = [
        "update m 0.csv -q",
        *(f"predict m {day}.csv --remember -q -o s{day}.csv" for day in (1, 2)),
    ]
    running = [start(line, SLOW_TO_SAVE) for line in lines]
    assert [finish(process) for process in running] == [(0, "", "")] * 3
    report = cv.load("m").report
    assert (report["record"]["rows"], report["waiting_rows"]) == (10, 20)
    command = f"{sys.executable} -m cvcrc_cli"
    pipe = f"{command} predict m 1.csv --remember --keep-all -q | {command} update m - -q"
    subprocess.run(pipe, shell=True, check=True, timeout=120)
    report = cv.load("m").report
    assert (report["record"]["rows"], report["waiting_rows"]) == (20, 10)
