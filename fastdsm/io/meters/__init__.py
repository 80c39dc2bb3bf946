"""Meter files as they come, read onto one regular grid of slots.

``reader`` runs the steps, and each has a folder:

1. ``files``: find the files, and open each as batches of rows.
2. ``layout``: settle on a sheet's first batch what each of its columns holds.
3. ``scan``: take the readings out of every batch, and store them by meter.
4. ``calendar``: settle the dates and the clock, on the distinct times of all the files.
5. ``series``: for a block of meters, turn each channel into kWh over intervals.
6. ``grid``: lay the block out on the slots, and keep what the job asks for.
"""

from fastdsm.io.meters.files.opening import meter_files
from fastdsm.io.meters.grid.signs import as_generation
from fastdsm.io.meters.grid.windows import Window
from fastdsm.io.meters.reader import read_meters, read_windows, summarise_meters
from fastdsm.io.meters.readings import Readings

__all__ = [
    "Readings",
    "Window",
    "as_generation",
    "meter_files",
    "read_meters",
    "read_windows",
    "summarise_meters",
]
