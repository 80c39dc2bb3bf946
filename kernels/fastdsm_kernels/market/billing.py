"""Sums over households, and their errors, bands and bills at the final price."""

from __future__ import annotations

from typing import NamedTuple

from fastdsm_kernels.jit import Array, kernel, summing


class Tariff(NamedTuple):
    """Per slot. δ = offset + ratio·l, and the band is the size of its twin."""

    price: Array
    multiplier: Array  # λ
    offset: Array
    ratio: Array  # c
    band_offset: Array
    band_ratio: Array
    deviation_cost: Array
    fee: Array


@kernel
def add_up(values: Array, centre: Array, sums: Array) -> None:
    """Set ``sums`` to each column's Σ (x − centre) and Σ (x − centre)²."""
    for h in range(centre.size):
        sums[0, h] = sums[1, h] = 0.0
    for n in range(values.shape[0]):
        for h in range(centre.size):
            x = values[n, h] - centre[h]
            sums[0, h] += x
            sums[1, h] += x * x


@summing
def _bill_home(tariff: Tariff, load: Array, error: Array, band: Array) -> float:
    bill = 0.0
    for h in range(load.size):
        x = load[h]
        delta = tariff.offset[h] + tariff.ratio[h] * x
        error[h], band[h] = delta, abs(tariff.band_offset[h] + tariff.band_ratio[h] * x)
        bill += tariff.price[h] * (x + delta) + tariff.deviation_cost[h] * delta * delta
        bill += tariff.fee[h] * x if x > 0 else 0.0
    return bill


@kernel
def bill_homes(tariff: Tariff, load: Array, error: Array, band: Array, bill: Array) -> None:
    """Fill ``error``, ``band`` and ``bill`` for the rows of ``load``."""
    for n in range(bill.size):
        bill[n] = _bill_home(tariff, load[n], error[n], band[n])
