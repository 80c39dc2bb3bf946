"""Readings in a quarter of the space, where that loses nothing.

Meters count whole Wh, so a home's kWh in a slot are a few thousandths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_GAP = np.iinfo(np.int16).min
_IN_CACHE = 2**16


class Packing(NamedTuple):
    """How 16-bit integers stand for some readings."""

    divisor: int
    gaps: bool

    def unpack(self, counts: np.ndarray) -> np.ndarray:
        values = counts / self.divisor
        if self.gaps:
            values[counts == _GAP] = np.nan
        return values


def pack(values: np.ndarray) -> tuple[np.ndarray, Packing | None]:
    """Integers that unpack to exactly these values, or else the values themselves."""
    for divisor in (1000, 1):
        counts, gaps = np.empty(values.size, np.int16), False
        for start in range(0, values.size, _IN_CACHE):
            part, own = values[start : start + _IN_CACHE], counts[start : start + _IN_CACHE]
            scaled = part * divisor
            with np.errstate(invalid="ignore"):  # What does not fit fails the comparison.
                own[:] = np.rint(scaled, out=scaled)
            odd = (np.divide(own, divisor, out=scaled) != part) | (own == _GAP)
            if odd.any():
                if not np.isnan(part[odd]).all():
                    break
                own[odd], gaps = _GAP, True
        else:
            return counts, Packing(divisor, gaps)
    return values, None
