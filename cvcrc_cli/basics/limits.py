"""Sizes past which a job is refused at once, instead of failing slowly."""

import os
from contextlib import suppress
from pathlib import Path

from cvcrc_cli.basics.errors import DataError

MOST_COLUMNS = 20_000
LONGEST_ROW = 16_000_000
"""In characters. It bounds a cell too."""
MOST_CLASSES = 1_000
MOST_STEPS = 2_000
MOST_FOLDS = 20_000
MOST_BREAKDOWN_VALUES = 10_000
MOST_EVENTS = 10_000
"""For each of `--history` and `--horizon`."""

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_memory() -> int:
    """Bytes: the machine's memory, or the container's limit if that is lower."""
    sizes = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


def require_memory(needed: float, fix: str) -> None:
    usable = usable_memory()
    if needed > usable:
        raise DataError(
            f"This calibration needs at least {needed / 1e9:,.1f} GB of memory, "
            f"and this machine allows {usable / 1e9:,.1f} GB.",
            fix,
        )
