"""Keeping what a user's code prints off standard output, and its warnings from repeating.

Standard output and the warning filters belong to the whole process. So they are touched only where
that process is ours: in the command, and in a worker. A program that imports cvcrc keeps its own.
"""

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    contextmanager,
    nullcontext,
    redirect_stdout,
    suppress,
)

from cvcrc_cli.basics.usercode import describe

_STDOUT, _STDERR = 1, 2


class _Diversion:
    """The descriptor belongs to the process, so threads share one diversion of it."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._undo.enter_context(_output_on_stderr())

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


_DIVERSION = _Diversion()
_OWNERS: list[None] = []
"""It has an entry for each block that owns the process."""


@contextmanager
def owning_the_process() -> Iterator[None]:
    """Within this block, the functions below may divert output and catch warnings."""
    _OWNERS.append(None)
    try:
        yield
    finally:
        _OWNERS.pop()


@contextmanager
def captured_output() -> Iterator[list[str]]:
    """Send prints to standard error. Once the block has ended, the list holds its warnings."""
    messages: list[str] = []
    if not _OWNERS:
        yield messages
        return
    with _DIVERSION, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        yield messages
    messages += dict.fromkeys(describe(w.message) for w in raised if isinstance(w.message, Warning))


def printing_aside() -> AbstractContextManager[object]:
    """Send Python's prints to standard error, since standard output is for results."""
    return redirect_stdout(sys.stderr) if _OWNERS else nullcontext()


def warnings_dropped(message: str = "") -> AbstractContextManager[object]:
    """Drop the warnings that start with this text, which would only mislead."""
    stack = ExitStack()
    if _OWNERS:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", message)
    return stack


@contextmanager
def warnings_unless_it_fails() -> Iterator[None]:
    """Hold warnings back until the block ends, since those of a failed attempt would mislead."""
    if not _OWNERS:
        yield
        return
    with warnings.catch_warnings(record=True) as raised:
        yield
    for caught in raised:
        warnings.warn_explicit(caught.message, caught.category, caught.filename, caught.lineno)


def show_each_warning_once() -> None:
    """Python's own record of shown warnings is cleared whenever a library changes a filter."""
    show, shown = warnings.showwarning, set()

    def once(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            show(message, *details, **more)  # type: ignore[arg-type]

    warnings.showwarning = once


@contextmanager
def _output_on_stderr() -> Iterator[None]:
    """Compiled code writes to the descriptor, past `sys.stdout`."""
    with ExitStack() as stack:
        with suppress(OSError):  # A closed stream needs no protection.
            _flush()
            original = os.dup(_STDOUT)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, _STDOUT)
            stack.callback(_flush)
            os.dup2(_STDERR, _STDOUT)
        with redirect_stdout(sys.stderr):
            yield


def _flush() -> None:
    import ctypes  # Here, since every command imports this module as it starts.

    for stream in filter(None, (sys.stdout, sys.__stdout__)):
        with suppress(OSError, ValueError):
            stream.flush()
    ctypes.CDLL(None).fflush(None)
