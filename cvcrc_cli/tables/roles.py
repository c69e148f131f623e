"""Which column plays which part in a calibration, from the options and the names alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cvcrc_cli.basics.errors import DataError, OptionError, listed, quoted
from cvcrc_cli.basics.options import Settings, several
from cvcrc_cli.tables.names import Names
from cvcrc_cli.tables.table import Table

Pairs = tuple[tuple[str | None, str], ...]
"""Columns, each with the target or class that it is for, where that was said."""
_TIME_NAMES = ("time", "timestamp", "datetime", "date")


@dataclass(frozen=True)
class Roles:
    """Names as the table spells them."""

    targets: tuple[str, ...]
    candidates: tuple[str, ...]
    """Features, unless their values show them to be ids, free text or empty."""
    chosen: frozenset[str] = frozenset()
    """Features that the user asked for, which stay whatever they look like."""
    categorical: frozenset[str] = frozenset()
    texts: frozenset[str] = frozenset()
    ids: tuple[str, ...] = ()
    given: dict[str, Pairs] = field(default_factory=dict)
    """By option: `--prediction`, `--lower` or `--upper`. Only those that were used."""
    group: str | None = None
    replicates: bool = False
    segments: tuple[str, ...] = ()
    fold: str | None = None
    sequence: str | None = None
    time: str | None = None
    series: tuple[str, ...] = ()
    origin: str | None = None
    beside_the_time: tuple[str, ...] = ()
    """With a time, every plain column is read, since any of them may name the rows."""
    left_out: dict[str, str] = field(default_factory=dict)
    """With the reason for each."""

    @property
    def given_columns(self) -> list[str]:
        return list(dict.fromkeys(column for pairs in self.given.values() for _, column in pairs))

    @property
    def needed(self) -> list[str]:
        singles = filter(
            None,
            (
                self.group,
                *self.segments,
                self.fold,
                self.sequence,
                self.time,
                *self.series,
                self.origin,
            ),
        )
        return [
            *self.targets,
            *self.candidates,
            *self.given_columns,
            *self.ids,
            *singles,
            *self.beside_the_time,
        ]


def assign_roles(table: Table, settings: Settings) -> Roles:
    names, options = table.names, settings.columns

    def optional(name: str | None, option: str) -> str | None:
        return None if name is None else names.one(name, option)

    events = settings.is_for_events
    sequence = names.one(settings.events.sequence or "sequence", "--sequence") if events else None
    group, fold = optional(options.group, "--group"), optional(options.fold, "--fold-column")
    time = optional(options.time, "--time")
    segments = tuple(
        dict.fromkeys(names.one(n, "--segment") for n in several(options.segment or ()))
    )
    origin, series = (
        optional(options.origin, "--origin"),
        tuple(names.select(options.series, "--series")),
    )
    ids, ignored = names.select(options.ids, "--id"), names.select(options.ignore, "--ignore")
    chosen = names.select(options.features, "--feature")
    texts = names.select(options.text, "--text")
    pairs = {
        "--prediction": options.predictions,
        "--lower": options.lower,
        "--upper": options.upper,
    }
    given = {
        flag: prediction_pairs(several(text), names, flag) for flag, text in pairs.items() if text
    }
    given_columns = [column for pairs in given.values() for _, column in pairs]
    taken = {*ids, *ignored, *given_columns, group, fold, sequence, time, origin}
    # A series' own past says more than its name, but a model of other features needs the name.
    taken |= {*series} if settings.forecast.horizon else set()

    targets = names.select(options.targets, "--target")
    # A pattern passes over columns that have another part. Naming one outright is a conflict.
    outright = {names.find(name) for name in options.targets}
    targets = [name for name in targets if name in outright or name not in taken] or targets
    targets = targets or [
        _default_target(table, taken | {*chosen, *texts, *segments, *series}, events)
    ]
    if clash := [name for name in targets if name in {*taken, *series}]:
        raise OptionError(
            f"{quoted(clash[0])} is a target, and another option names it too.",
            "Take it out of that option, or name another --target.",
        )
    taken |= set(targets)
    if clash := [n for n in map(names.find, options.features) if n and n in taken - {time}]:
        raise OptionError(
            f"--feature names {quoted(clash[0])}, which is a target or has another part.",
            "Take it out of --feature, or out of the other option that names it.",
        )

    categorical = frozenset(names.select(table.options.categorical, "--categorical"))
    if clash := [name for name in texts if name in {*taken, *categorical, *segments, *series}]:
        raise OptionError(
            f"--text names {quoted(clash[0])}, which is a target or has another part.",
            "Take it out of --text, or out of the other option that names it.",
        )

    left_out = dict.fromkeys(ignored, "--ignore")
    free = [] if events or given else [name for name in names.all if name not in taken]
    for name in [name for name in free if name not in {*chosen, *texts}]:
        if chosen:
            left_out[name] = "not in --feature"
        elif name in table.nested or name in table.row_names:
            left_out[name] = "nested" if name in table.nested else "row names"
    categorical |= {name for name in series if name in free}
    return Roles(
        targets=tuple(targets),
        candidates=tuple(name for name in free if name not in left_out),
        chosen=frozenset([*chosen, *texts]) | categorical,
        texts=frozenset(texts),
        categorical=categorical,
        ids=tuple(ids),
        given=given,
        group=group,
        replicates=settings.replicates,
        segments=segments,
        fold=fold,
        sequence=sequence,
        time=time,
        series=series,
        origin=origin,
        beside_the_time=tuple(
            n
            for n in names.all
            if time and not settings.is_a_panel and n not in table.nested | table.row_names
        ),
        left_out=left_out,
    )


def prediction_pairs(texts: Sequence[str], names: Names, option: str = "--prediction") -> Pairs:
    """What each `--prediction` column predicts, where it says so, and the column."""
    pairs: list[tuple[str | None, str]] = []
    for text in texts:
        if names.find(text) or "=" not in text:
            pairs += [(None, column) for column in names.select([text], option)]
            continue
        # Both a class and a column may hold `=`, as in `<=50K`.
        cuts = [index for index, character in enumerate(text) if character == "="]
        cut = next((index for index in cuts if names.find(text[index + 1 :])), cuts[-1])
        pairs.append((text[:cut].strip(), names.one(text[cut + 1 :], option)))
    return tuple(pairs)


def _default_target(table: Table, taken: set[str | None], events: bool) -> str:
    unusable = taken | table.row_names | table.nested | table.unwritten
    free = [name for name in table.names.all if name not in unusable]
    if not free and table.nested:
        raise DataError(
            f"{table.label} has no plain column to be the target; "
            f"{listed(sorted(table.nested))} hold lists or records.",
            "Flatten them into plain columns.",
        )
    if not free:
        raise OptionError(
            f"None of {listed(table.names.all)} is left to be the target.",
            "Name it with --target, and take it out of any other option.",
        )
    timely = [name for name in map(table.names.find, _TIME_NAMES) if name and name in free]
    if events and timely:
        table.notes.assume(f"The times are in {quoted(timely[0])} (see --target).")
        return timely[0]
    last = "last" if free[-1] == table.names.all[-1] else "last free"
    table.notes.assume(f"The target is the {last} column, {quoted(free[-1])} (see --target).")
    return free[-1]
