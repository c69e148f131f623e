"""The options of every job. This module stays free of heavy imports, since `--help` needs it."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import field
from fractions import Fraction
from typing import Any, Literal, get_args

from cvcrc_cli.basics.checked_options import checked_options
from cvcrc_cli.basics.errors import OptionError, quoted
from cvcrc_cli.basics.limits import MOST_EVENTS, MOST_FOLDS, MOST_STEPS

Number = float | str | Fraction
"""A number, or text such as `"1/6"`. A float counts as the decimal that it prints as."""

BoundName = Literal["auto", "paper", "tight"]
"""With "auto" it is the paper's where the folds are named, and otherwise the better one."""
Side = Literal["both", "upper", "lower", "each"]
ONE_SIDED = ("upper", "lower")


class _Default(str):
    """A default that can be told from the same value, given."""


USUAL_SHARE = _Default("0.5")


def exact(value: Number, option: str) -> Fraction:
    """0.1 as exactly one tenth, so that a level of exactly 0 is not lost to rounding."""
    try:
        if "/" in str(value) or 1e-300 < abs(float(value)) < 1e300:
            return Fraction(str(value))
        if float(value) == 0:
            return Fraction(0)
    except (ValueError, ZeroDivisionError):
        pass
    raise OptionError(
        f"{option} needs a finite number, and got {quoted(value)}.", "Write it like 0.1 or 1/6."
    )


def several(value: Any) -> list[Any]:
    """An option that can repeat may be given as one value too."""
    return [value] if isinstance(value, str | numbers.Number) else list(value)


def require_choice(value: str, choices: Sequence[str], option: str) -> None:
    if value not in choices:
        raise OptionError(f"{option} cannot be {quoted(value)} here.", f"Use {_either(choices)}.")


def _either(choices: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(choices[:-1]), choices[-1]]))


def _require_range(value: int, lowest: int, highest: int, option: str) -> None:
    if not lowest <= value <= highest:
        raise OptionError(f"{option} must be from {lowest:,} to {highest:,}, and got {value:,}.")


def _require_share(value: Number, option: str) -> None:
    if not 0 < exact(value, option) < 1:
        raise OptionError(f"{option} must lie between 0 and 1, and got {value}.")


@checked_options
class ReadOptions:
    """How to read a table. Whatever is left unset is detected.

    >>> read = ReadOptions(delimiter=";", decimal=",", missing="-999")
    """

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    missing: Sequence[str] = ()
    categorical: Sequence[str] = ()
    date_format: str | None = None
    header_rows: int | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise OptionError(f"--decimal must be '.' or ',', and got {quoted(self.decimal)}.")
        _require_range(self.skip_rows or 0, 0, 1_000_000, "--skip-rows")
        if self.header_rows is not None:
            _require_range(self.header_rows, 1, 20, "--header-rows")
            if self.header is False:
                raise OptionError(
                    "--header-rows and --no-header contradict each other.", "Drop one."
                )


@checked_options
class ColumnOptions:
    """What each column is for. Names in the lists may be patterns such as `y_*`.

    >>> columns = ColumnOptions(targets="price", ignore=["notes", "raw_*"])
    """

    targets: Sequence[str] = ()
    features: Sequence[str] = ()
    ignore: Sequence[str] = ()
    ids: Sequence[str] = ()
    predictions: Sequence[str] = ()
    lower: Sequence[str] = ()
    upper: Sequence[str] = ()
    """With the model `given`, the ends of another tool's intervals."""
    group: str | None = None
    segment: str | Sequence[str] | None = None
    """With several, each combination of their values is a segment."""
    fold: str | None = None
    time: str | None = None
    """Puts the rows in order, and makes the artifact a tracked one."""
    series: Sequence[str] = ()
    origin: str | None = None
    """The time at which each row's forecast was made."""
    text: Sequence[str] = ()
    """Features whose words the built-in models learn from."""


@checked_options
class MethodOptions:
    """The risk to stay under, and the rule that keeps it.

    >>> method = MethodOptions(alpha=0.05, folds=40)
    """

    alpha: Number = "0.1"
    method: str = "cv"
    bound: BoundName = "auto"
    folds: int | Literal["auto", "loo"] = "auto"
    validation_share: Number = USUAL_SHARE
    seed: int = 0
    confidence: Number | None = None
    also_alpha: Number | Sequence[Number] = ()
    """Further alphas for a tracked artifact to keep."""

    def __post_init__(self) -> None:
        alphas = [
            exact(self.alpha, "--alpha"),
            *(exact(a, "--also-alpha") for a in several(self.also_alpha)),
        ]
        if len(set(alphas)) < len(alphas):
            raise OptionError("--also-alpha repeats an alpha.", "Give each once.")
        require_choice(self.bound, get_args(BoundName), "--bound")
        if isinstance(self.folds, str):
            require_choice(self.folds, ("auto", "loo"), "--folds")
        else:
            _require_range(self.folds, 2, MOST_FOLDS, "--folds")
        if self.validation_share != "auto":
            _require_share(self.validation_share, "--validation-share")
        if self.confidence is not None:
            _require_share(self.confidence, "--confidence")
        _require_range(self.seed, 0, 2**32 - 1, "--seed")
        if self.bound == "tight" and self.method != "cv":
            raise OptionError(
                f"--bound tight is proved for --method cv only, not for {self.method}.",
                "Drop --bound tight, or use --method cv.",
            )


