"""The steps from meter files to readings."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from fastdsm.errors import InputError
from fastdsm.io.meters.balance import balance
from fastdsm.io.meters.clock import choose_clock
from fastdsm.io.meters.dates import Dated, settle_dates
from fastdsm.io.meters.grid import Grid, Layer, choose_grid
from fastdsm.io.meters.header import NoReadingsError
from fastdsm.io.meters.layout import Part, read_part
from fastdsm.io.meters.lengths import refuse_overlaps, usual_step, with_lengths
from fastdsm.io.meters.options import Options, standard_unit
from fastdsm.io.meters.placing import place
from fastdsm.io.meters.readings import Readings
from fastdsm.io.meters.registers import differences, register_meters, without_glitches
from fastdsm.io.meters.streams import Origins, ReadingError, Stream, concatenate, differ, in_order
from fastdsm.io.meters.units import with_assumed_unit, with_given_unit, without_placeholders
from fastdsm.io.text.messages import Notes, count, listing
from fastdsm.io.text.sheets import Source, load_sheets
from fastdsm.io.text.words import POWER_UNITS, UNITS
from fastdsm.io.time.clock import Clock
from fastdsm.io.time.stamps import HOUR
from fastdsm.io.time.zones import standard_zone

UNNAMED_METER = "meter"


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

    Parameters
    ----------
    sources
        One or several paths (CSV, gzip, Parquet, xlsx) or Polars or pandas frames.
    unit
        ``"kWh"``, ``"Wh"`` or ``"MWh"`` per slot, or mean ``"kW"``, ``"W"`` or ``"MW"``.
    timezone
        The clock of times without an offset, and the one on which days are counted.
    stamps
        Whether a time is its slot's ``"start"`` or ``"end"``.
    day_first
        Whether 01/02/2024 is in February.
    cumulative
        Whether the values are running totals.
    id_column, time_column, value_column
        The headings of those columns.
    export
        Headings, or labels in a type column, that mean energy exported or generated.
    decimal_comma
        Whether 1,234 is a little more than one.
    slot_minutes
        The slot length of the result. Shorter readings are added up, longer ones spread evenly.

    Raises
    ------
    InputError
        If a file cannot be read, contradicts itself, or is ambiguous. The message names the
        command-line flag that settles it; the keyword has the same name.
    """
    options = Options(
        unit=standard_unit(unit),
        timezone=standard_zone(timezone),
        stamps=stamps,
        day_first=day_first,
        cumulative=cumulative,
        id_column=id_column,
        time_column=time_column,
        value_column=value_column,
        export=(export,) if isinstance(export, str) else tuple(export or ()),
        decimal_comma=decimal_comma,
        slot_minutes=slot_minutes,
        sheet=sheet,
    )
    try:
        return _read(sources, options)
    except MemoryError as error:
        raise InputError("The meter files do not fit in memory. Pass fewer days.") from error
    except InputError:
        raise
    except Exception as error:  # No list of checks foresees every file.
        raise InputError(
            f"The meter files have a form that the reader did not foresee ({error!r}). Save them "
            "with the columns id, time and kWh, and please report this."
        ) from error


@dataclass(frozen=True, eq=False)
class _File:
    """A part's readings in absolute time, sorted, each channel with a unit and a known kind."""

    name: str
    ids: list[str] | None
    anchor: str
    streams: list[Stream]


def _read(sources: Source | Sequence[Source], options: Options) -> Readings:
    notes, origins = Notes(), Origins()
    parts = with_given_unit(list(_parts(sources, options, origins, notes)), options.unit, notes)
    if options.export and not any(s.channel.outward for part in parts for s in part.streams):
        raise InputError(
            f"--export is {listing(options.export)}, but no column or label has that name. "
            "Check its spelling."
        )
    layout = "; ".join(dict.fromkeys(part.layout for part in parts))
    dated = settle_dates(parts, options, origins, notes)
    clock = choose_clock(dated, options, notes)
    del parts  # Each step below lets go of its input, to keep the peak of memory low.
    files = [_tidy(dated.pop(0), clock, options, origins, notes) for _ in range(len(dated))]
    units = dict.fromkeys(
        f"{stream.channel.unit}{', cumulative' * stream.channel.register}"
        for file in files
        for stream in file.streams
    )
    name = files[0].name + " and the other files" * (len(files) > 1)
    ids, files = _numbered(_named(files, notes))
    with _explained(ids, clock, origins):
        layers = _layers(files, options, notes)
        del files
        if not any(len(layer.stream) for layer in layers):
            raise InputError(f"{name}: no slot has a reading. Export the data again.")
        grid = choose_grid(layers, len(ids), clock, options.slot_minutes, notes)
        drawn, exported, net = balance([layer.stream for layer in layers], grid, notes)
    if silent := [ids[k] for k in np.flatnonzero(np.isnan(net).all(axis=1))]:
        notes.add(f"no reading at all for {count(len(silent), 'meter')}: {listing(silent)}")
    return Readings(
        ids=tuple(ids),
        start=clock.moment(grid.start),
        slot_minutes=grid.step // 60,
        timezone=clock.zone,
        net_kwh=net,
        drawn_kwh=drawn,
        exported_kwh=exported,
        notes=notes.sentences(),
        layout=layout,
        unit="; ".join(units),
        clock_changes=_clock_changes(clock, grid),
    )


