"""From channels to each meter's energy drawn, exported and net."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from fastdsm.io.meters.grid.blanks import fill_idle, read_share
from fastdsm.io.meters.grid.signs import dominant, make_positive
from fastdsm.io.meters.grid.slots import SlotGrid, lay_out
from fastdsm.io.meters.series.layers import Layer
from fastdsm.io.meters.streams import Stream, concatenate, conflict, differ
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.vocabulary import SEPARATE_CIRCUITS
from fastdsm.io.time.stamps import HOUR

# The first three each tell the same energy, the most direct first. Separate circuits add to it.
_KINDS = ("whole", "tariffs", "phases", "circuits")


@dataclass(frozen=True, eq=False)
class MeterFlows:
    """A block's arrays, with shape (meters, slots), as the fields of ``Readings`` describe them."""

    net_kwh: np.ndarray
    drawn_kwh: np.ndarray
    gross: np.ndarray  # Per meter
    exported_kwh: np.ndarray | None = None
    read_share: np.ndarray | None = None
    blank_drawn: np.ndarray | None = None
    blank_exported: np.ndarray | None = None


@dataclass(eq=False)
class _Canvas:
    """Lays out streams, and keeps what share of each slot they cover, by side."""

    grid: SlotGrid
    meters: int
    covered: dict[bool, list[np.ndarray]] = field(default_factory=dict)

    def lay_out(self, stream: Stream) -> np.ndarray:
        kwh, covered = lay_out(stream, self.grid, self.meters)
        shares = self.covered.setdefault(stream.channel.outward, [])
        shares.append(~np.isnan(kwh) if covered is None else covered)
        return kwh

    def blank(self) -> np.ndarray:
        return np.full((self.meters, self.grid.slots), np.nan)


def balance(
    layers: list[Layer],
    grid: SlotGrid,
    meters: int,
    days: np.ndarray,
    two_sided: bool,
    notes: Notes,
) -> MeterFlows:
    """A block's flows. ``days`` holds each day's first slot.

    With ``two_sided``, the files have a channel of exports, though this block may not.
    """
    canvas = _Canvas(grid, meters)
    drawn, exported, gross = _sides(_by_direction(layers, canvas, notes), meters, notes)
    drawn = canvas.blank() if drawn is None else drawn
    blank_drawn = blank_exported = None
    if two_sided:
        exported = canvas.blank() if exported is None else exported
        make_positive(exported, notes)
        blank_drawn, blank_exported = fill_idle(drawn, exported, days, notes)
    if (negative := drawn < 0).any():
        notes.tally("{count} counted as export", negative.sum(), "negative reading", routine=True)
        exported = drawn * 0 if exported is None else exported
        exported[negative] = np.nan_to_num(exported[negative]) - drawn[negative]
        exported += 0.0  # No negative zeros
        drawn[negative] = 0
        if blank_exported is not None:  # Such a meter has no need of a channel of exports.
            blank_exported[negative.any(axis=1)] = False
    net = drawn if exported is None else drawn - exported
    share = read_share(canvas.covered, notes)
    return MeterFlows(net, drawn, gross, exported, share, blank_drawn, blank_exported)


def output(
    layers: list[Layer], grid: SlotGrid, meters: int, exports: bool, notes: Notes
) -> MeterFlows:
    """A block's flows, where the files are of solar panels. Each meter's net is its output.

    With ``exports``, some channel of the files that is named as outward flows, and those that are
    named as inward are not the panels'.
    """
    canvas = _Canvas(grid, meters)
    kwh = canvas.blank()
    outward = np.zeros(meters, bool)
    for layer in layers if exports else ():
        outward[layer.meters] |= layer.stream.channel.direction is not None
    inward, exported, _ = _sides(_by_direction(layers, canvas, notes), meters, Notes())
    if inward is not None:
        kwh[~outward] = inward[~outward]
    if exported is not None:
        named = outward | np.isnan(kwh).all(axis=1)
        kwh[named] = exported[named]
    if inward is not None and outward.any():
        notes.add("the exported or generated energy was taken as the output", routine=True)
        fill_idle(inward, kwh, np.zeros(1, np.intp), Notes())
    kwh = dominant(kwh, grid.step / HOUR, notes)
    return MeterFlows(kwh, kwh, np.zeros(meters, bool), None, read_share(canvas.covered, notes))


def _by_direction(layers: list[Layer], canvas: _Canvas, notes: Notes) -> dict[str, np.ndarray]:
    groups: dict[str, list[Stream]] = {}
    for layer in layers:
        if len(stream := layer.stream):
            groups.setdefault(stream.channel.direction or "import", []).append(stream)
    return {direction: _total(group, canvas, notes) for direction, group in groups.items()}


