"""A cache of compiled code saves time, and its failure costs only that."""

import errno

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from cvcrc_cli.basics.jit import compiled


def doubled(value):
    return 2 * value


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_passed_over_and_mended(tmp_path, suffix):
    compiled(doubled)(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert compiled(doubled)(4) == 8
    again = compiled(doubled)
    assert again(5) == 10 and sum(again.stats.cache_hits.values()) == 1


def test_a_full_disk_stops_nothing(monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert compiled(doubled)(4) == 8
