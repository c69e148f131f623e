"""The option groups of `calibrate` and `compare`."""

import json
import re
from typing import Annotated, Any, cast

import typer

from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.options import (
    USUAL_SHARE,
    ColumnOptions,
    EventOptions,
    ForecastOptions,
    IntervalOptions,
    LossOptions,
    MethodOptions,
    ModelOptions,
    Settings,
)
from cvcrc_cli.interface.commands.option_groups import From, option, options_from, switch

_COLUMNS, _GIVEN = "Columns", "Predictions that are in the table (with --model given)"
_PATTERNS = "Repeatable, and takes patterns."
_GUARANTEE, _MODEL, _LOSS, _EVENTS = "The guarantee", "The model", "The loss", "Events"

_INTERVALS, _SERIES = "Intervals", "Series and forecasts (with --time)"
_Many = list[str] | None


def _columns(
    targets: _Many = option(
        _COLUMNS,
        "COL",
        "The column to predict. Repeatable, and takes patterns such as 'y_*'. [default: the last]",
        "-t",
        "--target",
    ),
    features: _Many = option(
        _COLUMNS, "COL", f"Learn from these only. {_PATTERNS} [default: all others]", "--feature"
    ),
    ignore: _Many = option(_COLUMNS, "COL", f"Leave this column out. {_PATTERNS}"),
    ids: _Many = option(
        _COLUMNS, "COL", f"Copy it to the output, and never learn from it. {_PATTERNS}", "--id"
    ),
    text: _Many = option(_COLUMNS, "COL", f"Learn from the words of this column. {_PATTERNS}"),
    group: str | None = option(
        _COLUMNS, "COL", "Names a subject that has several rows. They stay in one fold."
    ),
    segment: _Many = option(
        _COLUMNS,
        "COL",
        "Give each of its values its own guarantee. Repeated, each combination gets one.",
    ),
    fold: str | None = option(
        _COLUMNS,
        "COL",
        "Your own equal folds. A row with a blank cell only trains.",
        "--fold-column",
    ),
    predictions: _Many = option(
        _GIVEN, "COL", "One for each target, or CLASS=COL.", "--prediction"
    ),
    lower: _Many = option(_GIVEN, "COL", "The lower ends of intervals to calibrate."),
    upper: _Many = option(_GIVEN, "COL", "And their upper ends."),
    time: str | None = option(
        _SERIES,
        "COL",
        "Track rows in this time order. Coverage then holds in the long run, as update learns "
        "their labels.",
    ),
    series: _Many = option(_SERIES, "COL", "With --time: names each row's series. Repeatable."),
    origin: str | None = option(_SERIES, "COL", "When another tool made each row's forecast."),
) -> ColumnOptions:
    return options_from(ColumnOptions, locals())


def _method(
    context: typer.Context,
    alpha: str = option(
        _GUARANTEE,
        "A",
        "Risk to allow; 0.1 is 90% coverage. "
        "For another loss, it is the mean loss to stay under. 1/6 works.",
        default="0.1",
    ),
    also_alpha: _Many = option(_SERIES, "A", "Track this alpha too. Repeatable."),
    folds: str = option(
        _GUARANTEE,
        "K",
        "Number of folds, or loo or auto. With loo, each row is a fold.",
        default="auto",
    ),
    method: str = option(
        _GUARANTEE,
        "NAME",
        "cv joins the sets of one model for each fold. split trains one model. "
        "cv-plus is narrower, and proves only about twice alpha.",
        default="cv",
    ),
    bound: str = option(
        _GUARANTEE,
        "NAME",
        "The safety margin of cv: paper, as published, or tight, which proves the same with "
        "narrower sets. auto is paper if you name the folds, else the better.",
        default="auto",
    ),
    validation_share: str = option(
        _GUARANTEE,
        "F",
        "The share of rows in split's calibration set, or auto. [default: 0.5; for compare, auto]",
        default="0.5",
        show_default=False,
    ),
    seed: int = option(_GUARANTEE, "N", "Seeds the folds and the models.", default=0),
    confidence: str | None = option(
        _GUARANTEE,
        "C",
        "With split, given or --prefit: be this sure (0.95) that this artifact keeps alpha.",
    ),
) -> MethodOptions:
    if not re.fullmatch("[0-9]{1,9}|auto|loo", folds):
        raise OptionError(f"--folds cannot be {quoted(folds)}.", "Use a whole number, loo or auto.")
    return MethodOptions(
        alpha=alpha,
        method=method,
        bound=cast(Any, bound),
        folds=int(folds) if folds.isdigit() else cast(Any, folds),
        validation_share=validation_share if _given(context, "validation_share") else USUAL_SHARE,
        seed=seed,
        confidence=confidence,
        also_alpha=also_alpha or (),
    )


