"""Values that are no readings: placeholders, error codes, and totals among the readings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.io.meters.series.lengths import lengths_in
from fastdsm.io.meters.streams import Stream
from fastdsm.io.text.messages import Notes
from fastdsm.io.text.words import POWER_UNITS, UNITS
from fastdsm.io.time.stamps import DAY, HOUR

# A meter's usual high is the 90th percentile of its readings that are not 0.
SPIKE_KW, SPIKE_FACTOR = 100.0, 100  # Any value above both is no reading. Real ones reach 43 times.
CODE_KW, CODE_FACTOR = 20.0, 10  # The same for a value with the digits of a code

_PLACEHOLDERS = (-999, -9999, -99999, -999999)
# The ends of a register's range, in binary or in decimal, with any number of decimals
_SHORT_CODES = (999, 9999, 99999, 999999, *(2**bits - k for bits in (15, 16) for k in (0, 1, 2)))
_LONG_CODES = (
    *(10**digits - 1 for digits in range(7, 13)),
    *(2**bits - k for bits in (23, 24, 31, 32, 48) for k in (0, 1, 2)),
)


def without_placeholders(stream: Stream, names: list[str], notes: Notes) -> Stream:
    """Make a gap of -999 and the like, for the meters with no other negative value."""
    rows = np.flatnonzero(stream.value < 0)
    marked = np.isin(stream.value[rows], _PLACEHOLDERS)
    if not marked.any():
        return stream
    rows = rows[~np.isin(stream.meter[rows], stream.meter[rows[~marked]])]
    notes.tally("{count} such as -9999 taken as gaps", rows.size, "value", *names)
    value = stream.value.copy()
    value[rows] = np.nan
    return replace(stream, value=value)


def without_totals(stream: Stream, names: list[str], notes: Notes) -> Stream:
    """Drop the readings that span shorter ones and last a day, or are their sum."""
    if stream.length is None or not len(stream) or stream.length.min() == stream.length.max():
        return stream
    key = stream.time - stream.time.min()
    key += stream.meter * (key.max() + 2 * DAY)
    totals = np.zeros(len(stream), bool)
    for length in lengths_in(stream)[1:]:
        long = np.flatnonzero(stream.length == length)
        short = np.flatnonzero((stream.length < length) & ~totals & ~np.isnan(stream.value))
        short = short[np.argsort(key[short])]
        first, stop = (np.searchsorted(key[short], key[long] + k) for k in (0, length))
        sums = np.r_[0, np.cumsum(stream.value[short])]
        adds_up = np.isclose(sums[stop] - sums[first], stream.value[long], rtol=0.01, atol=0.005)
        totals[long] = (stop > first) & (adds_up | (length >= DAY))
    notes.tally("{count} of shorter readings left out", totals.sum(), "total", *names, routine=True)
    return stream.take(~totals)


def implausible_rows(stream: Stream, max_kw: float | None) -> np.ndarray:
    """The rows of a sorted stream, with lengths and no gaps, that are far too large to be true."""
    assert stream.length is not None
    unit = stream.channel.unit or "kWh"

    def power(rows: np.ndarray | slice) -> np.ndarray:
        per_hour = 1 if unit in POWER_UNITS else HOUR / stream.length[rows]  # type: ignore[index]
        return np.abs(stream.value[rows]) * UNITS[unit] * per_hour

    least = CODE_KW if max_kw is None else max_kw
    hours = 1 if unit in POWER_UNITS else min(lengths_in(stream), default=DAY) / HOUR
    bound = least * hours / UNITS[unit]
    rows = np.flatnonzero((stream.value > bound) | (stream.value < -bound))
    rows = rows[power(rows) > least]
    if max_kw is not None or not rows.size:
        return rows

    certain, coded = (_spells(stream.value[rows], codes) for codes in (_LONG_CODES, _SHORT_CODES))
    suspect = certain | coded | (power(rows) > SPIKE_KW)
    rows, certain, coded = rows[suspect], certain[suspect], coded[suspect]
    kw, usual = power(rows), np.zeros(rows.size)
    for meter in np.unique(stream.meter[rows]):
        own, mine = (
            slice(*np.searchsorted(of, [meter, meter + 1]))
            for of in (stream.meter, stream.meter[rows])
        )
        sound = np.delete(power(own), rows[mine][certain[mine] | coded[mine]] - own.start)
        sound = sound[sound > 0]
        usual[mine] = np.quantile(sound, 0.9, method="lower") if sound.size else np.inf
    spike = (kw > SPIKE_KW) & (kw > SPIKE_FACTOR * usual)
    return rows[certain | spike | (coded & (kw > CODE_FACTOR * usual))]


def _spells(values: np.ndarray, codes: tuple[int, ...]) -> np.ndarray:
    """Which values have the digits of a code, wherever their decimal point stands."""
    spelt = [code / 10**decimals for code in codes for decimals in range(7)]
    return np.isin(np.round(np.abs(values), 6), np.round(spelt, 6))
