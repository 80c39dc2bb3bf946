"""The certificate's figures that need no device: sums by slot, limits and passive homes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fastdsm_kernels.data.layout import Inputs
from fastdsm_kernels.jit import Array, inline, kernel

# Rows of the per-slot figures. Σ l, Σ δ, Σ (P + l)² and Σ |l| add up over households. The last two
# are the most by which δ is over and under c·(P + l).
LOAD, ERROR, NORM, SIZE, OVER, UNDER, FIGURES = range(7)


class AuditInput(NamedTuple):
    """The plan under audit. All are read-only, and those by slot have shape (1, H)."""

    load: Array
    error: Array
    curtailed: Array
    charge: Array
    discharge: Array
    level: Array
    flow: Array
    price: Array
    slope: Array
    tie_weight: Array
    price_level: Array  # P = price / K, or 0 where the price is given
    ratio: Array
    congestion_price: Array  # (rows, H)
    congestion_row: Array  # of each household, or empty for row 0


@inline
def worse(worst: float, value: float) -> float:
    """A maximum that keeps NaN, so that it cannot pass for a small figure."""
    return worst if value <= worst or worst != worst else value


@inline
def _beyond(limit: Array, n: int, load: Array, sign: float) -> float:
    """Return how far a home's loads pass a limit, or 0."""
    row, worst = limit[n * (limit.shape[0] > 1)], 0.0
    over = False
    for h in range(load.size * (row.size > 1 or row[0] < np.inf)):
        over |= sign * load[h] > (row[h] if row.size > 1 else row[0])
    for h in range(load.size * over):
        worst = max(worst, sign * load[h] - row[h * (row.size > 1)])
    return worst


@kernel
def audit_slots(inputs: Inputs, plan: AuditInput, start: int, stop: int, sums: Array) -> float:
    """Fill ``sums`` for the households from ``start`` to ``stop``.

    Return their worst violation of a connection limit.
    """
    level, ratio, worst = plan.price_level[0], plan.ratio[0], 0.0
    total, errors, norm, size, over, under = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for h in range(level.size):
        total[h] = errors[h] = norm[h] = size[h] = 0.0
        over[h] = under[h] = -np.inf
    for n in range(start, stop):
        load, error = plan.load[n], plan.error[n]
        for h in range(level.size):
            total[h] += load[h]
            errors[h] += error[h]
        for h in range(level.size):
            norm[h] += (level[h] + load[h]) ** 2
            size[h] += abs(load[h])
        for h in range(level.size):
            off = error[h] - ratio[h] * (level[h] + load[h])
            over[h] = off if off > over[h] else over[h]
            under[h] = -off if -off > under[h] else under[h]
        worst = max(worst, _beyond(inputs.import_limit, n, load, 1.0))
        worst = max(worst, _beyond(inputs.export_limit, n, load, -1.0))
    return worst


@kernel
def audit_passive(demand: Array, plan: AuditInput, rows: Array, has_solar: bool) -> float:
    """Return how far the homes in ``rows``, which have no devices, are from their demand."""
    worst = 0.0
    for n in rows:
        differs = False
        for h in range(demand.shape[1]):
            differs |= plan.load[n, h] != demand[n, h]
        for h in range(demand.shape[1] * has_solar):
            differs |= plan.curtailed[n, h] != 0
        for h in range(demand.shape[1] * differs):
            worst = worse(worst, abs(plan.load[n, h] - demand[n, h]))
            worst = worse(worst, abs(plan.curtailed[n, h]))
    return worst
