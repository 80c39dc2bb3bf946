"""What devices with a state share: a start, an end that may yield, and the states in reach.

The functions here follow a state x, a level or a temperature, with x[h] = keep·x[h-1] + step[h].
Their arrays have a row per device, and a column per slot or a single one.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from fastdsm.model.checks import Array, Floats, by_slot, frozen
from fastdsm.model.devices.base import FleetDay, Kind, Schedule, Site, Table
from fastdsm.model.primitives import Storage
from fastdsm.model.schema import declare

NOTICEABLE = 1e-6  # A smaller adjustment is a carried-over state's rounding, and gets no note.
SOFT_END = "default end"  # in the name of every constraint that never makes a plan infeasible


def soft_final_field(final: str) -> Any:
    text = f"Whether the end yields where it is out of reach. None: true without `{final}`"
    return declare("", text, default=None, dtype=bool)


class StoreKind(Kind[Table, Schedule]):
    """Its table has the fields ``initial_field``, ``final_field`` and ``soft_final``."""

    primitive = Storage
    initial_field: ClassVar[str]
    final_field: ClassVar[str]

    def spelt_out(self, table: Table, names: Collection[str]) -> Table:
        # An end that is filled in must still be known for one that nobody gave.
        if self.final_field in names and getattr(table, self.final_field) is None:
            names = {*names, "soft_final"}
        return super().spelt_out(table, names)

    def _stands_for(self, table: Table, name: str) -> Any:
        if name == "soft_final":
            return frozen(np.full(len(table), getattr(table, self.final_field) is None))
        if name == self.final_field:
            return frozen(self.default_final(table))
        return super()._stands_for(table, name)

    def with_end(self, table: Table) -> tuple[Table, Floats, Array]:
        """Return the table with its end spelt out, that end, and where it is soft."""
        table = self.spelt_out(table, (self.final_field, "soft_final"))
        return table, getattr(table, self.final_field), vars(table)["soft_final"]

    def started_at(self, table: Table, states: Floats) -> Table:
        initial, allowed = (
            getattr(table, self.initial_field),
            self.fields[self.initial_field].allowed,
        )
        states = np.clip(states, allowed.low, allowed.high)  # A relaxed tank can end under 0 °C.
        moved = abs(states - initial) > NOTICEABLE
        if not moved.any():
            return table
        start: dict[str, Any] = {self.initial_field: frozen(np.where(moved, states, initial))}
        return replace(self.with_end(table)[0], **start)

    def note(self, day: FleetDay, homes: Array, one: str, several: str, outcome: str) -> list[str]:
        """Return a sentence on the devices of ``homes``, with a verb for one and for several."""
        if not homes.size:
            return []
        owners = ", ".join(repr(day.id_of(row)) for row in homes[:5]) + ", ..." * (homes.size > 5)
        plural = self.name.replace("_", " ")
        subject = (
            f"1 {self.words} {one}" if homes.size == 1 else f"{homes.size:,} {plural} {several}"
        )
        return [f"{subject} (household {owners}); {outcome}."]


def full(values: Array, rows: int, slots: int) -> Floats:
    """Return a writable (rows, slots) copy of a field."""
    return np.broadcast_to(by_slot(values), (rows, slots)).copy()


def before(start: Floats, states: Floats) -> Floats:
    """Return the state at each slot's start."""
    return np.column_stack([start, states[:, :-1]])


def course(
    start: Floats, keep: Floats, step: Array, slots: int, low: Any = None, high: Any = None
) -> Floats:
    """Follow the state, raising it to ``low`` and then cutting it to ``high`` in each slot."""
    shape = (start.size, slots)
    steps, lows, highs = (
        None if values is None else np.broadcast_to(values, shape).T for values in (step, low, high)
    )
    assert steps is not None
    states, state = np.empty(shape[::-1]), start
    for h in range(slots):
        state = np.multiply(keep, state, out=states[h])
        state += steps[h]
        if lows is not None:
            np.maximum(state, lows[h], out=state)
        if highs is not None:
            np.minimum(state, highs[h], out=state)
    return states.T


def needed(keep: Floats, most_step: Floats, low: Floats, high: Floats, end: Floats) -> Floats:
    """Return the least state in each slot from which every later ``low`` and ``end`` is in reach.

    ``low`` has a column per slot. No state above ``high`` is asked for.
    """
    steps, highs = (np.broadcast_to(values, low.shape) for values in (most_step, high))
    states, state = np.empty(low.shape, order="F"), end
    with np.errstate(over="ignore"):
        for h in reversed(range(low.shape[1])):
            states[:, h] = np.minimum(np.maximum(state, low[:, h]), highs[:, h])
            state = (states[:, h] - steps[:, h]) / keep
    return states


