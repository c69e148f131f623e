"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO

from cvcrc_cli.basics.errors import OptionError

PARTIAL = ".partial"

_written: ContextVar[list[Path] | None] = ContextVar("written", default=None)
_held_back: ContextVar[dict[Path, Path] | None] = ContextVar("held_back", default=None)
"""For a file that `written_last` names, the partial file that waits to take its place."""


@contextmanager
def list_of_written() -> Iterator[list[Path]]:
    """The outputs that take their place meanwhile. An outer list does not get them."""
    written: list[Path] = []
    token = _written.set(written)
    try:
        yield written
    finally:
        _written.reset(token)


def note_written(path: Path) -> None:
    if (written := _written.get()) is not None:
        written.append(path)


@contextmanager
def written_last(path: Path | None) -> Iterator[None]:
    """`whole_file` fills this file as usual, but it takes its place only if the block succeeds."""
    places = [path.resolve()] if path and not _is_device_or_pipe(path) else []
    waiting = {place: partial_name(place) for place in places}
    token = _held_back.set(waiting)
    try:
        yield
        for place, partial in waiting.items():
            partial.replace(place)
            note_written(place)
    finally:
        _held_back.reset(token)
        for partial in waiting.values():
            partial.unlink(missing_ok=True)


def partial_name(path: Path) -> Path:
    """A hidden neighbour. Renaming is atomic only within one file system."""
    start = os.fsencode(path.name)[:100].decode(errors="ignore")  # A name's limit is in bytes.
    return path.with_name(f".{start}.{secrets.token_hex(6)}{PARTIAL}")


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    if _is_device_or_pipe(path):  # Such as /dev/null, which a rename would destroy.
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    partial = partial_name(path)
    try:
        with partial.open("xb") as stream:
            with suppress(FileNotFoundError):
                shutil.copymode(path, partial)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if waiting := (_held_back.get() or {}).get(path):
            partial.replace(waiting)
        else:
            partial.replace(path)
            note_written(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """A folder to fill. It takes the place of a missing or empty one, and of no other."""
    partial = partial_name(path)
    partial.mkdir()
    try:
        with list_of_written():
            yield partial
        sync_folder(partial)
        partial.rename(path)
        note_written(path)
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def sync_folder(folder: Path) -> None:
    """Make the renames so far survive a power cut, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


def check_output_file(path: Path, inputs: Iterable[object], folder: bool = False) -> None:
    if folder and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise OptionError(f"{path} exists and is not an empty folder.", "Remove it, or change -o.")
    if not folder and path.is_dir():
        raise OptionError(f"{path} is a folder.", "Name a file to write.")
    if not _is_device_or_pipe(path):
        check_apart(path, inputs)
        check_writable(path.resolve().parent, path)


def check_apart(output: Path, inputs: Iterable[object]) -> None:
    """`inputs` may hold other outputs too. Whatever is not a path is passed over."""
    for source in inputs:
        if not isinstance(source, str | os.PathLike):
            continue
        other = Path("/dev/stdin" if source == "-" else source)
        ours, theirs = output.resolve(), other.resolve()
        linked = ours.exists() and other.exists() and ours.samefile(other)
        if linked or ours.is_relative_to(theirs) or theirs.is_relative_to(ours):
            raise OptionError(
                f"Writing {output} would overwrite or change {other}, which this command uses.",
                "Choose another place for the output.",
            )


def check_writable(folder: Path, output: Path) -> None:
    try:
        tempfile.TemporaryFile(dir=folder, prefix=".", suffix=PARTIAL).close()
    except OSError as error:
        raise OptionError(
            f"Cannot write {output}: {error.strerror}.",
            "Create its folder or allow writing there, or choose another place.",
        ) from error


def _is_device_or_pipe(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()
