"""A sample of the fleet on the client, so that a cold start's smallest games cost no round trip."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.cluster.ranking import RankedSampler
from fastdsm.cluster.resident import Resident
from fastdsm.model.checks import Array
from fastdsm.model.fleet import Fleet, changed, subset
from fastdsm.model.joining import joined_fleet
from fastdsm.model.market import Market
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.part import Part

# A pass over this many homes takes about as long as a round trip.
MOST_HOMES = 4096
MOST_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Draw:
    """The sampled homes of one part, without their ids, and their ranks."""

    fleet: Fleet
    ranks: Array


def sampled_share(active: int) -> float:
    """Return the share of the homes with devices that the client fetches."""
    return min(MOST_HOMES / max(active, 1), MOST_SHARE)


def draw(resident: Resident, share: float) -> list[Draw]:
    ranks = resident.sampler.ranks
    members = np.flatnonzero(ranks < share)
    if not members.size:
        return []
    rows = resident.part.homes.state.homes["row"][members]
    return [Draw(changed(subset(resident.fleet, rows), ids=None), ranks[members])]


def sample_of(draws: list[Draw], sizes: Array, market: Market, threads: int) -> Households:
    """Return a block that answers for the whole fleet, at any share up to the one drawn."""
    part = Part(joined_fleet([drawn.fleet for drawn in draws]), market, threads)
    part.relax()
    part.homes.sampler = RankedSampler(np.concatenate([drawn.ranks for drawn in draws]), sizes)
    return part.homes