def _parts(
    sources: Source | Sequence[Source], options: Options, origins: Origins, notes: Notes
) -> Iterator[Part]:
    several = isinstance(sources, Sequence | Iterator) and not isinstance(sources, str | bytes)
    listed = list(sources) if several else [sources]  # type: ignore[arg-type]
    if not listed:
        raise InputError("No meter file was given. Pass at least one.")
    for number, source in enumerate(listed, 1):
        sheets = load_sheets(
            source, f"frame {number}" if len(listed) > 1 else "the frame", options.sheet
        )
        refusals = []
        for sheet in sheets:
            try:
                yield read_part(sheet, options, origins, notes)
            except NoReadingsError as error:
                refusals.append(error)
                notes.add("left out, as it holds no electricity readings", sheet.name)
        if len(refusals) == len(sheets):
            raise InputError(" ".join(map(str, refusals[:3])))


@contextmanager
def _explained(ids: list[str] | None, clock: Clock, origins: Origins) -> Iterator[None]:
    """Word a fault in some readings by their lines, meter and local time."""
    try:
        yield
    except ReadingError as error:
        meter = "the meter" if ids is None else f"meter {ids[error.meter]!r}"
        raise InputError(
            f"{origins.where(*error.origins)}: {meter} has {error.found} at "
            f"{clock.show(error.time)}. {error.remedy}"
        ) from None


def _tidy(dated: Dated, clock: Clock, options: Options, origins: Origins, notes: Notes) -> _File:
    part = dated.part
    streams, duplicates = [], 0
    with _explained(part.ids, clock, origins):
        for stream in place(dated, clock, origins, notes):
            stream, dropped = in_order(without_placeholders(stream, part.name, notes))
            streams.append(stream)
            duplicates += dropped
        registers = register_meters(streams, options.cumulative)
    if duplicates:
        notes.add(f"{count(duplicates, 'exact duplicate')} counted once", part.name)
    if options.cumulative and not any(meters.size for meters in registers):
        raise InputError(
            f"{part.name}: holds power, which has no running total. Drop --cumulative."
        )

    kinds = []
    for stream, meters in zip(streams, registers, strict=True):
        cumulative = np.isin(stream.meter, meters) if meters.size else np.zeros(len(stream), bool)
        for register, rows in ((False, ~cumulative), (True, cumulative)):
            if rows.any():
                kind = replace(
                    stream.take(rows), channel=replace(stream.channel, register=register)
                )
                kinds.append(with_assumed_unit(kind, part, notes))
    if options.cumulative is None and any(stream.channel.register for stream in kinds):
        notes.add("the values were taken as running totals (see --no-cumulative)", part.name)
    unstated = options.stamps is None and part.times.lengths is None
    if unstated and not all(stream.channel.register for stream in kinds):
        notes.add(
            f"each time was taken as the {dated.anchor} of its slot (see --stamps)", part.name
        )
    return _File(part.name, part.ids, dated.anchor, kinds)


def _named(files: list[_File], notes: Notes) -> list[_File]:
    """Name the files without ids: one meter, unless they tell of the same times differently."""
    unnamed = [file for file in files if file.ids is None]
    if not unnamed:
        return files
    if _of_several_meters(unnamed):
        stems = [PurePath(file.name).name.removesuffix(".gz") for file in unnamed]
        stems = [s.partition(", sheet ")[2].strip("'") or os.path.splitext(s)[0] for s in stems]
        names = stems if len(set(stems)) == len(stems) else [file.name for file in unnamed]
        notes.add(
            "files without ids have different readings for the same times, so each is a meter, "
            f"named after it: {listing(names)}"
        )
    else:
        names = [UNNAMED_METER] * len(unnamed)
        for file in unnamed:
            notes.add(f"has no ids, so was read as one meter, {UNNAMED_METER!r}", file.name)
    given = dict(zip(unnamed, names, strict=True))
    return [replace(file, ids=[given[file]]) if file in given else file for file in files]


