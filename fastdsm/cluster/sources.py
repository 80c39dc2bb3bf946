"""Partitions as the workers load them: from a folder, or from a function that builds one."""

from __future__ import annotations

import os
import pickle
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastdsm.cluster.grids import on_nodes
from fastdsm.cluster.state import rechecked
from fastdsm.errors import InputError
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import Grid


@dataclass(frozen=True, eq=False)
class Partition:
    """``origin`` is a folder, or a pickled function, which only ``load`` unpickles.

    Once the partition has been loaded, ``fingerprint`` holds it to the same households, and
    ``nodes`` are those of all partitions.
    """

    name: str
    origin: Path | bytes
    fingerprint: int | None = None
    nodes: Grid | None = None

    def load(self) -> Fleet:
        with naming(self.name):
            if isinstance(self.origin, Path):
                from fastdsm.cluster.partition_files import read_fleet

                fleet = read_fleet(self.origin)
            else:
                fleet = _built(self.origin)
            if self.fingerprint is not None and self.fingerprint != fingerprint(fleet):
                raise InputError(
                    "it had to be loaded again after its worker was lost, and gave other "
                    "households. Seed any random draws, and leave its files alone during a solve."
                )
        return fleet if self.nodes is None else on_nodes(fleet, self.nodes)


def checked_partitions(partitions: object) -> list[Partition]:
    wanted = "a folder, or a function of no arguments that returns a Fleet"
    if isinstance(partitions, str | bytes | set | dict) or not isinstance(partitions, Iterable):
        found = type(partitions).__name__
        raise InputError(f"partitions is a {found}; give a list, each item of which is {wanted}.")
    checked: list[Partition] = []
    seen: dict[Path, int] = {}
    for index, given in enumerate(partitions):
        if isinstance(given, str | os.PathLike):
            folder = Path(given).resolve()  # The workers have working folders of their own.
            if seen.setdefault(folder, index) != index:
                raise InputError(
                    f"partitions {seen[folder]} and {index} are both {folder}; drop one."
                )
            checked.append(Partition(f"partition {index} ({folder})", folder))
        elif callable(given):
            checked.append(Partition(f"partition {index}", _pickled(given, index)))
        else:
            raise InputError(f"partition {index} is a {type(given).__name__}; give {wanted}.")
    if not checked:
        raise InputError(f"partitions is empty; give at least one item, which is {wanted}.")
    return checked


@contextmanager
def naming(where: str) -> Iterator[None]:
    """Make an error say which partition it is about, and keep its type."""
    try:
        yield
    except Exception as error:
        if type(error) is InputError:
            raise InputError(f"{where}: {error}") from error.__cause__
        error.add_note(f"It was raised while loading {where}.")
        raise


def fingerprint(value: Any, crc: int = 0) -> int:
    """Return a checksum of a checked fleet, or of one of its fields."""
    if is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in fields(value))
    elif hasattr(value, "indptr"):
        value = (value.indptr.astype(np.int64), value.indices.astype(np.int64), value.data)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        value = tuple(value)
    if isinstance(value, np.ndarray):
        return zlib.crc32(np.ascontiguousarray(value).data, crc)
    if not isinstance(value, tuple) or (value and isinstance(value[0], str)):
        return zlib.crc32(ascii(value).encode(), crc)
    for item in value:
        crc = fingerprint(item, crc)
    return crc


def _pickled(function: object, index: int) -> bytes:
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return cloudpickle.dumps(function)
    except Exception as error:
        raise InputError(
            f"partition {index} cannot be sent to a worker ({error}). Let the function open its "
            "own files and connections."
        ) from error


def _built(pickled: bytes) -> Fleet:
    try:
        function = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"its function cannot be imported on a worker ({error}). Install its module there, or "
            "send it with client.upload_file."
        ) from None
    fleet = function()
    if not isinstance(fleet, Fleet):
        raise InputError(f"its function returned a {type(fleet).__name__}; return a fastdsm.Fleet.")
    return rechecked(fleet)
