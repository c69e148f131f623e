"""The one place where failures and signals become messages and exit statuses."""

import atexit
import gc
import io
import os
import shlex
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

from cvcrc_cli.basics.captured_output import owning_the_process, show_each_warning_once
from cvcrc_cli.basics.errors import CheckFailedError, CvcrcError
from cvcrc_cli.basics.files import list_of_written
from cvcrc_cli.basics.plaintext import printable, wrapped
from cvcrc_cli.basics.threads import collect_seldom
from cvcrc_cli.basics.usercode import describe

_STOPPED_BY_SIGNAL = 128
"""The shell's convention: the exit status is this plus the signal's number."""
_typed: list[str] = []
"""The words of the command line, where the command is a process of its own."""


class _Stopped(KeyboardInterrupt):
    """A signal to stop, raised like Ctrl-C so that workers and partial files are cleaned up."""


def run_process(command: Callable[[], object]) -> None:
    """Run a command that ends by raising SystemExit, as the whole life of this process."""
    _prepare_process()
    _typed[:] = ["cvcrc", *sys.argv[1:]]
    statuses: list[object] = []
    # Registered first, so it runs after the libraries have tidied up.
    atexit.register(_leave, statuses)
    try:
        command()
    except SystemExit as ending:
        statuses.append(ending.code)
        raise


def _prepare_process() -> None:
    collect_seldom()
    show_each_warning_once()
    # Passed on to the process that tidies up after workers. It would report what a dead one left.
    sys.warnoptions.append("ignore:resource_tracker")
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # Closed by the caller.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:  # `nohup` has asked to ignore one.
            signal.signal(number, _stop)


def _leave(statuses: list[object]) -> None:
    for status in statuses:
        if isinstance(status, int) and status > _STOPPED_BY_SIGNAL:
            os._exit(status)  # A thread may still be fitting, and would crash as Python ends.
    gc.freeze()  # Spares a last search for cycles.


def _stop(number: int, frame: FrameType | None) -> None:
    raise _Stopped(number)


@contextmanager
def errors_as_exit_status(debug: bool) -> Iterator[None]:
    written: list[Path] = []
    try:
        with list_of_written() as written, owning_the_process():
            yield
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has all that it wants, as with `| head`.
        _discard_output()
    except KeyboardInterrupt as stop:
        _say(f"Stopped. No file was left half written. {_what_changed(written)}")
        number = stop.args[0] if isinstance(stop, _Stopped) else signal.SIGINT
        raise SystemExit(_STOPPED_BY_SIGNAL + number) from None
    except Exception as error:
        if debug:
            _say(traceback.format_exc())
        known = _explained(error)
        message = _with_the_command(str(known))
        if isinstance(error, OSError) or (written and not isinstance(error, CheckFailedError)):
            message += f" {_what_changed(written)}"
        _say(wrapped(f"Error: {message}", sys.stderr))
        try:
            sys.stdout.flush()
        except (OSError, ValueError):
            _discard_output()
        raise SystemExit(known.exit_status) from None


@contextmanager
def whole_output_first(piped: bool) -> Iterator[None]:
    """For output that the artifact is about to remember.

    The pipe is then closed, since its reader may be an `update` that holds the artifact's lock.
    """
    try:
        yield
    except BrokenPipeError as error:
        raise CvcrcError(
            "The reader closed the pipe before all sets were written, so none was remembered.",
            "Write them to a file with -o.",
        ) from error
    if piped and sys.stdout is sys.__stdout__:
        print(end="", flush=True)
        _discard_output()


def _explained(error: Exception) -> CvcrcError:
    if isinstance(error, CvcrcError):
        return error.as_raised()
    if isinstance(error, MemoryError):
        return CvcrcError("The machine ran out of memory.", "Use fewer --jobs, folds or rows.")
    if isinstance(error, OSError):
        return CvcrcError(f"The system refused: {error}.", "Check free space and permissions.")
    return CvcrcError(f"Unexpected {describe(error)}", "Run again with --debug to see where.")


def _what_changed(written: list[Path]) -> str:
    if not written:
        return "Files that existed before are unchanged."
    return f"It had already written {' and '.join(map(str, written))}. Other files are unchanged."


def _with_the_command(message: str) -> str:
    """A fix may end in an indented line of options to add. Put the user's command before them."""
    if not _typed or "--" in _typed:  # After --, they would not be options.
        return message
    return message.replace("\n    --", f"\n    {shlex.join(_typed)} --")


def _say(text: str) -> None:
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def _discard_output() -> None:
    """Python would otherwise try to flush it again on exit, and complain."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
