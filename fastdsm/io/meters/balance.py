"""From channels to each meter's energy drawn, exported and net."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.io.meters.grid import Grid, lay_out
from fastdsm.io.meters.streams import Stream, concatenate, conflict, differ
from fastdsm.io.text.messages import Notes, count
from fastdsm.io.text.vocabulary import SEPARATE_CIRCUITS

# A channel that is absent from more than this share of the other's slots is written only when it
# flows, as solar output is. One that is absent less often has gaps.
_SPARSE = 0.2
# The first three each tell the same energy, the most direct first. Separate circuits add to it.
_KINDS = ("whole", "tariffs", "phases", "circuits")


def balance(
    streams: list[Stream], grid: Grid, notes: Notes
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Energy drawn, exported or generated, and net, each with shape (meters, slots)."""
    by_direction: dict[str, list[Stream]] = {}
    for stream in streams:
        if len(stream):
            by_direction.setdefault(stream.channel.direction or "import", []).append(stream)
    flows = {direction: _total(group, grid, notes) for direction, group in by_direction.items()}
    drawn, exported = _sides(flows, notes)
    if drawn is None:
        drawn = np.full((grid.meters, grid.slots), np.nan)
    if exported is not None:
        _make_positive(exported, notes)
        _fill_idle(drawn, exported, notes)
    if (negative := drawn < 0).any():
        notes.add(f"{count(negative.sum(), 'negative reading')} counted as export")
        exported = drawn * 0 if exported is None else exported
        exported[negative] = np.nan_to_num(exported[negative]) - drawn[negative]
        exported += 0.0  # No negative zeros
        drawn[negative] = 0
    return drawn, exported, drawn if exported is None else drawn - exported


def _total(streams: list[Stream], grid: Grid, notes: Notes) -> np.ndarray:
    """Add up one direction's tariffs, but not on top of a total that already holds them."""
    by_tariff: dict[str, list[Stream]] = {}
    for stream in streams:
        by_tariff.setdefault(stream.channel.tariff, []).append(stream)
    sums: dict[str, np.ndarray] = {}
    for tariff, group in by_tariff.items():
        kwh, kind = _agreed(group, grid, notes), _kind(tariff)
        if kind in sums:
            absent = np.isnan(sums[kind]), np.isnan(kwh)
            if (absent[0] != absent[1])[~absent[0].all(axis=1) & ~absent[1].all(axis=1)].any():
                notes.add("slots in which only some registers have a reading hold the sum of those")
        sums[kind] = _sum(sums[kind], kwh) if kind in sums else kwh
    if len(by_tariff) > len(sums) or "circuits" in sums:
        notes.add(f"each meter's registers were added up: {', '.join(filter(None, by_tariff))}")

    total, *others = (sums[kind] for kind in _KINDS if kind in sums)
    for kwh in others:
        if kwh is sums.get("circuits"):
            total = _sum(total, kwh)
            continue
        if (~np.isnan(total) & ~np.isnan(kwh)).any():
            notes.add("where a total stands beside its tariffs or phases, only it was counted")
        np.copyto(total, kwh, where=np.isnan(total))
    return total


def _kind(tariff: str) -> str:
    if not SEPARATE_CIRCUITS.isdisjoint(tariff.split()):
        return "circuits"
    return "phases" if "phase" in tariff else "tariffs" if tariff else "whole"


def _sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """A sum that is a gap only where both terms are."""
    return np.where(np.isnan(one), other, one + np.nan_to_num(other))


def _agreed(streams: list[Stream], grid: Grid, notes: Notes) -> np.ndarray:
    """One channel from files of different conventions, which must agree where they overlap."""
    kwh = lay_out(streams[0], grid, notes)
    for k, stream in enumerate(streams[1:], 1):
        more = lay_out(stream, grid, notes)
        both = ~np.isnan(kwh) & ~np.isnan(more)
        for meter, slot in np.argwhere(both & differ(kwh, more))[:1]:
            pair = [_in_cell(concatenate(g), grid, meter, slot) for g in (streams[:k], [stream])]
            values = np.array([kwh[meter, slot], more[meter, slot]])
            raise conflict(replace(concatenate(pair), value=values), 0, 1)
        if both.any():
            notes.add(f"{count(both.sum(), 'slot')} given by two files counted once")
        np.copyto(kwh, more, where=np.isnan(kwh))
    return kwh


def _in_cell(stream: Stream, grid: Grid, meter: int, slot: int) -> Stream:
    opens = grid.start + slot * grid.step
    inside = (stream.time < opens + grid.step) & (stream.time + stream.length > opens)
    return stream.take(np.flatnonzero(inside & (stream.meter == meter))[:1])


def _sides(
    flows: dict[str, np.ndarray], notes: Notes
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Pair each meter's flows: import with export, or else consumption with generation."""
    covers = {name: ~np.isnan(kwh).all(axis=1) for name, kwh in flows.items()}
    none = np.zeros_like(next(iter(covers.values())))
    at_grid = covers.get("import", none) & covers.get("export", none)
    inside = covers.get("consumption", none) & covers.get("generation", none) & ~at_grid

    def side(outer: str, inner: str) -> np.ndarray | None:
        if outer not in flows or inner not in flows:
            return flows.get(outer, flows.get(inner))
        # Files of different months may have different words for one flow.
        rivals = (~np.isnan(flows[outer]) & ~np.isnan(flows[inner])).any(axis=1)
        kwh = _sum(flows[outer], flows[inner])
        for used, unused, meters in ((outer, inner, ~inside), (inner, outer, inside)):
            if (meters := meters & rivals).any():
                kwh[meters] = flows[used][meters]
                notes.add(f"where a meter has both, its {used} was counted and not its {unused}")
        return kwh

    return side("import", "consumption"), side("export", "generation")


def _make_positive(exported: np.ndarray, notes: Notes) -> None:
    """Some files give what leaves the home a minus sign."""
    signed = np.nansum(exported, axis=1) < 0
    signed &= ~(exported > 0).any(axis=1)
    if signed.any():
        exported[signed] = np.abs(exported[signed])
        notes.add("exports are written as negative numbers, and were counted as exports")


def _fill_idle(drawn: np.ndarray, exported: np.ndarray, notes: Notes) -> None:
    """Put zeros where one direction is absent because nothing flowed."""
    has_drawn, has_exported = ~np.isnan(drawn), ~np.isnan(exported)
    for name, kwh, absent, present, flowing in (
        ("export", exported, ~has_exported, has_drawn, has_drawn),
        ("draw", drawn, ~has_drawn, has_exported, exported > 0),
    ):
        never = absent.all(axis=1, keepdims=True)
        lacking = (absent & present).sum(axis=1, keepdims=True)
        sparse = (lacking > _SPARSE * present.sum(axis=1, keepdims=True)) & (lacking > 1)
        idle = absent & ((never & present) | (sparse & flowing))
        kwh[idle] = 0
        if filled := np.count_nonzero(idle & ~never):
            notes.add(
                f"the {name} was taken as 0 in {count(filled, 'slot')} with only the other flow"
            )
