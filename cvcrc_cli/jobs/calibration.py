"""The job behind `cvcrc calibrate`."""

from cvcrc_cli.artifact.contents import Artifact, DriftSummary
from cvcrc_cli.basics.notes import Notes
from cvcrc_cli.basics.threads import worker_count
from cvcrc_cli.fitting.combinations import checked_settings, require_proved
from cvcrc_cli.fitting.examples import Examples
from cvcrc_cli.fitting.planning import make_plan, require_feasible
from cvcrc_cli.fitting.preparing import PreparedData, prepare_table, put_in_order
from cvcrc_cli.fitting.repeats import check_copies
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
    settings = checked_settings(settings)
    prepared = open_prepared(data, settings, read, compute)
    rows_per_copy = check_copies(prepared.examples, prepared.table.notes)
    require_proved(prepared, settings.method)
    plan = make_plan(prepared, settings.method)
    require_feasible(prepared, plan)
    trained = train(prepared, plan, settings.model, compute)
    rule = solve(trained, plan)
    examples = prepared.examples
    return Artifact(
        prepared.inputs,
        prepared.task,
        prepared.loss,
        trained.models,
        rule,
        _drift_summary(examples, settings.method.seed, rows_per_copy),
        calibration_report(prepared, plan, trained, rule, settings.model),
    )


def open_prepared(
    data: Data, settings: Settings, read: ReadOptions, compute: Compute
) -> PreparedData:
    with open_table(data, read, Notes()) as table:
        return put_in_order(
            prepare_table(table, settings), worker_count(compute.jobs), settings.drop_duplicates
        )


def _drift_summary(examples: Examples, seed: int, rows_per_copy: float) -> DriftSummary:
    if examples.groups is None:
        return drift.summarise(examples.features, rows_per_copy, None)
    sizes = examples.unit_sizes
    one_of_each = examples.features.take(
        examples.unit_starts + examples.random(seed).integers(sizes)
    )
    # A later table that does not name its groups is taken to have only the largest.
    return drift.summarise(examples.features, float(sizes.max()), one_of_each)
