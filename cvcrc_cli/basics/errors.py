"""Errors that a user can act on. Each class carries its exit status."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager


class CvcrcError(Exception):
    """A failure with a cause and, where there is one, a fix.

    >>> import cvcrc_cli as cv
    >>> try:
    ...     cv.load("absent.cvcrc")
    ... except cv.CvcrcError as error:
    ...     print(error.exit_status, error.cause)
    4 There is no artifact at absent.cvcrc.
    """

    exit_status = 1

    def __init__(self, cause: str, fix: str = "") -> None:
        super().__init__(cause, fix)
        self.cause = cause
        self.fix = fix

    def __str__(self) -> str:
        return f"{self.cause}\n{self.fix}" if self.fix else self.cause

    def as_raised(self) -> "CvcrcError":
        """With its flags, whatever `reworded` has done to it since."""
        return type(self)(*self.args)


class OptionError(CvcrcError):
    """The options are wrong, or cannot give the guarantee asked for."""

    exit_status = 2


class DataError(CvcrcError):
    """The table cannot be used as it is."""

    exit_status = 3


class ArtifactError(CvcrcError):
    """The artifact is missing, damaged, too new or not trusted."""

    exit_status = 4


class CheckFailedError(CvcrcError):
    """A requested risk or drift check failed."""

    exit_status = 5


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Where these are nested, the outermost has the last word, since it knows the caller."""
    try:
        yield
    except CvcrcError as error:
        error.cause, error.fix = map(reword, error.args)
        raise


def described(value: object) -> str:
    """A value of the wrong type: itself if that is short, and else its type."""
    plain = isinstance(value, str | int | float | list | tuple | None) and len(repr(value)) <= 40
    return repr(value) if plain else f"an object of type {type(value).__name__}"


def quoted(text: object, longest: int = 60) -> str:
    """A user's text in quotes, short enough for a message and with control characters shown."""
    text = str(text)
    return repr(text if len(text) <= longest else text[: longest - 3] + "...")


def listed(names: Iterable[object], most: int = 8) -> str:
    return _first_few([quoted(name) for name in names], most)


def with_reasons(names: Mapping[str, str]) -> str:
    return _first_few([f"{quoted(name)} ({reason})" for name, reason in names.items()], 8)


def _first_few(shown: list[str], most: int) -> str:
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    plural = "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{'' if count == 1 else plural}"
