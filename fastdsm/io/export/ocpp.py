"""Each car's charging as an OCPP SetChargingProfile request."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.export.homes import Homes
from fastdsm.io.export.timing import Span
from fastdsm.model.checks import Array, Floats, by_slot
from fastdsm.model.devices import KINDS

_MAX_PERIODS = 1024  # Of a schedule in OCPP 2.0.1
_CONNECTOR = 1
_ROUNDING_KWH = 1e-6


def charging_profiles(homes: Homes, span: Span, version: str) -> Iterator[dict[str, Any]]:
    """Yield a message for each car, in OCPP "1.6" or "2.0.1"."""
    for household, name, drawn_kwh in _batteries(homes, away=True):
        watts = whole_watts(np.maximum(drawn_kwh, 0) * 3.6e6 / span.slot_seconds)
        changes = np.flatnonzero(np.diff(watts, prepend=-1))
        if version != "1.6" and changes.size > _MAX_PERIODS:
            raise InputError(
                f"The schedule of {name!r} in household {household!r} has {changes.size:,} "
                f"periods, and OCPP {version} takes {_MAX_PERIODS:,}. Plan fewer slots at a time."
            )
        periods = [
            {"startPeriod": slot * span.slot_seconds, "limit": limit}
            for slot, limit in zip(changes.tolist(), watts[changes].tolist(), strict=True)
        ]
        yield {"household": household, "device": name, "payload": _request(periods, span, version)}


def lost_discharge(homes: Homes) -> list[tuple[str, str, float]]:
    """The household, name and kWh of each car that the plan has deliver, which OCPP cannot ask."""
    cars = _batteries(homes, away=True)
    lost = ((household, name, -float(drawn.clip(max=0).sum())) for household, name, drawn in cars)
    return [(household, name, kwh) for household, name, kwh in lost if kwh > _ROUNDING_KWH]


def parked_cars(homes: Homes) -> list[str]:
    """The batteries that only charge and get no message: most likely cars on a day at home."""
    return [
        f"{household}: {name}"
        for household, name, drawn in _batteries(homes, away=False)
        if drawn.sum() > _ROUNDING_KWH
    ]


def whole_watts(watts: Floats) -> Array:
    """Round each slot up or down, so that the energy so far is never a watt-slot off.

    Within a run of equal powers those rounded up come first, so that it takes two periods at most.
    """
    milliwatts = np.rint(1000 * watts).astype(np.int64)  # Drops the solver's noise.
    whole = np.diff((milliwatts.cumsum() + 500) // 1000, prepend=0)
    run = np.cumsum(np.diff(milliwatts, prepend=-1) != 0)
    return whole[np.lexsort((-whole, run))]


def _batteries(homes: Homes, *, away: bool) -> Iterator[tuple[str, str, Floats]]:
    """Those that are away at some time, or those that stay and cannot deliver, by household."""
    table = homes.part.fleet.batteries
    if table is None:
        return
    leaves = np.zeros(len(table), bool)
    if table.available is not None:
        leaves |= ~by_slot(table.available).all(axis=1)
    batteries = homes.devices_of(KINDS["batteries"], table)
    chosen = (leaves if away else ~leaves & (table.discharge_kw == 0))[batteries.rows]
    for n in np.argsort(batteries.household, kind="stable"):
        if chosen[n]:
            yield homes.ids[batteries.household[n]], batteries.names[n], batteries.drawn_kwh[n]


def _request(periods: list[dict[str, int]], span: Span, version: str) -> dict[str, Any]:
    # A profile replaces the one with its id or stack level. Tomorrow's arrives while today's
    # still runs, so the days take turns at two of each.
    turn = span.day.toordinal() % 2
    schedule = {
        "startSchedule": span.stamp(0),
        "duration": span.seconds,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": turn,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": span.stamp(0),
        "validTo": span.stamp(span.slots),
    }
    if version == "1.6":
        profile = {"chargingProfileId": turn + 1, **profile, "chargingSchedule": schedule}
        return {"connectorId": _CONNECTOR, "csChargingProfiles": profile}
    profile = {"id": turn + 1, **profile, "chargingSchedule": [{"id": turn + 1, **schedule}]}
    return {"evseId": _CONNECTOR, "chargingProfile": profile}
