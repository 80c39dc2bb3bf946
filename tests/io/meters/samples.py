"""Small meter files, and a check of what was read from them."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

GAP = np.nan


def times(count, minutes=30, start="2024-01-15 00:00", form="%Y-%m-%d %H:%M", zone=None):
    """Evenly spaced moments as text; with a zone, as its clock shows them."""
    first = dt.datetime.fromisoformat(start)
    if zone:
        first = first.replace(tzinfo=ZoneInfo(zone)).astimezone(dt.UTC)
    moments = [first + dt.timedelta(minutes=minutes * k) for k in range(count)]
    return [(m.astimezone(ZoneInfo(zone)) if zone else m).strftime(form) for m in moments]


def load(count, seed=0):
    return np.random.default_rng(seed).integers(50, 900, count) / 1000


def series(header, values, separator=",", **when):
    """A file with a time and then the given cell or cells in each row."""
    rows = [value if isinstance(value, tuple) else (value,) for value in values]
    stamps = times(len(rows), **when)
    body = [separator.join(map(str, (t, *row))) for t, row in zip(stamps, rows, strict=True)]
    return [header, *body]


def same(found, expected):
    np.testing.assert_allclose(found, np.array(expected, float, ndmin=2), atol=1e-12, strict=True)


def fleet(kwh, minutes=30, start="2024-01-15 00:00", ids="ABCDEFGHIJ", **columns):
    """A frame with a row per reading, from arrays with shape (meters, slots)."""
    meters, slots = np.shape(kwh)
    cells = {name: np.ravel(values) for name, values in (columns or {"kWh": kwh}).items()}
    when = times(slots, minutes, start) * meters
    return pl.DataFrame({"id": np.repeat(list(ids[:meters]), slots), "time": when, **cells})


def alike(one, other):
    """Check that two results agree in every field."""
    for name, value in vars(one).items():
        np.testing.assert_equal(value, getattr(other, name), name)


def noted(readings, text):
    return any(text in note for note in readings.notes)
