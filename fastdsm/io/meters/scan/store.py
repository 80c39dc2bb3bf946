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
from fastdsm.io.meters.scan.packing import Packing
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
    packing: Packing | None  # Of the values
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
        self._order: list[str | int] = []  # The keys of ``meters``
        self._lock = threading.Lock()
        self.meters: dict[str | int, int] = {}  # Ids, and the bases of the sheets without one

    def number(self, ids: list[str] | list[int]) -> np.ndarray:
        """Each id's number. They count up in the order in which the ids first come."""
        known = self.meters
        first = known.get(ids[0], 0)
        if ids == self._order[first : first + len(ids)]:  # As in a file for each day
            return np.arange(first, first + len(ids), dtype=np.int32)
        self._order += [id_ for id_ in ids if id_ not in known]
        known.update((id_, k) for k, id_ in enumerate(self._order[len(known) :], len(known)))
        return np.fromiter(map(known.__getitem__, ids), np.int32, len(ids))

    def put(self, array: np.ndarray) -> Stored:
        if array.dtype.kind == "i" and array.itemsize > 2:  # Counts and places, none negative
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
        array = np.empty(stop - start, stored.dtype)
        with self._lock:
            self._file.seek(stored.offset + start * stored.dtype.itemsize)
            self._file.readinto(array.data)
        return array

    def load(self, slices: list[Slice], numbers: np.ndarray, first: int = 0) -> Stream:
        """Slices of one channel as a stream, by meter and then in the order of the slices.

        Its meters count from ``first`` among ``numbers``.
        """
        meters = np.concatenate([self.get(each.chunk.meters, each.meters) for each in slices])
        sizes = np.concatenate([self.get(each.chunk.sizes, each.meters) for each in slices])
        meters, sizes = numbers.take(meters) - first, sizes.astype(np.intp)
        # Sorting the runs is far cheaper than the readings. They move in the longest strides that
        # all of them allow, such as a day.
        runs, stride = stable_order(meters), int(np.gcd.reduce(sizes))
        places = _sorted_places(sizes // stride, runs) if (np.diff(runs) < 0).any() else None
        shape, at = (int(sizes.sum()) // stride, stride), slice(0, 0)
        arrays = [np.empty(shape, dtype) for dtype in (np.int32, np.float64, np.int64)]
        for each in slices:
            at = slice(at.stop, at.stop + (each.rows.stop - each.rows.start) // stride)
            for array, part in zip(arrays, self._readings(each), strict=True):
                array[at if places is None else places[at]] = part.reshape(-1, stride)
        time, value, origin = map(np.ravel, arrays)
        meter = meters[runs].repeat(sizes[runs])
        return Stream(slices[0].chunk.channel, meter, time, value, origin)

    def _readings(self, part: Slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A slice's times, values and origins."""
        chunk, rows = part.chunk, part.rows
        assert chunk.places is not None
        time = self.get(chunk.places).astype(np.int32).take(self.get(chunk.time, rows))
        value = self.get(chunk.value, rows)
        if chunk.lines is None:
            origin = np.arange(chunk.base + rows.start, chunk.base + rows.stop)
        else:
            origin = self.get(chunk.lines, rows).astype(np.int64) + chunk.base
        return time, chunk.packing.unpack(value) if chunk.packing else value, origin

    def close(self) -> None:
        with self._lock, contextlib.suppress(OSError):  # A full disk has been reported.
            self._file.close()


def _sorted_places(sizes: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Where each item goes, when runs of these sizes are put in the order ``runs``."""
    ends = np.empty_like(sizes)
    ends[runs] = np.cumsum(sizes[runs])
    places = (ends - np.cumsum(sizes)).repeat(sizes)
    places += np.arange(places.size)
    return places
