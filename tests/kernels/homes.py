"""Random households with every mix of parts, aimed at ties, zero limits and a single slot."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

import fastdsm as fd
from fastdsm.model.market import per_slot
from fastdsm.solvers.certificate.audit import examine
from fastdsm.solvers.part import Part


@dataclass(frozen=True)
class Mix:
    """Which parts the homes have. The numbers come from the seed, so a failure shrinks to parts."""

    seed: int = 0
    slots: int = 4
    batteries: int = 0
    generators: int = 0
    flexible: int = 0
    cars: bool = False
    reserves: bool = False
    solar: bool = False
    limits: bool = False
    fee: bool = False
    closed: bool = False
    negative: bool = False
    ties: bool = False  # Values come from a short list of round numbers.
    weight: float = 0.1  # w against prices of about 0.2: near 1 / the fleet's size
    heaters: int = 0
    peak: bool = False


mixes = st.builds(
    Mix,
    seed=st.integers(0, 2**32),
    slots=st.sampled_from([1, 2, 3, 4, 6, 12, 23, 24, 48]),
    batteries=st.sampled_from([0, 0, 1, 1, 1, 2, 3]),
    **dict.fromkeys(["generators", "flexible", "heaters"], st.sampled_from([0, 0, 0, 1, 2])),
    peak=st.sampled_from([False, False, True]),
    **dict.fromkeys(
        ["cars", "reserves", "solar", "limits", "fee", "closed", "negative", "ties"], st.booleans()
    ),
    weight=st.sampled_from([0.1, 1.0, 1e-2, 1e-4, 1e-6, 1e-9]),
)


class Draw:
    def __init__(self, mix):
        self.mix, self.rng = mix, np.random.default_rng(mix.seed)

    def __call__(self, low, high, shape, edge=None):
        """Draw from a range, with a fifth of the values at ``edge``."""
        share = self.rng.integers(0, 3, shape) / 2 if self.mix.ties else self.rng.random(shape)
        values = low + (high - low) * share
        return values if edge is None else np.where(self.rng.random(shape) < 0.2, edge, values)

    def price(self, homes=1):
        return self(-0.2 if self.mix.negative else 0.05, 0.2, (homes, self.mix.slots))

    def weight(self):
        return self.mix.weight * self(1, 2, self.mix.slots)

    def fleet(self, homes=1):
        mix, shape = self.mix, (homes, self.mix.slots)
        parts = {}
        if mix.batteries:
            parts["batteries"] = self.batteries(np.tile(np.arange(homes), mix.batteries))
        if n := mix.generators * homes:
            parts["generators"] = fd.Generators(
                np.arange(n) % homes,
                max_kw=self(0, 2, n, np.inf),
                daily_kwh=self(0, 6, n, 0),
                fuel_cost=self(0, 0.25, n, 0),
            )
        if n := mix.flexible * homes:
            window, most = self.rng.random((n, mix.slots)) < 0.7, self(1, 3, n)
            least = self(0, 0.5, n) * (self.rng.random(n) < 0.3)
            parts["flexible_loads"] = fd.FlexibleLoads(
                np.arange(n) % homes,
                energy_kwh=window.sum(axis=1) * (least + (most - least) * self(0, 1, n, 0.1)),
                max_kw=most,
                min_kw=least,
                available=window,
            )
        if mix.heaters:
            parts["heat_pumps"] = self.heat_pumps(np.tile(np.arange(homes), mix.heaters))
        if mix.peak:
            parts["paid_peak_kw"] = self(0, 4, homes, 0)
        if mix.solar:
            parts["solar_kwh"] = self(0, 4, shape, 0)
        if mix.limits:
            parts["import_limit_kw"] = self(1.5, 6, shape if mix.seed % 2 else homes, np.inf)
            parts["export_limit_kw"] = self(0, 2, shape if mix.seed % 3 else homes, 0)
        return fd.Fleet(self(-0.1 * (mix.seed % 5 == 0), 2, shape, 0), **parts)

    def batteries(self, owners):
        mix, n = self.mix, owners.size
        shape, capacity, more = (n, mix.slots), self(0, 8, n), {}
        if mix.cars:
            away = self.rng.random(shape) < 0.3
            more |= {
                "available": ~away,
                "drain_kwh": away * self(0, 0.1, shape) * capacity[:, None],
            }
        if mix.reserves:
            due = self(0, 0.8, shape) * (self.rng.random(shape) < 0.3) * capacity[:, None]
            more["reserve_kwh"] = due if mix.seed % 2 else self(0, 0.4, n) * capacity
            more["final_kwh"] = self(0.8, 1, n) * capacity if mix.seed % 3 == 0 else None
            more["final_tolerance_kwh"] = self(0, 1, n, np.inf)
        return fd.Batteries(
            owners,
            capacity_kwh=capacity,
            charge_kw=np.where(self.rng.random(n) < 0.03, 0, self(0.5, 4, n, np.inf)),
            discharge_kw=self(0, 4, n, np.inf),
            charge_efficiency=self(0.8, 1, n, 1),
            discharge_efficiency=self(0.8, 1, n, 1),
            retention_per_hour=self(0.7 if mix.seed % 7 == 0 else 0.98, 1, n, 1),
            initial_kwh=self(0, 1, n) * capacity,
            wear_cost=self(0, 0.1, n) * (self.rng.random(n) < 0.5),
            **more,
        )

    def heat_pumps(self, owners):
        """Buildings that keep their heat for an hour to three days."""
        n, shape = owners.size, (owners.size, self.mix.slots)
        loss = self(0.05, 0.3, n)
        return fd.HeatPumps(
            owners,
            max_kw=self(1.5, 4, n),
            loss_kw_per_k=loss,
            mass_kwh_per_k=loss * np.exp(self(0, 4.3, n)),
            outdoor_c=self(0, 24, shape),
            min_c=self(16, 20, shape, 20),
            max_c=self(20, 24, n, 20),
            initial_c=self(18, 20, n),
            cop=self(2, 4, shape, 3),
        )

    def part(self, homes=1):
        """Return households that have not been relaxed, and may be infeasible."""
        fleet, mix = self.fleet(homes), self.mix
        fee = self(0, 0.1, mix.slots) if mix.fee else 0
        peak = float(self(0.02, 0.6, ())) if mix.peak else 0.0
        market = per_slot(fd.Market(1.0, 0.0, import_fee=fee, peak_charge=peak), mix.slots)
        shape = (mix.batteries * homes, mix.slots)
        closed = tuple(self.rng.random(shape) < 0.15 * mix.closed for _ in range(2))
        return Part(fleet, market, closed=closed)


def optimality_gap(homes, price, weight):
    """Return the violation and the duality gap of the homes' last answer.

    The audit takes a home's marginal cost as price + K·(l + δ), which is p + w·l for this δ at
    K = 1. A gap of zero means that the multipliers meet every optimality condition.
    """
    schedules, zeros = homes.schedules(), np.zeros(weight.size)
    found = examine(homes, schedules, price + (weight - 1) * schedules.load_kwh, zeros, zeros)
    return found.violation_kwh, found.regret