@checked_options
class ModelOptions:
    """The learner, its settings, and the score that turns its predictions into sets.

    >>> model = ModelOptions(name="forest", params={"max_depth": 8})
    """

    name: str | Any = "auto"
    """A model's name, `module:name`, or an estimator itself."""
    params: Mapping[str, Any] = field(default_factory=dict)
    score: str | None = None
    prefit: bool = False
    """The estimator that `name` gives is trained, and is used as it is."""


@checked_options
class LossOptions:
    """What a miss costs.

    >>> loss = LossOptions(name="distance", maximum=10)
    """

    name: str | None = None
    minimum: Number = 0
    maximum: Number = 1
    weights: Mapping[str, Number] = field(default_factory=dict)


@checked_options
class IntervalOptions:
    """The values that a numeric target can take, and the side on which to bound it.

    >>> intervals = IntervalOptions(range="0:", whole=True)
    """

    range: str | Sequence[str] = ()
    """Such as `0:`, or `price=0:100` for one target."""
    whole: bool = False
    side: Side = "both"

    def __post_init__(self) -> None:
        require_choice(self.side, get_args(Side), "--side")


@checked_options
class EventOptions:
    """The shape of the `events` task.

    >>> events = EventOptions(sequence="customer", history=10, horizon=2)
    """

    sequence: str | None = None
    history: int = 60
    horizon: int = 6
    growth: float = 1.2

    def __post_init__(self) -> None:
        _require_range(self.history, 2, MOST_EVENTS, "--history")
        _require_range(self.horizon, 1, MOST_EVENTS, "--horizon")
        if not 1e-100 ** (1 / self.horizon) < self.growth < 1e100 ** (1 / self.horizon):
            raise OptionError(
                f"--growth {self.growth} gives no usable width at event {self.horizon}.",
                "Use a positive number near 1, such as 1.2.",
            )


@checked_options
class ForecastOptions:
    """How far ahead to forecast each series from its own past, and the periods in a season.

    >>> forecast = ForecastOptions(horizon=14, season=7)
    """

    horizon: int | None = None
    season: int | None = None

    def __post_init__(self) -> None:
        for value, option in ((self.horizon, "--horizon"), (self.season, "--season")):
            _require_range(1 if value is None else value, 1, MOST_STEPS, option)


@checked_options
class Settings:
    """Everything that decides what a calibration gives.

    >>> settings = Settings(columns=ColumnOptions(targets="price"), model="ridge")
    """

    task: str | None = None
    columns: ColumnOptions = ColumnOptions()
    method: MethodOptions = MethodOptions()
    model: ModelOptions = field(default_factory=ModelOptions)
    loss: LossOptions = field(default_factory=LossOptions)
    events: EventOptions = EventOptions()
    intervals: IntervalOptions = IntervalOptions()
    forecast: ForecastOptions = ForecastOptions()
    drop_duplicates: bool = False
    replicates: bool = False
    """Rows whose features are all equal form one group."""
    importance: bool = False
    """Report which features narrow the sets. It changes no set."""
    like: Any = None
    """A table of the population that the guarantee is to be for, with the target or without."""
    order: Sequence[str | float] = ()
    """The classes from first to last, as a list or as one text with commas."""

    @property
    def is_for_events(self) -> bool:
        return self.task == "events" or self.events.sequence is not None

    @property
    def is_a_panel(self) -> bool:
        return bool(self.columns.series or self.columns.origin or self.forecast.horizon)

    @property
    def asks_for_intervals(self) -> bool:
        ends = self.columns.lower or self.columns.upper
        return bool(self.intervals != IntervalOptions() or ends or self.is_a_panel)


@checked_options
class Compute:
    """Where the work runs. It never changes a result.

    >>> compute = Compute(jobs=4, progress=True)
    """

    jobs: int | None = None
    scheduler: str | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1 and self.jobs != -1:
            raise OptionError(f"--jobs must be at least 1, or -1 for all, and got {self.jobs}.")


