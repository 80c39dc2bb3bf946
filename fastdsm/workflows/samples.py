"""Small input files to copy from. They belong together, and plan one June day of six homes."""

from __future__ import annotations

import datetime as dt

import numpy as np

from fastdsm.model.checks import Floats

_HOMES = tuple(f"home-{number}" for number in range(1, 7))
_SOLAR_KW = {"home-1": 4.0, "home-4": 3.0}
_FIRST_DAY = dt.datetime(2025, 6, 2)
_HISTORY_DAYS = 14
_HOURS = np.arange(48) / 2 + 0.25

_BATTERIES = """\
household,device,capacity_kwh,charge_kw,discharge_kw,charge_efficiency,discharge_efficiency,\
initial_kwh,reserve_kwh,wear_cost,leave,return,trip_kwh,ready_kwh,days,note
home-1,,10,5,5,0.95,0.95,3,1,0.01,,,,,,a home battery
home-2,car,60,7.4,0,0.92,0.92,30,6,0,07:30,17:30,9,33,mon-fri,to work and back
home-2,car,,,,,,,,,19:00,21:00,2,,,a second trip of the same car
"""
_GENERATORS = """\
household,max_kw,daily_kwh,fuel_cost
home-3,1,4,0.12
"""
_FLEXIBLE_LOADS = """\
household,device,energy_kwh,max_kw,min_kw,from,to,note
home-4,dishwasher,1.2,2,0,22:00,06:00,across midnight
home-5,water heater,4,3,0,00:00,07:00,two windows for one device
home-5,water heater,,,,12:00,16:00,
home-6,pool pump,3,1,0.1,09:00,18:00,at least 0.1 kW throughout
"""
_HEAT_PUMPS = """\
household,device,max_kw,loss_kw_per_k,mass_kwh_per_k,initial_c,min_c,max_c,gain_kw,from,to,days,note
home-3,house,3,0.2,9,20,18,22,0.2,,,,all day
home-3,house,,,,,19.5,,,06:00,09:00,mon-fri,warmer in the morning
home-3,house,,,,,20,,0.5,17:00,22:00,,and in the evening
home-5,flat,2,0.12,5,20,19,22,,,,,
"""
_WATER_HEATERS = """\
household,device,max_kw,volume_l,loss_kw_per_k,initial_c,min_c,max_c,draw_kwh,from,to,note
home-6,tank,3,200,0.002,55,45,70,,,,
home-6,tank,,,,,,,2.5,06:30,08:00,the heat that the showers take in all
home-6,tank,,,,,,,2,19:00,22:00,
"""
_LEVELS = """\
household,device,stored_kwh,temperature_c
home-1,,4.5,
home-2,car,27,
home-3,house,,19.4
"""
_LIMITS = """\
household,import_limit_kw,export_limit_kw,paid_peak_kw,from,to,note
home-1,14,2.5,2.5,,,all day
home-2,9,,4,,,
home-2,4,,,17:00,20:00,lower in the evening
"""
_GRID = """\
node,parent,import_limit_kw,export_limit_kw,from,to,note
transformer,,12,8,,,a root has no parent
north,transformer,7,5,,,
south,transformer,7,5,,,
north,,5,,17:00,20:00,lower in the evening
"""
_CONNECTIONS = """\
household,node
home-1,north
home-2,north
home-3,north
home-4,south
home-5,south
home-6,south
"""
_TARIFF = """\
import_fee,peak_charge,note
0.15,0.1,on top of the exchange's prices
"""
_MARKET = """\
from,to,base_price,import_fee
00:00,07:00,0.06,0.03
07:00,11:00,0.11,0.03
11:00,16:00,0.04,0.03
16:00,21:00,0.16,0.06
21:00,24:00,0.09,0.03
"""
_README = """\
Made-up input files to copy from. In this folder, run:

    fastdsm inspect history.csv

    fastdsm plan --history history.csv --solar solar.csv --batteries batteries.csv --generators \
generators.csv --flexible-loads flexible_loads.csv --limits limits.csv --market market.csv \
--out my-plan

    fastdsm plan --forecast forecast.csv --batteries batteries.csv --out my-forecast-plan

    fastdsm inspect prices.csv

    fastdsm plan --history history.csv --prices prices.csv --batteries batteries.csv \
--out my-priced-plan

    fastdsm plan --history history.csv --prices prices.csv --market tariff.csv --limits limits.csv \
--batteries batteries.csv --heat-pumps heat_pumps.csv --water-heaters water_heaters.csv \
--weather weather.csv --levels levels.csv --grid grid.csv --connections connections.csv \
--out my-heating-plan

    fastdsm settle my-plan metered.csv --out my-bills

    fastdsm backtest history.csv --batteries batteries.csv --from 2025-06-09 --to 2025-06-15 \
--out my-backtest

history.csv    two weeks of demand, without the devices and the solar power
solar.csv      what two homes generated in those weeks
forecast.csv   the next day's demand, for those who bring their own forecast
metered.csv    what the meters read on that day, with no home following its plan
prices.csv     hourly prices for all those days, as an exchange exports them
weather.csv    the outdoor temperature on all those days, which are cool for June
market.csv     a tariff by time of day
tariff.csv     a fee and a peak charge, to go with prices.csv
levels.csv     levels and temperatures as they were measured at the start of the day
"""


