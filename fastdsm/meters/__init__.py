"""Meter files as they come, read onto one regular grid of slots."""

from fastdsm.meters.reader import read_meters
from fastdsm.meters.readings import Readings

__all__ = ["Readings", "read_meters"]
