"""What every forecaster has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, Settings
from cvcrc_cli.conformal.predictions import RawPredictions
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.timeseries.forecasters.archive import Archive
from cvcrc_cli.timeseries.forecasters.context import Context
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.seasons import Seasons
from cvcrc_cli.timeseries.series.smoothing import SimpleForecasts


@dataclass(frozen=True)
class Rehearsal:
    """Forecasts of values in the history, as if they had been made at their origins."""

    wanted: Wanted
    raw: RawPredictions
    rows: Ints
    """Each value's row in the history."""
    simple: SimpleForecasts | None = None
    """Their simple forecasts, where the forecaster has made those already."""


@dataclass(frozen=True)
class Training:
    """The models that a panel is calibrated with, and how they did on its history."""

    model_name: str
    models: FoldModels
    rehearsal: Rehearsal
    forecaster: "Forecaster | None" = None
    """None where the rows bring their own forecasts, or the features to make them from."""
    gap_errors: dict[str, float] = field(default_factory=dict)
    """For each known feature that the history always had, the error that its lack adds."""


class Forecaster(ABC):
    """Turns a series' past and its known features into raw forecasts.

    Tracking corrects those and gives them sets. A forecaster is a dataclass that is listed in
    `KINDS`. Its fitted models are saved apart from it, since a night does not change them.
    """

    @classmethod
    @abstractmethod
    def periods_needed(cls, seasons: Seasons) -> tuple[int, int]:
        """How much of each series' past it must be given: of its values, and of its features."""

    @classmethod
    @abstractmethod
    def train(
        cls, archive: Archive, settings: Settings, notes: Notes, compute: Compute
    ) -> Training:
        """Learn from the history. The rehearsal must know nothing after each forecast's origin."""

    @abstractmethod
    def forecast(self, models: FoldModels, context: Context, compute: Compute) -> RawPredictions:
        """One raw forecast for each that is wanted."""

    def description(self) -> dict[str, Any]:
        """What calibration's report says about it."""
        return {}
