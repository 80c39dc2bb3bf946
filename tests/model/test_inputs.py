"""Bad values are refused by name, and good ones are read back unchanged."""

from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd

DEMAND, IDS = np.ones((3, 4)), ["007", "b", "c"]
BATTERY = {"household": [2, 0], "capacity_kwh": 5, "charge_kw": 2, "discharge_kw": np.inf}
BATTERY |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.9, "initial_kwh": 1}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"capacity_kwh": [5, -1]}, "household '007'.*capacity_kwh is -1"),
        ({"charge_efficiency": 95}, "household 'c'.*charge_efficiency is 95.*0.95"),
        ({"discharge_efficiency": 0}, "discharge_efficiency is 0"),
        ({"initial_kwh": [1, 6]}, r"household '007'.*initial_kwh is 6.*capacity_kwh \(5\)"),
        ({"charge_kw": [np.nan, 1]}, "household 'c'.*charge_kw is nan"),
        ({"household": [0, 3]}, "device 1: household is 3"),
        ({"household": [0, -1]}, "household is -1"),
        ({"household": [0, 1.5]}, "household is 1.5"),
        ({"household": ["b", "c"]}, "row number"),
        ({"wear_cost": [1, 2, 3]}, r"wear_cost has shape \(3,\)"),
        ({"reserve_kwh": [[0, 0, 0, 0], [0, 0, 9, 0]]}, "'007'.*slot 2.*reserve_kwh is 9"),
        ({"reserve_kwh": 2, "final_kwh": 1}, "reserve_kwh is 2.*final_kwh"),
        ({"available": np.ones((2, 5))}, "available has shape"),
        ({"available": np.full((2, 4), 0.5)}, "available is 0.5"),
        ({"capacity_kwh": "large"}, "capacity_kwh cannot be read as numbers"),
    ],
)
def test_bad_battery(fields, message):
    with pytest.raises(fd.InputError, match=message):
        fd.Fleet(DEMAND, ids=IDS, batteries=fd.Batteries(**BATTERY | fields))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"demand_kwh": np.where(np.eye(3, 4, 3), np.nan, 1)}, "'007', slot 3: demand_kwh is nan"),
        ({"demand_kwh": np.ma.masked_equal(np.eye(3, 4), 1)}, "demand_kwh is nan"),
        ({"demand_kwh": np.ones(3)}, "demand_kwh has shape"),
        ({"demand_kwh": [[1], [1, 2], [1]]}, "regular array"),
        ({"ids": ["a", "a", "b"]}, "'a' 2 times"),
        ({"ids": ["a"]}, "ids has 1 entries"),
        ({"slot_hours": 0}, "slot_hours is 0"),
        ({"solar_kwh": -DEMAND}, "'007', slot 0: solar_kwh is -1"),
        ({"import_limit_kw": [1, -1, 1]}, "'b': import_limit_kw is -1"),
        ({"paid_peak_kw": [1, -1, 1]}, "'b': paid_peak_kw is -1"),
        ({"paid_peak_kw": DEMAND}, r"paid_peak_kw has shape \(3, 4\)"),
        ({"grid": [-1]}, "fastdsm.Grid"),
        ({"generators": BATTERY}, "fastdsm.Generators"),
        ({"generators": fd.Generators([1], max_kw=np.inf, daily_kwh=np.inf)}, "'b'.*max_kw is inf"),
        (
            {
                "flexible_loads": fd.FlexibleLoads(
                    [1], energy_kwh=1, max_kw=1, min_kw=2, available=1
                )
            },
            "'b'.*min_kw is 2",
        ),
    ],
)
def test_bad_fleet(fields, message):
    with pytest.raises(fd.InputError, match=message):
        fd.Fleet(**{"demand_kwh": DEMAND, "ids": IDS} | fields)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"price_slope": [1, -1, 1, 1]}, "slot 1: price_slope is -1"),
        ({"peak_charge": -1}, "peak_charge is -1"),
        ({"peak_charge": [1, 1, 1, 1]}, "peak_charge is .*a finite number"),
        ({"error_budget": -1}, "error_budget is -1"),
        ({"base_price": np.inf}, "base_price is inf"),
        ({"import_fee": [1, 1, 1]}, r"import_fee has shape \(3,\).*4 \(one per slot\)"),
    ],
)
def test_bad_market(fields, message):
    with pytest.raises(fd.InputError, match=message):
        fd.solve(fd.Fleet(DEMAND), fd.Market(**{"price_slope": 1, "error_budget": 0} | fields))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "simplex"),
        ("threads", 0),
        ("tolerance", np.nan),
        ("max_iterations", 2.5),
        ("time_limit", -1),
        ("on_infeasible", "skip"),
        ("warm_start", "plan"),
        ("progress", True),
    ],
)
def test_bad_setting(name, value):
    with pytest.raises(fd.InputError, match=f"^{name} is"):
        fd.solve(fd.Fleet(DEMAND), fd.Market(1, 0), **{name: value})


