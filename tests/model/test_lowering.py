"""Devices go to the solvers' primitives and come back unchanged; fleets are cut and joined."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model import physics
from fastdsm.model.adjustments import playable, relaxed
from fastdsm.model.devices import KINDS
from fastdsm.model.fleet import subset
from fastdsm.model.joining import joined_fleet
from fastdsm.model.lowering import Miss, lower
from fastdsm.model.primitives import Flows
from tests.io.plan_folder.plans import assert_identical, batteries, numbers
from tests.model.devices.test_heating import pumps


@pytest.fixture(scope="module")
def fleet():
    fleet = fd.scenarios.suburb(12, slots=8, heating=True, grid=True)[0]
    generators = fd.Generators([3, 1], max_kw=1, daily_kwh=[2, np.inf], fuel_cost=0.1)
    return replace(fleet, generators=generators, paid_peak_kw=np.arange(12))


@pytest.fixture(scope="module")
def plan(fleet):
    return fd.solve(replace(fleet, grid=None), fd.scenarios.suburb(12, slots=8)[1])


def test_flows_that_obey_the_primitives_obey_each_devices_own_equation(fleet):
    lowered = lower(playable(fleet)[0])
    store = lowered.storage
    charge, discharge = (
        numbers(len(store), 8),
        numbers(len(store), 8, start=7) * store.can_discharge,
    )
    steps = store.gain * charge - discharge / store.discharge_efficiency[:, None] - store.drain
    level = np.empty(charge.shape)
    for h in range(8):
        level[:, h] = store.retention * (level[:, h - 1] if h else store.initial) + steps[:, h]
    flows = Flows(charge, discharge, level, numbers(len(lowered.energy_limited), 8))
    schedules = lowered.lift(flows)
    for kind, table in lowered.fleet.tables():
        if kind.state_field:
            balance = next(kind.breaches(table, schedules[kind.name], fleet))
            assert_allclose(balance.excess, 0, atol=1e-11, err_msg=kind.name)
    back = lowered.flows(type("Schedules", (), schedules))
    for name, values in vars(flows).items():
        assert_allclose(getattr(back, name), values, atol=1e-12)


def test_a_single_kind_is_lowered_without_copies():
    fleet = fd.scenarios.suburb(20)[0]
    lowered = lower(playable(fleet)[0], *np.zeros((2, len(fleet.batteries), 96), bool))
    assert np.shares_memory(lowered.storage.drain, fleet.batteries.drain_kwh)
    assert np.shares_memory(lowered.storage.can_charge, fleet.batteries.available)
    assert np.shares_memory(lowered.energy_limited.available, fleet.flexible_loads.available)
    assert lowered.storage.low.shape[1] == lowered.storage.high.shape[1] == 1


def test_relaxing_moves_each_bound_by_exactly_its_miss(fleet):
    lowered = lower(playable(fleet)[0])
    tank, load = len(lowered.storage) - 1, len(lowered.energy_limited) - 1
    misses = [
        (Miss.LOW, tank, 3, 0.5),
        (Miss.END_HIGH, 1, 7, 0.25),
        (Miss.TOTAL_LOW, load, -1, 0.1),
    ]
    shortfalls = lowered.shortfalls([*misses, (Miss.IMPORT, 11, 2, 1.5)])
    assert sorted(miss.constraint for miss in shortfalls) == [
        "battery default end level from above",
        "flexible load energy",
        "import limit",
        "water heater temperature",
    ]
    loose = lower(relaxed(lowered.fleet, shortfalls))
    expected = lowered.storage.low.copy()
    expected[tank, 3] -= 0.5
    assert_allclose(loose.storage.low, expected, atol=1e-12)
    assert_allclose(loose.storage.final_low, lowered.storage.final_low)
    assert loose.storage.final_high[1] - lowered.storage.final_high[1] == pytest.approx(0.25)
    total = lowered.energy_limited.total_low[load]
    assert loose.energy_limited.total_low[load] == pytest.approx(total - 0.1)
    assert loose.fleet.import_limit_kw[11, 2] == 18.5


@pytest.mark.parametrize(
    ("kind", "field", "change", "rule"),
    [
        ("batteries", "stored_kwh", 0.1, "has a level that does not follow from its flows"),
        ("batteries", "stored_kwh", 99, "is over its capacity_kwh"),
        ("batteries", "stored_kwh", -99, "is under its reserve_kwh"),
        ("batteries", "charge_kwh", 99, "charges more than it can"),
        ("batteries", "discharge_kwh", 99, "discharges more than it can"),
        ("batteries", "charge_kwh", -99, "has a negative flow"),
        ("generators", "output_kwh", 2.5, "is over its daily_kwh"),
        ("generators", "output_kwh", 9, "is over its max_kw"),
        ("flexible_loads", "energy_kwh", 0.1, "misses its energy_kwh"),
        ("flexible_loads", "energy_kwh", np.nan, "draws more than it can"),
        ("heat_pumps", "temperature_c", 9, "is over its max_c"),
        ("heat_pumps", "energy_kwh", 0.1, "has a temperature that its heat does not give"),
        ("water_heaters", "temperature_c", -40, "is under its min_c"),
        ("water_heaters", "temperature_c", -40, "misses its end temperature"),
        ("water_heaters", "energy_kwh", 99, "is over its max_kw"),
    ],
)
def test_a_broken_rule_is_named_in_the_devices_own_terms(plan, kind, field, change, rule):
    fleet, values = playable(plan.fleet)[0], getattr(getattr(plan, kind), field).copy()
    assert physics.breaches(fleet, plan) == []
    values[0, -1] += change
    found = physics.breaches(
        fleet, replace(plan, **{kind: replace(getattr(plan, kind), **{field: values})})
    )
    owner = getattr(fleet, kind).household[0]
    assert any(f"{KINDS[kind].label} 0 of household '{owner}' {rule}" in text for text in found)


def test_a_load_must_add_up_and_fit_its_connection(plan):
    load = plan.load_kwh.copy()
    load[4, 2] = 100
    assert physics.breaches(playable(plan.fleet)[0], replace(plan, load_kwh=load))[1:] == [
        "Household '4' is over its import_limit_kw in slot 2, by 46 kWh."
    ]


def test_a_fleet_that_is_cut_and_joined_is_the_same(fleet):
    # Batteries and generators are not in the order of their homes, so they would change places.
    whole = replace(fleet, ids=range(12), batteries=None, generators=None)
    assert_identical(
        joined_fleet([subset(whole, rows) for rows in np.split(np.arange(12), [1, 7])]), whole
    )


def test_joining_spells_out_what_only_some_parts_give():
    first = fd.Fleet([[1.0, 1]], batteries=batteries([0]), heat_pumps=pumps(cop=None))
    second = fd.Fleet(
        [[1.0, 1]],
        batteries=batteries([0], final_kwh=3, name="shed"),
        heat_pumps=pumps(cop=[[3, 4]]),
    )
    both = joined_fleet([first, second])
    assert both.batteries.final_kwh.tolist() == [1, 3]
    assert both.batteries.soft_final.tolist() == [True, False]
    assert both.batteries.name.tolist() == ["", "shed"]
    assert_allclose(both.heat_pumps.cop, [[2.59964, 2.59964], [3, 4]])
