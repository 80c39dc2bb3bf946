"""Meter files as they come, read onto one regular grid of slots."""

from fastdsm.io.meters.reader import read_meters
from fastdsm.io.meters.readings import Readings

__all__ = ["Readings", "read_meters"]
