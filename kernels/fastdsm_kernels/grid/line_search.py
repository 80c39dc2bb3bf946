"""How far to go along a step of a tree's congestion prices."""

from __future__ import annotations

from typing import Any

from fastdsm_kernels.jit import inline
from fastdsm_kernels.market.cliff import share_to_the_top

_MOST_TRIES = 40


@inline
def _between(low: Any, high: Any, noise: float, tries: int) -> float:
    """Return a length between two probes whose slopes are positive and negative.

    A probe on a narrow cliff has a curvature that holds nowhere else. So from the third try on, one
    in three does without the curvatures, and one in three keeps to the middle.
    """
    part = share_to_the_top(low, high, noise, tries % 3 != 0)
    least, most = (0.3, 0.7) if tries > 3 and tries % 3 == 1 else (1e-3, 0.95)
    return low.length + (high.length - low.length) * min(max(part, least), most)


@inline
def record(probe: Any, length: float, value: float, slope: float, curvature: float) -> None:
    probe.length, probe.value, probe.slope, probe.curvature = length, value, slope, curvature


@inline
def far_enough(search: Any, value: float, slope: float, curvature: float, noise: float) -> bool:
    """Judge ``search.length`` by Wolfe's conditions. If they fail, set the next length to try.

    A whole step that is too short is taken, since the bounds may allow no longer one.
    """
    start, length = search.start, search.length
    gained = value - start.value >= 0.01 * length * start.slope - noise
    search.tries += 1
    if slope >= 0 and (length == 1 or slope <= 0.6 * start.slope):
        return True
    if (slope < 0 and gained and slope >= -0.7 * start.slope) or search.tries >= _MOST_TRIES:
        return True
    record(search.low if slope >= 0 else search.high, length, value, slope, curvature)
    search.length = _between(search.low, search.high, noise, search.tries)
    return False
