"""Plan a few heat pumps, each with a comfort band, among many other homes.

python examples/heat_pump.py
"""

from __future__ import annotations

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import fastdsm as fd

FIRM = 100.0  # Scaling a row makes it this much dearer to miss, should the band be out of reach.


def heat_pump(
    household: int,
    outdoor_c: NDArray[np.float64],
    *,
    slot_hours: float = 1.0,
    max_kw: float = 2.5,
    cop: float = 3.0,
    loss_kw_per_c: float = 0.15,
    storage_kwh_per_c: float = 6.0,
    band_c: tuple[float, float] = (19.0, 22.0),
    start_c: float = 20.0,
) -> fd.CustomLoad:
    """A house as one thermal mass, which must end the day no colder than it began.

    x holds the electricity u (kWh) of each slot, then the temperature T (°C) at each slot's end:

        T[h] = keep * T[h-1] + (1 - keep) * outdoor[h] + gain * u[h]
    """
    slots = len(outdoor_c)
    keep = np.exp(-slot_hours * loss_kw_per_c / storage_kwh_per_c)
    gain = (1 - keep) * cop / (loss_kw_per_c * slot_hours)
    u, T = sparse.eye_array(slots, 2 * slots), sparse.eye_array(slots, 2 * slots, k=slots)
    previous = sparse.eye_array(slots, k=-1) @ T
    weather = (1 - keep) * outdoor_c
    weather[0] += keep * start_c
    coldest = np.full(slots, float(band_c[0]))
    coldest[-1] = max(band_c[0], start_c)
    rows = [
        (T - keep * previous - gain * u, weather),  # A @ x = b
        (-T, -coldest),  # A @ x <= b, from here on
        (T, np.full(slots, band_c[1])),
        (-FIRM * u, np.zeros(slots)),
        (FIRM * u, np.full(slots, FIRM * max_kw * slot_hours)),
    ]
    return fd.CustomLoad(
        household,
        load_matrix=u,
        A=sparse.vstack([A for A, _ in rows]),
        b=np.concatenate([b for _, b in rows]),
        cones=[clarabel.ZeroConeT(slots), clarabel.NonnegativeConeT(4 * slots)],
    )


def main() -> None:
    street, market = fd.scenarios.mixed(1_000)
    outdoor_c = 4 - 4 * np.cos((np.arange(24) - 4) * np.pi / 12)
    fleet = fd.Fleet(
        street.demand_kwh,
        batteries=street.batteries,
        generators=street.generators,
        custom_loads=[heat_pump(row, outdoor_c) for row in (0, 500, 999)],
    )
    plan = fd.solve(fleet, market)
    electricity, temperature = np.split(plan.custom_loads[0].x, 2)
    print(f"Status: {plan.status}\nhour   price    kWh  indoors")
    for hour in range(24):
        figures = f"{plan.price[hour]:7.4f} {electricity[hour]:z6.2f} {temperature[hour]:8.1f}"
        print(f"{hour:4d} {figures}")


if __name__ == "__main__":
    main()
