"""The job behind `cvcrc evaluate`."""

from typing import Any

from cvcrc_cli.artifact.contents import Artifact
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.errors import counted
from cvcrc_cli.options import Compute, EvaluateOptions, ReadOptions, exact
from cvcrc_cli.scoring.chunks import Request, open_for
from cvcrc_cli.scoring.figures import figures
from cvcrc_cli.scoring.scorer import Scorer
from cvcrc_cli.scoring.tally import Tally
from cvcrc_cli.tables.sources.opening import Data


def evaluate(
    artifact: Artifact,
    data: Data,
    options: EvaluateOptions = EvaluateOptions(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> dict[str, Any]:
    """Risk and set size on labelled rows that calibration never saw."""
    notes, tally, task = Notes(), Tally(), artifact.task
    limit = (
        artifact.rule.alpha if options.max_risk is None else exact(options.max_risk, "--max-risk")
    )
    with open_for(artifact, data, read, notes) as table:
        by = None if options.by is None else table.names.one(options.by, "--by")
        request = Request(truth=True, only_labelled=True, by=by, never_empty=options.never_empty)
        list(Scorer(artifact, request, charts=options.charts).run(table, compute.jobs, tally))
    if tally.skipped:
        notes.warn(f"Dropped {counted(tally.skipped, task.row_noun)} {task.unlabelled}.")
    if not tally.overall.rows:
        notes.warn(f"{table.label} has no labelled {task.row_noun}s, so nothing was measured.")
    report = figures(artifact, tally, notes, interval=True)
    return {
        **report,
        "dropped_rows": tally.skipped,
        "by_column": by,
        "max_risk": float(limit),
        "passed": report["risk_low"] is None or report["risk_low"] <= limit,
        **notes.as_report(),
    }
