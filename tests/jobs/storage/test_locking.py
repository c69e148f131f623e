"""A lock on the folder alone stands for an older release, and one on the file for another host."""

import errno
import fcntl
import os
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest

from cvcrc_cli.basics import locks
from cvcrc_cli.basics.locks import LOCK_FILE, locked_file
from cvcrc_cli.jobs.storage.folder import locked
from tests.support import QUICK


def is_locked(path):
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return False
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)


def test_a_writer_holds_both_locks_and_leaves_nothing_behind(tmp_path):
    tmp_path.chmod(0o770)
    with locked(tmp_path):
        assert is_locked(tmp_path) and is_locked(tmp_path / LOCK_FILE)
        assert (tmp_path / LOCK_FILE).stat().st_mode & 0o777 == 0o660
    assert not is_locked(tmp_path) and not list(tmp_path.iterdir())


def test_hosts_take_turns_though_each_removes_the_file(tmp_path):
    counter = tmp_path / "counter"
    counter.write_text("0")

    def host():
        for _ in range(50):
            with locked_file(tmp_path / LOCK_FILE):
                counter.write_text(str(int(counter.read_text()) + 1))

    hosts = [threading.Thread(target=host) for _ in range(4)]
    for thread in hosts:
        thread.start()
    for thread in hosts:
        thread.join()
    assert counter.read_text() == "200"


@pytest.mark.parametrize("refusal", [errno.EROFS, errno.EACCES, errno.ENOLCK])
def test_where_no_file_can_be_locked_the_folder_still_is(tmp_path, monkeypatch, refusal):
    @contextmanager
    def refusing(path):
        raise OSError(refusal, os.strerror(refusal))
        yield

    monkeypatch.setattr(locks, "locked_file", refusing)
    with locked(tmp_path):
        assert is_locked(tmp_path)


def test_a_link_in_place_of_the_lock_is_not_followed(tmp_path):
    (tmp_path / LOCK_FILE).symlink_to("elsewhere")
    with locked(tmp_path):
        assert not (tmp_path / "elsewhere").exists()


def test_a_lock_left_by_a_kill_neither_blocks_nor_marks_an_artifact(calibrated):
    Path("mine").mkdir()
    for folder in ("data.cvcrc", "mine"):
        Path(folder, LOCK_FILE).touch()
        Path(folder, "manifest.json").write_text("{")
    calibrated(f"calibrate data.csv {QUICK}")
    assert not Path("data.cvcrc", LOCK_FILE).exists()
    assert "not an artifact" in calibrated("calibrate data.csv -o mine", status=2).err
