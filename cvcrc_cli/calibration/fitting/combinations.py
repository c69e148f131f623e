"""Refusing the combinations of options that no proof covers."""

import os
from collections.abc import Sequence
from dataclasses import replace

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import Settings, require_choice
from cvcrc_cli.basics.usercode import names_code
from cvcrc_cli.calibration.tasks import TASKS
from cvcrc_cli.conformal.methods import METHODS
from cvcrc_cli.conformal.scores import SCORES
from cvcrc_cli.models.learners import GIVEN, PRETRAINED, check_model_name
from cvcrc_cli.models.learners.estimators import loaded

Conflicts = Sequence[tuple[object, str, str]]
"""For each conflict: whether it arises, its cause, and a fix."""


def checked_settings(settings: Settings, first: Conflicts = (), last: Conflicts = ()) -> Settings:
    """Checks all that can be checked before reading, and loads a user's estimator.

    Given predictions imply the split rule. A caller's own conflicts are checked `first` or `last`.
    """
    check_model_name(settings.model.name)
    require_choice(settings.method.method, list(METHODS), "--method")
    if settings.task is not None:
        require_choice(settings.task, list(TASKS), "--task")
    columns, method = settings.columns, settings.method
    events = settings.is_for_events
    given = settings.model.name == GIVEN
    prefit = settings.model.prefit
    ready_made, source = given or prefit, "--prefit" if prefit else "--model given"
    is_scaled = getattr(SCORES.get(settings.model.score or ""), "scale", None)
    only_validates = ready_made and not is_scaled
    ends, side = columns.lower or columns.upper, settings.intervals.side
    enough_ends = (columns.lower or side == "upper") and (columns.upper or side == "lower")
    given_columns = columns.predictions or ends
    untrained = given_flags(
        {"--param": settings.model.params, "--fold-column": columns.fold}
        | ({"--feature": columns.features} if given else {})
    )
    for_folds = given_flags(
        {"--bound tight": method.bound == "tight", "--method cv-plus": method.method == "cv-plus"}
    )
    for_no_replicates = given_flags(
        {
            "--time": columns.time,
            "--model given": given,
            "--task events": events,
            "--method cv-plus": method.method == "cv-plus",
        }
    )
    for_one_table = given_flags(
        {"--time": columns.time, "--fold-column": columns.fold, "--replicates": settings.replicates}
    )
    built_in = not names_code(settings.model.name)
    for_no_text = given_flags(
        {
            "--model given": given,
            "--task events": events,
            "--series, --origin or --horizon": settings.is_a_panel,
        }
    )
    conflicts = [
        (columns.text and for_no_text, f"--text does not go with {for_no_text}.", "Drop --text."),
        (
            columns.text and not built_in,
            "--text is for the built-in models, and your estimator reads texts in its own way.",
            "Drop --text. To pass it such a column, name all its features with --feature.",
        ),
        (
            settings.importance and columns.time,
            "With --time, --importance needs later rows to judge the models on.",
            "Drop it here, and give it to `cvcrc evaluate` with such rows.",
        ),
        (
            settings.model.name == PRETRAINED and not settings.forecast.horizon,
            f"--model {PRETRAINED} forecasts series from their history.",
            "Add --time COL and --horizon H, or use another --model.",
        ),
        (
            settings.like is not None and for_one_table,
            f"--like chooses the held-out rows itself, so it takes no {for_one_table}.",
            f"Drop --like, or {for_one_table}.",
        ),
        (
            settings.like is not None
            and not (
                isinstance(settings.like, str | os.PathLike) or hasattr(settings.like, "columns")
            ),
            "--like needs a table.",
            "Pass a path, a pandas DataFrame or an Arrow table.",
        ),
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
            settings.replicates and columns.group,
            "--replicates and --group both say which rows belong together.",
            "Drop --replicates, and give all rows with the same features the same group.",
        ),
        (
            settings.replicates and for_no_replicates,
            f"--replicates does not go with {for_no_replicates}.",
            "Use --method cv." if method.method == "cv-plus" else "Drop --replicates.",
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
            and not (only_validates or columns.time or method.method == "split"),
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
            only_validates and for_folds,
            f"{source} trains no folds, which {for_folds} needs.",
            f"Drop {for_folds}.",
        ),
        (
            ready_made and is_scaled and (ends or columns.time),
            f"{source} takes no --score {settings.model.score} beside "
            f"{'--time' if columns.time else '--lower or --upper'}.",
            "Drop --score.",
        ),
    ]
    for arises, cause, fix in [*first, *conflicts, *last]:
        if arises:
            raise OptionError(cause, fix)
    settings = replace(settings, model=loaded(settings.model))
    if only_validates and not columns.time:
        return replace(settings, method=replace(method, method="split"))
    return settings


def given_flags(values: dict[str, object]) -> str:
    return " and ".join(flag for flag, value in values.items() if value)