def _total(streams: list[Stream], canvas: _Canvas, notes: Notes) -> np.ndarray:
    """Add up one direction's tariffs, but not on top of a total that already holds them."""
    by_tariff: dict[str, list[Stream]] = {}
    for stream in streams:
        by_tariff.setdefault(stream.channel.tariff, []).append(stream)
    sums: dict[str, np.ndarray] = {}
    for tariff, group in by_tariff.items():
        kwh, kind = _agreed(group, canvas, notes), _kind(tariff)
        if kind in sums:
            absent = np.isnan(sums[kind]), np.isnan(kwh)
            if (absent[0] != absent[1])[~absent[0].all(axis=1) & ~absent[1].all(axis=1)].any():
                notes.add("slots in which only some registers have a reading hold the sum of those")
        sums[kind] = _sum(sums[kind], kwh) if kind in sums else kwh
    if len(by_tariff) > len(sums) or "circuits" in sums:
        notes.add(
            f"each meter's registers were added up: {', '.join(sorted(filter(None, by_tariff)))}",
            routine=True,
        )

    total, *others = (sums[kind] for kind in _KINDS if kind in sums)
    for kwh in others:
        if kwh is sums.get("circuits"):
            total = _sum(total, kwh)
            continue
        if (~np.isnan(total) & ~np.isnan(kwh)).any():
            notes.add(
                "where a total stands beside its tariffs or phases, only it was counted",
                routine=True,
            )
        np.copyto(total, kwh, where=np.isnan(total))
    return total


def _kind(tariff: str) -> str:
    if not SEPARATE_CIRCUITS.isdisjoint(tariff.split()):
        return "circuits"
    return "phases" if "phase" in tariff else "tariffs" if tariff else "whole"


def _sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A sum that is a gap only where both terms are."""
    return np.where(np.isnan(one), other, one + np.nan_to_num(other))


def _agreed(streams: list[Stream], canvas: _Canvas, notes: Notes) -> np.ndarray:
    """One channel from files of different conventions, which must agree where they overlap."""
    kwh, grid = canvas.lay_out(streams[0]), canvas.grid
    for k, stream in enumerate(streams[1:], 1):
        more = canvas.lay_out(stream)
        both = ~np.isnan(kwh) & ~np.isnan(more)
        for meter, slot in np.argwhere(both & differ(kwh, more))[:1]:
            pair = [_in_cell(concatenate(g), grid, meter, slot) for g in (streams[:k], [stream])]
            values = np.array([kwh[meter, slot], more[meter, slot]])
            raise conflict(replace(concatenate(pair), value=values), 0, 1)
        notes.tally("{count} given by two files counted once", both.sum(), "slot", routine=True)
        np.copyto(kwh, more, where=np.isnan(kwh))
    return kwh


def _in_cell(stream: Stream, grid: SlotGrid, meter: int, slot: int) -> Stream:
    opens = grid.start + slot * grid.step
    inside = (stream.time < opens + grid.step) & (stream.time + stream.length > opens)
    return stream.take(np.flatnonzero(inside & (stream.meter == meter))[:1])


def _sides(
    flows: dict[str, np.ndarray], meters: int, notes: Notes
) -> tuple[np.ndarray | None, np.ndarray | None, np.ndarray]:
    """Pair each meter's flows: import with export, or else consumption with generation.

    The last result marks the meters whose outward side is generation.
    """
    covers = {name: ~np.isnan(kwh).all(axis=1) for name, kwh in flows.items()}
    none = np.zeros(meters, bool)
    at_grid = covers.get("import", none) & covers.get("export", none)
    inside = covers.get("consumption", none) & covers.get("generation", none) & ~at_grid

    def side(outer: str, inner: str) -> np.ndarray | None:
        if outer not in flows or inner not in flows:
            return flows.get(outer, flows.get(inner))
        # Files of different months may have different words for one flow.
        rivals = (~np.isnan(flows[outer]) & ~np.isnan(flows[inner])).any(axis=1)
        kwh = _sum(flows[outer], flows[inner])
        for used, unused, rows in ((outer, inner, ~inside), (inner, outer, inside)):
            if (rows := rows & rivals).any():
                kwh[rows] = flows[used][rows]
                notes.add(
                    f"where a meter has both, its {used} was counted and not its {unused}",
                    routine=True,
                )
        return kwh

    gross = inside | (covers.get("generation", none) & ~covers.get("export", none))
    return side("import", "consumption"), side("export", "generation"), gross
