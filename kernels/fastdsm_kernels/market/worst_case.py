"""The worst case of a slot in scalar form.

With N households, total load L, V = Σ (l − L/N)² and P = price / K, everything follows from
u = P + L/N, the mean of P + l:

    c = min(1/N, sqrt(α / (N·u² + V))),    δ = c·(P + l),    N·u·(1 − N·c) = N·L0 + (N + 1)·L

c·u is odd and, for u > 0, concave. Where c = 1/N the left side is 0 over a range of u: both signs
of error are worst there, and the load does not fix the price.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from fastdsm_kernels.jit import Array, inline, kernel


class Slots(NamedTuple):
    households: float
    slope: Array  # K, which is 0 where the price is given
    budget: Array  # α
    base_load: Array  # L0 = b / K, or 0


@inline
def error_ratio(n: float, budget: float, spread: float, u: float) -> tuple[float, float]:
    """Return c and the derivative of c·u."""
    norm = n * u * u + spread
    if budget == 0.0:
        return 0.0, 0.0
    if budget * n * n >= norm:
        return 1 / n, 1 / n
    c = math.sqrt(budget / norm)
    return c, c * spread / norm


@kernel
def worst_case(
    slots: Slots, total: Array, spread: Array, signs: Array, price: Array, ratio: Array
) -> int:
    """Fill ``price`` and ``ratio`` (c) for given loads; return the most iterations of any slot.

    An entry of 1 or -1 in ``signs`` picks the sign of the error, which is only sound at a tie;
    0 leaves it to the loads, with a tie going upward. Slots with a given price are passed over.
    """
    n, most = slots.households, 0
    for h in range(total.size):
        if slots.slope[h] == 0:
            continue
        pull = slots.base_load[h] + (1 + 1 / n) * total[h]
        sign = signs[h] if signs[h] else -1.0 if pull < 0 else 1.0
        pull = max(sign * pull, 0.0)
        # u − N·c·u − pull is convex and this start is right of its last root, so Newton's method
        # comes down to that root without overshooting.
        u, iterations = pull + math.sqrt(slots.budget[h] * n), 0
        while iterations < 200:
            iterations += 1
            c, growth = error_ratio(n, slots.budget[h], spread[h], u)
            fall = (u * (1 - n * c) - pull) / (1 - n * growth)
            if not (n * growth < 1 - 1e-15 and fall > 1e-16 * u):
                break
            u -= fall
        ratio[h] = error_ratio(n, slots.budget[h], spread[h], u)[0]
        price[h] = slots.slope[h] * (sign * u - total[h] / n)
        most = max(most, iterations)
    return most
