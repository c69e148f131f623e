"""A script written against any release keeps working. Facts may be added, and none may change."""

import re
from pathlib import Path

from tests.releases.surface import surface

RENAMED_DEFAULT = re.compile(r"(--bound: value, default |bound=)'paper'")
"""An unset bound is now called "auto". It does what it did, as `test_estimators.py` checks."""


def test_nothing_that_was_released_has_gone_or_changed():
    present, releases = surface(), sorted(Path(__file__).parent.glob("*.txt"))
    assert releases
    for release in releases:
        recorded = RENAMED_DEFAULT.sub(
            r"\1'auto'", release.read_text(encoding="utf-8")
        ).splitlines()
        assert [fact for fact in recorded if fact not in present] == []
