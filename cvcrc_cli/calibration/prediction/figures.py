"""From a tally to the figures that `predict` and `evaluate` report."""

from typing import Any

import numpy as np

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.basics.errors import counted, quoted
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.calibration.artifact import Artifact, BinCounts
from cvcrc_cli.calibration.monitoring import drift
from cvcrc_cli.calibration.monitoring.dates import warn_of_dates_outside
from cvcrc_cli.calibration.monitoring.unusual import Oddity, tell_of_unusual
from cvcrc_cli.calibration.prediction.means import Means
from cvcrc_cli.calibration.prediction.tally import LOSS, SIZE, Tally

_DRAWN_ROWS = 80
_SIZE_BINS = 30
_RISK_BINS = 6


def figures(artifact: Artifact, tally: Tally, notes: Notes, interval: bool) -> dict[str, Any]:
    """`interval` adds a confidence interval to every risk over whole rows."""
    task, entries = artifact.task, len(artifact.task.entries)
    width = tally.width(task)
    means, units = tally.overall.result(width)
    entry_losses, entry_sizes, flags = np.split(means[2:], [entries, 2 * entries])
    report: dict[str, Any] = {
        **artifact.terms("task method loss weights alpha risk_bound row_noun side"),
        "impossible_rows": tally.impossible,
        **risk_and_size(artifact, tally.overall, width, interval),
        "groups": None if None in tally.overall.totals else int(units[SIZE]),
        **dict(zip(tally.flags, map(_number, flags), strict=True)),
        "targets": {
            name: {"risk": _number(risk), "inefficiency": _number(size)}
            for name, risk, size in zip(task.entries, entry_losses, entry_sizes, strict=True)
        },
    }
    for title, parts in tally.breakdowns.items():
        report[title] = {
            name: risk_and_size(artifact, parts[name], 2, interval)
            for name in sorted(parts, key=natural_order)
        }
    warn_of_impossible(tally.impossible, notes)
    report |= input_figures(artifact, tally, notes)
    if tally.sample is not None:
        report["charts"] = _charts(tally.sample, task.entries)
    return report


def input_figures(
    artifact: Artifact, tally: Tally, notes: Notes, harm: str = "the guarantee may not hold"
) -> dict[str, Any]:
    """How the rows differ from calibration's. `harm` is what follows if they have drifted."""
    summary, rows = artifact.drift, tally.overall.rows
    report: dict[str, Any] = {"rows": rows, **artifact.terms("row_noun")}
    report["unseen"] = _unseen(artifact, tally, notes)
    report["unusual_rows"] = tally.unusual.rows
    tell_of_unusual(artifact, tally.unusual, rows, notes)
    now = BinCounts(rows, tuple(np.ravel(tally.drift).tolist()))
    report["drift"] = drift.moved_columns(
        summary, artifact.inputs.features, now, tally.group_sample
    )
    labelled, *theirs = np.ravel(tally.labelled_drift).tolist()
    # Calibration dropped the rows that had no target then, and others may have lost theirs since.
    both = now, BinCounts(labelled, tuple(theirs))
    # The summary of rows that `--like` gave without their truth is not of the rows that trained.
    trained_on_them = (artifact.report.get("like") or {}).get("labelled", True)
    if labelled and trained_on_them and any(drift.same_rows(summary, each) for each in both):
        notes.warn("These look like the calibration rows, on which the risk comes out too low.")
    report["dates_outside"] = warn_of_dates_outside(summary, tally.dates_outside, rows, notes)
    _warn_of_drift(report, notes, harm if artifact.exchangeable else None)
    return report


def warn_of_impossible(rows: int, notes: Notes) -> None:
    if rows:
        notes.warn(
            f"{counted(rows, 'row')} had a target that --range or --whole rules out, "
            "and counted as missed. The guarantee does not cover such rows."
        )


