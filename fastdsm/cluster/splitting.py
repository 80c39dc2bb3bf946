"""Cut a fleet in the client's memory into parts of equal work, and put their results together."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from fastdsm.cluster.numbering import Numbering, owners
from fastdsm.cluster.state import Loader, rechecked
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet, changed, subset
from fastdsm.model.grid import subtrees

MOST_CELLS = 1 << 22  # Households × slots in a part: 32 MB an array, which bounds every message
_ROOM = 1.25  # A subtree of the grid stays whole if it is at most this many times an equal part.


class Split:
    """The same number of parts for each worker, unless there are too few households."""

    def __init__(self, fleet: Fleet, workers: int) -> None:
        self._fleet, self._owners = fleet, owners(fleet)
        each = -(-fleet.demand_kwh.size // (workers * MOST_CELLS))
        part_of = _dealt(fleet, self._owners, each * workers)
        parts = {name: part_of[rows] for name, rows in self._owners.items()}
        self._places = [
            {name: np.flatnonzero(part == index) for name, part in parts.items()}
            for index in np.flatnonzero(np.bincount(part_of))
        ]
        self.count, self.numbering = len(self._places), Numbering(self._places, fleet.id_of)
        self._arrays: dict[str, dict[str, Array]] = {name: {} for name in ("households", *KINDS)}
        self._custom: dict[int, Any] = {}
        self._shortfalls: list[tuple[Shortfall, ...]] = [()] * self.count

    def loader(self, index: int) -> Loader:
        """The households' ids stay with the client."""
        part = subset(self._fleet, self._places[index]["households"])
        return functools.partial(rechecked, changed(part, ids=None))

    def put(self, index: int, results: dict[str, Any]) -> None:
        """Move the ``Part.results`` of one part, less its fleet, to their rows."""
        place, self._shortfalls[index] = self._places[index], results.pop("shortfalls")
        self._custom.update(zip(place["custom_loads"], results.pop("custom_loads"), strict=True))
        schedules = {name: vars(results.pop(name)) for name in KINDS}
        for table, arrays in (schedules | {"households": results}).items():
            whole, rows = self._arrays[table], self._owners[table].size
            for name, array in arrays.items():
                if name not in whole:
                    whole[name] = np.empty((rows, *array.shape[1:]), array.dtype)
                whole[name][place[table]] = array

    def results(self) -> dict[str, Any]:
        """After every ``put``, return what ``Part.results`` would for the whole fleet."""
        return {
            **self._arrays["households"],
            **{name: kind.schedule(**self._arrays[name]) for name, kind in KINDS.items()},
            "fleet": self._fleet,
            "custom_loads": tuple(self._custom[row] for row in sorted(self._custom)),
            "shortfalls": tuple(self.numbering.shortfalls(self._shortfalls)),
        }


def _dealt(fleet: Fleet, owners: dict[str, Array], count: int) -> Array:
    """Return each household's part.

    Subtrees of the grid go whole to the smallest part, the largest first. The other homes fill the
    parts up, and those with the same kinds of device are dealt in turn. Runs of rows would not do:
    fleets are often sorted by device, and a round lasts as long as its slowest worker.
    """
    part_of, sizes = np.full(fleet.households, -1), np.zeros(count, np.int64)
    equal = -(-fleet.households // count)
    if fleet.grid is not None:
        subtree = subtrees(fleet.grid, int(_ROOM * equal))
        homes = np.bincount(subtree[subtree >= 0], minlength=fleet.grid.nodes)
        part_of_top = np.full(homes.size + 1, -1)
        for top in np.argsort(-homes, kind="stable")[: np.count_nonzero(homes)]:
            part_of_top[top] = sizes.argmin()
            sizes[part_of_top[top]] += homes[top]
        part_of = part_of_top[subtree]
    kinds = np.zeros(fleet.households, np.uint16)
    if fleet.solar_kwh is not None:
        kinds[fleet.solar_kwh.any(axis=1)] = 1
    for bit, rows in enumerate(owners.values(), 1):
        kinds[rows] |= 1 << bit
    free = np.flatnonzero(part_of < 0)
    turns = np.nonzero(np.arange(equal)[:, None] >= sizes)[1]
    part_of[free[np.argsort(kinds[free], kind="stable")]] = turns[: free.size]
    return part_of
