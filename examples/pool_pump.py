"""Plan a few swimming pools' pumps, as custom loads, among many other homes.

python examples/pool_pump.py
"""

from __future__ import annotations

import numpy as np

import fastdsm as fd

FIRM = 100.0  # Scaling a row makes it this much dearer to miss, should the pump be too small.


def pool_pump(
    household: int,
    *,
    slots: int = 24,
    slot_hours: float = 1.0,
    max_kw: float = 1.5,
    max_m3_per_hour: float = 12.0,
    volume_m3: float = 120.0,
    least_speed: float = 0.2,
) -> fd.CustomLoad:
    """A pump that must filter ``volume_m3``. Its flow follows its speed, and its power the cube.

    x holds each slot's speed, then its power, both as shares of the most.
    """
    speed, power = np.eye(slots, 2 * slots), np.eye(slots, 2 * slots, k=slots)
    filtered_m3 = max_m3_per_hour * slot_hours * speed.sum(axis=0)
    limits = np.vstack([-filtered_m3, -speed, FIRM * power])  # limits @ x <= bounds
    bounds = np.r_[-volume_m3, np.full(slots, -least_speed), np.full(slots, FIRM)]
    # Three rows a slot put (power, 1, speed) in a power cone, which says that power >= speed³.
    cubes = -np.stack([power, 0 * power, speed], axis=1).reshape(3 * slots, -1)
    return fd.CustomLoad(
        household,
        load_matrix=max_kw * slot_hours * power,
        A=np.vstack([limits, 10 * FIRM * cubes]),
        b=np.r_[bounds, np.tile([0, 10 * FIRM, 0], slots)],
        cones=[("nonnegative", len(bounds)), *[("power", 1 / 3)] * slots],
    )


def main() -> None:
    homes, market = fd.scenarios.mixed(1_000)
    fleet = fd.Fleet(
        homes.demand_kwh,
        batteries=homes.batteries,
        generators=homes.generators,
        custom_loads=[pool_pump(row) for row in (0, 500, 999)],
    )
    plan = fd.solve(fleet, market)
    pump = plan.custom_loads[0]
    print(f"Status: {plan.status}\nhour   price  speed    kWh")
    for hour in range(24):
        print(f"{hour:4d} {plan.price[hour]:7.4f} {pump.x[hour]:6.3f} {pump.energy_kwh[hour]:6.3f}")


if __name__ == "__main__":
    main()
