"""The table of heat pumps, which take the outdoor temperature from the weather."""

from __future__ import annotations

import numpy as np

from fastdsm.errors import option
from fastdsm.io.tables.devices import DeviceRows
from fastdsm.io.time.horizon import Horizon
from fastdsm.model.checks import Array, by_slot
from fastdsm.model.devices.heat_pumps import default_cop


class HeatPumpTable(DeviceRows):
    OPTIONAL = ("outdoor_c",)

    def _laid(self, horizon: Horizon, notes: list[str]) -> dict[str, Array]:
        fields = super()._laid(horizon, notes)
        outdoor, cop = fields["outdoor_c"], fields["cop"]
        if np.isnan(outdoor).any() and self.weather is not None:
            outdoor = np.where(
                np.isnan(by_slot(outdoor)), self.weather.on(horizon, notes), by_slot(outdoor)
            )
        self._require_all_day(
            "outdoor_c", outdoor, horizon, f"Pass {option('weather')}, or fill it in."
        )
        cooling = np.where(fields["cools"][:, None] == 1, by_slot(cop), 1.0)
        self._require_all_day("cop", cooling, horizon, "A pump that cools needs it.")
        if np.isnan(cop).any() and not np.isnan(cop).all():
            cop = np.where(np.isnan(by_slot(cop)), default_cop(by_slot(outdoor)), by_slot(cop))
            cop = cop[:, 0] if cop.shape[1] == 1 else cop
        return fields | {"outdoor_c": outdoor, "cop": cop}
