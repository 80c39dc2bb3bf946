"""Where to try next along a Newton step on the prices."""

from __future__ import annotations

from typing import NamedTuple

from fastdsm_kernels.jit import in_python
from fastdsm_kernels.market.cliff import share_to_the_top


class Probe(NamedTuple):
    """The objective at one length of step. ``curvature`` is minus its 2nd derivative."""

    length: float
    value: float
    slope: float
    curvature: float


def between(low: Probe, high: Probe, noise: float, least: float) -> float:
    """Return a length between two probes whose slopes are positive and negative.

    It is at least the share ``least`` of the way from ``low`` to ``high``.
    """
    part = in_python(share_to_the_top)(low, high, noise, True)
    return low.length + (high.length - low.length) * min(max(part, least), 0.95)
