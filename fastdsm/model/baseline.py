"""The same day with no device scheduled, against which a plan's effect is measured."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.devices import Batteries
from fastdsm.model.solution import Solution

DESCRIPTION = (
    "Without scheduling, solar power is used or exported as it comes, batteries and generators are "
    "idle, and flexible loads and the energy that cars need are drawn evenly over the slots in "
    "which they are available. Custom loads run as planned."
)
_BLOCK_CELLS = 1 << 18  # A block's temporaries stay in the processor's cache.


def unscheduled_blocks(solution: Solution) -> Iterator[tuple[slice, Floats]]:
    """Yield consecutive rows of the fleet with their unscheduled load, of shape (rows, slots)."""
    fleet = solution.fleet
    draws = list(_even_draws(solution))
    export_kw = np.broadcast_to(by_slot(fleet.export_limit_kw), fleet.demand_kwh.shape)
    step = max(1, _BLOCK_CELLS // fleet.slots)
    for start in range(0, fleet.households, step):
        rows = slice(start, min(start + step, fleet.households))
        load = fleet.demand_kwh[rows].copy()
        for household, devices, kwh_per_slot, shape in draws:
            own = slice(*np.searchsorted(household, (rows.start, rows.stop)))
            kwh = kwh_per_slot[own, None] * shape[devices[own]]
            np.add.at(load, household[own] - start, kwh)
        if fleet.solar_kwh is not None:
            room = np.maximum(load + export_kw[rows] * fleet.slot_hours, 0)
            load -= np.minimum(fleet.solar_kwh[rows], room)
        yield rows, load


def unscheduled_load(solution: Solution) -> Floats:
    """Return every household's unscheduled load, of shape (households, slots)."""
    load = np.empty(solution.load_kwh.shape)
    for rows, block in unscheduled_blocks(solution):
        load[rows] = block
    return load


def _even_draws(solution: Solution) -> Iterator[tuple[Array, Array, Floats, Array]]:
    """Yield, for each kind: sorted owners, their devices, a scale for each, and all profiles."""
    fleet = solution.fleet
    kinds = []
    if (loads := fleet.flexible_loads) is not None:
        slots = np.maximum(loads.available.sum(axis=1), 1)
        kinds.append((loads.household, loads.energy_kwh / slots, loads.available))
    if (batteries := fleet.batteries) is not None:
        available = batteries.available
        slots = fleet.slots if available is None else np.maximum(available.sum(axis=1), 1)
        if available is None:
            available = np.broadcast_to(True, (len(batteries), fleet.slots))
        kinds.append((batteries.household, _needed_kwh(batteries, fleet.slots) / slots, available))
    if fleet.custom_loads:
        owners = np.array([load.household for load in fleet.custom_loads])
        planned = np.stack([load.energy_kwh for load in solution.custom_loads])
        kinds.append((owners, np.ones(owners.size), planned))
    for household, scale, profile in kinds:
        drawing = np.flatnonzero(scale)
        devices = drawing[np.argsort(household[drawing], kind="stable")]
        yield household[devices], devices, scale[devices], profile


def _needed_kwh(batteries: Batteries, slots: int) -> Floats:
    """What each battery must draw to cover its driving and reach its lowest allowed end level."""
    reserve = by_slot(batteries.reserve_kwh)[:, -1]
    final = batteries.final_kwh
    if final is None:
        final = np.maximum(batteries.initial_kwh, reserve)
    needed = np.maximum(final - batteries.final_tolerance_kwh, reserve) - batteries.initial_kwh
    if (drain := batteries.drain_kwh) is not None:
        needed += drain.sum(axis=1) if drain.ndim == 2 else drain * slots
    return np.maximum(needed, 0) / batteries.charge_efficiency
