"""Guaranteed error bars for tables, by Cross-Validation Conformal Risk Control.

The names below are the whole Python API. Each is imported on first use, which keeps `--help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cvcrc_cli.errors import ArtifactError, CvcrcError, DataError, OptionError
from cvcrc_cli.options import (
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
    Settings,
    UpdateOptions,
)

if TYPE_CHECKING:
    from cvcrc_cli.api.classifier import RiskControlClassifier
    from cvcrc_cli.api.regressor import RiskControlRegressor
    from cvcrc_cli.artifact.contents import Artifact
    from cvcrc_cli.artifact.storage import load, save
    from cvcrc_cli.jobs.backtesting import backtest
    from cvcrc_cli.jobs.calibration import calibrate
    from cvcrc_cli.jobs.comparison import compare
    from cvcrc_cli.jobs.evaluation import evaluate
    from cvcrc_cli.jobs.forecasting import forecast
    from cvcrc_cli.jobs.prediction import issue, predict
    from cvcrc_cli.jobs.updating import update

__version__ = "0.3.0"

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
    "Settings",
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
    "update",
]

_HOMES = {
    "RiskControlClassifier": "api.classifier",
    "RiskControlRegressor": "api.regressor",
    "Artifact": "artifact.contents",
    "load": "artifact.storage",
    "save": "artifact.storage",
    "backtest": "jobs.backtesting",
    "calibrate": "jobs.calibration",
    "compare": "jobs.comparison",
    "evaluate": "jobs.evaluation",
    "forecast": "jobs.forecasting",
    "issue": "jobs.prediction",
    "predict": "jobs.prediction",
    "update": "jobs.updating",
    "_unpickle_artifact": "artifact.storage",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from cvcrc_cli.api.functions import public

    found = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    is_a_job = name in __all__ and not isinstance(found, type)
    return globals().setdefault(name, public(found) if is_a_job else found)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
