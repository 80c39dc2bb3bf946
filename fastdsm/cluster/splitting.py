"""Cut a fleet in the client's memory into parts of equal work, and put their results together."""

from __future__ import annotations

import functools
from dataclasses import fields, replace
from typing import Any

import numpy as np

from fastdsm.cluster.numbering import Numbering
from fastdsm.cluster.state import Loader, rechecked
from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array
from fastdsm.model.fleet import DEVICE_TABLES, Fleet, changed, subset

# Households × slots in a part: 32 MB an array, which bounds every message.
MOST_CELLS = 1 << 22


class Split:
    """The same number of parts for each worker, unless there are too few households."""

    def __init__(self, fleet: Fleet, workers: int) -> None:
        self._fleet = fleet
        each = -(-fleet.demand_kwh.size // (workers * MOST_CELLS))
        self.count = min(each * workers, fleet.households)
        owners = _owners(fleet)
        part_of = _dealt(fleet, owners, self.count)
        parts = {"households": part_of} | {name: part_of[rows] for name, rows in owners.items()}
        self._sizes = {name: part.size for name, part in parts.items()}
        self._places = [
            {name: np.flatnonzero(part == index) for name, part in parts.items()}
            for index in range(self.count)
        ]
        self.numbering = Numbering(self._places, fleet.id_of)
        self._arrays: dict[str, Any] = {}
        self._custom: dict[int, Any] = {}
        self._shortfalls: dict[int, tuple[Shortfall, ...]] = {}

    def loader(self, index: int) -> Loader:
        """The ids stay with the client."""
        part = subset(self._fleet, self._places[index]["households"])
        return functools.partial(rechecked, changed(part, ids=None))

    def put(self, index: int, results: dict[str, Any]) -> None:
        """Copy the ``Part.results`` of one part, less its fleet, to their rows."""
        place, whole = self._places[index], self._arrays
        for name, value in results.items():
            if name == "shortfalls":
                self._shortfalls[index] = value
            elif name == "custom_loads":
                self._custom.update(zip(place[name].tolist(), value, strict=True))
            elif name in DEVICE_TABLES:
                arrays = {field.name: getattr(value, field.name) for field in fields(value)}
                if name not in whole:
                    blanks = {key: self._blank(name, array) for key, array in arrays.items()}
                    whole[name] = replace(value, **blanks)
                for key, array in arrays.items():
                    getattr(whole[name], key)[place[name]] = array
            else:
                if name not in whole:
                    whole[name] = self._blank("households", value)
                whole[name][place["households"]] = value

    def results(self) -> dict[str, Any]:
        """After every ``put``, return what ``Part.results`` would for the whole fleet."""
        return self._arrays | {
            "fleet": self._fleet,
            "custom_loads": tuple(self._custom[row] for row in sorted(self._custom)),
            "shortfalls": tuple(self.numbering.shortfalls(self._shortfalls.items())),
        }

    def _blank(self, table: str, like: Array) -> Array:
        return np.empty((self._sizes[table], *like.shape[1:]), like.dtype)


def _owners(fleet: Fleet) -> dict[str, Array]:
    nobody = np.zeros(0, np.int64)
    owners = {name: getattr(getattr(fleet, name), "household", nobody) for name in DEVICE_TABLES}
    custom = np.array([load.household for load in fleet.custom_loads], np.int64)
    return owners | {"custom_loads": custom}


def _dealt(fleet: Fleet, owners: dict[str, Array], count: int) -> Array:
    """Return each household's part. Homes with the same kinds of device are dealt in turn.

    Runs of rows would not do: fleets are often sorted by device, and a round lasts as long as its
    slowest worker.
    """
    kinds = np.zeros(fleet.households, np.uint8)
    if fleet.solar_kwh is not None:
        kinds[fleet.solar_kwh.any(axis=1)] = 1
    for bit, rows in enumerate(owners.values(), 1):
        kinds[rows] |= 1 << bit
    part_of = np.empty(fleet.households, np.int32)
    part_of[np.argsort(kinds, kind="stable")] = np.arange(fleet.households) % count
    return part_of
