from cvcrc_cli.basics.errors import CheckFailedError
from cvcrc_cli.basics.options import Compute, EvaluateOptions
from cvcrc_cli.interface.commands.common import (
    IMPORTANCE,
    JOBS,
    MAX_RISK,
    NEVER_EMPTY,
    TRUST,
    ArtifactPath,
    Data,
    Reading,
    Reporting,
)
from cvcrc_cli.interface.commands.option_groups import option, switch


def evaluate(
    *,
    artifact: ArtifactPath,
    data: Data,
    by: str | None = option("Output", "COL", "Break the figures down by a column."),
    alpha: str | None = option("Output", "A", "Use another alpha, with no training."),
    never_empty: bool = NEVER_EMPTY,
    importance: bool = IMPORTANCE,
    fail_on_risk: bool = switch(
        "Output", "--fail-on-risk", "Exit 5 if the risk is clearly too high."
    ),
    max_risk: str | None = MAX_RISK,
    read: Reading,
    jobs: int | None = JOBS,
    trust: bool = TRUST,
    printer: Reporting,
) -> None:
    """Measure the coverage and size of the sets on new labelled rows.

    The risk is the mean loss. By default it is the share of true values that are missed.

    Examples:
      cvcrc evaluate houses.cvcrc sold.csv --report check.html
      cvcrc evaluate houses.cvcrc sold.csv --by region --fail-on-risk
    """
    from cvcrc_cli.jobs import evaluation
    from cvcrc_cli.jobs.storage.saving import load

    printer.check_apart(data, artifact)
    options = EvaluateOptions(
        by=by,
        max_risk=max_risk,
        never_empty=never_empty,
        charts=bool(printer.report),
        alpha=alpha,
        importance=importance,
    )
    loaded = load(artifact, trust=trust)
    figures = evaluation.evaluate(loaded, data, options, read=read, compute=Compute(jobs=jobs))
    printer.show(figures, data, loaded.model_name)
    if fail_on_risk and not figures["passed"]:
        raise CheckFailedError(
            f"The risk is at least {figures['risk_low']:.4g}, "
            f"which is above {figures['max_risk']:.4g}.",
            "Calibrate again on recent rows.",
        )
