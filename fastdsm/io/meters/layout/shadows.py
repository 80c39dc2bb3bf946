"""Columns that tell again what another tells: a register, a coarser copy, the volume of gas."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from fastdsm.io.meters.layout.header import Body, Column
from fastdsm.io.text.messages import Notes, listing
from fastdsm.io.text.numbers import loose_numbers
from fastdsm.io.text.words import UNITS, meaning

_MOST_COLUMNS = 30  # The values of so many are compared in pairs.
_ROWS = 1000
_DAILY = 20  # A column of daily totals is at least so many times sparser than its readings.
_GAS_KWH_PER_M3 = (8.0, 13.0)


@dataclass
class Shadows:
    columns: list[Column] = field(default_factory=list)
    # A register that rises by each reading up to the reading's own time, as if that were its end
    witness: Column | None = None
    opens: bool = False  # The first row has only the register, which leaves no doubt of that.


def own_words(column: Column) -> tuple[str, ...]:
    """What is left of a heading without its unit, direction and the like: a meter's name."""
    return meaning(column.name).rest, *re.findall(r"\d{3,}", column.name)


def find_shadows(body: Body, columns: list[Column], owner: Column | None, notes: Notes) -> Shadows:
    """Which of the columns of numbers add nothing to the others."""
    found = Shadows()
    if len(columns) < 2:
        return found
    coarse = _coarser_copies(body, columns)
    if coarse:
        names = listing(f"{column.title} (column {column.index + 1})" for column in coarse)
        notes.add(f"left out, as coarser than the same readings beside it: {names}", body.name)
    columns = [column for column in columns if column not in coarse]
    found.columns = coarse + _named_registers(columns)
    if len(columns) <= _MOST_COLUMNS and any(map(_may_be_register, columns)):
        _compare_registers(body, columns, owner, found)
    return found


def _coarser_copies(body: Body, columns: list[Column]) -> list[Column]:
    """The sparser of two columns with one name, and the daily totals of another column."""
    fullest = max(len(column.sample) for column in columns)
    sparse = [column for column in columns if 0 < 1.8 * len(column.sample) <= fullest]
    by_name = {(c.name, c.beside): c for c in sorted(columns, key=lambda c: len(c.sample))}
    copies = [c for c in sparse if 1.8 * len(c.sample) <= len(by_name[c.name, c.beside].sample)]
    rare = [column for column in sparse if _DAILY * len(column.sample) <= 2 * fullest]
    if rare and len(columns) <= _MOST_COLUMNS:
        values = {column: loose_numbers(body.cells(column)) for column in columns}
        sizes = {c: np.count_nonzero(~np.isnan(v)) for c, v in values.items()}
        sums = {c: np.nansum(v) for c, v in values.items()}
        copies += [
            column
            for column in rare
            if column not in copies
            if any(
                _DAILY * sizes[column] <= sizes[other]
                and abs(sums[column] - sums[other]) < 0.01 * abs(sums[other])
                for other in columns
            )
        ]
    return copies


def _named_registers(columns: list[Column]) -> list[Column]:
    """Registers whose meter, as its heading names it, also has a column of energy per slot."""

    def key(column: Column) -> tuple[object, ...]:
        return own_words(column), column.meaning.direction in ("export", "generation")

    named = [column for column in columns if column.meaning.unknown and column.sample]
    plain = {key(column) for column in named if not column.meaning.about("register")}
    return [c for c in named if c.meaning.about("register") and key(c) in plain]


def _may_be_register(column: Column) -> bool:
    """A cheap first test: its first cells begin alike, as those of a large total do."""
    cells = column.sample[:3]
    alike = len({cell[:2] for cell in cells}) == 1 and cells[0][:2].isdigit()
    return alike or column.meaning.about("register")


def _compare_registers(
    body: Body, columns: list[Column], owner: Column | None, found: Shadows
) -> None:
    """Find the registers whose steps are another column's readings, in the first meter's rows."""
    rows = np.arange(min(body.height, _ROWS))
    if owner is not None:
        codes = body.encode(owner)[0]
        rows = np.flatnonzero(codes == codes[0])[:_ROWS]
    values = {
        column: loose_numbers(body.cells(column).gather(rows)) * UNITS[column.meaning.unit or "kWh"]
        for column in columns
    }
    steps = {column: np.diff(kwh[~np.isnan(kwh)]) for column, kwh in values.items()}
    rising = [c for c in columns if steps[c].size and (steps[c] >= 0).all()]
    falling = [c for c in columns if steps[c].size and (steps[c] <= 0).all()]
    for registers, order in ((rising, 1), (falling, -1)):  # Newest first, a register falls.
        for register in registers:
            level = values[register][::order]
            for use in (values[column][::order] for column in columns if column is not register):
                ends, starts = (_are_steps(level, kwh) for kwh in (use, np.roll(use, 1)))
                if ends or starts:
                    # So are the registers of the other tariffs, which may be at rest.
                    high = np.nanmax(use)
                    found.columns += [c for c in registers if np.nanmin(values[c]) > high]
                    found.columns.append(register)
                if ends and not starts and not np.isnan(level[:3]).any() and not found.witness:
                    found.witness, found.opens = register, not use[0] > 0


def _are_steps(level: np.ndarray, kwh: np.ndarray) -> bool:
    """Whether a register, where it moves, rises by the readings up to and including its row."""
    read = np.flatnonzero(~np.isnan(level))
    steps, sums = np.diff(level[read]), np.diff(np.nancumsum(kwh)[read])
    same = np.isclose(steps, sums, rtol=0.02, atol=0.0015)[steps > 0]
    return bool(np.diff(read)[steps > 0].sum() >= 3 and same.mean() >= 0.9)


def is_gas(kwh: np.ndarray, cubic_metres: np.ndarray) -> bool:
    """Whether readings are, slot by slot, the energy in some volumes of natural gas."""
    flowing = (cubic_metres > 0) & ~np.isnan(kwh)
    ratio = kwh[flowing] / cubic_metres[flowing]
    low, high = _GAS_KWH_PER_M3
    return bool(ratio.size >= 3 and ((low < ratio) & (ratio < high)).mean() >= 0.9)
