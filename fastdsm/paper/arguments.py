"""Checks on the arrays that this package's functions take."""

from __future__ import annotations

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Floats
from fastdsm.model.market import Market, per_slot


def checked_loads(load_kwh: object, market: Market) -> tuple[Floats, Market]:
    """Return the loads, and the market with a value for each of their slots."""
    load = checks.floats(load_kwh, "load_kwh")
    if load.ndim != 2 or load.size == 0:
        raise InputError(
            f"load_kwh has shape {load.shape}; give it a row per household and a column per slot."
        )
    checks.FINITE.require(load, "load_kwh", _locate)
    return load, per_slot(market, load.shape[1])


def checked_errors(value: object, field: str, shape: tuple[int, ...]) -> Floats:
    error = checks.floats(value, field)
    if error.shape != shape:
        raise InputError(
            f"{field} has shape {error.shape}; give it shape {shape}, "
            "a row per household and a column per slot."
        )
    checks.FINITE.require(error, field, _locate)
    return error


def _locate(index: tuple[int, ...]) -> str:
    return f"household {index[0]}, slot {index[1]}"
