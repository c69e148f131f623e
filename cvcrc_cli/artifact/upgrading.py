"""Bringing an older artifact's JSON up to the present format, one format at a time.

A step fills in what its format lacked with values that keep the old behaviour: the artifact must
go on reading files and predicting as it did. Steps see plain JSON, and import no other module's
names, since those change.
"""

from collections.abc import Callable
from typing import Any

Documents = dict[str, Any]
"""The manifest and the other JSON files, by their roles, such as `models.json`."""


def upgrade(documents: Documents) -> None:
    for step in STEPS[documents["manifest.json"]["format_version"] - 1 :]:
        step(documents)


def _from_format_1(documents: Documents) -> None:
    """Nothing differs yet."""


STEPS: list[Callable[[Documents], None]] = [_from_format_1]
FORMAT_VERSION = len(STEPS) + 1
