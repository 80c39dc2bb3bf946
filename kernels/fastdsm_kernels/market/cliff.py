"""Where to try next along a Newton step.

Along the step the objective is concave and piecewise quadratic. When many homes flip together its
slope drops off a cliff, so that a secant lands far from the root. The objective's value tells
where the cliff stands.
"""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.jit import inline


@inline
def share_to_the_top(low: Any, high: Any, noise: float, curved: bool) -> float:
    """Return how far the slope is 0 from a probe where it is positive to one where it is negative.

    A probe has a ``length`` of step, and there a ``value``, ``slope`` and ``curvature``. The slope
    is modelled as each probe's tangent, which is flat unless ``curved``, with one drop between them
    that is placed to give the right gain in value. Where rounding hides the gain, the secant
    is used.
    """
    width, fall = high.length - low.length, low.slope - high.slope
    secant = low.slope / fall
    if fall * width <= 100 * noise:
        return secant
    early, late = (low.curvature * width, high.curvature * width) if curved else (0.0, 0.0)
    # Each end's parabola holds on its side of the cliff, which stands where the two meet.
    a = (late - early) / 2
    b = fall - late
    c = (high.value - low.value) / width - high.slope - late / 2
    root = b + max(b * b + 4 * a * c, 0.0) ** 0.5
    cliff = min(max(2 * c / root, 0.0), 1.0) if root > 0 else secant
    if high.slope + late * (1 - cliff) > 0:
        return 1 + high.slope / late
    return low.slope / early if low.slope - early * cliff < 0 else cliff