def test_inputs_are_copied_and_read_back():
    demand = np.asfortranarray(np.arange(12, dtype=np.float32).reshape(3, 4))
    fleet = fd.Fleet(demand, 0.5, IDS, batteries=fd.Batteries(**BATTERY))
    plan = fd.solve(fleet, fd.Market(1, 0))
    assert demand.flags.writeable
    demand[:] = 0
    assert plan.fleet is fleet
    assert fleet.demand_kwh.sum() == 66
    assert fleet.batteries.household.tolist() == [2, 0]
    assert fleet.batteries.discharge_kw.tolist() == [np.inf, np.inf]
    assert fleet.batteries.final_kwh is None


PUMP = {"max_kw": 3, "loss_kw_per_k": 0.2, "mass_kwh_per_k": 8, "outdoor_c": 4}
PUMP |= {"household": [2, 0], "min_c": 19, "max_c": 22, "initial_c": 20}
TANK = {"max_kw": 3, "volume_l": 200, "loss_kw_per_k": 0.002, "draw_kwh": 0.1}
TANK |= {"household": [2, 0], "min_c": 45, "max_c": 70, "initial_c": 50}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"min_c": [19, 23]}, r"'007' \(heat_pumps, device 1\): min_c is 23.*max_c \(22\)"),
        ({"max_c": [[22, 22, 18, 22]]}, r"device 0, slot 2\): min_c is 19.*max_c \(18\)"),
        ({"min_c": [19, 66], "max_c": [22, 72]}, "device 1.*min_c is 66.*Fahrenheit"),
        ({"max_c": 72}, "device 0.*max_c is 72.*Fahrenheit"),
        ({"outdoor_c": [[4, 277.15, 4, 4]]}, "slot 1.*outdoor_c is 277.15.*kelvin"),
        ({"outdoor_c": [[4, 4, np.nan, np.nan]]}, "slot 2.*outdoor_c is nan"),
        ({"outdoor_c": [[4, 4, 4]]}, r"outdoor_c has shape \(1, 3\).*\(1, 4\)"),
        ({"outdoor_c": [4, 4, 4, 4]}, r"outdoor_c has shape \(4,\).*\(1, 4\)"),
        ({"final_c": 23}, "final_c is 23.*max_c"),
        ({"final_c": 18, "cools": True, "cop": 3}, "min_c is 19.*final_c"),
        ({"cools": [False, True]}, "device 1.*cop is missing"),
        ({"cools": 2}, "cools is 2.*true or false"),
        ({"cop": 300}, "cop is 300"),
        ({"mass_kwh_per_k": 0}, "mass_kwh_per_k is 0"),
        ({"name": ["loft", "hall"], "max_kw": [1, -1]}, "device 1 'hall'.*max_kw is -1"),
        ({"name": "loft", "household": [1, 1]}, "device 1 'loft'.*device 0 of the same home"),
        ({"name": ["loft"] * 3}, r"name has shape \(3,\)"),
    ],
)
def test_bad_heat_pump(fields, message):
    with pytest.raises(fd.InputError, match=message):
        fd.Fleet(DEMAND, ids=IDS, heat_pumps=fd.HeatPumps(**PUMP | fields))


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"min_c": 113, "max_c": 158},
            r"'c' \(water_heaters, device 0\): min_c is 113.*Fahrenheit",
        ),
        ({"room_c": [20, 68]}, "device 1.*room_c is 68.*Fahrenheit"),
        ({"initial_c": 323}, "initial_c is 323.*kelvin"),
        ({"draw_kwh": -1}, "draw_kwh is -1"),
        ({"volume_l": 0}, "volume_l is 0"),
    ],
)
def test_bad_water_heater(fields, message):
    with pytest.raises(fd.InputError, match=message):
        fd.Fleet(DEMAND, ids=IDS, water_heaters=fd.WaterHeaters(**TANK | fields))


def test_one_row_of_slots_serves_every_device_without_a_copy_for_each():
    fleet = fd.Fleet(DEMAND, heat_pumps=fd.HeatPumps(**PUMP | {"outdoor_c": [[1, 2, 3, 4]]}))
    for outdoor in (fleet.heat_pumps.outdoor_c, replace(fleet).heat_pumps.outdoor_c):
        assert outdoor.tolist() == [[1, 2, 3, 4]] * 2
        assert np.shares_memory(outdoor[0], outdoor[1])
