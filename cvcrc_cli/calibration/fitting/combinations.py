"""Refusing the combinations of options that no proof covers."""

from dataclasses import replace

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import MethodOptions, Settings, require_choice, several
from cvcrc_cli.basics.usercode import names_code
from cvcrc_cli.conformal.methods import METHODS
from cvcrc_cli.conformal.tasks import TASKS
from cvcrc_cli.models.learners import GIVEN, check_model_name
from cvcrc_cli.models.learners.estimators import loaded
from cvcrc_cli.models.scale_fitting import SCALES


def checked_settings(settings: Settings) -> Settings:
    """Checks all that can be checked before reading, and loads a user's estimator.

    Given predictions imply the split rule.
    """
    check_model_name(settings.model.name)
    require_choice(settings.method.method, list(METHODS), "--method")
    if settings.task is not None:
        require_choice(settings.task, list(TASKS), "--task")
    columns, method = settings.columns, settings.method
    events = settings.task == "events" or settings.events.sequence is not None
    given = settings.model.name == GIVEN
    prefit = settings.model.prefit
    ready_made, source = given or prefit, "--prefit" if prefit else "--model given"
    ends, side = columns.lower or columns.upper, settings.intervals.side
    enough_ends = (columns.lower or side == "upper") and (columns.upper or side == "lower")
    given_columns = columns.predictions or ends
    untrained = _given_flags(
        {"--param": settings.model.params, "--fold-column": columns.fold}
        | ({"--feature": columns.features} if given else {})
    )
    for_folds = _given_flags(
        {"--bound tight": method.bound == "tight", "--method cv-plus": method.method == "cv-plus"}
    )
    built_in = isinstance(settings.model.name, str) and not names_code(settings.model.name)
    conflicts = [
        (
            prefit and built_in,
            "--prefit needs a trained estimator of your own.",
            "Name it with --model package.module:name, or drop --prefit.",
        ),
        (
            ready_made and untrained,
            f"{source} trains nothing, so it takes no {untrained}.",
            f"Drop {untrained}.",
        ),
        (
            events and settings.task not in (None, "events"),
            "--sequence is for --task events.",
            "Drop --task to predict events, or use --group in place of --sequence.",
        ),
        (
            events and columns.features,
            "--task events learns from the gaps alone, so it takes no --feature.",
            "Drop --feature.",
        ),
        (
            given_columns and not given,
            "--prediction, --lower and --upper name the results of a model that is not run here.",
            "Add --model given.",
        ),
        (
            given and not given_columns,
            "--model given needs --prediction COL, or --lower and --upper.",
            "Name the column that holds your model's predictions, or those of its intervals' ends.",
        ),
        (
            ends and not enough_ends,
            "--lower and --upper go together, unless --side names the one.",
            f"Name the other end, or use --side {'lower' if columns.lower else 'upper'}.",
        ),
        (
            method.confidence is not None
            and not (ready_made or columns.time or method.method == "split"),
            "--confidence is proved only for --method split and for --model given.",
            "Use --method split, or drop --confidence.",
        ),
        (
            ready_made and events,
            f"{source} cannot predict events.",
            "Give each sequence one row, with a --target for each coming time, and drop "
            "--sequence and --task events.",
        ),
        (
            ready_made and for_folds,
            f"{source} trains no folds, which {for_folds} needs.",
            f"Drop {for_folds}.",
        ),
        (
            ready_made and settings.model.score in SCALES,
            f"{source} has no training set on which to fit --score {settings.model.score}.",
            "Drop --score.",
        ),
    ]
    for arises, cause, fix in [
        *_conflicts_of_a_panel(settings),
        *conflicts,
        *_conflicts_with_time(settings, events),
    ]:
        if arises:
            raise OptionError(cause, fix)
    settings = replace(settings, model=loaded(settings.model))
    if ready_made and not columns.time:
        return replace(settings, method=replace(method, method="split"))
    return settings


def _conflicts_with_time(settings: Settings, events: bool) -> list[tuple[object, str, str]]:
    columns, method, usual = settings.columns, settings.method, MethodOptions()
    if not columns.time:
        cause = "--also-alpha is for --time. Any other artifact gives each alpha that it reaches."
        return [(several(method.also_alpha), cause, "Drop --also-alpha, and predict with --alpha.")]
    for_exchangeable_rows = _given_flags(
        {
            "--method": method.method != usual.method,
            "--bound": method.bound != usual.bound,
            "--confidence": method.confidence is not None,
            "--validation-share": method.validation_share != usual.validation_share,
        }
    )
    own_folds = _given_flags({"--fold-column": columns.fold, "--folds loo": method.folds == "loo"})
    return [
        (
            for_exchangeable_rows,
            f"--time has a guarantee of its own, so it takes no {for_exchangeable_rows}.",
            f"Drop {for_exchangeable_rows}.",
        ),
        (
            events,
            "--time is for rows in order. Events have their times as the target.",
            "Use --target in place of --time.",
        ),
        (
            own_folds,
            f"--time makes its folds of blocks of time, so it takes no {own_folds}.",
            f"Drop {own_folds}.",
        ),
        (
            columns.group,
            "--time guarantees an average over rows, so it takes no --group.",
            "Use --series or --id in place of --group.",
        ),
    ]


def _conflicts_of_a_panel(settings: Settings) -> list[tuple[object, str, str]]:
    columns, model, horizon = settings.columns, settings.model, settings.forecast.horizon
    flags = _given_flags(
        {"--series": columns.series, "--origin": columns.origin, "--horizon": horizon}
    )
    made_elsewhere = _given_flags(
        {"--origin": columns.origin, "--model given": model.name == GIVEN, "--prefit": model.prefit}
    )
    return [
        (flags and not columns.time, f"{flags} needs each row's time.", "Add --time COL."),
        (
            settings.forecast.season and not flags,
            "--season goes with --series, --origin or --horizon.",
            "Drop --season.",
        ),
        (
            horizon and made_elsewhere,
            f"--horizon makes forecasts from the history, and {made_elsewhere} is for those made "
            "elsewhere.",
            "Drop --horizon.",
        ),
        (
            flags and model.score not in (None, "residual"),
            f"With {flags}, each series gets its scale from its own errors.",
            "Drop --score.",
        ),
    ]


def _given_flags(values: dict[str, object]) -> str:
    return " and ".join(flag for flag, value in values.items() if value)
