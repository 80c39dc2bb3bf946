"""Some households through a whole solve: the fleet of one machine, or a worker's share of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from fastdsm.errors import Shortfall
from fastdsm.model.adjustments import playable, relaxed
from fastdsm.model.checks import Array, Floats
from fastdsm.model.costs import peak_charges
from fastdsm.model.fleet import Fleet
from fastdsm.model.grid import GridSchedule, congestion_charges, path_prices
from fastdsm.model.market import Market
from fastdsm.solvers.block import Answer, AuditResult, Census, Totals
from fastdsm.solvers.certificate.audit import examine, replanned
from fastdsm.solvers.grid.zones import GridBackend, GridShare, GridSurvey, ZoneQuery
from fastdsm.solvers.households.local import Households
from fastdsm.solvers.problem import Problem
from fastdsm.solvers.worst_case import bill_homes, totals_of
from fastdsm_kernels.market.billing import Tariff


class Backend(GridBackend, Protocol):
    """What a solve asks of its households besides answers. ``Part`` documents each method."""

    def relax(self) -> Sequence[Shortfall]: ...
    def stop_burning(self) -> bool: ...
    def restrict(self) -> None: ...
    def forget(self) -> None: ...
    def totals(self) -> Totals: ...
    def finish(self, tariff: Tariff, exact: bool, grid: GridSchedule | None) -> AuditResult: ...


class Part:
    """Households with their adjusted constraints. ``market`` has one value per slot.

    A part that is given the ``shortfalls`` and ``closed`` masks of another has its constraints.
    """

    def __init__(
        self,
        fleet: Fleet,
        market: Market,
        threads: int = 1,
        shortfalls: Sequence[Shortfall] = (),
        closed: tuple[Array, Array] | None = None,
    ) -> None:
        self.fleet, self.market, self.threads = fleet, market, threads
        self.shortfalls = tuple(shortfalls)
        self._playable, self.notes = playable(fleet)
        shape = (len(fleet.batteries or ()), fleet.slots)
        self.closed = closed or (np.zeros(shape, bool), np.zeros(shape, bool))
        self._billed: dict[str, Floats] = {}
        self._rebuild()

    def _rebuild(self) -> None:
        for name in ("homes", "_share"):  # Free their arrays first.
            vars(self).pop(name, None)
        self.problem = Problem(relaxed(self._playable, self.shortfalls), self.market, *self.closed)
        self.homes = Households(self.problem, self.threads)

    def census(self) -> Census:
        return self.homes.census()

    def answer(self, price: Floats, weight: Floats, share: float) -> Answer:
        return self.homes.answer(price, weight, share)

    @cached_property
    def _share(self) -> GridShare:
        return GridShare(self.homes, self.fleet)

    def answer_zones(self, query: ZoneQuery) -> Answer:
        """As ``answer``, within the local limits and with a leading axis for the zones."""
        return self._share.answer(query)

    def survey_grid(self) -> GridSurvey:
        """Return what the schedules put on the grid."""
        return self._share.survey()

    def relax(self) -> Sequence[Shortfall]:
        """Loosen what cannot be met by the least that will do, and return what was loosened."""
        found = self.homes.shortfalls
        if found:
            self.shortfalls += tuple(found)
            self._rebuild()
        return found

    def stop_burning(self) -> bool:
        """Net the batteries' flows. Return whether that closed a direction; see ``restrict``."""
        closed = self.homes.stop_burning()
        self.closed = closed or self.closed
        return closed is not None

    def restrict(self) -> None:
        """Drop the schedules, to plan again with the directions that were closed."""
        self._rebuild()

    def forget(self) -> None:
        """Drop the schedules, and go back to the constraints as they were given."""
        self.shortfalls, shape = (), self.closed[0].shape
        self.closed = np.zeros(shape, bool), np.zeros(shape, bool)
        self._rebuild()

    def totals(self) -> Totals:
        return totals_of(self.homes.loads(), self.homes.pool)

    def finish(self, tariff: Tariff, exact: bool, grid: GridSchedule | None = None) -> AuditResult:
        """Bill the schedules and audit them. ``exact`` solves for the regret, not a bound on it."""
        vars(self).pop("_share", None)  # Its Jacobians make room for the errors and bands.
        schedules, judge = self.homes.schedules(), self.homes
        error, band, bill = self.bill(schedules.load_kwh, tariff, grid)
        self._billed = {"error_kwh": error, "band_kwh": band, "bill": bill}
        congestion = self.congestion(grid)
        if exact:
            judge = Households(self.problem, self.threads)
            replanned(judge, schedules, error, tariff.price, congestion)
        return examine(judge, schedules, error, tariff.price, tariff.ratio, congestion)

    def bill(
        self, load: Floats, tariff: Tariff, grid: GridSchedule | None
    ) -> tuple[Floats, Floats, Floats]:
        """Return the errors, the bands and the whole bills of these households' loads."""
        error, band, bill = bill_homes(load, tariff, self.homes.pool)
        bill += peak_charges(self.fleet, self.market, load)
        if self.fleet.grid is not None and grid is not None:
            bill += congestion_charges(self.fleet.grid, grid.congestion_price, load)
        return error, band, bill

    def congestion(self, grid: GridSchedule | None) -> tuple[Floats, Array] | None:
        """Return a table of congestion prices and each household's row in it, if any is paid."""
        if self.fleet.grid is None or grid is None or not grid.congestion_price.any():
            return None
        return path_prices(self.fleet.grid, grid.congestion_price), self.fleet.grid.node

    def results(self) -> dict[str, Any]:
        """After ``finish``, return the fields of a ``Solution`` that belong to these households."""
        schedules = self.homes.schedules()
        arrays = {field.name: getattr(schedules, field.name) for field in fields(schedules)}
        return arrays | self._billed | {"fleet": self.fleet, "shortfalls": self.shortfalls}
