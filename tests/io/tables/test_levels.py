import pytest

import fastdsm as fd
from fastdsm.errors import InputError
from fastdsm.io.tables import DeviceKey, Tables, device_keys, end_levels
from tests.io.tables.laying import IDS, fleet_of
from tests.io.tables.test_device_tables import BATTERY, CAR
from tests.io.tables.test_heating import PUMP, TANK

LEVELS = "household,device,stored_kwh,temperature_c,kind"


@pytest.fixture
def tables(csv):
    def read(*levels):
        sources = {
            "batteries": csv(BATTERY + ",device", CAR + ",", CAR + ",Car", CAR + ",", name="b.csv"),
            "heat_pumps": csv(PUMP + ",outdoor_c", "b,,3,0.2,9,20,18,22,5", name="p.csv"),
            "water_heaters": csv(TANK, "b,,3,200,0.002,55,45,70,0,,", name="t.csv"),
            "levels": csv(LEVELS, *levels) if levels else None,
        }
        return Tables(sources, IDS)

    return read


def test_devices_are_known_by_name_or_by_their_order(tables):
    keys = tables().device_keys()
    assert keys == device_keys(fleet_of(tables()))
    assert keys[:3] == [DeviceKey("batteries", "a", name) for name in (0, "car", 1)]
    assert [str(key) for key in keys[1:4]] == [
        "battery 'Car' of household 'a'",
        "battery 2 of household 'a'",
        "heat pump 1 of household 'b'",
    ]


def test_a_day_starts_where_the_last_ended_and_aims_at_the_tables_end(tables):
    low = {DeviceKey("batteries", "a", 1): 12.0, DeviceKey("heat_pumps", "b", 0): 18.5}
    fleet = fleet_of(tables(), levels=low | {DeviceKey("batteries", "gone", 0): 1.0})
    assert fleet.batteries.initial_kwh.tolist() == [20, 20, 12]
    assert (fleet.heat_pumps.initial_c[0], fleet.water_heaters.initial_c[0]) == (18.5, 55)
    ended = end_levels(fd.solve(fleet, fd.Market(0.01, 0.0, base_price=0.1)))
    assert list(ended) == device_keys(fleet)
    assert list(ended.values()) == pytest.approx([20, 20, 20, 20, 55], abs=1e-6)


def test_measured_levels_win(tables):
    measured = tables("a,car,30,,", "a,,,,", "a,,7,,", "b,,,61,water heater")
    carried = dict.fromkeys(measured.device_keys(), 19.0)
    fleet = fleet_of(measured, levels=carried)
    assert fleet.batteries.initial_kwh.tolist() == [19, 30, 7]
    assert (fleet.heat_pumps.initial_c[0], fleet.water_heaters.initial_c[0]) == (19, 61)
    assert "line 3 (household 'a'): has no value" in measured.notes[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["a,van,30,,"], "line 2.*no such device"),
        (["a,car,80,,"], "line 2.*more than the device holds"),
        (["a,car,30,,", "a,CAR,31,,"], "line 3.*same device"),
        (["a,,30,,"], "may be that of.*battery 1.*battery 2"),
        (["b,,,20,"], "may be that of.*heat pump.*water heater"),
        (["b,,,68,heat_pump"], "temperature_c is 68.*Fahrenheit"),
        (["b,,,20,stove"], "kind is 'stove'"),
    ],
)
def test_faulty_levels_are_refused_by_line(tables, rows, message):
    with pytest.raises(InputError, match=message):
        tables(*rows)


def test_a_car_that_leaves_at_midnight_is_ready_day_after_day(csv):
    heading = BATTERY + ",retention_per_hour,leave,return,trip_kwh,ready_kwh"
    tables = Tables({"batteries": csv(heading, "a,50,7,0,0.9,0.9,41,0.999,0,5,7,40.3")}, IDS)
    levels = {DeviceKey("batteries", "a", 0): 40.3 - 1e-10}
    plan = fd.solve(fleet_of(tables, levels=levels), fd.Market(0.01, 0.0, base_price=0.1))
    assert not plan.shortfalls
    assert list(end_levels(plan).values()) == pytest.approx([41])


def test_a_table_without_levels(csv):
    sources = {"batteries": csv(BATTERY, CAR), "levels": csv("household", "a", name="l.csv")}
    with pytest.raises(InputError, match=r"has no levels. Give stored_kwh"):
        fleet_of(sources)
