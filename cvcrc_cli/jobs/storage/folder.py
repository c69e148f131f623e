"""A folder of checked files that is replaced in one step.

Files are named after their content and never change, so renaming the manifest that lists them
is the only step that a reader can notice.
"""

import hashlib
import json
import re
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cvcrc_cli.basics.errors import ArtifactError, OptionError, quoted
from cvcrc_cli.basics.files import (
    check_apart,
    check_writable,
    list_of_written,
    note_written,
    sync_folder,
    whole_file,
    whole_folder,
)
from cvcrc_cli.basics.locks import LOCK_FILE, exclusive
from cvcrc_cli.jobs.storage.migrations import FORMAT_VERSION

MANIFEST = "manifest.json"

_FORMAT_NAME = "cvcrc"
_TRIES_AT_A_MISSING_FILE = 5
_OWN_FILE = re.compile(
    r"(models|arrays|scores|floor|donors|errors|drift|report|state)-[0-9a-f]{16}\.(json|npz)"
)
_LEFT_BY_A_KILL = re.compile(r"\..*\.[0-9a-f]{12}\.partial")


def damaged(folder: Path, cause: str) -> ArtifactError:
    return ArtifactError(
        f"The artifact {folder} is damaged: {cause}.", "Restore it from a copy, or calibrate again."
    )


def check_destination(folder: Path, inputs: Iterable[object] = ()) -> None:
    check_apart(folder, inputs)
    if folder.exists() and not (folder.is_dir() and _is_replaceable(folder)):
        raise OptionError(
            f"{folder} exists and is not an artifact, so it will not be replaced.",
            "Write the artifact to another place, or move that away.",
        )
    check_writable(folder if folder.exists() else folder.resolve().parent, folder)


def write_folder(folder: Path, manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    check_destination(folder)
    if not folder.exists():
        try:
            with whole_folder(folder.resolve()) as fresh:
                _fill(fresh, _contents(manifest, files))
        except OSError:
            if not folder.exists():
                raise
            check_destination(folder)  # Another calibration got there first.
        else:
            return
    with locked(folder):
        replace_contents(folder, manifest, files)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Writers take turns, so that none sweeps away another's files or undoes its update."""
    with ExitStack() as stack:
        try:
            stack.enter_context(exclusive(folder))
        except (FileNotFoundError, NotADirectoryError) as error:
            raise _absent(folder) from error
        yield


def replace_contents(folder: Path, manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    """The folder must be locked."""
    contents, before = _contents(manifest, files), {path.name for path in folder.iterdir()}
    try:
        with list_of_written():  # The folder counts as one output.
            _fill(folder, contents)
        sync_folder(folder)
    finally:
        if switched := _holds(folder / MANIFEST, contents[MANIFEST]):
            note_written(folder.resolve())
        _sweep(folder, keep=set(contents) if switched else before)


def read_folder(folder: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest and its files, all from one calibration."""
    raw, failures = _read_manifest(folder), 0
    while True:
        manifest = _checked_manifest(folder, raw)
        try:
            return manifest, _read_files(folder, manifest)
        except FileNotFoundError as error:
            # A writer may have just removed the old files, and another may have put them back.
            previous, raw = raw, _read_manifest(folder)
            failures = failures + 1 if raw == previous else 0
            if failures == _TRIES_AT_A_MISSING_FILE:
                raise damaged(folder, f"{Path(error.filename).name} is missing") from error


def require_known_format(version: int, subject: str) -> None:
    if version > FORMAT_VERSION:
        raise ArtifactError(
            f"{subject} has the newer format {version}, "
            f"and this cvcrc reads up to format {FORMAT_VERSION}.",
            "Upgrade cvcrc, or calibrate again with this one.",
        )


def manifest_checksum(body: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def _is_replaceable(folder: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError, RecursionError):
        if json.loads((folder / MANIFEST).read_bytes()).get("format") == _FORMAT_NAME:
            return True
    # An artifact whose manifest is damaged is still known by its other files.
    names = {path.name for path in folder.iterdir()} - {LOCK_FILE}
    ours = {name for name in names if _OWN_FILE.fullmatch(name) or _LEFT_BY_A_KILL.fullmatch(name)}
    return names == ours or (bool(ours) and names == ours | {MANIFEST})


def _contents(manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> dict[str, bytes]:
    """By file name, with the manifest last."""
    digests = {role: hashlib.sha256(content).hexdigest() for role, content in files.items()}
    listing = {
        role: {"name": role.replace(".", f"-{digest[:16]}."), "sha256": digest}
        for role, digest in digests.items()
    }
    body = {"format": _FORMAT_NAME, "format_version": FORMAT_VERSION, **manifest, "files": listing}
    text = json.dumps({**body, "checksum": manifest_checksum(body)}, indent=1, allow_nan=False)
    contents = {listing[role]["name"]: content for role, content in files.items()}
    return contents | {MANIFEST: (text + "\n").encode()}


def _fill(folder: Path, contents: Mapping[str, bytes]) -> None:
    for name, content in contents.items():
        if name == MANIFEST:
            sync_folder(folder)
        if (folder / name).is_symlink():
            (folder / name).unlink()
        if name == MANIFEST or not _holds(folder / name, content):
            with whole_file(folder / name) as stream:
                stream.write(content)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _sweep(folder: Path, keep: set[str]) -> None:
    for path in folder.iterdir():
        ours = _OWN_FILE.fullmatch(path.name) or _LEFT_BY_A_KILL.fullmatch(path.name)
        if ours and path.name not in keep:
            with suppress(OSError):
                path.unlink()


def _read_manifest(folder: Path) -> bytes:
    try:
        return _read_plain_file(folder / MANIFEST)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise _absent(folder) from error


def _absent(folder: Path) -> ArtifactError:
    return ArtifactError(
        f"There is no artifact at {folder}.",
        "Name the folder that `cvcrc calibrate` wrote, before the data.",
    )


def _read_plain_file(path: Path) -> bytes:
    """A link could lead out of the folder, and a pipe would never end."""
    try:
        if not stat.S_ISREG(path.lstat().st_mode):
            raise damaged(path.parent, f"{path.name} is not a plain file")
        return path.read_bytes()
    except PermissionError as error:
        raise ArtifactError(f"Cannot read {path}: {error.strerror}.") from error


def _checked_manifest(folder: Path, raw: bytes) -> dict[str, Any]:
    try:
        manifest: dict[str, Any] = json.loads(raw)
        name, version = manifest["format"], manifest["format_version"]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged(folder, f"{MANIFEST} is not a cvcrc manifest") from error
    if type(version) is int:
        require_known_format(version, f"The artifact {folder}")
    checksum = manifest.pop("checksum", None)
    known = name == _FORMAT_NAME and type(version) is int and version >= 1
    if not known or checksum != manifest_checksum(manifest):
        raise damaged(folder, f"{MANIFEST} does not match its checksum")
    return manifest


def _read_files(folder: Path, manifest: Mapping[str, Any]) -> dict[str, bytes]:
    files = {}
    for role, entry in manifest["files"].items():
        if not _OWN_FILE.fullmatch(entry["name"]):
            raise damaged(folder, f"it names the foreign file {quoted(entry['name'])}")
        files[role] = _read_plain_file(folder / entry["name"])
        if hashlib.sha256(files[role]).hexdigest() != entry["sha256"]:
            raise damaged(folder, f"{entry['name']} does not match its checksum")
    return files
