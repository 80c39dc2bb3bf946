"""Columns of factors, and whether the readings beside them have been multiplied already."""

from __future__ import annotations

import numpy as np

from fastdsm.errors import option
from fastdsm.io.meters.layout.header import Body, Column
from fastdsm.io.meters.layout.measures import Measure
from fastdsm.io.meters.options import Options
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.numbers import loose_numbers
from fastdsm.io.text.words import UNITS

_USUAL_KWH = 0.2  # Of a home, in a slot
_ROWS = 2000


def factor_columns(
    body: Body, free: list[Column], measures: list[Measure], options: Options, notes: Notes
) -> list[Column]:
    """The columns that scale the readings, or that need the caller to say whether they do."""
    if options.apply_factor is False:
        return []
    found = []
    for column in (c for c in free if c.meaning.scales and c.sample and c.numeric):
        if is_doubtful(column, measures, options) and _seems_included(body, column, measures[0]):
            notes.add(f"{doubt(column)}. They were read as written. {remedy()[:-1]}", body.name)
        else:
            found.append(column)
    return found


def is_doubtful(column: Column, measures: list[Measure], options: Options) -> bool:
    """Readings per slot that name their unit may have been multiplied already."""
    finished = any(m.channel.unit and not m.channel.register for m in measures)
    return options.apply_factor is None and (finished or column.meaning.unknown)


def doubt(column: Column) -> str:
    return f"column {column.title!r} holds factors, and the readings may or may not include them"


def remedy() -> str:
    return (
        f"Pass {option('apply_factor', True)} to multiply by them, or "
        f"{option('apply_factor', False)}."
    )


def _seems_included(body: Body, column: Column, measure: Measure) -> bool:
    """Whether the readings are nearer to a home's as they are written than once they are scaled."""
    kwh, factors = (loose_numbers(body.cells(c).head(_ROWS)) for c in (measure.column, column))
    scaled = (kwh > 0) & (factors > 0) & (factors != 1)
    if measure.channel.register or not scaled.any():
        return False
    written = np.log(kwh[scaled] * UNITS[measure.channel.unit or "kWh"] / _USUAL_KWH)
    shift = np.log(factors[scaled]) * (-1 if column.meaning.about("divisor") else 1)
    return bool(abs(np.median(written)) <= abs(np.median(written + shift)))
