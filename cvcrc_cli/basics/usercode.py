"""Importing what a user names as `package.module:Name`."""

import dataclasses
import importlib
import os
import sys
from functools import reduce
from typing import Any

from cvcrc_cli.basics.errors import OptionError, quoted


def names_code(name: object) -> bool:
    """Whether this is a user's own code, as `module:name` or as the object itself."""
    return not isinstance(name, str) or ":" in name


def search_current_folder() -> None:
    """An installed command does not look there by itself. Last, so that it shadows nothing."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


def import_named(name: str) -> Any:
    module, _, attribute = name.partition(":")
    search_current_folder()
    try:
        return reduce(getattr, attribute.split("."), importlib.import_module(module))
    except Exception as error:
        raise OptionError(
            f"Cannot import {quoted(name)}: {describe(error)}",
            "Put the module in the current folder or on PYTHONPATH, and check the name.",
        ) from error


def describe(error: BaseException) -> str:
    first_line = next(iter(str(error).strip().splitlines()), "")
    return f"{type(error).__name__}: {first_line[:300]}"


class UserCode:
    """Marks a part of an artifact that imports or unpickles code, and so needs trust."""


def holds_user_code(part: object) -> bool:
    if dataclasses.is_dataclass(part) and not isinstance(part, UserCode):
        part = tuple(getattr(part, field.name) for field in dataclasses.fields(part))
    return (
        any(map(holds_user_code, part)) if isinstance(part, tuple) else isinstance(part, UserCode)
    )
