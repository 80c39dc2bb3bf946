"""Meter files as they come, read onto one regular grid of slots."""

from fastdsm.io.meters.interim import Window, meter_files, read_windows, summarise_meters
from fastdsm.io.meters.reader import read_meters
from fastdsm.io.meters.readings import Readings

__all__ = ["Readings", "Window", "meter_files", "read_meters", "read_windows", "summarise_meters"]
