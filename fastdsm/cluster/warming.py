"""Fill Numba's cache from one process, so that workers on this machine only read it."""

from __future__ import annotations

import functools
import warnings

import numpy as np

from fastdsm.errors import InputWarning
from fastdsm.model.devices import Batteries
from fastdsm.model.fleet import Fleet
from fastdsm.model.market import Market
from fastdsm.solvers.solve import equilibrium


@functools.cache
def warm_kernels() -> None:
    """Solve a game that needs every kernel: it has a limit, and a price at which burning pays."""
    battery = Batteries(
        [0],
        capacity_kwh=1.0,
        charge_kw=2.0,
        discharge_kw=2.0,
        charge_efficiency=0.9,
        discharge_efficiency=0.9,
        initial_kwh=1.0,
    )
    fleet = Fleet(np.ones((2, 2)), batteries=battery, import_limit_kw=[[0.5, 9.0], [9.0, 9.0]])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        equilibrium(fleet, Market(0.01, 0.1, base_price=-1.0), threads=1)
