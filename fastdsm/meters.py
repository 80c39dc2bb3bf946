"""The public home of the meter reader, which lives in ``fastdsm.io.meters``."""

from fastdsm.io.meters import Readings, read_meters

__all__ = ["Readings", "read_meters"]
