"""Random fleets behind random forests, with limits drawn around the flows that no limit holds."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from hypothesis import strategies as st

import fastdsm as fd
from fastdsm.model.costs import fuel_and_wear
from fastdsm.model.fleet import changed
from fastdsm.model.grid import fitted
from fastdsm.model.market import per_slot
from tests.kernels.homes import Draw, Mix


@dataclass(frozen=True)
class Game:
    """The numbers come from the seed, so a failure shrinks to the parts that it needs."""

    mix: Mix
    homes: int = 6
    nodes: int = 4
    deep: bool = False  # Each node hangs on one of the last two.
    by_slot: bool = False
    together: bool = False  # Some limits are the sum of those right behind them.
    tightness: float = 0.8
    given: float = 0.0  # The share of slots whose price is given
    budget: bool = False
    overload_price: float | None = None


games = st.builds(
    Game,
    mix=st.builds(
        Mix,
        seed=st.integers(0, 2**32),
        slots=st.sampled_from([1, 2, 4, 6, 12]),
        batteries=st.integers(0, 1),
        generators=st.integers(0, 1),
        flexible=st.integers(0, 1),
        **dict.fromkeys(["cars", "solar", "limits", "fee", "negative", "ties"], st.booleans()),
        weight=st.sampled_from([1e-2, 1e-1, 1e-4, 1e-6]),
    ),
    homes=st.integers(1, 12),
    nodes=st.integers(1, 10),
    **dict.fromkeys(["deep", "by_slot", "together", "budget"], st.booleans()),
    tightness=st.sampled_from([0.8, 0.95, 0.5]),
    given=st.sampled_from([0.0, 0.0, 0.5, 1.0]),
    overload_price=st.sampled_from([None, None, 0.1]),
)


def solved(fleet, market, method="newton", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fd.InputWarning)
        return fd.solve(fleet, market, method, on_infeasible="relax", **options)


def behind(fleet, grid):
    """Return the fleet with another grid, or none."""
    return changed(fleet, grid=grid and fitted(grid, fleet.households, fleet.slots, fleet.id_of))


def drawn(game):
    draw = Draw(game.mix)
    rng, slots = draw.rng, game.mix.slots
    fleet = draw.fleet(game.homes)
    market = fd.Market(
        draw.weight() * (rng.random(slots) >= game.given),
        draw(0, 0.1, slots) * game.budget,
        base_price=draw.price()[0],
        import_fee=0.1 * game.mix.fee,
    )
    order, parent = rng.permutation(game.nodes), np.empty(game.nodes, int)
    for n, row in enumerate(order):
        choices = order[max(n - 2, 0) : n] if game.deep and n else np.append(order[:n], -1)
        parent[row] = rng.choice(choices)
    tree = fd.Grid(parent, rng.integers(-1, game.nodes, game.homes))
    flow, limits = tree.flow_kwh(solved(fleet, market).load_kwh), {}
    for name, used in (("import_limit_kw", flow.clip(0)), ("export_limit_kw", (-flow).clip(0))):
        shape = (game.nodes, slots if game.by_slot else 1)
        limit = used.max(axis=1, keepdims=True) * draw(game.tightness, 1.1, shape, game.tightness)
        limit[rng.random(game.nodes) < 0.15] = np.inf
        for row in order[::-1] if game.together else ():
            if (parent == row).any() and rng.random() < 0.6:
                limit[row] = limit[parent == row].sum(axis=0)
        limits[name] = np.broadcast_to(limit, flow.shape)
    return behind(fleet, replace(tree, overload_price=game.overload_price, **limits)), market


def potential(plan):
    """Return the convex function that an equilibrium minimises, if its budget is 0."""
    load, market = plan.load_kwh, per_slot(plan.market, plan.fleet.slots)
    total, squares = load.sum(axis=0), (load**2).sum(axis=0)
    value = market.base_price @ total + market.price_slope @ (total**2 + squares) / 2
    value += load.clip(0).sum(axis=0) @ market.import_fee + fuel_and_wear(plan).sum()
    over = sum(miss.kwh for miss in plan.shortfalls if isinstance(miss, fd.Overload))
    return value + plan.grid.overload_price * over
