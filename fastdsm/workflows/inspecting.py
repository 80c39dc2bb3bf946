"""Say how meter or price files are read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fastdsm.io.meters import meter_files, summarise_meters
from fastdsm.io.prices import holds_prices, read_prices
from fastdsm.io.text import Source
from fastdsm.workflows.job import Job
from fastdsm.workflows.reading import workers_for
from fastdsm.workflows.results import stated

_SHARED = ("timezone", "day_first", "sheet")


def inspect_files(
    files: Sequence[Source],
    job: Job,
    *,
    price_column: str | None = None,
    price_unit: str | None = None,
    **reading: Any,
) -> dict[str, Any]:
    """Summarise the files: as prices if an option says so, or if the first one looks like them."""
    files = meter_files(files)
    names_readings = "unit" in reading or "value_column" in reading
    looks_like_prices = not names_readings and holds_prices(files[0], reading.get("sheet"))
    if price_column or price_unit or looks_like_prices:
        shared = {name: reading.get(name) for name in _SHARED}
        found = read_prices(files, column=price_column, unit=price_unit, **shared).summary()
    else:
        progress, workers = job.gauge("reading the files"), workers_for(files, job)
        summary = summarise_meters(files, progress=progress, executor=workers, **reading)
        found = {"kind": "meters", **summary}
    return found | {"warnings": stated(found["notes"])["warnings"]}
