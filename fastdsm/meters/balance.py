"""From channels to each meter's energy drawn, exported and net."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.meters.grid import Grid, lay_out
from fastdsm.meters.options import Notes, count
from fastdsm.meters.streams import SAME_VALUE, Stream, concatenate, conflict
from fastdsm.meters.vocabulary import SEPARATE_CIRCUITS

# A channel that is absent from more than this share of the other's slots is written only when it
# flows, as solar output is. One that is absent less often has gaps.
_SPARSE = 0.2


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
    parts: dict[str, np.ndarray | None] = dict.fromkeys(("whole", "tariffs", "phases", "beside"))
    for tariff, group in by_tariff.items():
        beside = not SEPARATE_CIRCUITS.isdisjoint(tariff.split())
        kind = "beside" if beside else "phases" if "phase" in tariff else "tariffs"
        kind = kind if tariff else "whole"
        parts[kind] = _sum(parts[kind], _agreed(group, grid, notes))
    total = None
    for kind in ("whole", "tariffs", "phases"):
        if total is None or (part := parts[kind]) is None:
            total = parts[kind] if total is None else total
            continue
        if (~np.isnan(total) & ~np.isnan(part)).any():
            notes.add(f"where a total stands beside its {kind}, only the total was counted")
        np.copyto(total, part, where=np.isnan(total))
    if len(by_tariff) > 1 + (parts["whole"] is not None) or parts["beside"] is not None:
        notes.add(f"each meter's registers were added up: {', '.join(filter(None, by_tariff))}")
    total = _sum(total, parts["beside"])
    assert total is not None
    return total


def _sum(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
    """A sum that is a gap only where both terms are."""
    if one is None or other is None:
        return other if one is None else one
    return np.where(np.isnan(one), other, one + np.nan_to_num(other))


def _agreed(streams: list[Stream], grid: Grid, notes: Notes) -> np.ndarray:
    """One channel from files of different conventions, which must agree where they overlap."""
    kwh = lay_out(streams[0], grid, notes)
    for k, stream in enumerate(streams[1:], 1):
        more = lay_out(stream, grid, notes)
        both = ~np.isnan(kwh) & ~np.isnan(more)
        for meter, slot in np.argwhere(both & ~np.isclose(kwh, more, **SAME_VALUE))[:1]:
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

    def has(direction: str) -> np.ndarray | np.bool_:
        return ~np.isnan(flows[direction]).all(axis=1) if direction in flows else np.False_

    def pick(usual: str, other: str, instead: np.ndarray | np.bool_) -> np.ndarray | None:
        if usual not in flows or other not in flows:
            return flows.get(usual, flows.get(other))
        both = has(usual) & has(other)
        for used, unused, meters in ((usual, other, ~instead), (other, usual, instead)):
            if (both & meters).any():
                notes.add(f"where a meter has both, its {used} was counted and not its {unused}")
        return np.where(np.reshape(instead, (-1, 1)), flows[other], flows[usual])

    if len(flows) == 1 or set(flows) in ({"import", "export"}, {"consumption", "generation"}):
        inside = np.False_
    else:
        inside = has("consumption") & has("generation") & ~(has("import") & has("export"))
    if "import" in flows and "consumption" in flows:
        # Two files may call one meter's draw by different names, in different months.
        clash = (~np.isnan(flows["import"]) & ~np.isnan(flows["consumption"])).any(axis=1)
        for name, other in (("import", "consumption"), ("consumption", "import")):
            np.copyto(flows[name], flows[other], where=np.isnan(flows[name]) & ~clash[:, None])
        if not clash.any():
            del flows["consumption"]
    drawn = (
        pick("import", "consumption", inside) if flows.keys() & {"import", "consumption"} else None
    )
    if "export" in flows and "generation" in flows:
        inside = inside | ~has("export")
    return drawn, pick("export", "generation", inside)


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
                f"the {name} was taken as 0 in {count(filled, 'slot')} that have only the other direction"
            )