@checked_options
class OutputOptions:
    """What `predict` writes besides the sets, and how.

    >>> options = OutputOptions(alpha=[0.1, 0.5], keep_index=True)
    """

    keep: Sequence[str] = ()
    keep_all: bool = False
    pieces: bool = False
    never_empty: bool = False
    format: str | None = None
    verbatim: bool = False
    charts: bool = False
    """Add the figures behind the report's charts."""
    keep_index: bool = False
    """Give the result the index of the input DataFrame."""
    alpha: Number | Sequence[Number] = ()
    """In place of calibration's. With several, the columns of each end in it."""
    probabilities: bool = False
    digits: int | None = None
    unusual: bool = False
    """Add the column `unusual`, which names each row's features that are unlike calibration's."""
    p_values: bool = False
    """Add the p-value of each class, and of the true value where the table has it."""
    mean: bool = False
    quantile: Number | Sequence[Number] = ()
    above: Number | Sequence[Number] = ()
    below: Number | Sequence[Number] = ()
    """These four add estimates from each row's distribution. The last two add chances."""

    def __post_init__(self) -> None:
        _require_range(self.digits or 0, 0, 15, "--digits")
        for level in several(self.quantile):
            _require_share(level, "--quantile")
        for flag, values in self._repeatable.items():
            if len({exact(value, flag) for value in values}) < len(values):
                raise OptionError(f"{flag} has the same value twice.", "Give each once.")

    @property
    def _repeatable(self) -> dict[str, list[Number]]:
        named = {"quantile": self.quantile, "above": self.above, "below": self.below}
        return {f"--{name}": several(values) for name, values in named.items()}

    @property
    def estimates(self) -> list[str]:
        """The flags of those that are asked for."""
        return ["--mean"] * self.mean + [flag for flag, own in self._repeatable.items() if own]


@checked_options
class EvaluateOptions:
    """What `evaluate` measures, and the risk above which it fails.

    >>> options = EvaluateOptions(by="region", max_risk=0.15)
    """

    by: str | None = None
    max_risk: Number | None = None
    never_empty: bool = False
    charts: bool = False
    alpha: Number | None = None
    importance: bool = False


@checked_options
class TotalOptions:
    """The column by whose values `total` sums, and the share of totals that it may miss.

    >>> options = TotalOptions(by="region", alpha=0.05)
    """

    by: str | None = None
    alpha: Number | Sequence[Number] = ()

    def __post_init__(self) -> None:
        for alpha in (alphas := several(self.alpha)):
            _require_share(alpha, "--alpha")
        if len({exact(alpha, "--alpha") for alpha in alphas}) < len(alphas):
            raise OptionError("--alpha has the same value twice.", "Give each once.")


@checked_options
class UpdateOptions:
    """The recent risk above which `update` fails its check.

    >>> options = UpdateOptions(max_risk=0.15)
    """

    max_risk: Number | None = None


@checked_options
class BacktestOptions:
    """How `backtest` cuts a history into batches, and when their labels come.

    >>> options = BacktestOptions(start=500, every=7, delay=1)
    """

    start: int | None = None
    from_time: Any = None
    """In place of `start`: the first origin, or with none the first time, to judge."""
    every: int | str | None = None
    delay: int = 0
    refit: int | None = None
    keep: Sequence[str] = ()
    charts: bool = False

    def __post_init__(self) -> None:
        if self.start is not None and self.from_time is not None:
            raise OptionError("--start and --from both say where to begin.", "Drop --start.")
        _require_range(self.delay, 0, 1_000_000, "--delay")
        _require_range(1 if self.refit is None else self.refit, 1, 1_000_000, "--refit")


@checked_options
class CompareOptions:
    """The outer hold-outs of `compare`.

    >>> options = CompareOptions(repeats=10, test_share=0.3)
    """

    repeats: int = 5
    test_share: Number = "0.2"

    def __post_init__(self) -> None:
        _require_range(self.repeats, 1, 10_000, "--repeats")
        _require_share(self.test_share, "--test-share")


@checked_options
class SelectOptions:
    """What `select` claims of the rows that it picks, and the share of them that may be wrong.

    >>> options = SelectOptions(above=40, alpha=0.05)
    """

    above: Number | None = None
    below: Number | None = None
    class_name: str | bool | int | float | None = None
    """With none of these three, the claim is that the predicted class is right."""
    alpha: Number | None = None
    top: int | None = None
    """Pick this many of the likeliest rows, with no guarantee."""

    def __post_init__(self) -> None:
        limits = {"--above": self.above, "--below": self.below}
        given = [
            flag
            for flag, value in (limits | {"--class": self.class_name}).items()
            if value is not None
        ]
        if len(given) > 1:
            raise OptionError(f"{given[0]} and {given[1]} are two claims.", "Drop one.")
        for flag, value in limits.items():
            exact(0 if value is None else value, flag)
        if self.alpha is not None:
            _require_share(self.alpha, "--alpha")
        if self.top is not None and self.top < 1:
            raise OptionError(f"--top must be at least 1, and got {self.top}.")
        if self.top is not None and self.alpha is not None:
            raise OptionError("--top and --alpha both say how many rows to pick.", "Drop one.")
