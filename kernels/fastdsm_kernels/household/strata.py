"""Sort homes into strata, and rank them within each for sampling."""

from __future__ import annotations

import math
from typing import Any

from fastdsm_kernels.jit import Array, inline, kernel

# A stratum has a bit for each kind that a home holds. The dearest to solve have the highest.
SOLAR, FLEXIBLE_LOAD, GENERATOR, ONE_WAY_STORE, LEAKY_ONE_WAY_STORE, TWO_WAY_STORE, KINDS = range(7)
SIZES = 8
STRATA = 2**KINDS * SIZES
GOLDEN = (math.sqrt(5) - 1) / 2


@inline
def stratum_of(home: Any, devices: Array) -> int:
    kinds = home.solar << SOLAR
    for device in devices:
        if not device.storage:
            kinds |= 1 << (GENERATOR if device.least < 0 else FLEXIBLE_LOAD)
        elif device.arcs > 1:
            kinds |= 1 << TWO_WAY_STORE
        else:
            kinds |= 1 << (LEAKY_ONE_WAY_STORE if device.retention < 1 else ONE_WAY_STORE)
    size, bound = 0, 150.0  # kWh: every ordinary home is in the first class.
    while home.size > bound and size < SIZES - 1:
        size, bound = size + 1, 8 * bound
    return kinds * SIZES + size


@kernel
def rank_homes(homes: Array, sizes: Array, rank: Array) -> None:
    """Count the strata in ``sizes``, and fill ``rank`` from [0, 1).

    Ranks step by the golden ratio, which spreads every sample evenly over the rows and falls in
    step with no pattern that repeats in them.
    """
    for i in range(homes.size):
        stratum = homes[i].stratum
        turns = sizes[stratum] * GOLDEN
        rank[i] = turns - math.floor(turns)
        sizes[stratum] += 1
