import functools
import json
from dataclasses import dataclass
from io import StringIO

import pandas as pd
import pytest
import typer.testing
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from cvcrc_cli.basics.threads import collect_seldom
from cvcrc_cli.interface.commands.app import app
from tests.support import linear_table

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
collect_seldom()
# The runner would build every command's options again for each of thousands of runs.
typer.testing._get_command = functools.cache(typer.main.get_command)


@dataclass
class Result:
    out: str
    err: str
    raw: bytes

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def frame(self):
        return pd.read_csv(StringIO(self.out))


@pytest.fixture
def cvcrc(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0, stdin=None):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], input=stdin)
        assert result.exit_code == status, result.stderr or result.exception
        assert "Traceback" not in result.stderr
        return Result(result.stdout, result.stderr, result.stdout_bytes)

    return run


@pytest.fixture
def calibrated(cvcrc):
    """The same, with data.csv, new.csv and the artifact data.cvcrc in the folder."""
    linear_table(60).to_csv("data.csv", index=False)
    linear_table(40, seed=1).to_csv("new.csv", index=False)
    cvcrc("calibrate data.csv --model ridge --score residual --folds 20")
    return cvcrc


@pytest.fixture
def on_rows(cvcrc):
    """Runs a command line on a table. Gives its figures, or its error if it should fail."""

    def run(line, rows, status=0):
        rows.to_csv("rows.csv", index=False)
        result = cvcrc(f"{line} rows.csv --json", status=status)
        return result.err if status else result.json

    return run
