"""What a solve knows of its grid, wherever the households are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import Grid, GridSchedule, flow_bounds
from fastdsm.model.market import Market


@dataclass(frozen=True, eq=False)
class GridSetting:
    """The nodes and limits of ``grid``, whose households are not read.

    ``warm`` is an earlier plan's outcome on some grid.
    """

    grid: Grid
    slot_hours: float
    slots: int
    warm: GridSchedule | None = None

    @classmethod
    def of(cls, fleet: Fleet, warm: GridSchedule | None = None) -> GridSetting | None:
        return None if fleet.grid is None else cls(fleet.grid, fleet.slot_hours, fleet.slots, warm)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the most flow, in kWh."""
        return flow_bounds(self.grid, self.slot_hours, self.slots)

    def default_cap(self, price: Floats, market: Market) -> float:
        """Return the default ``overload_price``, from the price without limits.

        A price of 0 all day tells nothing of the currency, and is taken as 1.
        """
        typical = float(abs(price).mean())
        return 100 * (typical if typical > 1e-12 else 1.0) + market.peak_charge / self.slot_hours

    def warm_prices(self, cap: float) -> Floats | None:
        """Return the earlier congestion prices as far as they fit these limits, if any do."""
        low, high = self.bounds
        if self.warm is None or self.warm.congestion_price.shape != low.shape:
            return None
        price = np.nan_to_num(self.warm.congestion_price)
        price = np.clip(price, -cap * (low > -np.inf), cap * (high < np.inf))
        return price if price.any() else None
