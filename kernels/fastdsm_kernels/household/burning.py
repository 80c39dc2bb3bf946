"""Find batteries that charge and discharge in one slot, which burns energy and cannot be done."""

from __future__ import annotations

from fastdsm_kernels.data.layout import State
from fastdsm_kernels.jit import Array, kernel

HARMLESS_KWH = 1e-9  # A change of load this small is left to the certificate's margin.


@kernel
def find_burning(charge: Array, discharge: Array, rows: Array) -> int:
    """Move to the front of ``rows`` the stores with both flows in some slot, and count them."""
    found = 0
    for row in rows:
        both = False
        for h in range(charge.shape[1]):
            both |= (charge[row, h] > 0) & (discharge[row, h] > 0)
        rows[found] = row
        found += both
    return found


@kernel
def stop_burning(
    solar: Array,
    state: State,
    rows: Array,
    owners: Array,
    round_trips: Array,
    charge_closed: Array,
    discharge_closed: Array,
) -> int:
    """Net the two flows of the batteries in ``rows``, keeping every level. Return the closures.

    Netting frees the energy that was burnt. Where solar can be curtailed by as much, the load
    stays and the schedule is as good. Otherwise the load falls, the lesser direction is marked as
    closed, and the game must be solved again.
    """
    closed = 0
    for i in range(rows.size):
        row, n, trip = rows[i], owners[i], round_trips[i]
        charge, discharge = state.charge[row], state.discharge[row]
        for h in range(charge.size):
            if charge[h] <= 0 or discharge[h] <= 0:
                continue
            filling = charge[h] * trip >= discharge[h]
            freed = (1 - trip) * (discharge[h] / trip if filling else charge[h])
            if filling:
                charge[h], discharge[h] = max(charge[h] - discharge[h] / trip, 0.0), 0.0
            else:
                charge[h], discharge[h] = 0.0, discharge[h] - charge[h] * trip
            if solar.size:
                curtailed = min(freed, solar[n, h] - state.curtailed[n, h])
                state.curtailed[n, h] += curtailed
                freed -= curtailed
            state.load[n, h] -= freed
            if freed > HARMLESS_KWH:
                (discharge_closed if filling else charge_closed)[row, h] = True
                closed += 1
    return closed
