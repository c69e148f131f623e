"""The job behind `cvcrc calibrate`."""

from cvcrc_cli.artifact.contents import Artifact
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.fitting.combinations import require_proved, settle
from cvcrc_cli.fitting.planning import make_plan, require_feasible
from cvcrc_cli.fitting.preparing import Study, put_in_order, read_study
from cvcrc_cli.fitting.solving import solve, train
from cvcrc_cli.fitting.summary import calibration_report
from cvcrc_cli.monitoring import drift
from cvcrc_cli.options import Compute, ReadOptions, Settings
from cvcrc_cli.tables.sources.opening import Data, open_table


def calibrate(
    data: Data,
    settings: Settings = Settings(),
    *,
    read: ReadOptions = ReadOptions(),
    compute: Compute = Compute(),
) -> Artifact:
    """Train the fold models and find the threshold. The result's `report` says what was found."""
    settings = settle(settings)
    study = open_study(data, settings, read, compute)
    require_proved(study, settings.method)
    plan = make_plan(study, settings.method)
    require_feasible(study, plan)
    trained = train(study, plan, settings.model, compute)
    rule = solve(trained, plan)
    examples = study.examples
    return Artifact(
        study.inputs,
        study.task,
        study.loss,
        trained.models,
        rule,
        drift.summarise(examples.features, len(examples) / len(examples.unit_starts)),
        calibration_report(study, plan, trained, rule, settings.model),
    )


def open_study(data: Data, settings: Settings, read: ReadOptions, compute: Compute) -> Study:
    with open_table(data, read, Notes()) as table:
        return put_in_order(read_study(table, settings), worker_count(compute.jobs))
