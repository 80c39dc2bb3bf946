"""``fd.solve(..., client=client)`` gives the plan of one machine."""

import pickle
import sys
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.cluster import solve_partitions, splitting
from tests.cluster.helpers import (
    actors,
    assert_same_plan,
    assert_same_shortfalls,
    awkward,
    builders,
    congested,
    heater,
    in_process,
    runs_of,
    until,
)


@pytest.mark.parametrize("workers", [2, 3, 1])
def test_loads_equal_those_of_one_machine(client, workers):
    with nullcontext(client) if workers == 2 else in_process(workers) as chosen:
        for scenario in (fd.scenarios.paper, fd.scenarios.mixed, fd.scenarios.street):
            fleet, market = scenario(2000)
            plan = fd.solve(fleet, market, client=chosen)
            assert_same_plan(plan, fd.solve(fleet, market))
            assert isinstance(plan, fd.Plan)
            assert plan.fleet is fleet
            assert plan.market is market


def test_a_solve_repeats_bit_for_bit_whatever_the_threads(client):
    game = fd.scenarios.mixed(2000)
    first, second = (fd.solve(*game, client=client, threads=threads) for threads in (1, 3))
    np.testing.assert_array_equal(first.load_kwh, second.load_kwh)


@pytest.mark.parametrize("ids", [False, True])
def test_rows_and_ids_are_those_of_the_whole_fleet(client, monkeypatch, ids):
    monkeypatch.setattr(splitting, "MOST_CELLS", 100)
    game = awkward(ids=ids)
    with pytest.warns(fd.InputWarning) as local_warnings:
        expected = fd.solve(*game, on_infeasible="relax")
    with pytest.warns(fd.InputWarning) as warnings:
        plan = fd.solve(*game, client=client, on_infeasible="relax")
    assert_same_plan(plan, expected)
    assert_same_shortfalls(plan.shortfalls, expected.shortfalls)
    assert plan.certificate.restricted
    assert len(plan.notes) == 3
    assert plan.notes == expected.notes
    assert [w.filename for w in warnings] == [w.filename for w in local_warnings]
    with pytest.raises(fd.InfeasibleError) as raised:
        fd.solve(*game, client=client)
    assert_same_shortfalls(raised.value.shortfalls, expected.shortfalls)


def test_custom_loads_come_back_in_order(client):
    fleet, market = fd.scenarios.mixed(12, slots=4)
    loads = [heater(row, 4, kwh) for row, kwh in ((9, 1.0), (2, 2.0), (10, 3.0))]
    fleet = fd.Fleet(**vars(fleet) | {"custom_loads": loads})
    plan = fd.solve(fleet, market, client=client)
    assert_same_plan(plan, fd.solve(fleet, market))
    assert [load.energy_kwh.sum() for load in plan.custom_loads] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("households", [1, 2, 3])
def test_fleets_with_few_or_no_devices(client, households):
    game = fd.scenarios.mixed(households)
    assert_same_plan(fd.solve(*game, client=client), fd.solve(*game))


def test_limits_and_warm_starts_apply(client):
    game = fd.scenarios.mixed(2000)
    cut_short = fd.solve(*game, client=client, max_iterations=0)
    assert cut_short.status is fd.Status.ITERATION_LIMIT
    assert cut_short.certificate.max_violation_kwh <= 1e-9
    cold = fd.solve(*game, client=client)
    warm = fd.solve(*game, client=client, warm_start=cold)
    assert_same_plan(warm, cold)
    assert warm.effort.passes < cold.effort.passes


@pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
def test_a_warm_start_changes_no_closed_direction(client):
    fleet, market = awkward()
    relaxing = {"client": client, "on_infeasible": "relax"}
    earlier = fd.solve(fleet, fd.Market(market.price_slope, 0.0, base_price=0.3), **relaxing)
    assert not earlier.certificate.restricted
    cold = fd.solve(fleet, market, **relaxing)
    warm = fd.solve(fleet, market, warm_start=earlier, **relaxing)
    np.testing.assert_array_equal(warm.load_kwh, cold.load_kwh)
    assert (warm.shortfalls, warm.notes) == (cold.shortfalls, cold.notes)


def test_a_round_is_one_call_per_worker_whose_size_is_flat(client, wire, monkeypatch):
    monkeypatch.setattr(splitting, "MOST_CELLS", 24_000)
    largest = []
    for households in (500, 16_000):
        wire.log.clear()
        fd.solve(*fd.scenarios.mixed(households), client=client)
        calls = wire.named("answer")
        rounds = {pickle.dumps(request.arguments) for request, _ in calls}
        assert len(calls) <= 2 * len(rounds) + 2  # Newton's method may try one price again.
        largest.append(max(size for _, size in calls))
    assert len(wire.named("build")) == 16
    assert largest[1] <= largest[0] + 8  # Pickle spends more bytes on a larger count.


def test_no_id_leaves_the_client(client, wire):
    with pytest.warns(fd.InputWarning):
        fd.solve(*awkward(ids=True), client=client, on_infeasible="relax")
    assert wire.named("build")
    assert not any(b"meter 1" in pickle.dumps(request) for _, request, _ in wire.log)


def test_workers_are_left_holding_nothing(client):
    held = []
    fd.solve(*fd.scenarios.mixed(50), client=client, progress=lambda _: held.append(actors(client)))
    assert max(held) == 2
    with pytest.raises(fd.InfeasibleError):
        fd.solve(*awkward(), client=client)
    until(lambda: actors(client) == 0)


def compilations():
    """The kernels of this process that were not in the cache, and the number that were."""
    modules = [m for name, m in sys.modules.items() if name.startswith("fastdsm_kernels.")]
    kernels = [k for m in modules for k in vars(m).values() if hasattr(k, "stats")]
    misses = [k.__name__ for k in kernels if k.stats.cache_misses or len(k.signatures) > 1]
    return misses, sum(bool(k.stats.cache_hits) for k in kernels)


@pytest.mark.filterwarnings("ignore::fastdsm.errors.InputWarning")
def test_workers_compile_nothing(client, tmp_path):
    fleet, market = congested()
    relaxing = {"client": client, "on_infeasible": "relax"}
    for number, game in enumerate([awkward(), (fleet, replace(market, peak_charge=0.02))]):
        fleet, market = pickle.loads(pickle.dumps(game, protocol=4))  # This makes them writable.
        fd.solve(fleet, market, **relaxing)
        solve_partitions(builders(runs_of(fleet, 2)), market, tmp_path / str(number), **relaxing)
    for misses, hits in client.run(compilations).values():
        assert misses == []
        assert hits > 0


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "clarabel"}, "method is 'clarabel', but a cluster runs only"),
        ({"options": object()}, "options is given"),
        ({"client": "tcp://127.0.0.1:1"}, "client is a str; give a distributed.Client"),
        ({"fleet": ["north", "south"]}, "fleet is a list; .*solve_partitions"),
        ({"market": fd.Market([1, 2], 0)}, r"market.price_slope has shape \(2,\)"),
        ({"threads": 0}, "threads is 0"),
    ],
)
def test_bad_arguments(client, keywords, message):
    fleet, market = fd.scenarios.paper(4)
    with pytest.raises(fd.InputError, match=message):
        fd.solve(**{"fleet": fleet, "market": market, "client": client} | keywords)
