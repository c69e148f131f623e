import ast
import doctest
import pickle
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from sklearn.linear_model import Ridge

import cvcrc_cli as cv
from cvcrc_cli.basics.python_names import CHOICES, PythonNames
from cvcrc_cli.calibration.losses import LOSSES
from cvcrc_cli.calibration.tasks import TASKS
from cvcrc_cli.conformal.methods import METHODS
from cvcrc_cli.interface.commands.app import app
from cvcrc_cli.models.learners import LEARNERS
from tests.support import ROOT, SERIAL, calibrate, linear_table

TABLE = linear_table(40).rename(columns={"y": "price", "a": "area"})


@pytest.fixture(scope="module")
def artifact():
    return calibrate(TABLE, score="residual", folds=10)


def test_one_name_stands_for_a_list_and_a_model_for_its_options():
    columns = cv.ColumnOptions(targets="price", ignore="area", ids=pd.Index(["c"]))
    settings = cv.Settings(columns=columns, model=Ridge(), method=cv.MethodOptions(folds=10))
    artifact = cv.calibrate(TABLE, settings, read=cv.ReadOptions(missing=-999), compute=SERIAL)
    assert (artifact.report["targets"], artifact.report["features"]) == (["price"], ["b"])
    assert list(cv.predict(artifact, TABLE, cv.OutputOptions(keep="area")))[:2] == ["c", "area"]


def test_numbers_of_other_libraries_still_serve(artifact):
    for alpha in (np.float32(0.2), Decimal("0.2")):
        report = calibrate(TABLE, alpha=alpha, folds=np.int64(10), seed=np.uint8(1)).report
        assert (report["alpha"], report["folds"]) == (0.2, 10)
    assert cv.MethodOptions(folds=20.0) == cv.MethodOptions(folds=20)
    assert "price_lower_0.2" in cv.predict(artifact, TABLE, cv.OutputOptions(alpha=np.r_[0.1, 0.2]))


@pytest.mark.parametrize(
    ("attempt", "said"),
    [
        (lambda _: cv.calibrate(TABLE.to_numpy()), "`data` of calibrate.*type ndarray"),
        (lambda _: cv.calibrate(TABLE[["b"]], TABLE.price), "`settings`.*\n.*RiskControlRegressor"),
        (lambda _: cv.calibrate(TABLE.assign(b=[1, "x"] * 20)), r"column b.*\n.*astype\(str\)"),
        (lambda _: cv.calibrate(TABLE, {"alpha": 0.1}), "must be Settings"),
        (lambda _: cv.calibrate(TABLE, resume="m"), r"`resume`.*\n.*load\('m'\)"),
        (lambda _: cv.predict(cv.RiskControlRegressor(), TABLE), "pass its artifact_"),
        (lambda a: cv.evaluate(a, TABLE, cv.OutputOptions()), "must be EvaluateOptions"),
        (lambda a: cv.save(a, None), "`folder` of save.* must be a path, and got None"),
        (lambda _: cv.Settings(method="split"), r"Settings.method must be MethodOptions\(...\)"),
        (lambda _: cv.MethodOptions(alpha=None), "MethodOptions.alpha must be a number or text"),
        (lambda _: cv.MethodOptions(seed="1"), "MethodOptions.seed must be a whole number"),
        (lambda _: cv.ColumnOptions(group=TABLE.b), "ColumnOptions.group must be text"),
        (lambda _: cv.ColumnOptions(targets=[None]), "ColumnOptions.targets must be a list"),
        (lambda _: cv.ColumnOptions(targets=TABLE.price), "ColumnOptions.targets must be a list"),
        (lambda _: cv.LossOptions(weights=[1, 2]), "LossOptions.weights must be a dict"),
        (lambda _: cv.MethodOptions(folds=1), "^MethodOptions.folds must be from 2"),
        (lambda _: calibrate(TABLE, folds=5), r"or MethodOptions\(folds=20\)"),
        (lambda _: calibrate(TABLE, targets="--folds"), "^ColumnOptions.targets names '--folds'"),
        (lambda a: cv.evaluate(a, TABLE, cv.EvaluateOptions(alpha=2)), "^EvaluateOptions.alpha"),
        (lambda a: cv.update(a, TABLE), r"ColumnOptions\(time=COL\).* evaluate\(\)"),
    ],
)
def test_errors_name_pythons_arguments(artifact, attempt, said):
    with pytest.raises(cv.CvcrcError, match=said) as raised:
        attempt(artifact)
    assert str(raised.value).startswith(raised.value.cause)


