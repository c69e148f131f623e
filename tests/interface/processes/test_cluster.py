import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.interface.processes.running import (
    ENVIRONMENT,
    SLOW,
    busy_workers,
    finish,
    start,
    wait_until,
)
from tests.support import linear_table


@pytest.fixture
def cluster(calibrated):
    """A real scheduler and two worker processes, all on loopback."""

    def launch(module, options):
        command = [sys.executable, "-m", f"distributed.cli.{module}", *options.split()]
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen([*command, *local], env=ENVIRONMENT, stderr=subprocess.DEVNULL)

    from distributed import Client

    processes = [launch("dask_scheduler", "--port 0 --scheduler-file scheduler.json")]
    try:
        wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text())
        address = json.loads(Path("scheduler.json").read_text())["address"]
        processes += [launch("dask_worker", f"{address} --nthreads 1 --no-nanny") for _ in "ab"]
        with Client(address) as client:
            client.wait_for_workers(2, timeout=60)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_even_if_a_worker_dies(calibrated, cluster):
    def models(folder):
        return sorted(path.name for path in Path(folder).glob("[as]*.npz"))

    line = "calibrate data.csv --folds 10 --bound tight"
    calibrated(f"{line} -o local")
    assert finish(start(f"{line} -o remote --scheduler {cluster}"))[::2] == (0, "")
    assert models("remote") == models("local")
    line = "calibrate data.csv --model sklearn.linear_model:Ridge --score scaled -j 1"
    assert calibrated(f"{line} -o bags --json").json["bags"]
    assert finish(start(f"{line} -o remote_bags --scheduler {cluster}"))[0] == 0
    assert models("remote_bags")[-1] == models("bags")[-1]

    linear_table(400).assign(part=np.arange(400) // 100).to_parquet("in", partition_cols=["part"])
    here = calibrated("predict local in -o here --json").json
    there = json.loads(finish(start(f"predict local in -o there --json --scheduler {cluster}"))[1])
    pd.testing.assert_frame_equal(
        pd.read_parquet("there"), pd.read_parquet("here"), check_exact=True
    )
    assert there == {**here, "output": "there"}

    Path("workers").mkdir()
    process = start(f"{line} {SLOW} --param seconds=0.4 --json --scheduler {cluster}")
    busy_workers(2)[0].kill()
    code, out, _ = finish(process)
    local = calibrated(f"{line} --model tests.user_code:Mean --score residual -j 1 --json").json
    assert (code, json.loads(out)["lambda"]) == (0, local["lambda"])


@pytest.mark.parametrize("model", ["auto", "ridge"])
def test_an_unreachable_scheduler_fails_clearly(calibrated, model):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        line = f"calibrate data.csv --model {model} --scheduler {address}"
        assert f"No Dask scheduler answered at {address}" in calibrated(line, status=1).err
