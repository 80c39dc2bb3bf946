"""Sort homes into strata, and rank them within each for sampling."""

from __future__ import annotations

import math
from typing import Any

from fastdsm_kernels.data.layout import Devices
from fastdsm_kernels.jit import Array, inline, kernel

SIZES = 8
STRATA = 32 * SIZES
GOLDEN = (math.sqrt(5) - 1) / 2


@inline
def _stratum(devices: Devices, home: Any) -> int:
    kinds, energy = 1 * home.solar, 0.0
    for j in range(home.batteries):
        battery = devices.batteries[home.battery + j]
        kinds |= 2 if battery.discharge > 0 else 4
        energy += battery.capacity
    for j in range(home.tanks):
        tank = devices.tanks[home.tank + j]
        kinds |= 8 if tank.window < 0 else 16
        energy += abs(tank.total_low)
    if home.solar:
        for h in range(devices.fee.size):
            energy += devices.solar[home.row, h]
    size, bound = 0, 100.0  # kWh: every ordinary home is in the first class.
    while energy > bound and size < SIZES - 1:
        size, bound = size + 1, 8 * bound
    return kinds * SIZES + size


@kernel
def stratify(devices: Devices, homes: Array, sizes: Array, rank: Array) -> None:
    """Set each home's stratum, count the strata in ``sizes``, and fill ``rank`` from [0, 1).

    Ranks step by the golden ratio, which spreads every sample evenly over the rows and falls in
    step with no pattern that repeats in them.
    """
    for i in range(homes.size):
        stratum = _stratum(devices, homes[i])
        homes[i].stratum = stratum
        turns = sizes[stratum] * GOLDEN
        rank[i] = turns - math.floor(turns)
        sizes[stratum] += 1
