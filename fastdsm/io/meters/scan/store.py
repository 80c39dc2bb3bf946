"""Where the readings wait between the scan, which goes by rows, and the blocks of meters.

A file may be in any order, so no meter is complete until all is read. The store is in memory while
it is small, and then a temporary file with no name, which goes when the process does.
"""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.streams import Channel, Stream, stable_order

IN_MEMORY_BYTES = 2**26


class Stored(NamedTuple):
    offset: int
    dtype: np.dtype
    size: int


@dataclass(eq=False)
class Chunk:
    """Stored readings of one channel, with each meter's together, in the order of the ids."""

    channel: Channel
    meters: Stored  # Numbers given by ``Store.number``
    sizes: Stored  # Readings per meter
    time: Stored  # Places in ``places``
    value: Stored
    base: int  # Added to the lines, it gives the origins.
    lines: Stored | None  # None if they count up from 0
    places: Stored | None = None  # Of the batch's times among those of the part
    in_turns: bool = False  # Its tariff is a row's label, so it may take turns with the others.


class Slice(NamedTuple):
    """Some meters of a chunk."""

    chunk: Chunk
    meters: slice
    rows: slice


def _temporary_folder() -> str | None:
    """``/var/tmp`` where ``/tmp`` is itself in memory and no other folder is chosen."""
    with contextlib.suppress(OSError):
        chosen = tempfile.tempdir not in (None, "/tmp") or "TMPDIR" in os.environ
        if not chosen and re.search(r" /tmp tmpfs ", Path("/proc/mounts").read_text()):
            return "/var/tmp" if os.access("/var/tmp", os.W_OK) else None
    return None


class Store:
    def __init__(self) -> None:
        self._folder = _temporary_folder()
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES, dir=self._folder)  # noqa: SIM115
        self._size = 0
        self._latest: tuple[list[str] | list[int], np.ndarray] = [], np.zeros(0, np.int32)
        self._lock = threading.Lock()
        self.meters: dict[str | int, int] = {}  # Ids, and the bases of the sheets without one

    def number(self, ids: list[str] | list[int]) -> np.ndarray:
        if ids != self._latest[0]:  # A file for each day has the same ids each time.
            known = self.meters
            self._latest = (
                ids,
                np.array([known.setdefault(id_, len(known)) for id_ in ids], np.int32),
            )
        return self._latest[1]

    def put(self, array: np.ndarray) -> Stored:
        if array.dtype.kind == "i":
            array = array.astype(np.min_scalar_type(array.max(initial=0)))
        stored = Stored(self._size, array.dtype, array.size)
        try:
            with self._lock:
                self._file.seek(self._size)
                self._file.write(np.ascontiguousarray(array).data)
                self._file.flush()
        except OSError as error:
            raise InputError(
                f"The readings need more than {self._size / 2**30:.1f} GiB of temporary space in "
                f"{self._folder or tempfile.gettempdir()} ({error.strerror}). Free some, or set "
                "TMPDIR to a folder on a larger disk."
            ) from error
        self._size += array.nbytes
        return stored

    def get(self, stored: Stored, part: slice = slice(None)) -> np.ndarray:
        start, stop, _ = part.indices(stored.size)
        return self._read(stored, start, np.empty(stop - start, stored.dtype))

    def _read(self, stored: Stored, start: int, array: np.ndarray) -> np.ndarray:
        with self._lock:
            self._file.seek(stored.offset + start * stored.dtype.itemsize)
            self._file.readinto(array.data)
        return array

    def load(self, slices: list[Slice], numbers: np.ndarray, first: int = 0) -> Stream:
        """Slices of one channel as a stream, by meter and then in the order of the slices.

        Its meters count from ``first`` among ``numbers``.
        """
        size = sum(each.rows.stop - each.rows.start for each in slices)
        time, value, origin = np.empty(size, np.int32), np.empty(size), np.empty(size, np.int64)
        at = slice(0, 0)
        for chunk, _, rows in slices:
            assert chunk.places is not None
            at = slice(at.stop, at.stop + rows.stop - rows.start)
            time[at] = self.get(chunk.places).take(self.get(chunk.time, rows))
            self._read(chunk.value, rows.start, value[at])
            lines = self.get(chunk.lines, rows) if chunk.lines else np.arange(rows.start, rows.stop)
            np.add(lines, np.int64(chunk.base), out=origin[at], casting="unsafe")

        meters = np.concatenate([self.get(each.chunk.meters, each.meters) for each in slices])
        sizes = np.concatenate([self.get(each.chunk.sizes, each.meters) for each in slices])
        meters, sizes = numbers.take(meters) - first, sizes.astype(np.intp)
        if (meters[1:] < meters[:-1]).any():  # Sorting the runs is far cheaper than the readings.
            runs = stable_order(meters)
            starts, meters, sizes = (np.cumsum(sizes) - sizes)[runs], meters[runs], sizes[runs]
            order = (starts - np.cumsum(sizes) + sizes).repeat(sizes)
            order += np.arange(size)
            time, value, origin = time.take(order), value.take(order), origin.take(order)
        return Stream(slices[0].chunk.channel, meters.repeat(sizes), time, value, origin)

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):  # A full disk has been reported.
            self._file.close()
