"""All that a script can rely on, one fact a line. To record it: python -m tests.releases.surface

A recorded file stands for users' scripts, and must never change.
"""

import dataclasses
import inspect
import json
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import typer
from typer.testing import CliRunner

import cvcrc_cli as cv
from cvcrc_cli.interface.commands.app import app
from tests.support import (
    QUICK,
    advert_table,
    class_table,
    event_table,
    in_time,
    label_table,
    linear_table,
)
from tests.timeseries.panels.panels import panel, rolling

NUMBERS = f"{QUICK} --folds 10"
CHOICES = "--model logistic --folds 10 -j 1"
REGIONS = linear_table(60).assign(key=range(60), pair=np.arange(60) // 2)
SCENARIOS = {
    "intervals": (linear_table(60, targets=2), f"{NUMBERS} -t y*"),
    "cv-plus": (linear_table(60), f"{NUMBERS} --method cv-plus"),
    "segments": (
        REGIONS.assign(region=REGIONS.pair % 2),
        f"{NUMBERS} -t y --id key --group pair --segment region",
    ),
    "classes": (class_table(60), CHOICES),
    "labels": (label_table(60), f"{CHOICES} -t y*"),
    "bags": (class_table(60), "--model logistic -j 1"),
    "default": (linear_table(70), "--range -99: --side upper"),
    "tracked": (in_time(linear_table(60), 5), f"{QUICK} -t y --time day"),
    "events": (event_table(60), f"{NUMBERS} --task events --history 6 --horizon 2"),
}
ESTIMATOR_METHODS = (
    "fit",
    "from_artifact",
    "predict",
    "predict_chance",
    "predict_interval",
    "predict_mean",
    "predict_proba",
    "predict_quantiles",
    "predict_set",
)
STATUSES = [
    "predict data.cvcrc data.csv --fail-on-drift",
    "predict data.cvcrc moved.csv",
    "evaluate data.cvcrc moved.csv",
    "calibrate data.csv --unknown",
    "calibrate data.csv --folds 5",
    "calibrate data.csv -t absent",
    "predict data.cvcrc data.csv -o data.csv",
    "calibrate absent.csv",
    "predict data.cvcrc lacking.csv",
    "predict absent.cvcrc data.csv",
    "inspect absent.cvcrc",
    "predict data.cvcrc moved.csv --fail-on-drift",
    "evaluate data.cvcrc moved.csv --fail-on-risk",
    "select data.cvcrc data.csv --above 0",
]


def run(line):
    return CliRunner().invoke(app, line.split())


def flags():
    root = typer.main.get_command(app)
    for name, command in {"cvcrc": root, **root.commands}.items():
        for place, own in enumerate(command.params):
            if own.param_type_name == "argument":
                yield f"{name} argument {place}: {own.metavar}"
                continue
            kind = "switch" if own.is_flag else "repeatable" if own.multiple else "value"
            for flag in (*own.opts, *own.secondary_opts):
                yield f"{name} {flag}: {kind}, default {own.default!r}"
                if own.multiple:  # It takes one value as it ever did.
                    yield f"{name} {flag}: value, default {own.default!r}"


def python_names():
    for name in cv.__all__:
        thing = getattr(cv, name)
        yield f"python {name}"
        if name == "Artifact":
            yield f"python Artifact.report: {thing.__annotations__['report']}"
        elif dataclasses.is_dataclass(thing):
            for field in dataclasses.fields(thing):
                yield f"python {name}({field.name}={_default(getattr(thing(), field.name))})"
        elif inspect.isclass(thing) and issubclass(thing, Exception):
            error = thing("cause", "fix")
            yield f"python {name}: {error.cause}, {error.fix}, status {error.exit_status}"
            yield f"python {name} is a CvcrcError: {isinstance(error, cv.CvcrcError)}"
        else:
            yield from _parameters(name, thing)
        if name.startswith("RiskControl"):
            for method in filter(lambda method: hasattr(thing, method), ESTIMATOR_METHODS):
                yield from _parameters(f"{name}.{method}", getattr(thing, method))


def _parameters(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if own.kind is own.KEYWORD_ONLY else place
        default = "" if own.default is own.empty else f"={_default(own.default)}"
        yield f"python {name}({where}: {own.name}{default})"


def _default(value):
    return f"{type(value).__name__}()" if dataclasses.is_dataclass(value) else repr(value)


def _keys(node, path):
    """Every key, with the type of its value where that is fixed."""
    if path.endswith(("notes", "warnings")):  # Their sentences are for people.
        node = []
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _keys(child, f"{path}.{key}")
    elif isinstance(node, list):
        for child in node:
            yield from _keys(child, f"{path}[]")
    yield path if ".charts" in path else f"{path}: {type(node).__name__}"


def outputs():
    for name, (table, options) in SCENARIOS.items():
        table.to_csv("data.csv", index=False)
        lines = [
            f"calibrate data.csv {options}",
            "inspect data.cvcrc",
            "predict data.cvcrc data.csv -o sets.csv",
            f"evaluate data.cvcrc data.csv {'--by region' if name == 'segments' else ''}",
        ]
        for line in lines:
            yield from _keys(json.loads(run(f"{line} --json").stdout), f"{name} {line.split()[0]} ")
        for more in ("", " --pieces --keep-all"):
            header = run(f"predict data.cvcrc data.csv{more}").stdout.splitlines()[0]
            yield f"{name} predict{more} columns: {header}"


def of_forecasts():
    history, columns = panel(40, 2), "--time day --series shop -t y"
    history[:70].to_csv("first.csv", index=False)
    history.to_csv("panel.csv", index=False)
    rolling(history)[:150].to_csv("rolling.csv", index=False)
    rolling(history)[180:].drop(columns="y").to_csv("tonight.csv", index=False)
    own = f"{columns} --horizon 2 --also-alpha 0.5 --model ridge"
    lines = {
        "horizon calibrate": f"calibrate first.csv {own}",
        "first forecast": "forecast first.cvcrc first.csv -o next.csv",
        "later forecast": "forecast first.cvcrc panel.csv -o next.csv",
        "horizon backtest": f"backtest panel.csv {own} --from 2024-02-01 -o next.csv",
        "origin calibrate": f"calibrate rolling.csv {columns} --origin made --model given "
        "--prediction guess",
        "origin predict": "predict rolling.cvcrc tonight.csv --remember -o next.csv",
        "origin update": "update rolling.cvcrc panel.csv",
    }
    for name, line in lines.items():
        yield from _keys(json.loads(run(f"{line} --json").stdout), f"{name} ")
        if "next.csv" in line:
            yield f"{name} columns: {Path('next.csv').read_text().splitlines()[0]}"


def of_decisions():
    for name, table, options, claim in (
        ("number", linear_table(90), QUICK, "--above 0"),
        ("class", class_table(90), "--model logistic -j 1", "--class low"),
    ):
        table.to_csv("one.csv", index=False)
        run(f"calibrate one.csv {options} --method split")
        select = f"select one.cvcrc one.csv {claim} --alpha 0.3"
        yield from _keys(json.loads(run(f"{select} -o o.csv --json").stdout), f"{name} select ")
        for line in (f"{select} --keep a", "predict one.cvcrc one.csv --p-values --unusual"):
            yield f"{name} {line} columns: {run(line).stdout.splitlines()[0]}"


def of_estimates():
    table = linear_table(60).assign(region=np.resize(["north", "south"], 60))
    table.assign(y=table.y.clip(lower=0)).to_csv("zeros.csv", index=False)
    linear_table(30, seed=1).assign(region="west").to_csv("west.csv", index=False)
    advert_table(60).to_csv("adverts.csv", index=False)
    class_table(60).to_csv("grades.csv", index=False)
    ridge = "-t y --model ridge --folds 10"
    lines = {
        "zeros calibrate": f"calibrate zeros.csv {ridge} --importance",
        "zeros evaluate": "evaluate zeros.cvcrc zeros.csv --importance",
        "zeros predict": "predict zeros.cvcrc zeros.csv --mean --quantile 0.9 --above 1 --below 2 "
        "-o o.csv",
        "zeros total": "total zeros.cvcrc zeros.csv -o o.csv",
        "zeros total by": "total zeros.cvcrc zeros.csv --by region -o o.csv",
        "zeros top": "select zeros.cvcrc zeros.csv --above 1 --top 5 -o o.csv",
        "like calibrate": f"calibrate zeros.csv {ridge} --like west.csv",
        "text calibrate": f"calibrate adverts.csv {ridge} --text advert",
        "order calibrate": f"calibrate grades.csv {CHOICES} --order low,mid,high",
        "order predict": "predict grades.cvcrc grades.csv -o o.csv",
    }
    for name, line in lines.items():
        yield from _keys(json.loads(run(f"{line} --json").stdout), f"{name} ")
        if "o.csv" in line:
            yield f"{name} columns: {Path('o.csv').read_text().splitlines()[0]}"


def other_outputs_and_statuses():
    table = linear_table(60)
    table.to_csv("data.csv", index=False)
    table.assign(a=table.a + 9).to_csv("moved.csv", index=False)
    table[["a"]].to_csv("lacking.csv", index=False)
    run(f"calibrate data.csv {NUMBERS}")
    for line in (
        f"compare data.csv {NUMBERS} --repeats 2",
        "predict data.cvcrc moved.csv -o sets.csv --report report.json",
        "simulate vector -o vector.csv",
    ):
        yield from _keys(json.loads(run(f"{line} --json").stdout), f"{line.split()[0]} ")
    stream = in_time(linear_table(90), 5)
    stream[:60].to_csv("history.csv", index=False)
    stream.to_csv("stream.csv", index=False)
    run(f"calibrate history.csv {QUICK} -t y --time day")
    for line in ("update history.cvcrc stream.csv", f"backtest stream.csv {QUICK} -t y --time day"):
        yield from _keys(json.loads(run(f"{line} --json").stdout), f"{line.split()[0]} ")
    yield from of_forecasts()
    yield from of_decisions()
    yield from of_estimates()
    several = run("predict data.cvcrc data.csv --alpha 0.1 --alpha 0.2").stdout.splitlines()[0]
    yield f"predict with several alphas, columns: {several}"
    for source in ("vector", "hawkes"):
        header = run(f"simulate {source} --rows 1").stdout.splitlines()[0]
        yield f"simulate {source} columns: {header}"
    for line in STATUSES:
        yield f"{line}: status {run(line).exit_code}"


def surface():
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        return {*flags(), *python_names(), *outputs(), *other_outputs_and_statuses()}


if __name__ == "__main__":
    with Path(__file__).with_name(f"{cv.__version__}.txt").open("x", encoding="utf-8") as file:
        file.writelines(f"{fact}\n" for fact in sorted(surface()))