@pytest.mark.parametrize(
    ("text", "reworded"),
    [
        ("--range 0: narrows", "IntervalOptions(range='0:') narrows"),
        ("with --weight 'y=5', or", "with LossOptions(weights={'y': 5}), or"),
        ("Use --date-format %d.%m.%y.", "Use ReadOptions(date_format='%d.%m.%y')."),
        ("see --no-header.", "see ReadOptions(header=False)."),
        ("--prefit given", "ModelOptions(prefit=True) given"),
        ("--model a:b --prefit.", "ModelOptions(name='a:b', prefit=True)."),
        ("--missing 'a' --missing -9.", "ReadOptions(missing=['a', -9])."),
        ("--decimal . or --decimal ,", "ReadOptions(decimal='.') or ReadOptions(decimal=',')"),
        ("--model given needs", "ModelOptions(name='given') needs"),
        ("the table's --id, and that's all", "the table's ColumnOptions.ids, and that's all"),
        ("in my--folds.csv or a/--folds", "in my--folds.csv or a/--folds"),
    ],
)
def test_a_flag_becomes_an_argument_with_its_value(text, reworded):
    assert PythonNames()(text) == reworded


def test_every_flag_in_a_message_has_a_name_in_python():
    left = set()
    for path in (ROOT / "cvcrc_cli").rglob("*.py"):
        if path.parent.name not in ("commands", "reports") and path.stem != "python_names":
            nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
            for text in [text for text in texts if isinstance(text, str)]:
                left |= set(re.findall(r"(?<![\w-])--[a-z-]{2,}", PythonNames()(text)))
    commands = typer.main.get_command(app).commands.values()
    assert not left & {flag for c in commands for option in c.params for flag in option.opts}
    scores = [score for task in TASKS.values() for score in task.score_names()]
    assert {*LEARNERS, *LOSSES, *METHODS, *TASKS, *scores} <= CHOICES


def test_a_warning_points_at_the_callers_line(artifact):
    with pytest.warns(UserWarning, match="keep_index") as caught:
        cv.predict(artifact, TABLE[::-1])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("name", [n for n in cv.__all__ if n == "CvcrcError" or "Error" not in n])
def test_each_public_docstring_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sample_data").symlink_to(ROOT / "sample_data")
    options = {n: getattr(cv, n) for n in cv.__all__ if n.endswith("Options")}
    thing = getattr(cv, name)
    known = {**options, name: thing}
    example = doctest.DocTestParser().get_doctest(thing.__doc__, known, name, None, None)
    results = doctest.DocTestRunner(verbose=False).run(example)
    assert results.attempted and not results.failed


def test_the_command_line_keeps_its_flags(cvcrc):
    assert "--folds must be from 2" in cvcrc("calibrate data.csv --folds 1", status=2).err


def test_an_artifact_and_the_package_show_themselves_briefly(artifact):
    assert repr(artifact).splitlines()[:2] == [
        "<Artifact: intervals for 'price' from 3 features",
        " alpha 0.1, method cv, model least-squares, 40 rows",
    ]
    assert len(repr(artifact)) < 300
    assert set(dir(cv)) == {*cv.__all__, "__version__"}
    assert pickle.loads(pickle.dumps(cv.predict)) is cv.predict
