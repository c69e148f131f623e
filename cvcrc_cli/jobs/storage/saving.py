"""Saving an artifact in a folder or a pickle, and loading one that may be damaged or hostile.

A pickle holds the same documents as a folder, so it passes through the same migrations. It names
no private module, only one function of the package itself.
"""

import copyreg
import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from cvcrc_cli.basics.errors import ArtifactError
from cvcrc_cli.basics.strict_json import strict_json
from cvcrc_cli.basics.usercode import describe
from cvcrc_cli.calibration.artifact import Artifact
from cvcrc_cli.jobs.storage.consistency import check_consistent
from cvcrc_cli.jobs.storage.documents import artifact_of, documents_of
from cvcrc_cli.jobs.storage.folder import (
    MANIFEST,
    damaged,
    read_folder,
    replace_contents,
    require_known_format,
    write_folder,
)
from cvcrc_cli.jobs.storage.migrations import FORMAT_VERSION, Documents, upgrade
from cvcrc_cli.timeseries.panels.artifact import TrackedPanel
from cvcrc_cli.timeseries.rows.artifact import TrackedRows

_LAYOUTS: dict[str, dict[str, Any]] = {
    "report.json": {"indent": 1},
    "models.json": {"separators": (",", ":")},
}
"""The report is indented for people to read, and the models' long file has no spaces."""


def save(artifact: Artifact, folder: str | os.PathLike[str]) -> None:
    """Write the folder, or replace the artifact in it. It changes whole or not at all.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/concrete.csv", cv.Settings(model="ridge"))
    >>> cv.save(artifact, "concrete.cvcrc")
    """
    write_folder(Path(folder), *_encode(artifact))


def save_locked(artifact: Artifact, folder: Path) -> None:
    """For a caller that holds the folder's lock, having read what it replaces."""
    replace_contents(folder, *_encode(artifact))


def _encode(artifact: Artifact) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest, and the content of each other file."""
    documents = documents_of(artifact)
    manifest, documents["report.json"] = documents.pop(MANIFEST), strict_json(artifact.report)
    return manifest, {
        role: json.dumps(content, **_LAYOUTS.get(role, {})).encode()
        if role.endswith(".json")
        else _zipped(content)
        for role, content in documents.items()
    }


def load(folder: str | os.PathLike[str], *, trust: bool = False) -> Artifact:
    """Open an artifact. Using a user's estimator or loss runs code, and so needs `trust`.

    >>> import cvcrc_cli as cv
    >>> artifact = cv.calibrate("sample_data/concrete.csv", cv.Settings(model="ridge"))
    >>> cv.save(artifact, "concrete.cvcrc")
    >>> cv.load("concrete.cvcrc").report["model"]
    'ridge'
    """
    with _failing_as_damage(Path(folder)):
        artifact = artifact_of(_read(Path(folder)), trust)
        check_consistent(artifact)
    return artifact


def read_report(folder: Path) -> dict[str, Any]:
    """The calibration report alone. It runs no code, and so needs no trust."""
    with _failing_as_damage(folder):
        return dict(_read(folder)["report.json"])


def _reduce(artifact: Artifact) -> tuple[Callable[..., Artifact], tuple[Documents]]:
    """What `pickle` and `copy` store in place of an artifact."""
    documents = documents_of(artifact)
    documents[MANIFEST]["format_version"] = FORMAT_VERSION
    return unpickle_artifact, (documents,)


def unpickle_artifact(documents: Documents) -> Artifact:
    """Whoever loads a pickle trusts it already, since any pickle can run code."""
    require_known_format(documents[MANIFEST]["format_version"], "The pickled artifact")
    upgrade(documents)
    return artifact_of(documents, trust=True)


unpickle_artifact.__module__ = "cvcrc_cli"  # Pickles name it there, wherever this file moves.
for _kind in (Artifact, TrackedRows, TrackedPanel):
    copyreg.pickle(_kind, _reduce)  # Every job that makes an artifact imports this module.


@contextmanager
def _failing_as_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except ArtifactError:
        raise
    except Exception as error:  # Checksums can be forged, so any content may get this far.
        raise damaged(folder, describe(error)) from error


def _read(folder: Path) -> Documents:
    """Every file, parsed, in the present format."""
    manifest, files = read_folder(folder)
    documents: Documents = {MANIFEST: manifest}
    for role in list(files):
        documents[role] = (json.loads if role.endswith(".json") else _unzipped)(files.pop(role))
    upgrade(documents)
    return documents


def _zipped(arrays: Mapping[str, Any]) -> bytes:
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def _unzipped(content: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.zip.infolist()):
            raise ValueError("its arrays are compressed, which could hide any size")
        return {name: archive[name] for name in archive.files}
