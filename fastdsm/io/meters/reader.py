"""The steps from meter files to readings."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

from fastdsm.errors import InputError, option
from fastdsm.io.meters.calendar.clock import choose_clock
from fastdsm.io.meters.calendar.dates import settle_dates
from fastdsm.io.meters.calendar.placing import distinct_instants, find_placing
from fastdsm.io.meters.files.opening import Entry, find_entries
from fastdsm.io.meters.forks import unforked
from fastdsm.io.meters.grid.filling import Filler
from fastdsm.io.meters.grid.windows import Window
from fastdsm.io.meters.memory import LaterBytes
from fastdsm.io.meters.options import Options
from fastdsm.io.meters.outlook import Outlook
from fastdsm.io.meters.readings import Readings, describe
from fastdsm.io.meters.scan.parts import SheetGroup
from fastdsm.io.meters.scan.scanning import Scanner
from fastdsm.io.meters.scan.store import Store
from fastdsm.io.meters.series.blocks import cut_blocks, likely_slots, name_meters
from fastdsm.io.meters.series.layers import Survey
from fastdsm.io.meters.series.units import give_unit
from fastdsm.io.meters.streams import Origins
from fastdsm.io.meters.workers import Workers
from fastdsm.io.text.messages import Notes, listing
from fastdsm.io.text.sheets import Source
from fastdsm.io.text.words import POWER_UNITS

OnShare = Callable[[float], object]
_SCAN_SHARE = 0.65  # Of the time, that steps 1 to 3 take


def read_meters(
    sources: Source | Sequence[Source],
    *,
    unit: str | None = None,
    timezone: str | None = None,
    stamps: str | None = None,
    day_first: bool | None = None,
    cumulative: bool | None = None,
    id_column: str | None = None,
    time_column: str | None = None,
    value_column: str | None = None,
    export: str | Sequence[str] | None = None,
    decimal_comma: bool | None = None,
    slot_minutes: int | None = None,
    sheet: str | None = None,
    max_kw: float | None = None,
    keep_zero_days: bool | None = None,
    apply_factor: bool | None = None,
) -> Readings:
    """Read meter files or frames, in any common layout, onto one grid of slots.

    Each keyword settles something that is otherwise worked out from the files. All that was
    assumed, dropped or filled is in the result's ``notes``.

    Args:
        sources: One or several files (CSV, gzip, Parquet, xlsx, NEM12, Green Button), folders of
            them, or Polars or pandas frames.
        unit: ``"kWh"``, ``"Wh"`` or ``"MWh"`` per slot, or mean ``"kW"``, ``"W"`` or ``"MW"``.
        timezone: The clock of times without an offset, and the one on which days are counted.
        stamps: Whether a time is its slot's ``"start"`` or ``"end"``.
        day_first: Whether 01/02/2024 is in February.
        cumulative: Whether the values are running totals.
        id_column: The heading of the meters' ids.
        time_column: The heading of the times.
        value_column: The heading of the readings.
        export: Headings, or labels in a type column, that mean energy exported or generated.
        decimal_comma: Whether 1,234 is a little more than one.
        slot_minutes: The slot length of the result. Shorter readings are added up, and longer
            ones spread evenly.
        sheet: The one sheet to read of a workbook.
        max_kw: A reading above this mean power is a gap. By default each meter is judged by its
            own readings, and ``inf`` keeps all.
        keep_zero_days: Keep the days on which nearly all meters read 0, in place of gaps.
        apply_factor: Whether to multiply the readings by a column of factors.

    Raises:
        InputError: A file cannot be read, contradicts itself, or is ambiguous. The message names
            the keyword that settles it.
    """
    keywords = {name: value for name, value in locals().items() if name != "sources"}
    return read_windows(sources, [Window()], **keywords)[0]


def read_windows(
    sources: Source | Sequence[Source],
    windows: Sequence[Window],
    *,
    progress: OnShare | None = None,
    executor: Executor | None = None,
    later_bytes: LaterBytes | None = None,
    **keywords: Any,
) -> list[Readings]:
    """Read and check all the files once, and keep only some windows of their readings.

    Args:
        sources: As for ``read_meters``.
        windows: What to keep.
        progress: Called on this thread with the share done, a few times a second.
        executor: Parses the batches of files, such as on a cluster that sees them.
        later_bytes: The job's peak of memory once it has read. A job that cannot fit is refused
            before its arrays are made.
        **keywords: Those of ``read_meters``; and ``generation=True`` for files of solar panels,
            whose ``net_kwh`` is then their output.
    """
    return _read(sources, windows, keywords, progress, executor, later_bytes)[1]


def summarise_meters(
    sources: Source | Sequence[Source],
    *,
    progress: OnShare | None = None,
    executor: Executor | None = None,
    **keywords: Any,
) -> dict[str, Any]:
    """The same as ``read_meters(...).summary()``, without holding the readings."""
    return _read(sources, [], keywords, progress, executor, None)[0]


def _read(
    sources: Source | Sequence[Source],
    windows: Sequence[Window],
    keywords: dict[str, Any],
    progress: OnShare | None,
    executor: Executor | None,
    later_bytes: LaterBytes | None,
) -> tuple[dict[str, Any], list[Readings]]:
    options, entries = Options.of(**keywords), find_entries(sources)
    work = partial(_run, entries, windows, options)
    portable = work if all(entry.path for entry in entries) else None
    return unforked(partial(work, progress, executor, later_bytes), portable)


def _run(
    entries: list[Entry],
    windows: Sequence[Window],
    options: Options,
    progress: OnShare | None = None,
    executor: Executor | None = None,
    later_bytes: LaterBytes | None = None,
) -> tuple[dict[str, Any], list[Readings]]:
    notes, origins = Notes(), Origins()
    with closing(Store()) as store, closing(Workers(executor, progress)) as workers:
        outlook = Outlook(windows, later_bytes, options.slot_minutes, workers.room)
        scanner = Scanner(options, store, origins, notes, workers, outlook.check)
        with _reported(scanner):
            # Steps 1 to 3: open each file, settle its layout, and store its readings by meter.
            parts = scanner.scan(entries, _SCAN_SHARE)
            _apply_options(parts, options, notes)

            # Step 4: the dates and the clock.
            dated = settle_dates(parts, options, origins, notes)
            clock = choose_clock(dated, options, notes)
            placings = [find_placing(each, clock, origins, notes) for each in dated]
            instants = distinct_instants(placings)

            # Steps 5 and 6: block by block, from channels to kWh, and from kWh to slots.
            ids, sizes, numbers = name_meters(placings, store, notes)
            sizes = sizes.clip(min=likely_slots(instants, options.slot_minutes))
            blocks = cut_blocks(placings, store, numbers, sizes)
            survey = Survey(options, store, origins, clock, placings, instants, ids, numbers)
            filled = Filler(survey, blocks, windows, later_bytes, workers, _SCAN_SHARE).fill(notes)
    return describe(filled.whole, filled.totals), filled.windows


def _apply_options(parts: list[SheetGroup], options: Options, notes: Notes) -> None:
    """Give the channels the caller's unit, and refuse an option that none of them fits."""
    if options.unit is not None:
        give_unit(parts, options.unit, notes)
    if options.export and not any(c.channel.outward for part in parts for c in part.chunks):
        raise InputError(
            f"{option('export')} is {listing(options.export)}, but no column or label has that "
            "name. Check its spelling."
        )
    for part in parts if options.cumulative else ():
        if all(chunk.channel.unit in POWER_UNITS for chunk in part.chunks):
            raise InputError(
                f"{part.names[0]}: holds power, which has no running total. "
                f"Drop {option('cumulative', True)}."
            )


@contextmanager
def _reported(scanner: Scanner) -> Iterator[None]:
    """Make an ``InputError`` of any failure. In a workbook, choosing a sheet may mend it."""
    try:
        yield
    except MemoryError as error:
        raise InputError("The meter files do not fit in memory. Pass fewer days.") from error
    except InputError as error:
        for sheets in scanner.workbooks:
            if any(name in str(error) for name in sheets):
                titles = ", ".join(name.rpartition(", sheet ")[2] for name in sheets[:12])
                raise InputError(
                    f"{error} The workbook has the sheets {titles}: to read only one, pass "
                    f"{option('sheet')}."
                ) from None
        raise
    except Exception as error:  # No list of checks foresees every file.
        if scanner.workers.reporting:
            raise
        raise InputError(
            f"The meter files have a form that the reader did not foresee ({error!r}). Save them "
            "with the columns id, time and kWh, and please report this."
        ) from error
