"""The paper's map T on the errors, for given loads in slots whose price has a slope."""

from __future__ import annotations

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.market import Market
from fastdsm_kernels.market import contraction


class ErrorMap:
    """Equations 16 to 18. ``offset`` is a = L0 + L + l, and like each error has a row per slot."""

    def __init__(self, load_kwh: Floats, market: Market) -> None:
        level = market.base_price / market.price_slope + load_kwh.sum(axis=0)
        self.offset, self._market = np.ascontiguousarray((load_kwh + level).T), market

    def apply(self, error: Floats) -> tuple[Floats, Floats]:
        """Overwrite ``error`` with T(error). Return how far each slot moved, and Π's shift."""
        moved, shift = np.empty((2, len(error)))
        contraction.apply_map(self.offset, self._market.error_budget, error, moved, shift)
        return moved, shift

    def project(self, error: Floats) -> None:
        """Overwrite ``error`` with Π(error). There must be two households or more."""
        contraction.project(self.offset, self._market.error_budget, error)

    def multiplier(self, error: Floats) -> Floats:
        market, found = self._market, np.empty(len(error))
        terms = market.price_slope, market.deviation_cost
        contraction.closed_form_multiplier(self.offset, market.error_budget, error, *terms, found)
        return found


def equal_shares(market: Market, households: int) -> Floats:
    """Return the δ of step S.1, which shares the budget equally, with a row per slot."""
    return np.repeat(np.sqrt(market.error_budget / households)[:, None], households, axis=1)
