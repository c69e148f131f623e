"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from cvcrc_cli.basics.errors import OptionError

PARTIAL = ".partial"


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
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def whole_folder(path: Path) -> Iterator[Path]:
    """A folder to fill. It takes the place of a missing or empty one, and of no other."""
    partial = partial_name(path)
    partial.mkdir()
    try:
        yield partial
        sync_folder(partial)
        partial.rename(path)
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
