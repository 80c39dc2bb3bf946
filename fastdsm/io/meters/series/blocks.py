"""The meters of all the files, named, sorted and cut into blocks that are read one by one."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np

from fastdsm.io.meters.calendar.placing import Placing
from fastdsm.io.meters.scan.store import Chunk, Slice, Store
from fastdsm.io.meters.streams import Channel, Stream, differ
from fastdsm.io.text.messages import Notes, listing
from fastdsm.io.time.stamps import HOUR

UNNAMED_METER = "meter"
BLOCK_READINGS = 2**20


@dataclass(frozen=True, eq=False)
class MeterBlock:
    """Some meters that follow each other, and where their readings are stored."""

    meters: range
    size: int  # Its readings or its slots, whichever are more
    slices: dict[Placing, dict[Channel, list[Slice]]] = field(default_factory=dict)


def name_meters(
    placings: list[Placing], store: Store, notes: Notes
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """All ids in order, their counts of readings, and the place of each of the store's numbers."""
    names = _unnamed(placings, store, notes)
    sizes = np.zeros(len(store.meters), np.int64)
    for _, chunk in _chunks(placings):
        sizes[store.get(chunk.meters)] += store.get(chunk.sizes).astype(np.int64)
    every = [names.get(key, "") if isinstance(key, int) else key for key in store.meters]
    ids = sorted({id_ for id_, size in zip(every, sizes.tolist(), strict=True) if size})
    place = {id_: k for k, id_ in enumerate(ids)}
    numbers = np.array([place.get(id_, 0) for id_ in every], np.int32)
    return ids, np.bincount(numbers, sizes, len(ids)).astype(np.int64), numbers


def likely_slots(instants: np.ndarray, slot_minutes: int | None) -> int:
    """About as many slots as the grid will have. A meter with few readings takes them all too."""
    step = 60 * (slot_minutes or 0) or np.median(np.r_[np.diff(instants), HOUR])
    return int((instants[-1] - instants[0]) / max(step, 60))


def cut_blocks(
    placings: list[Placing], store: Store, numbers: np.ndarray, sizes: np.ndarray
) -> list[MeterBlock]:
    """Blocks of about equal size. They depend on the meters alone, not on the files or batches."""
    before = np.r_[0, np.cumsum(sizes)]
    goals = np.linspace(0, before[-1], -(-before[-1] // BLOCK_READINGS) + 1)
    edges = np.unique(np.searchsorted(before, goals.round()))
    blocks = [
        MeterBlock(range(a, b), int(before[b] - before[a])) for a, b in pairwise(edges.tolist())
    ]
    for placing, chunk in _chunks(placings):
        runs = np.searchsorted(numbers[store.get(chunk.meters)], edges)
        rows = np.r_[0, np.cumsum(store.get(chunk.sizes), dtype=np.int64)][runs].tolist()
        for k in np.flatnonzero(np.diff(runs)).tolist():
            found = Slice(chunk, slice(runs[k], runs[k + 1]), slice(rows[k], rows[k + 1]))
            blocks[k].slices.setdefault(placing, {}).setdefault(chunk.channel, []).append(found)
    return blocks


def _chunks(placings: list[Placing]) -> Iterator[tuple[Placing, Chunk]]:
    return ((placing, chunk) for placing in placings for chunk in placing.part.chunks)


def _unnamed(placings: list[Placing], store: Store, notes: Notes) -> dict[int, str]:
    """Name the sheets without ids: one meter, unless they tell of the same times differently."""
    files = dict(sorted((key, name) for p in placings for key, (name, _) in p.part.unnamed.items()))
    if len(files) < 2 or not _of_several_meters(placings, store):
        if files:
            told = f"has no ids, so was read as one meter, {UNNAMED_METER!r}"
            notes.add(told, *files.values(), routine=True)
        return dict.fromkeys(files, UNNAMED_METER)
    stems = [PurePath(name).name.removesuffix(".gz") for name in files.values()]
    stems = [s.partition(", sheet ")[2].strip("'") or os.path.splitext(s)[0] for s in stems]
    names = stems if len(set(stems)) == len(stems) else list(files.values())
    notes.add(
        "files without ids have different readings for the same times, so each is a meter, "
        f"named after it: {listing(names)}"
    )
    return dict(zip(files, names, strict=True))


def _of_several_meters(placings: list[Placing], store: Store) -> bool:
    """Compare each sheet's channels with those of the sheet that starts just before it."""
    nobody = np.zeros(len(store.meters), np.int32)

    def load(placing: Placing, chunks: list[Chunk]) -> Stream:
        slices = [Slice(chunk, slice(None), slice(0, chunk.value.size)) for chunk in chunks]
        stream = store.load(slices, nobody).with_values()
        return replace(stream, time=placing.first[stream.time])

    found = []
    for placing in placings:
        for _, chunks in placing.part.unnamed.values():
            for channel in dict.fromkeys(chunk.channel for chunk in chunks):
                own = [chunk for chunk in chunks if chunk.channel == channel]
                if len(stream := load(placing, own)):
                    found.append((stream.time.min(), placing, own))
    previous: dict[Channel, Stream] = {}
    for _, placing, own in sorted(found, key=lambda each: each[0]):
        stream = load(placing, own)
        channel = replace(stream.channel, unit=stream.channel.unit or "kWh")
        other, previous[channel] = previous.get(channel), stream
        if other is not None:
            _, mine, theirs = np.intersect1d(stream.time, other.time, return_indices=True)
            one, two = stream.value[mine], other.value[theirs]
            if 2 * np.count_nonzero(differ(one, two)) > max(2, min(len(stream), len(other))):
                return True
    return False
