import os
import pty
from contextlib import suppress
from pathlib import Path

import pytest

import cvcrc_cli as cv
from tests.interface.processes.running import ENVIRONMENT, finish, start
from tests.support import ROOT, linear_table

LIST_IMPORTS = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"


@pytest.mark.parametrize("output_format", ["csv", "parquet"])
def test_a_closed_pipe_ends_quietly(calibrated, output_format):
    linear_table(50_000).to_parquet("long.parquet")
    process = start(f"predict data.cvcrc long.parquet --format {output_format}")
    process.stdout.buffer.read(10)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == ("", 0)


def test_an_empty_environment_with_nowhere_to_cache_works(cvcrc):
    linear_table(30).rename(columns={"y": "größe"}).to_csv("data.csv", index=False)
    # Permissions do not stop root, so numba is told directly that no folder can be written.
    no_cache = "import numba.core.caching as c; c.CacheImpl._locator_classes = []"
    bare = {"PYTHONPATH": str(ROOT), "LC_ALL": "C", "PYTHONUTF8": "0", "HOME": os.devnull}
    line = "calibrate data.csv --model ridge --score scaled --method cv-plus --report r.html"
    code, out, error = finish(start(line, env=bare))
    assert (code, error) == (0, "Wrote the report to r.html.\n")
    assert "\x1b" not in out
    code, out, _ = finish(start("predict data.cvcrc data.csv", no_cache, env=bare))
    assert (code, out[:10]) == (0, "größe_pred")


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("calibrate --help", {"numpy", "pyarrow"}),
        (
            "predict data.cvcrc new.csv",
            {"sklearn", "numba", "jax", "matplotlib", "jinja2", "scipy"},
        ),
    ],
)
def test_heavy_libraries_are_imported_only_when_needed(calibrated, line, unwanted):
    calibrated("calibrate data.csv --model boosting --method split")
    code, _, modules = finish(start(line, LIST_IMPORTS))
    assert code == 0 and "typer" in modules.split()
    assert not unwanted & set(modules.split())


def test_a_terminal_gets_a_progress_bar_and_lines_that_fit(calibrated):
    ours, theirs = pty.openpty()
    line = "calibrate data.csv --model least-squares --score residual"
    terminal = {**ENVIRONMENT, "TERM": "xterm", "COLUMNS": "80"}
    process = start(line, env=terminal, stdout=theirs, stderr=theirs)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    assert process.wait() == 0 and b"Training folds" in shown
    assert max(map(len, shown[shown.index(b"Task") :].splitlines())) <= 80
    assert Path("data.cvcrc").is_dir()


def test_version_and_shell_completion(cvcrc):
    assert cvcrc("--version").out == f"cvcrc {cv.__version__}\n"
    words = {
        "_CVCRC_COMPLETE": "complete_bash",
        "COMP_WORDS": "cvcrc calibrate --alp",
        "COMP_CWORD": "2",
    }
    assert finish(start("", env={**ENVIRONMENT, **words}))[1].split() == ["--alpha"]