def sample_files() -> dict[str, str]:
    """Return each sample's text by its file name."""
    rng = np.random.default_rng(0)
    days = _HISTORY_DAYS + 1
    usual = np.outer(rng.uniform(0.7, 1.5, len(_HOMES)), _usual_demand(days))
    demand = usual * rng.lognormal(0, 0.2, usual.shape)
    daylight = np.maximum(np.sin((_HOURS - 5) * np.pi / 16), 0) ** 3 / 2
    sunshine = np.outer(rng.uniform(0.5, 0.9, days), daylight).ravel()
    solar = np.outer([_SOLAR_KW.get(home, 0) for home in _HOMES], sunshine)
    past, next_day = range(_HISTORY_DAYS * 48), range(_HISTORY_DAYS * 48, days * 48)
    return {
        "README.txt": _README,
        "history.csv": _meter_file(demand, past, _HOMES),
        "solar.csv": _meter_file(solar, past, tuple(_SOLAR_KW)),
        "forecast.csv": _meter_file(usual, next_day, _HOMES),
        "metered.csv": _meter_file(demand - solar, next_day, _HOMES),
        "batteries.csv": _BATTERIES,
        "generators.csv": _GENERATORS,
        "flexible_loads.csv": _FLEXIBLE_LOADS,
        "heat_pumps.csv": _HEAT_PUMPS,
        "water_heaters.csv": _WATER_HEATERS,
        "levels.csv": _LEVELS,
        "limits.csv": _LIMITS,
        "grid.csv": _GRID,
        "connections.csv": _CONNECTIONS,
        "market.csv": _MARKET,
        "tariff.csv": _TARIFF,
        "prices.csv": _price_file(days, rng),
        "weather.csv": _weather_file(days, rng),
    }


def _usual_demand(days: int) -> Floats:
    """A morning and an evening peak. The morning's comes later at weekends."""

    def peak(hour: float, kwh: float) -> Floats:
        return kwh * np.exp(-(((_HOURS - hour) / 2) ** 2))

    mornings = [10 if day % 7 >= 5 else 7.5 for day in range(days)]
    return np.concatenate([0.1 + peak(morning, 0.2) + peak(19, 0.45) for morning in mornings])


def _price_file(days: int, rng: np.random.Generator) -> str:
    """Dear mornings and evenings, and a sunny noon that is nearly free."""
    shape = np.interp(range(24), (0, 4, 8, 13, 20, 24), (85, 70, 125, 10, 170, 85))
    prices = np.tile(shape, days) + rng.normal(0, 6, 24 * days)
    lines = [
        f"{_after(hour):%d.%m.%Y %H:%M};{_after(hour + 1):%d.%m.%Y %H:%M};"
        + f"{price:.2f}\n".replace(".", ",")
        for hour, price in enumerate(prices)
    ]
    return "".join(["Start;End;Day-ahead price [EUR/MWh]\n", *lines])


def _weather_file(days: int, rng: np.random.Generator) -> str:
    hours = np.arange(24 * days)
    spells = np.interp(hours, np.arange(days + 1) * 24, rng.uniform(9, 13, days + 1))
    celsius = spells + 4 * np.cos((hours - 15) * np.pi / 12)
    lines = [f"{_after(hour):%Y-%m-%d %H:%M},{value:.1f}\n" for hour, value in enumerate(celsius)]
    return "".join(["time,temperature_c\n", *lines])


def _after(hours: float) -> dt.datetime:
    return _FIRST_DAY + dt.timedelta(hours=hours)


def _meter_file(kwh: Floats, slots: range, homes: tuple[str, ...]) -> str:
    lines = [
        f"{home},{_after(slot / 2):%Y-%m-%d %H:%M},{kwh[_HOMES.index(home), slot]:.3f}\n"
        for home in homes
        for slot in slots
    ]
    return "".join(["household,start,kwh\n", *lines])
