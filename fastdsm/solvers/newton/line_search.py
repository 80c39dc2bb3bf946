"""Where to try next along a Newton step.

Along the step the objective is concave and piecewise quadratic. When many homes flip together its
slope drops off a cliff, so that a secant lands far from the root. The objective's value tells
where the cliff stands.
"""

from __future__ import annotations

from typing import NamedTuple


class Probe(NamedTuple):
    """The objective at one length of step. ``curvature`` is minus its 2nd derivative."""

    length: float
    value: float
    slope: float
    curvature: float


def between(low: Probe, high: Probe, noise: float, least: float) -> float:
    """Return a length between two probes whose slopes are positive and negative.

    The slope is modelled as each probe's tangent, with one drop between them that is placed to
    give the right gain in value. Where rounding hides the gain, the secant is used. The
    length is at least the share ``least`` of the way from ``low`` to ``high``.
    """
    width = high.length - low.length
    fall = low.slope - high.slope
    part = low.slope / fall
    if fall * width > 100 * noise:
        early, late = low.curvature * width, high.curvature * width
        gain = (high.value - low.value) / width

        def mean_slope(at: float) -> float:
            after = 1 - at
            return at * (low.slope - early * at / 2) + after * (high.slope + late * after / 2)

        start, stop = 0.0, 1.0
        for _ in range(20):
            cliff = (start + stop) / 2
            start, stop = (cliff, stop) if mean_slope(cliff) < gain else (start, cliff)
        if high.slope + late * (1 - cliff) > 0:
            part = 1 + high.slope / late
        elif low.slope - early * cliff < 0:
            part = low.slope / early
        else:
            part = cliff
    return low.length + width * min(max(part, least), 0.95)
