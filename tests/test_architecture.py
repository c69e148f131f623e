import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "cvcrc_cli"
LAYERS = {
    "": [
        "__main__",
        "interface",
        "jobs",
        "timeseries",
        "calibration",
        "models",
        "tables conformal",
    ],
    "interface": ["commands api", "reports"],
    "calibration": [
        "fitting",
        "prediction",
        "monitoring",
        "artifact core",
        "chunk donors losses",
        "tasks",
    ],
    "conformal": ["rule", "methods", "losses", "spaces", "scores"],
    "timeseries": ["labels reach", "rows panels", "tracking forecasters", "series"],
}
"""For a folder, its parts from the top down. Those on one floor do not import each other, and
the parts that are not listed, such as `basics`, lie under all that are."""
MOST_LAYERS = 8
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}


def imports(source):
    """The full name of everything that is imported, in functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "A relative import would not be seen."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def own_imports(source):
    """A name from the package itself is public, and so counts as the top layer's."""
    rooms = {module.partition(".")[0] for module in MODULES}
    for name in imports(source):
        package, _, rest = name.partition(".")
        if package == "cvcrc_cli":
            yield rest if rest.partition(".")[0] in rooms else f"__main__.{rest}"


def upward_imports(folder, modules):
    floors = {part: n for n, parts in enumerate(LAYERS[folder]) for part in parts.split()}
    prefix = f"{folder}." if folder else ""

    def place(name):
        part = name.removeprefix(prefix).partition(".")[0]
        return part, floors.get(part, len(floors))

    for module, source in modules.items():
        for name in own_imports(source):
            if module.startswith(prefix) and name.startswith(prefix):
                (part, floor), (other, other_floor) = place(module), place(name)
                if other != part and other in floors and other_floor <= floor:
                    yield module, name


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    assert list(upward_imports(folder, MODULES)) == []


@pytest.mark.parametrize(
    "line",
    [
        "from cvcrc_cli import predict",
        "from cvcrc_cli import timeseries",
        "import os, cvcrc_cli",
        "def f():\n    from cvcrc_cli.jobs.storage import saving",
    ],
)
def test_every_spelling_of_an_upward_import_is_seen(line):
    assert len(list(upward_imports("", {"calibration.artifact": line}))) == 1


def test_there_are_few_layers_and_every_top_folder_has_its_place():
    rooms = {module.partition(".")[0] for module in MODULES}
    assert rooms == {*" ".join(LAYERS[""]).split(), "basics"}
    assert max(map(len, LAYERS.values())) <= MOST_LAYERS
    assert {path.name for path in (ROOT / "tests").iterdir()} >= rooms - {"__main__"}


def test_the_mathematics_needs_only_numpy():
    modules = [f"cvcrc_cli.{m}" for m in MODULES if m.startswith("conformal.") and "__" not in m]
    code = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    others = ("pandas", "pyarrow", "sklearn", "cvcrc_cli.tables", "cvcrc_cli.models")
    assert len(modules) > 10 and not [name for name in loaded if name.startswith(others)]


def test_the_core_runs_its_example_without_reading_a_table():
    code = (
        "import doctest, sys; from cvcrc_cli.calibration import core;"
        "print(*doctest.testmod(core), *sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=ROOT).split()
    assert said[0] == "0" and int(said[1]) > 10
    assert not [name for name in said if name.startswith(("pandas", "pyarrow", "cvcrc_cli.tables"))]


def test_the_core_reads_nothing_that_only_a_tracked_artifact_has():
    for module, source in MODULES.items():
        if not module.startswith(("interface.", "jobs.", "timeseries.")):
            read = {n.attr for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Attribute)}
            assert not read & {"tracker", "panel", "wanted", "forecaster"}, module
