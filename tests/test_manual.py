"""The manual's commands run and print what it shows, and its reference and help are complete."""

import dataclasses
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import cvcrc_cli as cv
from cvcrc_cli.interface.commands.app import app
from tests.support import QUICK, ROOT, class_table, in_time, linear_table
from tests.timeseries.panels.panels import OWN, panel, rolling
from tests.transcripts import PAGES_WITH_OUTPUT, blocks, figures, rerun, text

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands
KEYED_BY_NAMES = {
    *("targets", "types", "ranges", "weights", "ignored", "calendar", "unseen", "segments"),
    *("lambda", "by", "classes", "alphas", "methods", "skipped", "files", "params", "versions"),
    *("piles", "totals", "by_true_class", "by_predicted_class", "importance", "size_without"),
}


@pytest.fixture
def checkout(cvcrc, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("sample_data").symlink_to(ROOT / "sample_data")
    return cvcrc


@pytest.mark.parametrize(
    "page",
    [
        *PAGES_WITH_OUTPUT,
        *(f"docs/{name}.md" for name in ("tasks", "own-model", "cron", "unusual")),
    ],
)
def test_the_commands_on_a_page_print_what_it_shows(checkout, page):
    """`make manual` refreshes the figures."""
    for source in blocks(page, "python"):
        if source.startswith("# "):  # The comment names a module that the commands import.
            Path(source.split()[1]).write_text(source)
    assert figures(rerun(text(page))) == pytest.approx(figures(text(page)), rel=0.05, abs=0.005)
    assert set(os.listdir()) > {"sample_data"}


def test_a_stale_transcript_is_noticed(calibrated):
    shown = "$ cvcrc inspect data.cvcrc\nTask  intervals for 'y'\n...\nData  {} rows\n...\n"
    assert rerun(shown.format("1,000")) == shown.format(60)
    with pytest.raises(AssertionError, match="The manual shows"):
        rerun(shown.format("many"))


def test_the_forecast_page_takes_the_tables_of_statsforecast_and_prophet(checkout):
    names = {"shop": "unique_id", "day": "ds", "made": "cutoff", "guess": "AutoETS"}
    history, forecasts = (t.rename(columns=names) for t in (panel(60), rolling(panel(60))))
    now = history.ds.max() - pd.Timedelta(days=5)
    forecasts[forecasts.ds <= now].to_csv("cv.csv", index=False)
    history[history.ds <= now].to_csv("history.csv", index=False)
    new = forecasts[forecasts.cutoff == now].drop(columns=["cutoff", "y"])
    new.to_csv("new.csv", index=False)
    one = forecasts.query("unique_id == 's0'").rename(columns={"AutoETS": "yhat"})
    one = one.assign(yhat_lower=one.yhat - 1, yhat_upper=one.yhat + 1)
    one.drop(columns="unique_id").to_csv("prophet.csv", index=False)
    exec(*blocks("docs/forecasts.md", "python"), {})
    rerun(text("docs/forecasts.md"))
    assert cv.load("cv.cvcrc").report["waiting_rows"] == len(new)
    assert cv.load("prophet.cvcrc").report["step_count"] == 3


def test_the_recipe_for_a_total_covers_it_with_narrower_sets_than_summed_bounds(checkout):
    exec(*blocks("docs/forecasts.md", "python"), {})
    options = "--time day --series store --horizon 7 --model ridge --every 3 -j 1"
    days, totals = (
        checkout(f"backtest {source} {options} --from 2025-07-01 -o -").frame
        for source in ("sample_data/stores.csv -t sales", "totals.csv -t total")
    )
    summed = days.groupby(["store", "origin"], as_index=False)[["sales", "sales_size"]].sum()
    both = totals.query("step == 7").dropna().merge(summed)
    assert len(both) > 200 and both.total.tolist() == both.sales.tolist()
    assert both.total.between(both.total_lower, both.total_upper).mean() > 0.85
    assert (both.total_size / both.sales_size).mean() < 0.8


def test_the_python_example_runs_and_every_public_name_is_documented(checkout):
    names, page = {}, text("docs/own-model.md")
    for example in blocks("docs/own-model.md", "python"):
        exec(example, names)
    assert names["figures"]["passed"]
    assert [name for name in cv.__all__ if f"`{name}" not in page] == []
    assert all(getattr(cv, name).__doc__ for name in cv.__all__)
    for name in cv.__all__:
        if name != "Artifact" and dataclasses.is_dataclass(kind := getattr(cv, name)):
            (line,) = re.findall(rf"^\| `{name}` .*", page, re.MULTILINE)
            assert [f.name for f in dataclasses.fields(kind) if f"`{f.name}`" not in line] == []


def test_the_page_on_decisions_finds_its_mistyped_value(checkout):
    checkout("calibrate sample_data/concrete.csv -t strength")
    ((script,), (shown,)) = (blocks("docs/decisions.md", kind) for kind in ("sh", "text"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = subprocess.check_output(["sh", "-c", script], env={**os.environ, "PATH": path})
    assert figures(printed.decode()) == pytest.approx(figures(shown), rel=0.05, abs=0.005)


def run_script(page, folder):
    """Its exit status, what it printed, and the artifact's report."""
    (script,) = blocks(page, "sh")
    environment = {**os.environ, "CVCRC": str(Path(sys.executable).with_name("cvcrc"))}
    done = subprocess.run(["sh", "-c", script, "sh", folder], env=environment, capture_output=True)
    return done.returncode, done.stdout + done.stderr, cv.load(folder / "model.cvcrc").report


def test_the_cron_script_works_for_several_days(tmp_path):
    stream = in_time(linear_table(200), 20)

    def night(known):
        stream[:known].to_csv(tmp_path / "history.csv", index=False)
        stream[known : known + 20].drop(columns="y").to_csv(tmp_path / "today.csv", index=False)
        status, printed, report = run_script("docs/cron.md", tmp_path)
        assert len(pd.read_csv(tmp_path / "sets.csv")) == report["waiting_rows"] == 20
        return status, printed, report["record"]["rows"]

    assert [night(known) for known in (60, 80, 80, 100)] == [(0, b"", n) for n in (0, 20, 20, 40)]
    stream.loc[100:, "y"] += 100
    assert night(180)[::2] == (5, 120)


def test_the_forecast_script_works_for_several_days(tmp_path):
    history = panel(42, 2).rename(columns={"shop": "store", "y": "sales"})

    def night(days):
        history[: 2 * days].to_csv(tmp_path / "history.csv", index=False)
        status, printed, report = run_script("docs/forecasts.md", tmp_path)
        assert len(pd.read_csv(tmp_path / "next.csv")) == 2 * 14
        return status, printed, report["record"]["rows"]

    assert [night(days) for days in (40, 41, 41, 42)] == [(0, b"", n) for n in (0, 2, 2, 6)]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_every_option(name):
    reference = text("docs/reference.md")
    assert f"## cvcrc {name}" in reference
    flags = [flag for own in COMMANDS[name].params for flag in (*own.opts, *own.secondary_opts)]
    assert [f for f in flags if f[0] == "-" and not re.search(rf"[` ]{f}[`, ]", reference)] == []


def keys_of(node, parent=""):
    if isinstance(node, dict) and parent != "charts":
        for key, child in node.items():
            yield from () if parent in KEYED_BY_NAMES else [key]
            yield from keys_of(child, "" if parent in KEYED_BY_NAMES else key)
    elif isinstance(node, list):
        for child in node:
            yield from keys_of(child, parent)


def test_the_reference_has_every_json_key(cvcrc):
    numbers = linear_table(80).assign(region=["north", "south"] * 40)
    tables = {
        "numbers": numbers,
        "moved": numbers.assign(a=numbers.a + 9),
        "classes": class_table(60),
        "stream": in_time(linear_table(60), 5),
        "panel": panel(30, 2),
    }
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    lines = [
        f"calibrate numbers.csv -t y --segment region {QUICK}",
        "predict numbers.cvcrc moved.csv --alpha 0.1 --alpha 0.2 -o sets.csv",
        "evaluate numbers.cvcrc moved.csv --by region",
        "total numbers.cvcrc moved.csv --by region -o sets.csv",
        f"compare numbers.csv -t y --repeats 2 {QUICK}",
        "calibrate classes.csv --model logistic --method split",
        "evaluate classes.cvcrc classes.csv",
        "select classes.cvcrc classes.csv -o sets.csv",
        f"calibrate stream.csv -t y --time day --also-alpha 0.2 {QUICK}",
        "update stream.cvcrc stream.csv",
        f"backtest stream.csv -t y --time day {QUICK}",
        f"calibrate panel.csv {OWN} --horizon 2",
        "forecast panel.cvcrc panel.csv -o sets.csv",
        f"backtest panel.csv {OWN} --horizon 2 --start 50",
        "simulate vector --rows 2 -o made.csv",
    ]
    keys = {key for line in lines for key in keys_of(cvcrc(f"{line} --json").json)}
    listed = text("docs/reference.md").partition("## JSON")[2]
    assert sorted(key for key in keys if f"`{key}`" not in listed) == []


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_starts_with_examples_and_its_short_form_fits_a_screen(cvcrc, name):
    short, full = (cvcrc(f"{name} {flag}").out for flag in ("-h", "--help"))
    assert len(short.splitlines()) < 24 and max(map(len, short.splitlines())) <= 80
    examples = short.split("\n\n")[2]
    assert examples.startswith("Examples:\n") and full.split("\n\n")[2] == examples
    assert "--debug" in full and "--debug" not in short
    for example in examples.splitlines()[1:]:
        _, command, *words = shlex.split(example)
        assert command == (name or command)
        COMMANDS[command].make_context(command, words)  # It raises if they do not parse.


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
