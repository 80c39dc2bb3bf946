import errno
import os

import pytest

from fastdsm.io import filesystem

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize(
    ("fault", "calls"), [(None, ["full"]), (errno.ENOTSUP, ["full", "plain"]), (errno.EIO, None)]
)
def test_a_flush_asks_the_drive_to_empty_its_cache_where_it_can(
    fault, calls, tmp_path, monkeypatch
):
    made = []

    def full(descriptor, command):
        made.append("full" if command == 51 else command)
        if fault:
            raise OSError(fault, os.strerror(fault))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)  # As on macOS
    monkeypatch.setattr(fcntl, "fcntl", full)
    monkeypatch.setattr(os, "fsync", lambda descriptor: made.append("plain"))
    if calls is None:
        with pytest.raises(OSError, match=os.strerror(fault)):
            filesystem.flush(tmp_path)
    else:
        filesystem.flush(tmp_path)
        assert made == calls
