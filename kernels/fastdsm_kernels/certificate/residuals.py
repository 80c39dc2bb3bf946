"""The certificate's figures that need no device: sums by slot, limits and passive homes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm_kernels.data.bounds import load_bounds
from fastdsm_kernels.data.layout import Devices
from fastdsm_kernels.jit import Array, inline, kernel

SMALL_KWH = 0.01  # A home's energy is valued as at least this much per slot.
# Rows of the per-slot sums: Σ l, Σ δ, Σ (P + l)², Σ |l| and the largest |δ − c·(P + l)|
LOAD, ERROR, NORM, SIZE, MISFIT = range(5)


class Claim(NamedTuple):
    """The plan under audit. All are read-only."""

    load: Array
    error: Array
    curtailed: Array
    charge: Array
    discharge: Array
    stored: Array
    output: Array
    energy: Array
    price: Array
    slope: Array
    ratio: Array


@inline
def worse(worst: float, value: float) -> float:
    """A maximum that keeps NaN, so that it cannot pass for a small figure."""
    return worst if value <= worst or worst != worst else value


@kernel
def audit_slots(devices: Devices, claim: Claim, rows: Array, sums: Array) -> float:
    """Fill ``sums`` for the households ``rows[0]`` to ``rows[1]``; return their worst violation.

    The violation is of the connection limits only.
    """
    slots, worst = claim.price.size, 0.0
    total, errors, norm, size, misfit = sums[0], sums[1], sums[2], sums[3], sums[4]
    level = sums[5]
    for h in range(slots):
        total[h] = errors[h] = norm[h] = size[h] = misfit[h] = 0.0
        level[h] = claim.price[h] / claim.slope[h]
    unlimited = devices.import_limit.size == devices.export_limit.size == 1 and (
        min(devices.import_limit[0, 0], devices.export_limit[0, 0]) == np.inf
    )
    for n in range(rows[0], rows[1]):
        load, error = claim.load[n], claim.error[n]
        for h in range(slots):
            total[h] += load[h]
            errors[h] += error[h]
        for h in range(slots):
            norm[h] += (level[h] + load[h]) ** 2
            size[h] += abs(load[h])
        for h in range(slots):
            off = abs(error[h] - claim.ratio[h] * (level[h] + load[h]))
            misfit[h] = off if off > misfit[h] else misfit[h]
        if not unlimited:
            for h in range(slots):
                low, high = load_bounds(devices, n, h)
                worst = max(worst, max(low - load[h], load[h] - high))
    return worst


@kernel
def audit_passive(demand: Array, claim: Claim, rows: Array, has_solar: bool) -> float:
    """Return how far the homes in ``rows``, which have no devices, are from their demand."""
    worst = 0.0
    for n in rows:
        differs = False
        for h in range(demand.shape[1]):
            differs |= claim.load[n, h] != demand[n, h]
        if differs or has_solar:
            for h in range(demand.shape[1]):
                worst = worse(worst, abs(claim.load[n, h] - demand[n, h]))
                worst = worse(worst, abs(claim.curtailed[n, h]) if has_solar else 0.0)
    return worst
