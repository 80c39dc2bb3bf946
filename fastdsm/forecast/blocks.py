"""Forecast each meter from its own readings, a block at a time, and add up what the fleet needs."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from fastdsm.cores import available_cores
from fastdsm.forecast.blend import blend
from fastdsm.forecast.history import History
from fastdsm.forecast.lookback import Lookback
from fastdsm.forecast.rivals import PRIOR_WEIGHTS, rivals_of
from fastdsm.model.checks import Array, Floats

T = TypeVar("T")

_MAX_VOTE = 3  # In the fleet's blend no meter counts for more than so many median meters.
_BLOCK_CELLS = 350_000  # Stays in the cache
_BLOCK_METERS = 128  # With more, BLAS would start threads of its own.
_TASKS_AHEAD = 32


@dataclass(frozen=True, eq=False)
class FleetSums:
    """Sums over the meters that are counted, each with shape (..., times of day, targets).

    The *error* is a reading less the meter's own forecast, and the *size* that forecast's. The
    sums that are *voted* scale large meters down, and are all that the fleet's blend sees.
    """

    meters: Floats
    error: Floats
    size: Floats
    error_error: Floats
    error_size: Floats
    size_size: Floats
    voted_moves: Floats  # (rivals, ...)
    voted_surprise: Floats
    voted_own_move: Floats
    voted_size: Floats

    def __add__(self, other: FleetSums) -> FleetSums:
        return FleetSums(*(value + vars(other)[name] for name, value in vars(self).items()))


@dataclass(frozen=True, eq=False)
class OwnForecasts:
    """The day to plan, (meters, times of day), with NaN where a meter was never read."""

    kwh: Floats
    size_kwh: Floats
    totals: FleetSums

    @classmethod
    def join(cls, parts: Iterable[OwnForecasts], meters: int, times: int) -> OwnForecasts:
        """Put parts together as they come, in order, so that the sums are always the same."""
        kwh, size_kwh = np.empty((meters, times)), np.empty((meters, times))
        totals, start = None, 0
        for part in parts:
            rows = slice(start, start := start + len(part.kwh))
            kwh[rows], size_kwh[rows] = part.kwh, part.size_kwh
            totals = part.totals if totals is None else totals + part.totals
        assert totals is not None
        return cls(kwh, size_kwh, totals)


def forecast_meters(
    history: History,
    lookback: Lookback,
    weather: Sequence[Array],
    executor: Executor | None,
    progress: Callable[[float], None] | None,
) -> OwnForecasts:
    """Forecast ``history.rows`` on the executor, or else on a thread for each core."""
    largest = history.largest_day_kwh
    scale = np.ldexp(1.0, np.frexp(largest)[1])  # Exact, and keeps squares within float32.
    most = _MAX_VOTE * np.median(largest[largest > 0]) if largest.any() else 1.0
    vote = (most / np.maximum(largest, most)) ** 2  # The wilder a meter, the less it weighs in.
    chunks = history.chunks(largest.size)
    shared = history.column, replace(lookback), weather  # A copy leaves cached weights behind.
    tasks = ((history.kwh(history.rows[c]), scale[c], vote[c], *shared) for c in chunks)

    def reported(parts: Iterable[OwnForecasts]) -> Iterator[OwnForecasts]:
        for done, part in enumerate(parts, 1):
            if progress is not None:
                progress(done / len(chunks))
            yield part

    with ExitStack() as stack:
        executor = executor or stack.enter_context(ThreadPoolExecutor(available_cores(), "fastdsm"))
        parts = reported(_in_order(executor, _forecast_chunk, tasks, stack))
        return OwnForecasts.join(parts, largest.size, len(history.column))


def _in_order(
    executor: Executor, work: Callable[..., T], tasks: Iterable[tuple[Any, ...]], stack: ExitStack
) -> Iterator[T]:
    """As ``executor.map``, but with few tasks made ahead. Leaving ``stack`` cancels them."""
    waiting: deque[Future[T]] = deque()
    stack.callback(lambda: [future.cancel() for future in waiting])
    for task in tasks:
        waiting.append(executor.submit(work, *task))
        if len(waiting) > _TASKS_AHEAD:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _forecast_chunk(
    kwh: Array, scale: Floats, vote: Floats, column: Array, lookback: Lookback, weather: list[Array]
) -> OwnForecasts:
    def block(rows: Array) -> OwnForecasts:
        scaled = np.full((kwh.shape[1] + 1, rows.size), np.nan, np.float32)
        scaled[:-1] = (kwh[rows] / scale[rows, None].astype(kwh.dtype)).T  # Column -1 stays a gap.
        return _forecast_block(scaled[column], scale[rows], vote[rows], lookback, weather)

    order = np.argsort(np.isnan(kwh.sum(axis=1)), kind="stable")  # Gapless blocks cost less.
    step = min(16 * max(_BLOCK_CELLS // column.size // 16, 1), _BLOCK_METERS)  # Whole registers
    blocks = (block(order[start : start + step]) for start in range(0, len(kwh), step))
    own, back = OwnForecasts.join(blocks, len(kwh), len(column)), np.argsort(order)
    return OwnForecasts(own.kwh[back], own.size_kwh[back], own.totals)


def _forecast_block(
    kwh: Array, scale: Floats, vote: Floats, lookback: Lookback, weather: list[Array]
) -> OwnForecasts:
    """``kwh`` has shape (times of day, days, meters), and each meter's unit is its ``scale``."""
    rivals = rivals_of(kwh, lookback, weather)
    prior = [meter for meter, _ in PRIOR_WEIGHTS.values()]
    forecast = blend(rivals.moves, rivals.surprise, lookback.record, prior)
    forecast += rivals.profile
    exports = rivals.exports
    np.maximum(forecast, np.where(exports, -np.inf, 0).astype(np.float32), out=forecast)
    move = forecast - rivals.profile
    error = rivals.surprise - move
    size = forecast
    if exports.any():
        size = np.abs(forecast) + np.maximum(rivals.size - np.abs(rivals.profile), 0)

    def total(values: Array, weights: Floats) -> Floats:
        unit = weights.max()
        return (values @ (weights / unit).astype(np.float32)).astype(float) * unit

    totals = FleetSums(
        rivals.counted.sum(axis=-1, dtype=float) * (scale.size // rivals.counted.shape[-1]),
        *(total(values, scale) for values in (error, size)),
        *(total(values, scale**2) for values in (error * error, error * size, size * size)),
        *(total(values, scale * vote) for values in (rivals.moves, rivals.surprise, move, size)),
    )
    known = rivals.counted[:, -1] > 0
    kwh, size = ((np.where(known, each[:, -1], np.nan) * scale).T for each in (forecast, size))
    return OwnForecasts(kwh, size, totals)
