"""The job behind `cvcrc forecast`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.errors import DataError, OptionError, counted, listed
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Compute, OutputOptions, ReadOptions, UpdateOptions
from cvcrc_cli.basics.threads import one_thread_each
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.prediction.chunks import open_for, prediction_threads
from cvcrc_cli.calibration.prediction.issuing import issue_sets
from cvcrc_cli.calibration.prediction.output_rows import OutputRows, asked_suffixes, copied_columns
from cvcrc_cli.jobs.prediction import Prediction
from cvcrc_cli.jobs.updating import update_figures
from cvcrc_cli.tables.sources.opening import Data
from cvcrc_cli.timeseries.panels.artifact import Panel, TrackedPanel
from cvcrc_cli.timeseries.panels.labels import PanelReader
from cvcrc_cli.timeseries.panels.next_steps import next_steps, patience, with_places
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.tracking.remember import Memory

if TYPE_CHECKING:
    import pandas as pd


def forecast(
    artifact: Artifact,
    history: Data,
    options: OutputOptions = OutputOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> "tuple[pd.DataFrame, Artifact]":
    """The next steps of every series, and an artifact that has learned and remembers them.

    The frame's `attrs["report"]` holds the record and any warnings.

    >>> import cvcrc_cli as cv
    >>> columns = cv.ColumnOptions(time="day", series="store", targets="sales")
    >>> ahead = cv.ForecastOptions(horizon=2)
    >>> settings = cv.Settings(columns=columns, forecast=ahead, model="ridge")
    >>> artifact = cv.calibrate("sample_data/stores.csv", settings)
    >>> sets, artifact = cv.forecast(artifact, "sample_data/stores.csv")
    >>> list(sets.columns[:5])
    ['store', 'day', 'origin', 'step', 'sales_pred']
    """
    night = run_forecast(
        artifact, history, options, UpdateOptions(), read, compute, Notes(), typed=True
    )
    frame: pd.DataFrame = night.sets.to_pandas(date_as_object=False)
    frame.attrs["report"] = night.figures
    return frame, night.artifact


@dataclass(frozen=True)
class Night:
    sets: pa.Table
    artifact: Artifact
    figures: dict[str, Any]


def run_forecast(
    artifact: Artifact,
    data: Data,
    options: OutputOptions,
    limits: UpdateOptions,
    read: ReadOptions,
    compute: Compute,
    notes: Notes,
    typed: bool,
) -> Night:
    if not (isinstance(artifact, TrackedPanel) and artifact.panel.forecaster):
        raise OptionError(
            "This artifact was calibrated without --horizon, so it does not forecast from a "
            "history.",
            "Run `cvcrc predict` on new rows, or calibrate again with --time COL and --horizon H.",
        )
    Prediction(artifact, options, read).rules  # noqa: B018 (refuses bad options before any work)
    with open_for(artifact, data, read, notes) as table:
        own = {
            table.names.find(name)
            for name in (*artifact.naming_columns(table), *artifact.task.targets)
        }
        copied = [
            name
            for name in copied_columns(artifact, table, options)
            if table.names.find(name) not in own
        ]
        reader = PanelReader(
            artifact, table, more=[*artifact.inputs.needed(artifact.task), *copied]
        )
        updated = reader.run(compute.jobs)
    with one_thread_each():
        predicted = next_steps(updated, reader.history, prediction_threads(artifact, compute.jobs))
    if predicted is None:
        raise _all_have_ended(updated.panel, table.label)
    wanted = predicted.forecasts.wanted
    _check_the_history(updated.panel, reader, wanted, table.label, notes)
    issued = issue_sets(updated, predicted, Prediction(updated, options, read).rules)
    rest = OutputRows(updated, copied, options, typed, asked_suffixes(options))(issued)
    memory = Memory(updated, options)
    memory.see(predicted)
    remembering = memory.kept_in(updated, notes)
    if unseen := int(np.sum(wanted.segments == artifact.inputs.unseen_segment)):
        notes.warn(
            f"{counted(unseen, 'forecast')} had an unseen segment, and got the whole range. "
            "Calibrate again on rows that include it, with --resume."
        )
    figures = update_figures(artifact, remembering, reader, limits, notes) | {
        "origin": remembering.panel.layout.text(int(wanted.origins[0])),
        "forecast_rows": len(wanted),
        "forecast_series": len(wanted) // remembering.steps,
    }
    return Night(
        with_places(updated.panel, wanted, predicted.chunk.batch, rest), remembering, figures
    )


def _all_have_ended(panel: Panel, label: str) -> DataError:
    return DataError(
        f"{label} has no value in the {counted(patience(panel), 'period')} up to "
        f"{panel.layout.text(panel.learner.past.end)}, the latest that the artifact has seen.",
        "Give the present history. To forecast from an earlier time, calibrate on the history "
        "up to it.",
    )


def _check_the_history(
    panel: Panel, reader: PanelReader, wanted: Wanted, label: str, notes: Notes
) -> None:
    """Say if the file is behind the artifact, series have ended, or its last period is thin."""
    values, origin, text = reader.update.values, panel.learner.past.end, panel.layout.text
    if values.periods.max(initial=origin - 1) < origin:
        notes.warn(
            f"{label} ends before {text(origin)}, which the artifact has seen, so the forecasts "
            "start from there."
        )
    alive = np.unique(wanted.series)
    present, firsts = np.unique(reader.history.series, return_index=True)
    if len(ended := firsts[~np.isin(present, alive)]):
        names = listed(panel.layout.names_of(reader.history.rows.batch.take(ended)), 3)
        (notes.warn if len(ended) > len(alive) else notes.assume)(
            f"{len(ended):,} series had no value in the last {counted(patience(panel), 'period')}, "
            f"and got no forecast: {names}."
        )
    elif 0 < 2 * (fresh := int(np.sum(values.periods == origin))) < len(alive):
        notes.warn(
            f"Only {fresh:,} of {len(alive):,} series have a value for {text(origin)}, from which "
            "all are forecast. If that period is not complete yet, leave it out of the history."
        )
