"""Plans made by hand, so that storage is tested apart from the solvers."""

import dataclasses
import math
import struct

import numpy as np
from scipy import sparse

import fastdsm as fd
from fastdsm.errors import Shortfall
from fastdsm.model.devices import BatterySchedule, FlexibleLoadSchedule, GeneratorSchedule
from fastdsm.model.grid_overloads import overloads
from fastdsm.model.solution import Certificate, CustomLoadSchedule, Effort

HOSTILE_IDS = [
    "=1+1",
    "<b>",
    "007",
    "7",
    "",
    " @SUM(A1)",
    "-2",
    "'=1+1",
    'a,"b"\nc',
    "x;=1+1",
    "</td></table><script>alert(1)</script>",
    "{{ 7 * 7 }} $x^2$",
    "Müller 東京 \u202e",
    "null",
]


def numbers(*shape, start=1):
    """Return distinct numbers in (0, 1) that need all their bits, the same on every machine."""
    return (np.arange(start, start + math.prod(shape)) * 7919 % 1009 / 1009).reshape(shape)


def plan_for(fleet, market=None, **changes):
    """Return a plan whose arrays have the right shapes and all differ. It solves nothing."""
    slots, starts = fleet.slots, iter(range(1, 1000, 13))

    def rows(things):
        count = things if isinstance(things, int) else len(things or ())
        return numbers(count, slots, start=next(starts))

    homes, batteries = fleet.households, fleet.batteries
    given = {
        "fleet": fleet,
        "market": market or fd.Market(0.01, 0.5),
        "method": "newton",
        "status": fd.Status.CONVERGED,
        "load_kwh": rows(homes),
        "error_kwh": rows(homes),
        "band_kwh": rows(homes),
        "curtailed_kwh": rows(homes),
        "bill": numbers(homes, start=500),
        "price": numbers(slots, start=600),
        "multiplier": numbers(slots, start=700),
        "batteries": BatterySchedule(
            *(rows(batteries) for _ in range(3)), rows(batteries) < 0.3, rows(batteries) > 0.7
        ),
        "generators": GeneratorSchedule(rows(fleet.generators)),
        "flexible_loads": FlexibleLoadSchedule(rows(fleet.flexible_loads)),
        "heat_pumps": fd.ThermalSchedule(*numbers(2, len(fleet.heat_pumps or ()), slots)),
        "water_heaters": fd.ThermalSchedule(*numbers(2, len(fleet.water_heaters or ()), slots)),
        "custom_loads": tuple(
            CustomLoadSchedule(rows(1)[0], numbers(load.q.size)) for load in fleet.custom_loads
        ),
        "certificate": Certificate(1e-12, 2e-13, 3e-14, 4e-11, 5e-12, 1e-8, False),
    }
    return fd.Plan(**given | changes)


def batteries(household, **changes):
    given = {
        "capacity_kwh": 4.0,
        "charge_kw": 1.0,
        "discharge_kw": math.inf,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 1 / 1.1,
        "initial_kwh": 1.0,
    }
    return fd.Batteries(household, **given | changes)


def bare_plan(households=3, slots=4, **fleet):
    return plan_for(fd.Fleet(numbers(households, slots), **fleet))


def full_plan():
    """Return a plan that uses every field. The frozen folder holds it, so never change it."""
    curved = fd.CustomLoad(
        2,
        load_matrix=np.eye(4, 3),
        A=np.vstack([numbers(2, 3), np.eye(3), -np.eye(3)]),
        b=numbers(8),
        cones=[("nonnegative", 2), ("power", 1 / 3), ("generalized_power", (0.25, 0.75), 1)],
        q=numbers(3),
        P=[[2, 0.1, 0], [0, 1, 0], [0, 0, 0]],
    )
    plain = fd.CustomLoad(0, load_matrix=np.ones((4, 1)), A=[[1]], b=[1], cones=[("zero", 1)])
    fleet = fd.Fleet(
        numbers(3, 4),
        slot_hours=1 / 3,
        ids=["=1+1", "<b>", "007"],
        batteries=batteries(
            [2, 0],
            retention_per_hour=[0.99, 1],
            final_kwh=[2, 3],
            final_tolerance_kwh=[0, math.inf],
            reserve_kwh=numbers(2, 4),
            wear_cost=0.01,
            available=numbers(2, 4) < 0.6,
            drain_kwh=[0, 0.1],
        ),
        generators=fd.Generators([1], max_kw=0.4, daily_kwh=math.inf, fuel_cost=0.039),
        flexible_loads=fd.FlexibleLoads(
            [1, 1], energy_kwh=[0.5, 0.7], max_kw=2, available=numbers(2, 4) > 0.4, min_kw=0.1
        ),
        solar_kwh=numbers(3, 4, start=40),
        import_limit_kw=[9, math.inf, 7],
        export_limit_kw=5.5,
        custom_loads=[curved, plain],
    )
    return plan_for(
        fleet,
        fd.Market(numbers(4) / 50, 0.25, base_price=[-0.1, -0.0, 0, 0.3], import_fee=0.02),
        method="proximal",
        status=fd.Status.ITERATION_LIMIT,
        multiplier=np.array([math.inf, 0.1, 0.2, 5e-324]),
        certificate=Certificate(1e-12, math.inf, math.nan, 4e-11, 5e-12, 1e-8, True),
        effort=Effort(0.1, 7, 8.25, 900),
        shortfalls=(
            Shortfall("=1+1", "import limit", None, 3, 0.1),
            Shortfall("<b>", "flexible load energy", 1, None, 1 / 3),
            Shortfall("007", "custom load constraints", 0, 5, 0.2),
        ),
        notes=("A <i>note</i>.",),
        history={"residual_kwh": [math.inf, 0.1, -0.0]},
        context={
            "day": "2013-10-27",
            "timezone": "Europe/London",
            "slot_starts": [
                "2013-10-27T01:20:00+01:00",
                "2013-10-27T01:40:00+01:00",
                "2013-10-27T01:00:00+00:00",
                "2013-10-27T01:20:00+00:00",
            ],
            "assumptions": ["Meter '<u>' was filled."],
            "other": {"pair": (1, None), "keys": {1: True}, "tag": {"$float": "inf"}},
        },
    )


