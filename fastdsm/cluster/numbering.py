"""Where each part's households and devices are in the whole fleet."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.checks import Array
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import Fleet
from fastdsm.model.joining import renumbered


def owners(fleet: Fleet) -> dict[str, Array]:
    """Return the household of each row of each table, beginning with "households" itself."""
    nobody = np.zeros(0, np.int64)
    found = {name: getattr(getattr(fleet, name), "household", nobody) for name in KINDS}
    custom = np.array([load.household for load in fleet.custom_loads], np.int64)
    return {"households": np.arange(fleet.households), **found, "custom_loads": custom}


@dataclass(frozen=True, eq=False)
class Numbering:
    """``places`` gives for each part and table the whole fleet's rows.

    ``id_of`` names a household of the whole fleet. It is None where the parts have their own ids.
    """

    places: Sequence[Mapping[str, Array | range]]
    id_of: Callable[[int], str] | None

    @property
    def first_rows(self) -> list[int]:
        return [int(place["households"][0]) for place in self.places]

    def shortfalls(self, by_part: Sequence[Sequence[Shortfall]]) -> list[Shortfall]:
        """Return the parts' shortfalls as the whole fleet's, in the order of its households."""
        found = [(m, place) for own, place in zip(by_part, self.places, strict=True) for m in own]
        if self.id_of is not None:
            found.sort(key=lambda pair: pair[1]["households"][int(pair[0].household)])
        return [renumbered(miss, place, self.id_of) for miss, place in found]
