"""The real command, in processes of its own."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil

from tests.support import ROOT

ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
SLOW = "--model tests.user_code:Slow --score residual --param folder=workers"


def start(line, prelude=None, **more):
    """`prelude` is Python to run in the process first."""
    entry = f"{prelude}\nfrom cvcrc_cli.__main__ import main\nmain()"
    program = ["-c", entry] if prelude else ["-m", "cvcrc_cli"]
    options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **more}
    command = [sys.executable, *program, *line.split()]
    # A background job ignores Ctrl-C, and a child inherits that. A handler is not inherited.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, text=True, **options)
    finally:
        signal.signal(signal.SIGINT, before)


def finish(process):
    out, err = process.communicate(timeout=120)
    return process.returncode, out, err


def wait_until(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


def busy_workers(count):
    """The processes in which a slow estimator has started to fit."""
    wait_until(lambda: len(list(Path("workers").iterdir())) >= count)
    return [psutil.Process(int(path.name)) for path in Path("workers").iterdir()]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