def full_plan_2():
    """Return a plan with every field that format 2 added. It is frozen too, so never change it."""
    first = full_plan()
    comfort = {"max_kw": 3, "min_c": [[18, 19, 19, 18]], "max_c": 22, "initial_c": 20}
    fleet = dataclasses.replace(
        first.fleet,
        batteries=dataclasses.replace(
            first.fleet.batteries, name=["=car", None], ready_kwh=numbers(2, 4), soft_final=[1, 0]
        ),
        generators=dataclasses.replace(first.fleet.generators, name="Müller"),
        flexible_loads=dataclasses.replace(first.fleet.flexible_loads, name=["a", "b"]),
        heat_pumps=fd.HeatPumps(
            [0, 2],
            name="pump",
            loss_kw_per_k=[0.1, 0.2],
            mass_kwh_per_k=7,
            outdoor_c=numbers(2, 4),
            final_c=[19, 21],
            soft_final=True,
            cop=1 + numbers(2, 4),
            gain_kw=[0.5, -0.1],
            cools=[False, True],
            **comfort,
        ),
        water_heaters=fd.WaterHeaters(
            [1],
            name="tank",
            volume_l=200,
            loss_kw_per_k=0.002,
            draw_kwh=numbers(1, 4),
            final_c=21,
            soft_final=False,
            cop=2.5,
            room_c=15,
            **comfort,
        ),
        paid_peak_kw=[0, 2.5, 4],
        grid=fd.Grid([1, -1], [0, -1, 1], [[3, 3, 6, 6]], [9, math.inf], ["<i>", "007"], 50),
    )
    grid = fd.GridSchedule(
        numbers(2, 4) + np.eye(2, 4, 1), np.array([[0, 50, 0.1, 0], [0] * 4]), 50.0
    )
    cold = Shortfall("007", "heat pump temperature", 1, 2, 0.7, name="pump", temperature_c=22.5)
    short = Shortfall("<b>", "flexible load energy", 0, None, 0.1, name="a", cause="it is late")
    return dataclasses.replace(
        first,
        fleet=fleet,
        market=dataclasses.replace(first.market, price_slope=[0, 0.1, 0, 0.2], peak_charge=4.5),
        heat_pumps=fd.ThermalSchedule(numbers(2, 4, start=3), 20 + numbers(2, 4)),
        water_heaters=fd.ThermalSchedule(numbers(1, 4, start=5), 19 + numbers(1, 4)),
        grid=grid,
        effort=Effort(0.1, 7, 8.25, 900, 0.125, 31.5),
        shortfalls=(*first.shortfalls, cold, short, *overloads(fleet.grid, grid, fleet.slot_hours)),
    )


def assert_identical(found, expected, where="plan"):
    """Compare types, shapes and bits, through every field there is."""
    assert type(found) is type(expected), where
    if dataclasses.is_dataclass(expected):
        for name in (field.name for field in dataclasses.fields(expected)):
            assert_identical(getattr(found, name), getattr(expected, name), f"{where}.{name}")
    elif sparse.issparse(expected):
        assert_identical(found.toarray(), expected.toarray(), where)
    elif isinstance(expected, np.ndarray):
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype), where
        content = np.ndarray.tolist if expected.dtype == object else np.ndarray.tobytes
        assert content(found) == content(expected), where
    elif isinstance(expected, dict):
        assert_identical(list(found.items()), list(expected.items()), where)
    elif isinstance(expected, list | tuple):
        assert len(found) == len(expected), where
        for index, pair in enumerate(zip(found, expected, strict=True)):
            assert_identical(*pair, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert struct.pack("d", found) == struct.pack("d", expected), where
    else:
        assert found == expected, where


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}
