"""Load the partitions on the workers, and check that together they make one fleet."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fastdsm.cluster.grids import merged, on_nodes
from fastdsm.cluster.numbering import Numbering, owners
from fastdsm.cluster.pool import WorkerPool
from fastdsm.cluster.sources import Partition, fingerprint
from fastdsm.cluster.state import PartitionState
from fastdsm.errors import InputError
from fastdsm.model.adjustments import playable
from fastdsm.model.checks import Array
from fastdsm.model.fleet import changed
from fastdsm.model.grid import Grid, with_households
from fastdsm.solvers.problem import Run

HASHES_AT_ONCE = 1 << 22  # 32 MB on the client
_NOTES_KEPT = 5


@dataclass(frozen=True, eq=False)
class Profile:
    """What the client learns of a partition. ``nodes`` is its grid without the households."""

    counts: dict[str, int]
    slots: int
    slot_hours: float
    has_ids: bool
    nodes: Grid | None
    fingerprint: int


def load(
    pool: WorkerPool, sources: list[Partition], staged: Path, run: Run
) -> tuple[Numbering, Profile]:
    """Load the partitions, and pin each in ``sources`` to what it held and to the whole grid.

    Return their numbering, and the first one's profile with the whole grid's nodes.
    """
    found: dict[int, Profile] = {}
    run.report("loading the partitions")
    for index, own in pool.stream(_profile, staged):
        found[index], sources[index] = own, replace(sources[index], fingerprint=own.fingerprint)
        run.report("loading the partitions", len(found))
    profiles = [found[index] for index in range(len(sources))]
    numbering, nodes = _numbered(sources, profiles), None
    if profiles[0].has_ids and len(profiles) > 1:
        _refuse_shared_ids(pool, sources, sum(own.counts["households"] for own in profiles))
    if grids := {s.name: own.nodes for s, own in zip(sources, profiles, strict=True) if own.nodes}:
        nodes = merged(grids)
        sources[:] = [replace(source, nodes=nodes) for source in sources]
        pool.gather(_join_grid, nodes)
    return numbering, replace(profiles[0], nodes=nodes)


def _join_grid(state: PartitionState, nodes: Grid) -> None:
    state.fleet = on_nodes(state.fleet, nodes)


def _profile(state: PartitionState, staged: Path) -> Profile:
    if not os.access(staged, os.W_OK | os.X_OK):  # Found out now, and not after the solve.
        raise InputError(
            f"a worker cannot write to the client's {staged.parents[1]}. The workers write the "
            "plan, so choose a folder on a disk that all of them share, under the same path."
        )
    fleet = state.fleet
    counts = {name: rows.size for name, rows in owners(fleet).items()}
    nodes = fleet.grid and with_households(fleet.grid, np.zeros(0, np.int64))
    return Profile(
        counts, fleet.slots, fleet.slot_hours, bool(fleet.ids), nodes, fingerprint(fleet)
    )


def _numbered(partitions: Sequence[Partition], profiles: Sequence[Profile]) -> Numbering:
    """Put the partitions end to end, unless they do not belong together."""
    first, places = profiles[0], []
    before = dict.fromkeys(first.counts, 0)
    for partition, own in zip(partitions, profiles, strict=True):
        if (own.slots, own.slot_hours) != (first.slots, first.slot_hours):
            raise InputError(
                f"{partition.name} has {own.slots} slots of {own.slot_hours} hours, and "
                f"{partitions[0].name} has {first.slots} of {first.slot_hours}; give all the same."
            )
        if own.has_ids != first.has_ids:
            raise InputError(
                f"only one of {partitions[0].name} and {partition.name} has ids; give them in "
                "every partition or in none."
            )
        places.append({name: range(n, n + own.counts[name]) for name, n in before.items()})
        before = {name: n + own.counts[name] for name, n in before.items()}
    return Numbering(places, None if first.has_ids else str)


def _refuse_shared_ids(pool: WorkerPool, partitions: Sequence[Partition], households: int) -> None:
    """Compare hashes of the ids, a slice of them at a time, so that the client stays small."""
    slices = -(-households // HASHES_AT_ONCE)
    for number in range(slices):
        hashes = np.concatenate(pool.gather(_hashes_in_slice, number, slices))
        hashes.sort()
        # Equal hashes all but prove equal ids, so the first few settle it.
        if (suspects := hashes[1:][hashes[1:] == hashes[:-1]][:64]).size:
            holder: dict[str, int] = {}
            for index, id_ in sorted(pool.total(_ids_with, suspects)):
                if holder.setdefault(id_, index) != index:
                    raise InputError(
                        f"household {id_!r} is in both {partitions[holder[id_]].name} and "
                        f"{partitions[index].name}; give each household its own id, and one "
                        "partition."
                    )


def _hashes(state: PartitionState) -> Array:
    from fastdsm.io.frames import id_column

    return id_column(state.fleet).hash().to_numpy()


def _hashes_in_slice(state: PartitionState, number: int, slices: int) -> Array:
    hashes = _hashes(state)
    return hashes[hashes % slices == number]


def _ids_with(state: PartitionState, hashes: Array) -> list[tuple[int, str]]:
    rows = np.flatnonzero(np.isin(_hashes(state), hashes)).tolist()
    return [(state.index, state.fleet.id_of(row)) for row in rows]


def adjustments(pool: WorkerPool, first_rows: list[int]) -> tuple[str, ...]:
    """Return the first few of the partitions' notes, and count the rest."""
    by_part = enumerate(pool.gather(_notes, first_rows))
    notes = [f"Partition {index}: {note}" for index, own in by_part for note in own]
    if (more := len(notes) - _NOTES_KEPT) > 0:
        notes[_NOTES_KEPT:] = [f"Other partitions have {more:,} more note(s) of this kind."]
    return tuple(notes)


def _notes(state: PartitionState, first_rows: list[int]) -> tuple[str, ...]:
    fleet, notes = state.fleet, playable(state.fleet)[1]
    if not notes or fleet.ids is not None:
        return notes
    rows = first_rows[state.index] + np.arange(fleet.households)
    return playable(changed(fleet, ids=tuple(map(str, rows))))[1]
