"""Refusing the options that do not go with rows in time order, or that need them."""

from cvcrc_cli.basics.options import MethodOptions, Settings, several
from cvcrc_cli.calibration.fitting.combinations import Conflicts, checked_settings, given_flags
from cvcrc_cli.models.learners import GIVEN


def checked_with_time(settings: Settings) -> Settings:
    """As `checked_settings`, with the checks on the options of tracking and forecasting."""
    return checked_settings(
        settings, _conflicts_of_a_panel(settings), _conflicts_with_time(settings)
    )


def _conflicts_with_time(settings: Settings) -> Conflicts:
    columns, method, usual = settings.columns, settings.method, MethodOptions()
    if not columns.time:
        cause = "--also-alpha is for --time. Any other artifact gives each alpha that it reaches."
        return [(several(method.also_alpha), cause, "Drop --also-alpha, and predict with --alpha.")]
    for_exchangeable_rows = given_flags(
        {
            "--method": method.method != usual.method,
            "--bound": method.bound == "tight",
            "--confidence": method.confidence is not None,
            "--validation-share": method.validation_share != usual.validation_share,
        }
    )
    own_folds = given_flags({"--fold-column": columns.fold, "--folds loo": method.folds == "loo"})
    return [
        (
            for_exchangeable_rows,
            f"--time has a guarantee of its own, so it takes no {for_exchangeable_rows}.",
            f"Drop {for_exchangeable_rows}.",
        ),
        (
            settings.is_for_events,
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


def _conflicts_of_a_panel(settings: Settings) -> Conflicts:
    columns, model, horizon = settings.columns, settings.model, settings.forecast.horizon
    flags = given_flags(
        {"--series": columns.series, "--origin": columns.origin, "--horizon": horizon}
    )
    made_elsewhere = given_flags(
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
