"""A job as a public function: it checks its arguments' types, and its errors name no flags."""

import dataclasses
import inspect
import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, get_args

import pyarrow as pa

from cvcrc_cli.basics.errors import DataError, OptionError, described, reworded
from cvcrc_cli.basics.python_names import PythonNames
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.tables.sources.opening import Data

_FOR_X_AND_Y = "For X and y, use RiskControlRegressor or RiskControlClassifier."


def public(job: Callable[..., Any]) -> Callable[..., Any]:
    signature = inspect.signature(job)
    hints = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    names = PythonNames([hint for hint in hints.values() if _is_options(hint)])

    @wraps(job)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            _require_type(value, hints[name], f"The argument `{name}` of {job.__name__}()")
        with reworded(names):
            return job(*arguments, **keywords)

    checked.__module__ = "cvcrc_cli"  # Where pickle will find this very function.
    return checked


def require_artifact(value: Any, argument: str) -> None:
    if isinstance(value, Artifact):
        return
    fix = "Pass what calibrate() or load() returned."
    if isinstance(value, str | os.PathLike):
        fix = f"Open the folder first, with load({os.fspath(value)!r})."
    elif hasattr(value, "fit"):
        fix = "Fit a RiskControlRegressor or RiskControlClassifier, and pass its artifact_."
    raise OptionError(f"{argument} must be an Artifact, and got {described(value)}.", fix)


def _is_options(hint: Any) -> bool:
    return dataclasses.is_dataclass(hint) and hint is not Artifact


def _require_type(value: Any, hint: Any, argument: str) -> None:
    if hint is Artifact or (Artifact in get_args(hint) and value is not None):
        require_artifact(value, argument)
    elif hint is Data and not _is_table(value):
        raise DataError(
            f"{argument} must be a path, a pandas DataFrame or an Arrow table, "
            f"and got {described(value)}.",
            f"Give the columns names, with pandas.DataFrame(data, columns=...). {_FOR_X_AND_Y}",
        )
    elif _is_options(hint) and not isinstance(value, hint):
        fix = f"Its fields are {', '.join(field.name for field in dataclasses.fields(hint))}."
        if hasattr(value, "shape"):
            fix = f"The target must be a column of the one table. {_FOR_X_AND_Y}"
        raise OptionError(
            f"{argument} must be {hint.__name__}(...), and got {described(value)}.", fix
        )
    elif hint == str | os.PathLike[str] and not isinstance(value, str | os.PathLike):
        raise OptionError(f"{argument} must be a path, and got {described(value)}.")


def _is_table(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # Whoever has a DataFrame has imported it.
    return isinstance(value, str | os.PathLike | pa.Table | getattr(pandas, "DataFrame", str))
