"""The job behind `cvcrc forecast`."""

from dataclasses import dataclass, replace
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
from cvcrc_cli.timeseries.panels.next_steps import living_series, next_steps, patience, with_places
from cvcrc_cli.timeseries.panels.series_record import SeriesRecord
from cvcrc_cli.timeseries.series.forecasts import Wanted
from cvcrc_cli.timeseries.series.history import History
from cvcrc_cli.timeseries.series.past import places_among
from cvcrc_cli.timeseries.series.smoothing import periods_since_a_value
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
    threads = replace(compute, jobs=prediction_threads(artifact, compute.jobs))
    with one_thread_each():
        found = next_steps(updated, reader.history, threads)
    if found is None:
        raise _all_have_ended(updated.panel, table.label)
    predicted, lacking = found
    wanted = predicted.forecasts.wanted
    lacking.warn(notes)
    _check_the_last_period(updated.panel, reader, wanted, table.label, notes)
    record = _tell_of_stopped_series(artifact.panel, updated.panel, reader.history, wanted, notes)
    updated = updated.with_record(record)
    if absent := sorted(record.names_of(np.setdiff1d(wanted.series, reader.history.series))):
        notes.assume(
            f"{len(absent):,} series had no recent row in {table.label}, so the forecasts rest on "
            f"the values that were kept{f': {listed(absent, 3)}' * any(absent)}."
        )
    if updated.inputs.segmentation.columns:
        first = wanted.take(wanted.steps == 1)
        updated = replace(updated, panel=updated.panel.with_segments(first.series, first.segments))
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


def _check_the_last_period(
    panel: Panel, reader: PanelReader, wanted: Wanted, label: str, notes: Notes
) -> None:
    """Say if the file is behind the artifact, or few series have a value for the origin."""
    past, text = panel.learner.past, panel.layout.text
    alive, values = np.isin(past.series, wanted.series), reader.update.values
    in_the_file = np.isin(past.series, values.series[values.periods == past.end])
    fresh = int(np.sum(alive & (in_the_file | ~np.isnan(past.values[:, 0, -1]))))
    if values.periods.max(initial=past.end - 1) < past.end:
        notes.warn(
            f"{label} ends before {text(past.end)}, which the artifact has seen, so the forecasts "
            "start from there. To go back, give every series' whole history, or the later rows "
            "with an empty target."
        )
    elif 2 * fresh < alive.sum():
        notes.warn(
            f"Only {fresh:,} of {alive.sum():,} series have a value for {text(past.end)}, from "
            "which all are forecast. If that period is not complete yet, leave it out of the "
            "history."
        )


def _tell_of_stopped_series(
    before: Panel, panel: Panel, history: History, wanted: Wanted, notes: Notes
) -> SeriesRecord:
    """Name the series that get no forecast, once, and return the record that remembers that."""
    past, record = panel.learner.past, panel.record.enrolled(history, panel.layout)
    skipped = ~np.isin(record.series, wanted.series)
    places, kept = places_among(past.series, record.series)
    waited = np.append(periods_since_a_value(past.values[:, 0]), 0)[places]
    # One that was named is named again only if it has had values for a good while since.
    is_back = kept & (past.end - waited - patience(panel) > record.passed_over)
    was_expected = np.isin(record.series, living_series(before))
    news = skipped & (is_back | (np.isinf(record.passed_over) & was_expected))
    if names := record.names_of(record.series[news]):
        (notes.warn if was_expected[news].any() else notes.assume)(
            f"{len(names):,} series had no value in the last {counted(patience(panel), 'period')}, "
            f"and got no forecast: {listed(names, 3)}. If one was renamed, use one name in all of "
            "the history. This is said only once."
        )
    return record.passing_over(skipped, past.end)
