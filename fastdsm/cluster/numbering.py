"""Where each part's households and devices are in the whole fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import Constraint
from fastdsm.model.checks import Array
from fastdsm.model.joining import TABLE_OF

# For "households" and each kind of device, the whole fleet's row of each of a part's.
Place = Mapping[str, Array | range]


@dataclass(frozen=True, eq=False)
class Numbering:
    """``id_of`` names a row of the whole fleet. It is None where the parts have their own ids."""

    places: Sequence[Place]
    id_of: Callable[[int], str] | None

    @property
    def first_rows(self) -> list[int]:
        return [int(place["households"][0]) for place in self.places]

    def shortfalls(self, by_part: Iterable[tuple[int, Sequence[Shortfall]]]) -> list[Shortfall]:
        """Return the parts' shortfalls as the whole fleet's, in the order of its households."""
        found = []
        for index, misses in by_part:
            place = self.places[index]
            for miss in misses:
                order, household, device = index, miss.household, miss.device
                if self.id_of is not None:
                    order = int(place["households"][int(household)])
                    household = self.id_of(order)
                if device is not None:
                    device = int(place[TABLE_OF[Constraint(miss.constraint)]][device])
                found.append((order, replace(miss, household=household, device=device)))
        return [miss for _, miss in sorted(found, key=lambda pair: pair[0])]
