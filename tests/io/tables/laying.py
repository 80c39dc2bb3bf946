"""Lay tables over a day of three homes."""

import numpy as np

from fastdsm.io.tables import Tables
from tests.io.horizons import horizon

IDS = ("007", "a", "b")


def fleet_of(tables, slots=None, notes=None, **carried):
    slots = slots or horizon()
    tables = tables if isinstance(tables, Tables) else Tables(tables, IDS)
    demand = np.full((len(IDS), slots.slots), 0.5)
    return tables.fleet(slots, IDS, demand, [] if notes is None else notes, **carried)


def lay(kind, source, slots=None, notes=None):
    return getattr(fleet_of({kind: source}, slots, notes), kind)


def hours(mask):
    return np.flatnonzero(mask).tolist()
