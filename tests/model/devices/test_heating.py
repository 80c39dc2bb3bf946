"""Heat pumps and water heaters, from their fields to a verified plan."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import fastdsm as fd
from fastdsm.model.devices.heat_pumps import default_cop
from tests.io.plan_folder.plans import assert_identical
from tests.model.devices.heating_reference import Heater, equilibrium_loads

METHODS = ["newton", "proximal", "clarabel"]
FLAT = fd.Market(1e-4, 0, base_price=0.2)
KWH_PER_LITRE_K = 4.186 / 3600


def pumps(household=(0,), **fields):
    usual = {"max_kw": 3, "loss_kw_per_k": 0.2, "mass_kwh_per_k": 8, "outdoor_c": 0, "cop": 3}
    return fd.HeatPumps(household, **usual | {"min_c": 20, "max_c": 23, "initial_c": 20} | fields)


def tanks(household=(0,), **fields):
    usual = {"max_kw": 3, "volume_l": 200, "loss_kw_per_k": 0.002, "draw_kwh": 0.25}
    usual |= {"min_c": 45, "max_c": 70, "initial_c": 45}
    return fd.WaterHeaters(household, **usual | fields)


def home(slots=24, **parts):
    return fd.Fleet(np.full((1, slots), 12 / slots), 24 / slots, ["ada"], **parts)


def solved(fleet, market=FLAT, method="newton", **options):
    plan = fd.solve(fleet, market, method, **options)
    assert plan.converged
    assert fd.verify(plan).problems == ()
    return plan


@pytest.mark.parametrize("method", METHODS)
def test_a_steady_state_takes_the_loss_over_the_cop(method):
    fleet = home(heat_pumps=pumps(gain_kw=1), water_heaters=tanks(cop=2))
    plan = solved(fleet, FLAT, method)
    assert_allclose(plan.heat_pumps.temperature_c, 20, atol=1e-5)
    assert_allclose(plan.heat_pumps.energy_kwh, (0.2 * 20 - 1) / 3, atol=1e-5)
    assert_allclose(plan.water_heaters.temperature_c, 45, atol=1e-4)
    assert_allclose(plan.water_heaters.energy_kwh, (0.25 + 0.002 * 25) / 2, atol=1e-5)


def test_the_fields_may_be_given_in_order():
    pump = fd.HeatPumps([0], 3, 0.2, 8, 30, 20, 25, 24, 25, 3, 1, True)
    tank = fd.WaterHeaters([0], 3, 200, 0.002, 0.25, 45, 70, 50, 46, 2, 15)
    named = home(
        heat_pumps=pumps(outdoor_c=30, max_c=25, initial_c=24, final_c=25, gain_kw=1, cools=True),
        water_heaters=tanks(initial_c=50, final_c=46, cop=2, room_c=15),
    )
    assert_identical(home(heat_pumps=pump, water_heaters=tank), named)


def test_an_unheated_mass_cools_along_its_exponential():
    fleet = home(
        96,
        heat_pumps=pumps(outdoor_c=5, min_c=0, final_c=0),
        water_heaters=tanks(draw_kwh=0, min_c=10, initial_c=60, final_c=10),
    )
    plan, hours = solved(fleet), np.arange(1, 97) / 4
    assert_allclose(plan.heat_pumps.temperature_c[0], 5 + 15 * np.exp(-hours / 40))
    tank = 20 + 40 * np.exp(-hours * 0.002 / (200 * KWH_PER_LITRE_K))
    assert_allclose(plan.water_heaters.temperature_c[0], tank)
    assert_allclose(plan.load_kwh, fleet.demand_kwh)


def test_a_tank_without_losses_heats_what_is_drawn_in_the_cheap_hours():
    market = fd.Market(1e-4, 0, base_price=np.where(np.arange(24) < 2, 0.1, 0.3))
    plan = solved(home(water_heaters=tanks(loss_kw_per_k=0, draw_kwh=0.2)), market)
    assert_allclose(plan.water_heaters.energy_kwh[0], [2.4, 2.4] + [0] * 22, atol=1e-8)


def test_constant_inputs_cost_the_same_in_hours_and_in_quarters():
    def bill(k):
        fleet = home(24 * k, heat_pumps=pumps(cop=None), water_heaters=tanks(draw_kwh=0.25 / k))
        return solved(fleet, fd.Market(0.01 * k, 0, base_price=0.2, peak_charge=0.1)).bill

    assert_allclose(bill(1), bill(4), rtol=1e-9)


def test_the_default_cop_follows_its_published_curve():
    assert_allclose(default_cop(np.array([0.0, 12.5, 30])), [2.59964, 4.056965, 4.056965])
    assert (np.diff(default_cop(np.arange(-70.0, 57))) >= 0).all()


def test_cooling_is_the_mirror_image_of_heating():
    market = fd.Market(0.01, 0, base_price=0.2 + 0.15 * np.sin(np.arange(24) / 3))
    outdoor = 4 * np.cos(np.arange(24) / 4)[None]
    both = pumps(
        [0, 1],
        outdoor_c=np.r_[outdoor, 40 - outdoor],
        gain_kw=[0.5, -0.5],
        min_c=[19, 17],
        max_c=[23, 21],
        cools=[False, True],
    )
    plan = solved(fd.Fleet(np.ones((2, 24)), heat_pumps=both), market).heat_pumps
    assert np.ptp(plan.temperature_c[0]) > 1
    assert_allclose(plan.energy_kwh[0], plan.energy_kwh[1], atol=1e-8)
    assert_allclose(plan.temperature_c[0], 40 - plan.temperature_c[1])


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_day_passes_max_c_without_heating(method):
    sun = np.where(abs(np.arange(24) - 12) < 4, 9.0, 0)[None]
    paid_to_draw = fd.Market(1e-3, 0, base_price=-0.1)
    plan = solved(home(heat_pumps=pumps(outdoor_c=18, gain_kw=sun)), paid_to_draw, method)
    warm = plan.heat_pumps.temperature_c > 23 + 1e-4
    assert warm.sum() > 5
    assert_allclose(plan.heat_pumps.energy_kwh[warm], 0, atol=1e-5)
    assert not plan.notes


@pytest.mark.parametrize("mass", [0.2, 1e-3, 1e-6])
def test_a_light_building_keeps_its_digits(mass):
    market = fd.Market(0.01, 0.01, base_price=0.2 + 0.15 * np.sin(np.arange(96) / 3))
    plan = solved(home(96, heat_pumps=pumps(mass_kwh_per_k=mass)), market)
    assert plan.heat_pumps.temperature_c.min() == pytest.approx(20, abs=1e-9)
    assert 20 - 1e-6 < plan.heat_pumps.energy_kwh.sum() * 3 / (0.2 * 24) < 21  # its mean °C


def test_a_start_under_min_c_heats_as_fast_as_its_connection_allows():
    fleet = home(heat_pumps=pumps(initial_c=18), import_limit_kw=3)
    with pytest.warns(fd.InputWarning, match="1 heat pump starts outside min_c.*'ada'"):
        plan = solved(fleet)
    cold = plan.heat_pumps.temperature_c[0] < 20 - 1e-9
    assert cold.tolist() == [True] * 4 + [False] * 20
    assert_allclose(plan.load_kwh[0, cold], 3)
    assert not plan.shortfalls


def test_an_end_that_nobody_gave_yields_and_a_given_one_does_not():
    weak = {"max_kw": 1, "min_c": 10}
    reached = 15 + 5 * np.exp(-24 / 40)
    with pytest.warns(fd.InputWarning, match="cannot reach its end temperature"):
        plan = solved(home(heat_pumps=pumps(**weak)))
    assert plan.heat_pumps.temperature_c[0, -1] == pytest.approx(reached)
    assert not plan.shortfalls
    with pytest.raises(fd.InfeasibleError, match=f"end temperature.*reaches {reached:.4g} °C"):
        fd.solve(home(heat_pumps=pumps(**weak, final_c=20)), FLAT)


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cools", [False, True])
def test_a_pump_that_is_too_small_names_the_heat_and_the_temperature(method, cools):
    small = {"outdoor_c": 40, "min_c": 17, "max_c": 20, "cools": True} if cools else {}
    fleet = home(heat_pumps=pumps(max_kw=1, name="loft", **small))
    course = 20 + (5 if cools else -5) * (1 - np.exp(-np.arange(1, 25) / 40))
    # It moves 3 kW of the 4 that the building needs.
    message = f"'ada'.*'loft'.* lacks 24 kWh of heat, and reaches {course[-1]:.4g} °C in slot 23"
    with pytest.raises(fd.InfeasibleError, match=message):
        fd.solve(fleet, FLAT, method)
    plan = solved(fleet, FLAT, method, on_infeasible="relax")
    assert_allclose(plan.heat_pumps.temperature_c[0], course, atol=1e-6)
    assert_allclose([miss.temperature_c for miss in plan.shortfalls], course)
    assert sum(miss.kwh for miss in plan.shortfalls) == pytest.approx(24)
    assert not fd.verify(replace(plan, shortfalls=())).verified


@pytest.mark.filterwarnings("ignore::fastdsm.InputWarning")
def test_a_relaxed_tank_recovers_after_a_draw_that_is_too_large(tmp_path):
    draw = np.where(np.arange(24) == 8, 12.0, 0)[None]
    fleet = home(heat_pumps=pumps(), water_heaters=tanks(draw_kwh=draw, loss_kw_per_k=0))
    plan = solved(fleet, on_infeasible="relax")
    mass = 200 * KWH_PER_LITRE_K
    assert_allclose(
        plan.water_heaters.temperature_c[0, 7:11], [70, 70 - 9 / mass, 70 - 6 / mass, 45]
    )
    assert {(miss.constraint, miss.device) for miss in plan.shortfalls} == {
        ("water heater temperature", 0)
    }
    assert sum(miss.kwh for miss in plan.shortfalls) == pytest.approx(9 - 25 * mass)
    plan.write(tmp_path)
    assert fd.Plan.read(tmp_path).shortfalls == plan.shortfalls
    assert fd.verify(tmp_path).verified


def test_verify_finds_a_temperature_that_the_energy_does_not_give():
    plan = solved(home(heat_pumps=pumps(name="loft")))
    warmer = replace(plan.heat_pumps, temperature_c=plan.heat_pumps.temperature_c + 0.01)
    problems = " ".join(fd.verify(replace(plan, heat_pumps=warmer)).problems)
    assert "Heat pump 'loft' of household 'ada' has a temperature that its heat" in problems


@pytest.mark.parametrize("slope", [None, 0.0], ids=["own slope", "given prices"])
def test_a_heated_suburb_with_a_peak_charge_is_certified_from_a_cold_and_a_warm_start(slope):
    fleet, market = fd.scenarios.suburb(60, slots=48, heating=True)
    market = replace(market, peak_charge=0.15, **({} if slope is None else {"price_slope": slope}))
    plan = solved(fleet, market)
    assert_allclose(solved(fleet, market, warm_start=plan).bill, plan.bill, atol=1e-6)


def numbers(low, high):
    return st.integers(0, 40).map(lambda step: low + (high - low) * step / 40)


@st.composite
def heaters(draw, homes, slots, hours):
    def by_slot(low, high):
        return draw(arrays(float, slots, elements=numbers(low, high)))

    home, kind = draw(st.integers(0, homes - 1)), draw(st.sampled_from(["heats", "cools", "tank"]))
    if kind == "tank":
        mass, loss = draw(numbers(80, 300)) * KWH_PER_LITRE_K, draw(numbers(0.001, 0.004))
        low, gain = by_slot(40, 48), -by_slot(0, 1.5)
        ambient, cop, high = by_slot(10, 20), by_slot(1, 3), by_slot(55, 75)
        return Heater(home, 3.0, loss, mass, ambient, gain, cop, low, high, draw(numbers(48, 78)))
    sign, loss = (1 if kind == "heats" else -1), draw(numbers(0.05, 0.3))
    low, high = by_slot(18, 20), by_slot(20, 23)
    terms = (20 - sign * by_slot(-8, 20), by_slot(-1, 3), by_slot(1.5, 5), low, high)
    initial = 20 + sign * draw(numbers(0, 4))
    mass = loss * draw(st.sampled_from([0.5, 4, 40]))
    return Heater(home, draw(numbers(3, 9)), loss, mass, *terms, initial, sign)


def tables(drawn, hours):
    """Return the heaters as the package's tables. A tank is known by its small loss."""

    def columns(chosen, **names):
        names |= {"household": "home", "max_kw": "max_kw", "loss_kw_per_k": "loss", "cop": "cop"}
        names |= {"min_c": "min_c", "max_c": "max_c", "initial_c": "initial"}
        return {name: np.array([getattr(h, own) for h in chosen]) for name, own in names.items()}

    parts = {}
    if chosen := [heater for heater in drawn if heater.loss >= 0.05]:
        own = columns(chosen, mass_kwh_per_k="mass", outdoor_c="ambient", gain_kw="gain")
        parts["heat_pumps"] = fd.HeatPumps(**own, cools=[heater.sign < 0 for heater in chosen])
    if chosen := [heater for heater in drawn if heater.loss < 0.05]:
        parts["water_heaters"] = fd.WaterHeaters(
            **columns(chosen, room_c="ambient"),
            volume_l=[heater.mass / KWH_PER_LITRE_K for heater in chosen],
            draw_kwh=[-heater.gain * hours for heater in chosen],
        )
    return parts


