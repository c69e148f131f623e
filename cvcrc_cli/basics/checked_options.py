"""Dataclasses of options that check their types, since Python's callers have no parser to do so."""

import dataclasses
import numbers
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, Literal, TypeVar, cast, dataclass_transform, get_args, get_origin

from cvcrc_cli.basics.errors import OptionError, described, reworded
from cvcrc_cli.basics.python_names import OPTION_CLASSES, PythonNames
from cvcrc_cli.basics.splitters import folds_of

Options = TypeVar("Options")

_REFUSED = object()
_NOUNS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    Sequence: "a list",
    Mapping: "a dict",
}


@dataclass_transform(
    kw_only_default=True, frozen_default=True, field_specifiers=(dataclasses.field,)
)
def checked_options(kind: type[Options]) -> type[Options]:
    """A frozen dataclass of keywords, whose own `__post_init__` can rely on the types."""
    own_checks = getattr(kind, "__post_init__", lambda _: None)

    def check(options: Any) -> None:
        for name, hint in _hints(cast(type, kind)).items():
            value = _conformed(getattr(options, name), hint, f"{kind.__name__}.{name}")
            object.__setattr__(options, name, value)
        with reworded(PythonNames([kind])):
            own_checks(options)

    kind.__post_init__ = check  # type: ignore[attr-defined]
    OPTION_CLASSES.append(kind)
    return dataclasses.dataclass(frozen=True, kw_only=True)(kind)


@cache
def _hints(kind: type) -> dict[str, Any]:
    return typing.get_type_hints(kind)


def _conformed(value: Any, hint: Any, name: str) -> Any:
    if (converted := _converted(value, hint)) is not _REFUSED:
        return converted
    kinds = [str if get_origin(k) is Literal else get_origin(k) or k for k in _alternatives(hint)]
    nouns = dict.fromkeys(_NOUNS[kind] for kind in kinds if kind in _NOUNS)
    if dataclasses.is_dataclass(hint):
        wanted, fields = f"{kinds[0].__name__}(...)", ", ".join(_hints(kinds[0]))
        raise OptionError(
            f"{name} must be {wanted}, and got {described(value)}.", f"Its fields are {fields}."
        )
    raise OptionError(f"{name} must be {' or '.join(nouns)}, and got {described(value)}.")


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (types.UnionType, typing.Union) else (hint,)


def _converted(value: Any, hint: Any) -> Any:
    if type(value) in _alternatives(hint):
        return value
    attempts = (_as(value, kind) for kind in _alternatives(hint))
    return next((attempt for attempt in attempts if attempt is not _REFUSED), _REFUSED)


def _as(value: Any, hint: Any) -> Any:
    kind = str if get_origin(hint) is Literal else get_origin(hint) or hint
    if kind is Sequence:
        return _as_list(value, get_args(hint)[0])
    if kind is Any or isinstance(value, kind):
        return value
    if kind is Mapping and hasattr(value, "items"):
        return dict(value.items())
    if kind is int and hasattr(value, "get_n_splits"):
        with reworded(PythonNames()):
            return folds_of(value)
    if kind is float and isinstance(value, numbers.Number):
        return value
    if getattr(value, "ndim", None) == 0:  # One of numpy's scalars.
        return _as(value.item(), hint)
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind is bool and isinstance(value, int | None):
        return value
    if dataclasses.is_dataclass(kind) and "name" in _hints(kind) and value is not None:
        return hint(name=value)  # A model or a loss needs no more than that.
    return _REFUSED


def _as_list(value: Any, of: Any) -> Any:
    """One value counts as a list of one. A name may be a whole number, as pandas' can."""
    if value is None:
        return ()
    given = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    items = [
        str(item) if of is str and isinstance(item, numbers.Integral) else _converted(item, of)
        for item in given
    ]
    if any(item is _REFUSED for item in items):
        return _REFUSED
    return items if isinstance(value, list) else tuple(items)
