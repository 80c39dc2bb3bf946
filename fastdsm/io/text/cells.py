"""Cells as trimmed text, and columns as codes for their distinct texts."""

from __future__ import annotations

import numpy as np
import polars as pl

_MANY = 10_000  # Rows, from which a short cut pays
_UNCLEAN = r"^$|^[= ]| $|[^ -~]"
_PADDING = " \t\r\n\0\u00a0\u200b\u202f\u3000\ufeff"


def clean(column: pl.Series) -> pl.Series:
    """A column of any type as text without padding, null where empty."""
    dtype = column.dtype
    if dtype.is_float():
        text = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    elif isinstance(dtype, pl.Datetime):
        text = column.dt.to_string("%Y-%m-%d %H:%M:%S%.f" + ("%:z" if dtype.time_zone else ""))
    elif isinstance(dtype, pl.Duration):
        seconds = column.dt.total_seconds()
        clocks = [s if s is None else f"{s // 3600:02}:{s // 60 % 60:02}" for s in seconds]
        text = pl.Series(column.name, clocks, pl.String)
    else:
        text = column.cast(pl.String)
    if not text.str.contains(_UNCLEAN).any():
        return text
    # ="007" is how exports keep a spreadsheet from making a number of an id.
    text = text.str.strip_chars(_PADDING).str.replace(r'^="([^"]*)"$', "$1")
    return text.str.normalize("NFC").replace("", None)


def encode(column: pl.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's code, and the sorted, trimmed texts that the codes stand for; ``""`` is empty.

    Ids and times repeat, so all further work on them is done once per text instead of per row.
    """
    if _in_runs(column):
        starts = np.r_[0, column[1:].ne_missing(column[:-1]).arg_true().to_numpy() + 1]
        cells = column.gather(starts)
        codes, merged = _encode_sorted(cells) or _encode_each(cells)
        return codes.repeat(np.diff(starts, append=len(column))), merged
    if period := _period(column):
        codes, merged = _encode_each(column.head(period))
        return np.tile(codes, -(-len(column) // period))[: len(column)], merged
    return _encode_each(column)


def _period(column: pl.Series) -> int:
    """After how many rows a column repeats, as times do for each meter; 0 if it does not."""
    if len(column) < _MANY or column.has_nulls() or isinstance(column.dtype, pl.Categorical):
        return 0
    found = ((column[1:stop] == column[:1]).arg_true() for stop in (_MANY // 2, len(column) // 2))
    period = next((again[0] for again in found if len(again)), 0) + 1
    return period if column[period:].equals(column[:-period]) else 0


def _in_runs(column: pl.Series) -> bool:
    """Whether equal cells stand together, as the ids of a file that is sorted by meter do."""
    many = len(column) > _MANY and not isinstance(column.dtype, pl.Categorical)
    return many and len(column.head(1000).rle()) < 200


def _encode_sorted(cells: pl.Series) -> tuple[np.ndarray, list[str]] | None:
    """The codes of cells that are all different and in order already."""
    texts = clean(cells)
    if texts.has_nulls() or not (texts[1:] > texts[:-1]).all():
        return None
    return np.arange(len(texts), dtype=np.int32), texts.to_list()


def _encode_each(column: pl.Series) -> tuple[np.ndarray, list[str]]:
    codes, distinct = _by_minute(column) or _codes(column)
    texts = clean(distinct).fill_null("")
    used = np.ones(len(texts), bool)
    used[-1] = column.has_nulls()
    if isinstance(column.dtype, pl.Categorical):
        used = np.bincount(codes, minlength=len(texts)) > 0
    merged = texts.filter(used).unique().sort()
    return merged.search_sorted(texts).to_numpy().astype(np.int32).take(codes), merged.to_list()


def _codes(column: pl.Series) -> tuple[np.ndarray, pl.Series]:
    """Each row's place in a list of cells, which ends with a null. Categories may be unused."""
    if isinstance(column.dtype, pl.Categorical):
        distinct, codes = column.dtype.categories.to_series(), column.to_physical()
    elif column.dtype.is_numeric() or column.dtype.is_temporal():
        distinct = column.unique().drop_nulls().sort()
        codes = distinct.to_physical().search_sorted(column.to_physical())
        codes = codes.set(column.is_null(), None)
    else:
        column = column.cast(pl.String)
        distinct = column.unique().drop_nulls()
        codes = column.cast(pl.Enum(distinct)).to_physical()
    codes = codes.cast(pl.UInt32).fill_null(len(distinct))
    return codes.to_numpy(), distinct.extend_constant(None, 1)


def _by_minute(column: pl.Series) -> tuple[np.ndarray, pl.Series] | None:
    """Codes for many times on whole minutes, found by counting, which is faster than hashing."""
    if not isinstance(column.dtype, pl.Datetime) or len(column) < _MANY or column.has_nulls():
        return None
    ticks = column.to_physical().to_numpy()
    minute = 60 * {"ms": 10**3, "us": 10**6, "ns": 10**9}[column.dtype.time_unit]
    first = int(ticks.min())
    if (int(ticks.max()) - first) // minute > 4 * len(column):
        return None
    since = ticks - first
    minutes = since // minute
    since -= minutes * minute
    if since.any():
        return None
    places, codes = compress(minutes)
    return codes, pl.Series(first + places * minute).cast(column.dtype).extend_constant(None, 1)


def compress(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys (none negative) in order, and each key's place among them."""
    size = int(keys.max(initial=0)) + 1
    if size > 4 * keys.size:
        distinct = pl.Series(keys).unique().sort().to_numpy()
        return distinct, np.searchsorted(distinct, keys).astype(np.int32)
    present = np.zeros(size, bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present, dtype=np.int32) - 1).take(keys)
