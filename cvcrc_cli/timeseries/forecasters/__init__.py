"""What forecasts a series from its own past, where the user brings no forecasts."""

from cvcrc_cli.timeseries.forecasters.base import Forecaster
from cvcrc_cli.timeseries.forecasters.built_in import BuiltInForecaster
from cvcrc_cli.timeseries.forecasters.chronos import ChronosForecaster

FORECASTERS: dict[str, type[Forecaster]] = {
    "built-in-forecaster": BuiltInForecaster,
    "chronos-forecaster": ChronosForecaster,
}
"""By the names that artifacts record."""