def _of_several_meters(files: list[_File]) -> bool:
    streams = [stream.with_values() for file in files for stream in file.streams]
    previous: dict[object, Stream] = {}
    for stream in sorted(filter(len, streams), key=lambda stream: stream.time[0]):
        other, previous[stream.channel] = previous.get(stream.channel), stream
        if other is not None:
            _, mine, theirs = np.intersect1d(stream.time, other.time, True, return_indices=True)
            one, two = stream.value[mine], other.value[theirs]
            if 2 * np.count_nonzero(differ(one, two)) > max(2, min(len(stream), len(other))):
                return True
    return False


def _numbered(files: list[_File]) -> tuple[list[str], list[_File]]:
    """All ids in order, and the files with their meters numbered by that list."""
    used: set[str] = set()
    for file in files:
        for stream in file.streams:
            used.update((file.ids or [])[k] for k in stream.meter[stream.firsts()].tolist())
    ids = sorted(used)
    number = {name: k for k, name in enumerate(ids)}
    numbered = []
    for file in files:
        if file.ids != ids:
            lookup = np.array([number.get(name, -1) for name in file.ids or []], np.int32)
            file = replace(file, streams=[replace(s, meter=lookup[s.meter]) for s in file.streams])
        numbered.append(file)
    return ids, numbered


def _layers(files: list[_File], options: Options, notes: Notes) -> list[Layer]:
    """Join the files' streams of like kind, and turn each into kWh over intervals."""
    groups: dict[tuple[object, str, bool], list[Stream]] = {}
    for file in files:
        for stream in file.streams:
            anchor = "instant" if stream.channel.register else file.anchor
            if stream.channel.register and stream.length is not None:  # Read as its slot ends
                stream = replace(stream, time=stream.time + stream.length, length=None)
            groups.setdefault((stream.channel, anchor, stream.length is None), []).append(stream)
    joined = []
    for (_, anchor, _), streams in groups.items():
        stream, duplicates = in_order(concatenate(streams)) if streams[1:] else (streams[0], 0)
        if duplicates:
            notes.add(f"{count(duplicates, 'reading')} given by two files counted once")
        joined.append((stream, anchor))
    usual = usual_step([stream for stream, _ in joined]) or 60 * (options.slot_minutes or 0)
    if not usual and any(stream.length is None for stream, _ in joined):
        raise InputError(
            f"{files[0].name}: all readings have the same time, which shows no slot length. "
            "Pass --slot-minutes."
        )
    return [_layer(stream, anchor, usual, notes) for stream, anchor in joined]


def _layer(stream: Stream, anchor: str, usual: int, notes: Notes) -> Layer:
    empty = np.isnan(stream.value)
    blanks = stream.time[empty]
    gappy = np.unique(stream.meter[empty][(blanks - stream.time[0]) % max(usual, 1) == 0])
    stream = stream.take(~empty)
    if not len(stream):
        return Layer(stream, blanks, anchor)
    if anchor == "instant":
        blanks = np.r_[blanks, stream.time.min(), stream.time.max()]
        stream = with_lengths(stream, "start", gappy, usual)
        stream = differences(without_glitches(stream, notes), notes)
    else:
        if stream.length is None:
            stream = with_lengths(stream, anchor, gappy, usual)
        refuse_overlaps(stream)
    unit = stream.channel.unit or "kWh"
    if unit != "kWh":
        hours = stream.length / HOUR if unit in POWER_UNITS and stream.length is not None else 1
        stream = replace(stream, value=stream.value * UNITS[unit] * hours)
    return Layer(stream, blanks, anchor)


def _clock_changes(clock: Clock, grid: Grid) -> tuple[tuple[int, int], ...]:
    if clock.zone is not None:
        return ()
    base = clock.offset_at(grid.start)
    return tuple(
        (int(-((grid.start - change) // grid.step)), int(offset - base) // 60)
        for change, offset in zip(clock.changes, clock.offsets[1:], strict=True)
        if change > grid.start
    )
