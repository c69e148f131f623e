"""Dataclasses as JSON and a few flat arrays, and back, checking every type on the way in."""

import dataclasses
import hashlib
import math
import types
import typing
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum
from fractions import Fraction
from functools import cache
from typing import Any, Literal, get_args, get_origin

import numpy as np

from cvcrc_cli.basics.arrays import Bools, Floats, Hashes, Ints
from cvcrc_cli.basics.errors import ArtifactError, quoted
from cvcrc_cli.basics.usercode import UserCode
from cvcrc_cli.jobs.storage.kinds import KINDS

_KIND_NAMES = {kind: name for name, kind in KINDS.items()}
_POOLS: dict[Any, tuple[str, ...]] = {
    Floats: ("float64", "float32"),
    Ints: ("int64", "int32", "uint8"),
    Hashes: ("uint64",),
    Bools: ("bool",),
}
"""The pools that an array may come from, by its field's type."""


class Serializer:
    """Arrays go into one pool for each type, since thousands of small files would be slow.

    Equal arrays are stored once, as the folds' models have many in common.
    """

    def __init__(self) -> None:
        self._pieces: dict[str, list[np.ndarray]] = defaultdict(list)
        self._sizes: dict[str, int] = defaultdict(int)
        self._starts: dict[tuple[str, bytes], int] = {}

    @property
    def pools(self) -> dict[str, np.ndarray]:
        return {name: np.concatenate(pieces) for name, pieces in self._pieces.items()}

    def encode(self, hint: Any, value: Any) -> Any:
        """The value as JSON. `hint` is the type under which `Deserializer` will ask for it."""
        if isinstance(value, np.ndarray):
            pool = value.dtype.name
            content = pool, hashlib.sha256(value.tobytes()).digest()
            if content not in self._starts:
                self._starts[content] = self._sizes[pool]
                self._pieces[pool].append(value.ravel())
                self._sizes[pool] += value.size
            return [pool, self._starts[content], list(value.shape)]
        if isinstance(value, tuple | list):
            return [self.encode(hint, item) for item in value]
        if isinstance(value, dict):
            return {key: self.encode(hint, item) for key, item in value.items()}
        if isinstance(value, str | Fraction) or (isinstance(value, float) and math.isinf(value)):
            return str(value)  # Of an enum too, whose class a pickle would name.
        return value if isinstance(value, int | float | None) else self._instance(hint, value)

    def _instance(self, hint: Any, value: Any) -> dict[str, Any]:
        """A dataclass's fields. One that loading could not build again is refused here."""
        kind: Any = type(value)
        if kind not in _KIND_NAMES and not (_names(hint, kind) and dataclasses.is_dataclass(value)):
            raise TypeError(
                f"A {kind.__qualname__} cannot be saved: it must be a dataclass listed in KINDS."
            )
        tag = {"type": _KIND_NAMES[kind]} if kind in _KIND_NAMES else {}
        fields = _fields(kind).items()
        return tag | {name: self.encode(own, getattr(value, name)) for name, own in fields}


class Deserializer:
    """Builds only the classes that the expected type and `KINDS` allow."""

    def __init__(self, pools: Mapping[str, np.ndarray], trust: bool) -> None:
        self._pools, self._trust = pools, trust

    def decode(self, hint: Any, data: Any) -> Any:
        if hint in _POOLS:
            return self._array(_POOLS[hint], *data)
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        if origin in (types.UnionType, typing.Union):
            return None if data is None else self.decode(arguments[0], data)
        if origin is tuple:
            return tuple(self.decode(arguments[0], item) for item in _expect(data, list))
        if origin is dict:
            return {key: self.decode(arguments[1], item) for key, item in data.items()}
        if origin is Literal:
            return arguments[arguments.index(data)]
        if origin is float:
            return float(data) if data in ("inf", "-inf") else float(_expect(data, float, int))
        if origin is Fraction:
            return Fraction(*map(int, data.split("/")))
        if issubclass(origin, Enum):
            return origin(data)
        if origin in (str, int, bool):
            return _expect(data, origin)
        return self._instance(origin, data)

    def _instance(self, expected: type, data: dict[str, Any]) -> Any:
        if "type" in data and _expect(data["type"], str) not in KINDS:
            raise ArtifactError(
                f"This artifact holds a part of the kind {quoted(data['type'])}, which this cvcrc "
                "does not know.",
                "Upgrade cvcrc, or calibrate again with this one.",
            )
        kind: Any = KINDS[data["type"]] if "type" in data else expected
        if not issubclass(kind, expected):
            raise TypeError(f"a {data['type']} stands where it cannot")
        if issubclass(kind, UserCode) and not self._trust:
            raise ArtifactError(
                "This artifact holds or names someone's own Python code, which loading would run.",
                "If you trust whoever made it, add --trust.",
            )
        # An older artifact lacks the newer fields, whose defaults are its own behaviour.
        saved = {name: hint for name, hint in _fields(kind).items() if name in data}
        return kind(**{name: self.decode(hint, data[name]) for name, hint in saved.items()})

    def _array(
        self, allowed: tuple[str, ...], pool: str, start: int, shape: list[int]
    ) -> np.ndarray:
        flat = self._pools[pool]
        if pool not in allowed or flat.dtype != pool:
            raise TypeError(f"an array of {flat.dtype} stands where it cannot")
        if min([start, *shape]) < 0:
            raise ValueError("an array has a negative size")
        return flat[start : start + math.prod(shape)].reshape(shape)


@cache
def _fields(kind: type) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


@cache
def _names(hint: Any, kind: type) -> bool:
    """Whether a type such as `tuple[Column, ...] | None` names this very class."""
    return hint is kind or any(_names(argument, kind) for argument in get_args(hint))


def _expect(data: Any, *kinds: type) -> Any:
    if type(data) not in kinds:
        raise TypeError(f"{type(data).__name__} stands where {kinds[0].__name__} belongs")
    return data
