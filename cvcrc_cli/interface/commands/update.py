from typing import Any

from cvcrc_cli.basics.errors import CheckFailedError
from cvcrc_cli.basics.options import Compute, UpdateOptions
from cvcrc_cli.interface.commands.common import (
    FAIL_ON_RISK,
    JOBS,
    MAX_RISK,
    TRUST,
    ArtifactPath,
    Data,
    Reading,
    Reporting,
)


def update(
    *,
    artifact: ArtifactPath,
    data: Data,
    fail_on_risk: bool = FAIL_ON_RISK,
    max_risk: str | None = MAX_RISK,
    read: Reading,
    jobs: int | None = JOBS,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Learn from new labels, for an artifact calibrated with --time.

    It records the sets that predict --remember issued. A row counts once, however often it is
    offered, so the whole history will do.

    Examples:
      cvcrc update history.cvcrc history.csv
      cvcrc update history.cvcrc history.csv --fail-on-risk --quiet
    """
    from cvcrc_cli.jobs import updating
    from cvcrc_cli.jobs.storage.folder import locked
    from cvcrc_cli.jobs.storage.saving import load, save_locked

    printer.check_apart(data, artifact)
    options, compute = UpdateOptions(max_risk=max_risk), Compute(jobs=jobs)
    with locked(artifact):
        before = load(artifact, trust=trust)
        updated, figures = updating.run_update(before, data, options, read, compute)
        if updated is not before:
            save_locked(updating.with_update(updated, figures), artifact)
    figures = {**figures, "artifact": str(artifact)}
    printer.show(figures, data, before.model_name)
    if fail_on_risk:
        require_low_risk(figures)


def require_low_risk(figures: dict[str, Any]) -> None:
    if not figures["passed"]:
        raise CheckFailedError(
            f"The recent risk is at least {figures['record']['recent_risk_low']:.4g}, "
            f"which is above {figures['max_risk']:.4g}.",
            "The update was saved. If this lasts, recalibrate with --resume.",
        )
