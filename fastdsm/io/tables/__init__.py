"""Device, connection, market, weather and grid tables as people write them.

Each table is read and checked once. Its ``on`` method then lays it over the slots of a
``Horizon``, so one table serves any day and slot length. ``Tables`` holds all those of a job.
"""

from fastdsm.io.tables.job import TABLE_NAMES, Tables
from fastdsm.io.tables.levels import DeviceKey, device_keys, end_levels

__all__ = ["TABLE_NAMES", "DeviceKey", "Tables", "device_keys", "end_levels"]
