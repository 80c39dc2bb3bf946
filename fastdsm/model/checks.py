"""Turn users' values into read-only float arrays, or say what is wrong with them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastdsm.errors import InputError

T = TypeVar("T")
Floats: TypeAlias = NDArray[np.float64]
Array: TypeAlias = NDArray[Any]
Locate: TypeAlias = Callable[[tuple[int, ...]], str]

# Squares of sums over a fleet must stay far from overflow.
LARGEST = 1e30
_BLOCK_CELLS = 1 << 19  # A block's temporaries stay in the processor's cache.


@dataclass(frozen=True)
class Range:
    """The values that a field may take, and how to say so."""

    wanted: str
    low: float = -LARGEST
    high: float = LARGEST

    def require(self, values: Array, field: str, locate: Locate) -> None:
        """Raise for the first value outside the range. NaN is outside every range."""
        if values.size == 0 or (values.min() >= self.low and values.max() <= self.high):
            return
        refuse(~((values >= self.low) & (values <= self.high)), values, field, self.wanted, locate)


FINITE = Range("a finite number")
NON_NEGATIVE = Range("a finite number, 0 or more", 0.0)
POSITIVE = Range("a finite number above 0", 1 / LARGEST)
LIMIT = Range("0 or more (inf for no limit)", 0.0, math.inf)
FRACTION = Range("a fraction from 0.01 to 1 (write 95% as 0.95)", 0.01, 1.0)


def refuse(bad: Array, values: Array, field: str, wanted: str, locate: Locate) -> None:
    """Raise an InputError for the first true entry of ``bad``, if there is one."""
    if not bad.any():
        return
    index = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
    others = int(bad.sum()) - 1
    more = f" The same holds for {others:,} more." if others else ""
    found = np.broadcast_to(values, bad.shape)[index]
    raise InputError(f"{locate(index)}: {field} is {found:.10g}; it must be {wanted}.{more}")


def frozen(array: Array) -> Array:
    """Return a read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view


class _HandedOver(np.ndarray):
    """An array that nobody else will write to."""


def handed_over(array: Array) -> Array:
    """Mark an array that its maker is done with, so that a ``Fleet`` keeps it without a copy."""
    return array.view(_HandedOver)


def floats(value: object, field: str) -> Floats:
    """Copy ``value`` into a read-only, contiguous float array. Masked entries become NaN."""
    if value is None:
        raise InputError(f"{field} is None; give it a number or an array of numbers.")
    try:
        if np.iscomplexobj(value):  # type: ignore[arg-type]
            raise TypeError("complex values")
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        convert: Any = np.asarray if isinstance(value, _HandedOver) else np.array
        return frozen(convert(value, dtype=np.float64, order="C"))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{field} cannot be read as numbers ({error}); give it a number or a regular array."
        ) from None


def per_row(value: object, field: str, rows: int, what: str, slots: int | None = None) -> Floats:
    """Return one value per row or, where ``slots`` is given, perhaps one per row and slot.

    One row of slots serves all rows, and takes the memory of one.
    """
    if isinstance(value, np.ndarray) and value.shape == (rows, slots) and _is_shared(value):
        value = value[:1]
    array = floats(value, field)
    if array.ndim == 0:
        return frozen(np.full(rows, array))
    if array.shape == (rows,) or (slots is not None and array.shape == (rows, slots)):
        return array
    if slots is not None and array.shape == (1, slots):
        return np.broadcast_to(array, (rows, slots))
    shapes = " or ".join(dict.fromkeys(f"({count}, {slots})" for count in (rows, 1)))
    table = "" if slots is None else f", or shape {shapes} to vary by slot"
    raise InputError(
        f"{field} has shape {array.shape}; give one number, or {rows} (one per {what}){table}."
    )


def number(value: object, field: str, allowed: Range) -> float:
    """Return a single checked number."""
    array = floats(value, field)
    if array.ndim or not allowed.low <= array <= allowed.high:
        raise InputError(f"{field} is {value!r}; it must be {allowed.wanted}.")
    return float(array)


def count(value: object, field: str, least: int = 1) -> int:
    """Return a checked whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{field} is {value!r}; it must be a whole number, {least} or more.")
    return int(value)


def by_slot(values: Array) -> Array:
    """View a scalar, per-row or per-row-and-slot field as 2-D, ready to broadcast over slots."""
    return values if values.ndim == 2 else values.reshape(-1, 1)


def _is_shared(values: Array) -> bool:
    return values.ndim == 2 and len(values) > 1 and values.strides[0] == 0


def compact(values: Array) -> Array:
    """As ``by_slot``, with a single row where all rows share one."""
    return values[:1] if _is_shared(values) else by_slot(values)


def rows_of(values: Array, rows: Array | slice) -> Array:
    """Return some rows, read-only. Those that share one row go on sharing it."""
    if _is_shared(values) and not isinstance(rows, slice):
        return np.broadcast_to(values[:1], (len(rows), values.shape[1]))
    return frozen(values[rows])


def stacked(parts: Sequence[Array], sizes: Sequence[int]) -> Array:
    """Join the values of some runs of rows, in the fullest shape that any of them has."""
    runs = list(zip(parts, sizes, strict=True))
    if all(part.ndim < 2 for part in parts):
        return np.concatenate([np.broadcast_to(part, size) for part, size in runs])
    slots = max(by_slot(part).shape[1] for part in parts)
    whole = np.empty((sum(sizes), slots), np.result_type(*parts))  # in C order, whatever theirs is
    return np.concatenate([np.broadcast_to(by_slot(v), (n, slots)) for v, n in runs], out=whole)


def add_rows(total: Floats, rows: Array, values: Floats) -> None:
    """Add each row of ``values`` to a row of ``total``: as ``np.add.at``, several times faster."""
    order = np.argsort(rows, kind="stable")
    turn = np.empty(rows.size, np.int64)  # how many earlier rows go to the same one
    turn[order] = np.arange(rows.size) - np.searchsorted(rows[order], rows[order])
    for number in range(turn.max(initial=-1) + 1):
        own = np.flatnonzero(turn == number)
        total[rows[own]] += values if own.size == rows.size else values[own]


def row_blocks(rows: int, slots: int) -> Iterator[slice]:
    """Cut rows into blocks, for work whose temporaries should not grow with the fleet."""
    step = max(1, _BLOCK_CELLS // slots)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


def instance(value: object, kind: type[T], name: str) -> T:
    """Return an argument that must be of one of the package's classes."""
    if not isinstance(value, kind):
        found = type(value).__name__
        raise InputError(f"{name} is a {found}; build it with fastdsm.{kind.__name__}(...).")
    return value
