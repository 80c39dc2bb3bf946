"""The two kinds of device that solvers know. Every device of the model is lowered to one of them.

Energies are kWh in a slot. A field marked * has two axes, (devices, slots), and may have length 1
on either if it is constant along it. The others have one value per device.
"""

from __future__ import annotations

from dataclasses import dataclass

from fastdsm.model.checks import Array, Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Storage:
    """Stores of energy. With c and d the kWh charged and discharged at the grid side,

        level[h] = retention * level[h-1] + gain[h] * c[h] - d[h] / discharge_efficiency - drain[h]

    which starts from ``initial``. It stays from ``low`` to ``high``, and its last value also from
    ``final_low`` to ``final_high``. Levels and their bounds may be negative, and are finite.
    """

    household: Array
    max_charge: Floats  # may be inf
    max_discharge: Floats  # may be inf
    can_charge: Array  # * booleans
    can_discharge: Array  # * booleans
    gain: Floats  # * above 0; at most 1 in a store that can discharge
    discharge_efficiency: Floats
    retention: Floats  # per slot, above 0 and at most 1
    drain: Floats  # * of either sign
    initial: Floats
    low: Floats  # *
    high: Floats  # *
    final_low: Floats  # may be -inf
    final_high: Floats  # may be inf
    soft_end: Array  # booleans; where a home falls short, these two give way before all else
    wear_cost: Floats  # money per kWh discharged

    def __len__(self) -> int:
        return self.household.size


@dataclass(frozen=True, eq=False, kw_only=True)
class EnergyLimited:
    """Devices with a bounded flow in each open slot, and a bounded total. All bounds are finite.

    A flow is never negative. It adds ``sign`` times itself to the household's load.
    """

    household: Array
    sign: Floats  # 1 for a load, -1 for a generator
    available: Array  # * booleans; the flow is 0 in the other slots
    low: Floats
    high: Floats
    total_low: Floats
    total_high: Floats
    cost: Floats  # money per kWh of flow

    def __len__(self) -> int:
        return self.household.size


@dataclass(frozen=True, eq=False)
class Flows:
    """A schedule of the primitives. Each array has a row per device and a column per slot."""

    charge: Floats
    discharge: Floats
    level: Floats
    flow: Floats  # of the energy-limited devices
