"""A plan in the formats that chargers, gateways and spreadsheets take; see docs/export.md.

Each format is a function of one ``Homes``, so that a large plan is written a part at a time.
"""

from fastdsm.io.export.homes import Homes
from fastdsm.io.export.ocpp import charging_profiles, lost_discharge, parked_cars
from fastdsm.io.export.openadr import price_events
from fastdsm.io.export.schedules import schedule_frames
from fastdsm.io.export.timing import Span, slot_starts

__all__ = [
    "Homes",
    "Span",
    "charging_profiles",
    "lost_discharge",
    "parked_cars",
    "price_events",
    "schedule_frames",
    "slot_starts",
]
