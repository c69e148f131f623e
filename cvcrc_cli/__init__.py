"""Guaranteed error bars for tables, by Cross-Validation Conformal Risk Control.

The names below are the whole Python API. Each is imported on first use, which keeps `--help` quick.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvcrc_cli.basics.errors import ArtifactError, CvcrcError, DataError, OptionError
from cvcrc_cli.basics.options import (
    BacktestOptions,
    ColumnOptions,
    CompareOptions,
    Compute,
    EvaluateOptions,
    EventOptions,
    ForecastOptions,
    IntervalOptions,
    LossOptions,
    MethodOptions,
    ModelOptions,
    OutputOptions,
    ReadOptions,
    SelectOptions,
    Settings,
    TotalOptions,
    UpdateOptions,
)
from cvcrc_cli.basics.version import __version__ as __version__
from cvcrc_cli.interface.api.old_names import OldNames

if TYPE_CHECKING:
    from cvcrc_cli.calibration.artifact import Artifact
    from cvcrc_cli.interface.api.classifier import RiskControlClassifier
    from cvcrc_cli.interface.api.regressor import RiskControlRegressor
    from cvcrc_cli.jobs.backtesting import backtest
    from cvcrc_cli.jobs.calibration import calibrate
    from cvcrc_cli.jobs.comparison import compare
    from cvcrc_cli.jobs.evaluation import evaluate
    from cvcrc_cli.jobs.forecasting import forecast
    from cvcrc_cli.jobs.prediction import issue, predict
    from cvcrc_cli.jobs.selection import select
    from cvcrc_cli.jobs.storage.saving import load, save
    from cvcrc_cli.jobs.totals import total
    from cvcrc_cli.jobs.updating import update

sys.meta_path.append(OldNames())

__all__ = [
    "Artifact",
    "ArtifactError",
    "BacktestOptions",
    "ColumnOptions",
    "CompareOptions",
    "Compute",
    "CvcrcError",
    "DataError",
    "EvaluateOptions",
    "EventOptions",
    "ForecastOptions",
    "IntervalOptions",
    "LossOptions",
    "MethodOptions",
    "ModelOptions",
    "OptionError",
    "OutputOptions",
    "ReadOptions",
    "RiskControlClassifier",
    "RiskControlRegressor",
    "SelectOptions",
    "Settings",
    "TotalOptions",
    "UpdateOptions",
    "backtest",
    "calibrate",
    "compare",
    "evaluate",
    "forecast",
    "issue",
    "load",
    "predict",
    "save",
    "select",
    "total",
    "update",
]

_HOMES = {
    "RiskControlClassifier": "interface.api.classifier",
    "RiskControlRegressor": "interface.api.regressor",
    "Artifact": "calibration.artifact",
    "load": "jobs.storage.saving",
    "save": "jobs.storage.saving",
    "backtest": "jobs.backtesting",
    "calibrate": "jobs.calibration",
    "compare": "jobs.comparison",
    "evaluate": "jobs.evaluation",
    "forecast": "jobs.forecasting",
    "issue": "jobs.prediction",
    "predict": "jobs.prediction",
    "select": "jobs.selection",
    "total": "jobs.totals",
    "update": "jobs.updating",
    "unpickle_artifact": "jobs.storage.saving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvcrc_cli.interface.api.functions import public

    found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    is_a_job = name in __all__ and not isinstance(found, type)
    return globals().setdefault(name, public(found) if is_a_job else found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
