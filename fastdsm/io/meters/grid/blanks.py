"""What is a gap and what is 0: blank channels, partly read slots, and days of zeros."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.io.text.messages import Notes

# A channel that is absent from more than this share of the other's slots is written only when it
# flows, as solar output is. One that is absent less often has gaps.
SPARSE = 0.2
# A day is an outage if this share of the meters, and two at least, read nothing but 0; and if, by
# how often each does so, that would happen with a chance below this.
ZERO_SHARE, ZERO_CHANCE = 0.9, 0.05


def fill_idle(
    drawn: np.ndarray, exported: np.ndarray, days: np.ndarray, notes: Notes
) -> list[np.ndarray | None]:
    """Put zeros where one direction is absent because nothing flowed, and mark those of each.

    ``days`` holds each day's first slot. A whole day without a channel that flows on the meter's
    other days stays a gap.
    """
    has_drawn, has_exported = ~np.isnan(drawn), ~np.isnan(exported)
    lengths = np.diff(days, append=drawn.shape[1])

    def by_day(marks: np.ndarray) -> np.ndarray:
        return np.add.reduceat(marks, days, axis=1, dtype=np.int32)

    marks: list[np.ndarray | None] = []
    for name, kwh, own, other, flowing in (
        ("draw", drawn, has_drawn, has_exported, exported > 0),
        ("export", exported, has_exported, has_drawn, has_drawn),
    ):
        lacks = other & ~own
        if not lacks.any():
            marks.append(None)
            continue
        lacking, present, written = by_day(lacks), by_day(other), by_day(own) > 0
        flows = (np.abs(kwh) > 0).any(axis=1)
        seen = (lacking * written).sum(axis=1)
        sparse = (seen > SPARSE * (present * written).sum(axis=1)) & (seen > 1)
        # A day that is half read shows little, and a sparse channel may often rest for a day.
        blank_days = ~written & (2 * present > lengths.max())
        rests = blank_days.sum(axis=1) > SPARSE * (present > 0).sum(axis=1)
        outage = blank_days & ~(sparse & rests)[:, None]
        idle = lacks & flowing & (sparse[:, None] & ~outage).repeat(lengths, axis=1)
        idle |= lacks & ~flows[:, None] & ~written.repeat(lengths, axis=1)
        kwh[idle] = 0
        filled = np.count_nonzero(idle[written.any(axis=1)])
        told = f"the {name} was taken as 0 in {{count}} with only the other flow"
        notes.tally(told, filled, "slot", routine=True)
        told = f"the {name} is blank on {{count}} of meters that show it on others, which are gaps"
        notes.tally(told, np.count_nonzero(outage & flows[:, None]), "day")
        marks.append(idle if idle.any() else None)
    return marks


def read_share(covered: dict[bool, list[np.ndarray]], notes: Notes) -> np.ndarray | None:
    """The share of each slot that was read, from each side's channels; None if none is in part."""
    if all(share.dtype == bool for shares in covered.values() for share in shares):
        return None
    sides = []
    for shares in covered.values():
        total = np.sum(shares, axis=0, dtype=float)
        least = np.min([np.where(share > 0, share, 1.0) for share in shares], axis=0)
        sides.append(np.where(np.isclose(total, 1) | (total == 0), total.round(), least))
    together = np.minimum(np.sum(sides, axis=0), 1)
    read = (together > 0).sum(axis=1, keepdims=True)
    share = np.where(together > 0, together, 1)
    for side in sides:  # A side that is written only when it flows lacks nothing.
        dense = ((side < 1) & (together > 0)).sum(axis=1, keepdims=True) <= SPARSE * read
        share = np.where(dense & (side > 0), np.minimum(share, side), share)
    partial = np.count_nonzero(share < 1)
    notes.tally("{count} lack some of their shorter readings, and hold the rest", partial, "slot")
    return share if partial else None


@dataclass(frozen=True, eq=False)
class ZeroDays:
    """The days on which meters that otherwise flow read nothing but 0. An entry per such day."""

    live: np.ndarray  # Per day of the grid: the meters that were read, and flow on some day
    meter: np.ndarray
    day: np.ndarray
    slots: np.ndarray  # That were read
    chance: np.ndarray  # The share of such days among the meter's

    @classmethod
    def of(
        cls, net: np.ndarray, drawn: np.ndarray, days: np.ndarray, per_day: int, first: int
    ) -> ZeroDays:
        """Those of a block whose first meter has the number ``first``."""
        slots = np.add.reduceat((net == net).view(np.uint8), days, axis=1, dtype=np.uint16)
        moves = drawn > 0 if net is drawn else (drawn > 0) | (net < 0)
        flows = np.logical_or.reduceat(moves, days, axis=1)
        live = (slots >= per_day / 2) & flows.any(axis=1, keepdims=True)
        meter, day = np.nonzero(live & ~flows)
        chance = (live & ~flows).sum(axis=1)[meter] / live.sum(axis=1)[meter]
        return cls(live.sum(axis=0), meter + first, day, slots[meter, day], chance)

    @classmethod
    def outages(cls, blocks: list[ZeroDays]) -> ZeroDays:
        """Of all the blocks' entries, those on days when the fleet was not really read."""
        live = np.sum([block.live for block in blocks], axis=0)
        meter, day, slots, chance = (
            np.concatenate([getattr(block, name) for block in blocks])
            for name in ("meter", "day", "slots", "chance")
        )
        zeros, odds = (np.bincount(day, each, live.size) for each in (None, np.log(chance)))
        out = ((zeros >= np.maximum(2, ZERO_SHARE * live)) & (odds < np.log(ZERO_CHANCE)))[day]
        return cls(live, meter[out], day[out], slots[out], chance[out])
