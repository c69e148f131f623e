"""A panel's artifact and its report, from the rehearsal."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Ints
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.options import Settings
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.calibration.fitting.fold_models import Trained, solve
from cvcrc_cli.calibration.fitting.plan import Plan
from cvcrc_cli.calibration.fitting.prepared_data import PreparedData
from cvcrc_cli.calibration.fitting.summary import assemble
from cvcrc_cli.calibration.monitoring.drift import summarise
from cvcrc_cli.conformal.losses.base import HeldOutRows
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.timeseries.panels.history import History
from cvcrc_cli.timeseries.series.forecasts import Forecasts
from cvcrc_cli.timeseries.series.layout import PanelLayout
from cvcrc_cli.timeseries.tracking.state.calendar import Calendar
from cvcrc_cli.timeseries.tracking.state.method import Tracked
from cvcrc_cli.timeseries.tracking.state.panel import Panel, describe_panel

SAMPLED_ROWS = 100_000
"""The examples are in the order of their hashes, so the first are a random sample."""
_MANY_GAPS = 0.25


def assembled(
    prepared: PreparedData,
    settings: Settings,
    name: str,
    models: FoldModels,
    issued: Forecasts,
    rows: Ints,
) -> Artifact:
    """The rehearsal's later half stands for held-out rows. The first had little to go on."""
    every, wanted = prepared.examples, issued.wanted
    later = np.flatnonzero(wanted.origins >= np.median(wanted.origins))
    order = np.union1d(later, np.unique(wanted.segments, return_index=True)[1])
    order = order[np.argsort(wanted.keys[order])]
    examples = replace(every.take(rows[order]), segments=wanted.segments[order])
    prepared, none = replace(prepared, examples=examples), np.zeros(len(order), dtype=np.int32)
    held_out = HeldOutRows(
        prepared.task,
        examples.truth,
        issued.predicted.take(order),
        none + 1,
        prepared.locator(examples.places),
    )
    prepared.loss.check(held_out)
    trained = Trained(name, models, prepared.loss, held_out, none, examples.segments)
    plan = Plan(
        Tracked(models.count, prepared.segment_sizes),
        prepared.budget(settings.method.alpha),
        none,
        settings.method.seed,
    )
    drift = replace(summarise(every.features.take(slice(SAMPLED_ROWS)), 1.0, None), date_ranges={})
    artifact = assemble(prepared, plan, trained, solve(trained, plan), settings.model, drift)
    return replace(artifact, rows=len(every), report=artifact.report | {"rows": len(every)})


def description(artifact: Artifact, panel: Panel, calendar: Calendar) -> dict[str, Any]:
    layout, job = panel.layout, "forecast" if panel.horizon else "update"
    own = [*layout.series, layout.time.name, *(artifact.task.targets if panel.horizon else ())]
    return {
        **describe_panel(panel),
        "conditions": [
            text.replace("cvcrc update", f"cvcrc {job}") for text in artifact.report["conditions"]
        ],
        "calendar": {name: list(cycles) for name, cycles in calendar.cycles.items()},
        "required_columns": list(dict.fromkeys([*own, *artifact.report["required_columns"]])),
    }


def warn_of_gaps(history: History, layout: PanelLayout, notes: Notes) -> None:
    series, codes = np.unique(history.series, return_inverse=True)
    first, last = (
        np.full(len(series), end) for end in (history.periods.max(), history.periods.min())
    )
    np.minimum.at(first, codes, history.periods)
    np.maximum.at(last, codes, history.periods)
    # Hours at which no series has a value, such as those of the night, are no one's gaps.
    spanned = np.diff(np.searchsorted(np.unique(history.periods), [first, last + 1]), axis=0).sum()
    if (share := 1 - len(history) / spanned) > _MANY_GAPS:
        notes.warn(
            f"The series have no value in {share:.0%} of their periods ({layout.spacing.name}), "
            "and those count as unknown. If they stand for zeros, add rows that say so. If the "
            "series have different calendars, calibrate each calendar's apart."
        )