def _model(
    model: str = option(
        _MODEL,
        "NAME",
        "The model, such as ridge or forest. Others are least-squares, logistic, boosting, "
        "rnn (for events), chronos (pretrained, for --horizon), given (predictions in the table) "
        "and package.module:Name (yours).",
        default="auto",
    ),
    param: _Many = option(_MODEL, "KEY=VALUE", "A setting of the model. Repeatable."),
    score: str | None = option(
        _MODEL,
        "NAME",
        "The conformity score. Intervals: adaptive (a width for each row; the default), "
        "scaled (one for each target), residual (one for all). Classes: probability "
        "(the smallest sets; the default), cumulative (larger where the model is unsure).",
    ),
    prefit: bool = switch(
        _MODEL, "--prefit", "Use a trained estimator as it is. All rows form the calibration set."
    ),
) -> ModelOptions:
    pairs = [_pair(text.partition("="), "--param") for text in param or ()]
    params = {key: _typed(text) for key, text in pairs}
    return ModelOptions(name=model, params=params, score=score, prefit=prefit)


def _loss(
    loss: str | None = option(
        _LOSS,
        "NAME",
        "What a miss costs: missed-fraction or false-negative-rate (the share of true "
        "values or labels missed), miscoverage (1 if any is), distance (to the set), "
        "or package.module:function. [default: by task]",
    ),
    loss_min: str = option(_LOSS, "b", "The least loss.", default="0"),
    loss_max: str = option(_LOSS, "B", "The largest loss; the cap of distance.", default="1"),
    weight: _Many = option(
        _LOSS, "NAME=W", "Cost of missing a target, class or label. Repeatable."
    ),
) -> LossOptions:
    weights = dict(_pair(text.rpartition("="), "--weight") for text in weight or ())
    return LossOptions(name=loss, minimum=loss_min, maximum=loss_max, weights=weights)


def _intervals(
    ranges: _Many = option(
        _INTERVALS,
        "[T=]LOW:HIGH",
        "The values that can occur, such as 0:100 or 0: alone.",
        "--range",
    ),
    whole: bool = switch(_INTERVALS, "--whole", "The targets are whole numbers."),
    side: str = option(
        _INTERVALS,
        "NAME",
        "both; only an upper or a lower bound; or each, for half of alpha on each side.",
        default="both",
    ),
) -> IntervalOptions:
    return IntervalOptions(range=ranges or (), whole=whole, side=cast(Any, side))


def _events(
    context: typer.Context,
    sequence: str | None = option(_EVENTS, "COL", "Names each event's sequence."),
    history: int = option(_EVENTS, "D", "Events to look back on.", default=60),
    horizon: int = option(
        _SERIES,
        "H",
        "With --time: forecast H steps ahead. For events, how many to predict (6).",
        default=6,
        show_default=False,
    ),
    growth: float = option(_EVENTS, "G", "How much wider each later interval is.", default=1.2),
) -> EventOptions:
    # With times or series, --horizon is the forecast's, which has a limit of its own.
    steps = EventOptions.horizon if _forecasts(context) and not sequence else horizon
    return EventOptions(sequence=sequence, history=history, horizon=steps, growth=growth)


def _forecasts(context: typer.Context) -> bool:
    return _given(context, "horizon") and bool(context.params["time"] or context.params["series"])


def _settings(
    context: typer.Context,
    columns: Annotated[ColumnOptions, From(_columns)],
    method: Annotated[MethodOptions, From(_method)],
    intervals: Annotated[IntervalOptions, From(_intervals)],
    model: Annotated[ModelOptions, From(_model)],
    loss: Annotated[LossOptions, From(_loss)],
    events: Annotated[EventOptions, From(_events)],
    task: str | None = option(
        _MODEL, "NAME", "intervals, classes, labels or events. [default: from the targets]"
    ),
    order: str | None = option(
        _MODEL, "A,B,C", "The classes have this order, so a set is a run of neighbours."
    ),
    season: int | None = option(_SERIES, "N", "Periods in a season. [default: from the spacing]"),
    drop_duplicates: bool = switch(
        _GUARANTEE, "--drop-duplicates", "Keep one of each set of identical rows."
    ),
) -> Settings:
    if columns.time:
        _refuse_given(context, "method", "bound", "validation_share")
    horizon = context.params["horizon"] if _forecasts(context) else None
    forecast = ForecastOptions(horizon=horizon, season=season)
    return options_from(Settings, {**locals(), **dict.fromkeys(("context", "season", "horizon"))})


def _refuse_given(context: typer.Context, *names: str) -> None:
    """Even their defaults have no meaning there, and only the command line can tell those apart."""
    for flag in ["--" + name.replace("_", "-") for name in names if _given(context, name)]:
        raise OptionError(
            f"--time has a guarantee of its own, so it takes no {flag}.", f"Drop {flag}."
        )


def _given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


def _pair(parts: tuple[str, str, str], flag: str) -> tuple[str, str]:
    key, _, value = parts
    if not (key and value):
        raise OptionError(f"{flag} needs NAME=VALUE, and got {quoted(''.join(parts))}.")
    return key.strip(), value.strip()


def _typed(text: str) -> Any:
    """Numbers, booleans, none and lists as such. Anything else is text."""
    words = {"true": True, "false": False, "none": None}
    for parse in (lambda text: words[text.lower()], json.loads, float):
        try:
            return parse(text)
        except (KeyError, ValueError):
            continue
    return text


Calibrating = Annotated[Settings, From(_settings)]
