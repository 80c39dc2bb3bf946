"""A sample of the fleet on the client, so that a cold start's smallest games cost no round trip."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastdsm.cluster.resident import Resident
from fastdsm.model.checks import Array, Floats
from fastdsm.model.fleet import Fleet, changed, subset
from fastdsm.model.joining import joined_fleet
from fastdsm.model.market import Market
from fastdsm.solvers.households import Households
from fastdsm.solvers.part import Part
from fastdsm.solvers.sampling import Sampler
from fastdsm_kernels.strata import STRATA

# A pass over this many homes takes about as long as a round trip.
MOST_HOMES = 4096
MOST_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Draw:
    """Sampled homes, without their ids, and the sizes of the strata that they were drawn from."""

    fleets: tuple[Fleet, ...]
    strata: Array

    def __add__(self, other: Draw) -> Draw:
        return Draw(self.fleets + other.fleets, self.strata + other.strata)


def sampled_share(active: int) -> float:
    """Return the share of the homes with devices that the client fetches."""
    return min(MOST_HOMES / max(active, 1), MOST_SHARE)


def draw(resident: Resident, share: float) -> Draw:
    homes = resident.part.homes
    members, _ = Sampler(homes.devices, homes.state.homes).take(share)
    if not members.size:
        return Draw((), _strata(homes))
    rows = homes.state.homes["row"][members]
    return Draw((changed(subset(resident.fleet, rows), ids=None),), _strata(homes))


class Sample(Households):
    """Answers for the whole fleet at any share up to the one that was drawn."""

    def __init__(self, drawn: Draw, share: float, market: Market, threads: int) -> None:
        part = Part(joined_fleet(drawn.fleets), market)
        part.relax()
        super().__init__(part.problem, threads)
        self._drawn_share = share
        self._stands_for = drawn.strata / np.maximum(_strata(self), 1)

    def sample(self, share: float) -> tuple[Any, Floats]:
        members, stands_for = super().sample(min(share / self._drawn_share, 1.0))
        return members, stands_for * self._stands_for


def _strata(homes: Households) -> Array:
    return np.bincount(homes.state.homes["stratum"], minlength=STRATA)