def recovered(
    site: Site,
    homes: Array,
    low: Floats,
    *,
    start: Floats,
    keep: Floats,
    drift: Floats,
    rise: Floats,
    power: Floats,
    floor: float = -np.inf,
) -> Floats:
    """Lower ``low`` to the fastest way back up to its first value, for stores that start under it.

    The step is ``drift`` plus ``rise`` for each kWh drawn, up to ``power`` and what the connection
    has to spare. A higher bound that falls due on the way is a demand of its own, and stands.
    """
    low = full(low, homes.size, site.slots)
    drift, rise, power = (np.broadcast_to(values, low.shape) for values in (drift, rise, power))
    waiting = np.arange(homes.size)
    while waiting.size:  # The stores of one home take turns, in the order given.
        rows = waiting[np.unique(homes[waiting], return_index=True)[1]]
        waiting = np.setdiff1d(waiting, rows)
        drawn = np.minimum(power[rows], site.headroom(homes[rows]))
        state, goal, behind = start[rows], low[rows, 0], np.ones(rows.size, bool)
        for h in range(site.slots):
            state = keep[rows] * state + drift[rows, h]
            wanted = np.maximum(goal - state, 0) / rise[rows, h]
            drawn[:, h] = behind * np.minimum(drawn[:, h], wanted)
            behind &= drawn[:, h] < wanted
            state = np.maximum(state + rise[rows, h] * drawn[:, h], floor)
            lowered = behind & (low[rows, h] <= goal) & (low[rows, h] > state)
            low[rows[lowered], h] = state[lowered]
        site.take(homes[rows], drawn)
    return low


def even_course(
    start: Floats,
    keep: Floats,
    drift: Floats,
    moves: tuple[Floats, Floats],
    bounds: tuple[Floats, Floats],
    end: Floats,
) -> tuple[Floats, Floats]:
    """Go to ``end`` in equal moves, as far as the bounds allow. Return the states and the moves.

    A slot's step is its ``drift`` plus a move within ``moves``. The lower bound has a column per
    slot. Where it drops, the value before the drop is a deadline, which is met in equal moves too.
    """
    (low, high), slots = bounds, bounds[0].shape[1]
    least, most = moves
    # Mostly no bound is in the way, and the states follow from two courses that add up.
    states = course(start, keep, drift, slots)
    unit = course(np.zeros(start.size), keep, most > least, slots)
    move = (end - states[:, -1]) / np.maximum(unit[:, -1], 1e-30)
    unit *= by_slot(move)
    states += unit
    made, states = by_slot(move) * np.broadcast_to(most > least, low.shape), states.copy()
    beyond = (states < low - 1e-9) | (states > high + 1e-9) | (made < least) | (made > most)
    if (rows := np.flatnonzero(beyond.any(axis=1))).size:
        fields = (drift, least, most, low, high)
        own = (np.asfortranarray(np.broadcast_to(values, low.shape)[rows]) for values in fields)
        states[rows], made[rows] = _bounded_course(start[rows], keep[rows], end[rows], *own)
    return states, made


def _bounded_course(
    start: Floats, keep: Floats, end: Floats, *by_slot_fields: Floats
) -> tuple[Floats, Floats]:
    """Choose each move afresh, from the state reached so far."""
    drift, least, most, low, high = by_slot_fields
    floor = needed(keep, drift + most, low, high, end)
    ceiling = -needed(keep, -(drift + least), -high, -low, -end)
    goals, movable, due = low.copy("F"), most > least, np.zeros(low.shape, bool, "F")
    goals[:, -1], due[:, -1] = end, True
    to_end = _aim(keep, drift, movable, goals, due)
    due[:, :-1] = low[:, :-1] > low[:, 1:] + NOTICEABLE
    aims = (to_end, _aim(keep, drift, movable, goals, due))
    states, made, state = np.empty_like(low), np.empty_like(low), start
    for h in range(low.shape[1]):
        even = np.maximum(*(base[h] - slope[h] * state for base, slope in aims))
        idle = keep * state + drift[:, h]
        wanted = np.maximum(np.minimum(even, ceiling[:, h] - idle), floor[:, h] - idle)
        made[:, h] = np.minimum(np.maximum(wanted, least[:, h]), most[:, h])
        states[:, h] = state = np.maximum(idle + made[:, h], np.minimum(low[:, h], 0))
    return states, made


def _aim(
    keep: Floats, drift: Floats, movable: Array, goals: Floats, due: Array
) -> tuple[Floats, Floats]:
    """Return a and b by slot, such that equal moves of a − b·state meet the next goal due."""
    base, slope = np.empty((2, *goals.shape[::-1]))
    lacking = kept = moves = np.zeros(keep.size)
    for h in reversed(range(goals.shape[1])):
        kept = np.where(due[:, h], 1.0, kept)  # of this slot's step, by the deadline
        lacking = np.where(due[:, h], goals[:, h], lacking) - kept * drift[:, h]
        moves = np.where(due[:, h], 0.0, moves) + kept * movable[:, h]
        kept = kept * keep
        share = 1 / np.maximum(moves, 1e-30)
        base[h], slope[h] = lacking * share, kept * share
    return base, slope
