"""Small series in time, such as prices and temperatures, and how they lie over a plan's slots.

``find_series`` takes a file apart by its shape: ``records`` flattens JSON, ``finding`` looks for a
sheet's table, ``layout`` sorts its columns, and ``moments`` reads when each row holds. The
``Timeline`` then gives the row that is in force in each minute of a horizon.
"""

from fastdsm.io.series.layout import TimeSeries, each_source, find_series, notes_of
from fastdsm.io.series.moments import read_timeline
from fastdsm.io.series.timeline import Timeline, slot_means

__all__ = [
    "TimeSeries",
    "Timeline",
    "each_source",
    "find_series",
    "notes_of",
    "read_timeline",
    "slot_means",
]