@given(st.data(), st.integers(1, 3), st.integers(1, 8), st.sampled_from([0.25, 1.0, 3.0]))
def test_the_equilibrium_is_that_of_the_equations_in_temperatures(data, homes, slots, hours):
    drawn = data.draw(st.lists(heaters(homes, slots, hours), min_size=1, max_size=4))
    demand = data.draw(arrays(float, (homes, slots), elements=numbers(-2, 2)))
    base = data.draw(arrays(float, slots, elements=numbers(-0.1, 0.4)))
    slope, fee, peak_charge, paid_kw = (
        data.draw(st.sampled_from(values))
        for values in ([0.003, 0.05], [0, 0.15], [0, 0.15, 2], [0, 2.5])
    )
    expected = equilibrium_loads(demand, hours, drawn, slope, base, fee, peak_charge, paid_kw)
    assume(expected is not None)
    fleet = fd.Fleet(demand, hours, paid_peak_kw=paid_kw, **tables(drawn, hours))
    market = fd.Market(slope, 0, base_price=base, import_fee=fee, peak_charge=peak_charge)
    plan = solved(fleet, market)
    assert_allclose(plan.load_kwh, expected, atol=2e-4)
    peaks = np.maximum(plan.load_kwh.max(axis=1) / hours - paid_kw, 0)
    bill = plan.load_kwh @ plan.price + fee * plan.load_kwh.clip(0).sum(axis=1)
    assert_allclose(plan.bill, bill + peak_charge * peaks, atol=1e-10)
