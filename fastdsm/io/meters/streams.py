"""Readings as long arrays, each traceable to its line."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fastdsm.errors import InputError, option

_LINE_BITS = 40
_NO_TWINS = np.zeros((2, 0), np.int64)


@dataclass(frozen=True)
class Channel:
    """What a series of numbers measures. Empty fields are not stated."""

    direction: str | None = None  # One of words.DIRECTIONS
    tariff: str = ""
    unit: str | None = None
    register: bool = False  # Named as a running total

    @property
    def outward(self) -> bool:
        return self.direction in ("export", "generation")

    def filled_from(self, other: Channel) -> Channel:
        return Channel(
            self.direction or other.direction,
            f"{self.tariff} {other.tariff}".strip(),
            self.unit or other.unit,
            self.register or other.register,
        )


@dataclass(frozen=True, eq=False)
class Stream:
    """The readings of one channel, as arrays of equal length."""

    channel: Channel
    meter: np.ndarray  # Place in a list of ids
    time: np.ndarray  # Place in the part's ``Times`` at first, later seconds since 1970 in UTC
    value: np.ndarray  # NaN for a gap
    origin: np.ndarray  # What ``Origins`` turns into a file and line
    length: np.ndarray | None = None  # Seconds

    def __len__(self) -> int:
        return self.value.size

    def take(self, index: np.ndarray | slice) -> Stream:
        if isinstance(index, np.ndarray) and index.dtype == bool and index.all():
            return self
        length = None if self.length is None else self.length[index]
        arrays = (self.meter, self.time, self.value, self.origin)
        meter, time, value, origin = (array[index] for array in arrays)
        return Stream(self.channel, meter, time, value, origin, length)

    def with_values(self) -> Stream:
        return self.take(~np.isnan(self.value))

    def firsts(self) -> np.ndarray:
        """Where each meter's readings begin, once sorted."""
        return run_starts(self.meter)


def run_starts(ordered: np.ndarray) -> np.ndarray:
    """Where each value begins among integers that rise, or that fall."""
    if not ordered.size:
        return np.zeros(0, np.intp)
    if not 0 <= (span := int(ordered[-1]) - int(ordered[0])) < ordered.size // 128:
        return np.flatnonzero(np.r_[True, ordered[1:] != ordered[:-1]])
    values = np.arange(span + 1, dtype=ordered.dtype) + ordered[0]
    starts = np.searchsorted(ordered, values)
    return starts[ordered[starts] == values]


def concatenate(streams: list[Stream]) -> Stream:
    if len(streams) == 1:
        return streams[0]
    meter, time, value, origin = (
        np.concatenate([getattr(stream, name) for stream in streams])
        for name in ("meter", "time", "value", "origin")
    )
    lengths = [stream.length for stream in streams if stream.length is not None]
    length = np.concatenate(lengths) if lengths else None
    return Stream(streams[0].channel, meter, time, value, origin, length)


class Origins:
    """Names readings in messages. A reading's origin is its sheet's base plus its line."""

    def __init__(self) -> None:
        self._sheets: list[tuple[str, str]] = []

    def add(self, name: str, line_word: str) -> int:
        """Take on a sheet, and give its base."""
        self._sheets.append((name, line_word))
        return (len(self._sheets) - 1) << _LINE_BITS

    def names(self, origins: np.ndarray) -> list[str]:
        """The sheets that some readings come from."""
        return [self._sheets[k][0] for k in np.unique(sheet_of(origins)).tolist()]

    def where(self, *origins: int) -> str:
        """As in ``a.csv, line 4 and line 9``."""
        places, previous = [], None
        for origin in origins:
            sheet, line = divmod(int(origin), 1 << _LINE_BITS)
            name, word = self._sheets[sheet]
            places.append(f"{word} {line}" if sheet == previous else f"{name}, {word} {line}")
            previous = sheet
        return " and ".join(dict.fromkeys(places))


def sheet_of(origins: np.ndarray) -> np.ndarray:
    return origins >> _LINE_BITS


class ReadingError(InputError):
    """A fault in a meter's readings. The reader adds their lines, the meter and the time."""

    def __init__(self, stream: Stream, rows: list[int], found: str, remedy: str) -> None:
        super().__init__(found)
        self.origins = [int(stream.origin[row]) for row in rows]
        self.meter = int(stream.meter[rows[-1]])
        self.time = int(stream.time[rows[-1]])
        self.found, self.remedy = found, remedy


def differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Where two values are further apart than the rounding of a 32-bit float explains."""
    return ~np.isclose(one, other, rtol=2e-7, atol=1e-9)


def conflict(stream: Stream, first: int, second: int) -> ReadingError:
    values = " and ".join(f"{stream.value[row]:.10g}" for row in (first, second))
    return ReadingError(
        stream,
        [first, second],
        f"two different values, {values},",
        f"Remove one. If the clocks went back then, pass {option('timezone')}; if they are of two "
        f"meters, {option('id_column')}; if one is an export, {option('export')}.",
    )


def in_order(stream: Stream) -> tuple[Stream, np.ndarray]:
    """Sort by meter and time, with each time once, and give the origins of each exact duplicate.

    Those have shape (2, duplicates).
    """
    meter, time = stream.meter, stream.time
    back = np.flatnonzero(time[1:] <= time[:-1])
    if (meter[back + 1] > meter[back]).all() and not (meter[1:] < meter[:-1]).any():
        return stream, _NO_TWINS
    key = time - time.min()
    key += meter * (key.max() + 1)
    order = stable_order(key)
    stream, key = stream.take(order), key[order]
    repeated = key[1:] == key[:-1]
    if not repeated.any():
        return stream, _NO_TWINS

    valued = np.flatnonzero(~np.isnan(stream.value))
    twins = np.flatnonzero(key[valued[1:]] == key[valued[:-1]])
    earlier, later = valued[twins], valued[twins + 1]
    for k in np.flatnonzero(differ(stream.value[earlier], stream.value[later]))[:1]:
        raise conflict(stream, earlier[k], later[k])
    # Keep one row of each time: one with a value, if there is any.
    group = np.cumsum(np.r_[False, ~repeated])
    kept = np.flatnonzero(np.r_[True, ~repeated])
    kept[group[valued]] = valued
    return stream.take(kept), stream.origin[[earlier, later]]


def stable_order(key: np.ndarray) -> np.ndarray:
    """The order that sorts some integers, none negative."""
    bits = key.size.bit_length()
    if int(key.max()).bit_length() + bits > 63:
        return np.argsort(key, kind="stable")
    # NumPy sorts numbers several times faster than it sorts their indices.
    packed = key.astype(np.int64, copy=False) << bits
    packed |= np.arange(key.size)
    packed.sort()
    packed &= (1 << bits) - 1
    return packed