def _unseen(artifact: Artifact, tally: Tally, notes: Notes) -> dict[str, int]:
    """By column, the rows with an unseen category or segment. It warns of the segments."""
    inputs, categories = artifact.inputs, tally.unusual.counts(Oddity.UNSEEN)
    unseen = {inputs.features[index].name: count for index, count in categories.items()}
    if not (inputs.segment and tally.unseen_segments):
        return unseen
    notes.warn(
        f"{counted(tally.unseen_segments, artifact.task.row_noun)} had an unseen segment in "
        f"{quoted(inputs.segment)}, such as {quoted(tally.first_unseen_segment)}, and got the "
        "whole range."
    )
    return {inputs.segment: tally.unseen_segments, **unseen}


def _number(value: float) -> float | None:
    return None if np.isnan(value) else float(value)


def natural_order(name: str) -> tuple[float, str]:
    try:
        return float(np.nan_to_num(float(name))), name
    except ValueError:
        return np.inf, name


def risk_and_size(artifact: Artifact, means: Means, width: int, interval: bool) -> dict[str, Any]:
    values, units = means.result(width)
    result = {"rows": means.rows, "risk": _number(values[LOSS])}
    if interval:
        loss, ends = artifact.loss, (np.nan, np.nan)
        if units[LOSS]:
            binary = artifact.inputs.unit_loss_is_binary(artifact.task, loss)
            ends = loss.risk_interval(values[LOSS], int(units[LOSS]), binary)
        result |= {"risk_low": _number(ends[0]), "risk_high": _number(ends[1])}
    return result | {"inefficiency": _number(values[SIZE])}


def _warn_of_drift(report: dict[str, Any], notes: Notes, harm: str | None) -> None:
    if not (moved := report["drift"]):
        return
    changes = [
        f"{quoted(one['column'])} ({one['what']}: {one['before']:.0%} then, {one['now']:.0%} now)"
        for one in moved[:8]
    ]
    more = f" and {len(moved) - 8} more" if len(moved) > 8 else ""
    columns = f"{', '.join(changes)}{more}"
    if harm is None:
        notes.assume(f"Inputs have moved since calibration, which tracking allows for: {columns}.")
    else:
        fix = " Calibrate again with --like FILE, where that is a file of the new rows."
        # Rows of another time have moved with it, and the warning about their dates has the fix.
        fix = "" if report["dates_outside"] else fix
        notes.warn(f"Inputs have moved since calibration, so {harm}: {columns}.{fix}")


def _charts(sample: Floats, entries: tuple[str, ...]) -> dict[str, Any]:
    losses, sizes = sample[:, 1], sample[:, 2]
    finite = np.isfinite(sizes)
    losses, sizes = losses[finite], np.array([float(f"{size:.10g}") for size in sizes[finite]])
    distinct = np.unique(sizes)
    whole = len(distinct) > 0 and not np.any(distinct % 1) and distinct[-1] <= 100
    edges = (
        np.arange(-0.5, distinct[-1] + 1) if whole else np.histogram_bin_edges(sizes, _SIZE_BINS)
    )

    by_size, labelled = [], ~np.isnan(losses)
    if labelled.any():
        quantiles = np.quantile(sizes, np.linspace(0, 1, _RISK_BINS + 1)[1:], method="higher")
        bins = np.searchsorted(distinct if len(distinct) <= 12 else quantiles, sizes)
        for in_bin in (labelled & (bins == index) for index in np.unique(bins[labelled])):
            span = {"from": float(sizes[in_bin].min()), "to": float(sizes[in_bin].max())}
            by_size.append(span | {"rows": int(in_bin.sum()), "risk": float(losses[in_bin].mean())})

    drawn = sample[:_DRAWN_ROWS, 3:].T
    keys = ("truth", "lower", "prediction", "upper")
    return {
        "sampled_rows": len(sample),
        "sizes": {"edges": edges.tolist(), "rows": np.histogram(sizes, edges)[0].tolist()},
        "risk_by_size": by_size,
        "intervals": {
            entries[start // 4]: dict(zip(keys, drawn[start : start + 4].tolist(), strict=True))
            for start in range(0, len(drawn), 4)
        },
    }
