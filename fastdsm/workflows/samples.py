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
_LIMITS = """\
household,import_limit_kw,export_limit_kw,from,to,note
home-1,14,2.5,,,all day
home-2,9,,,,
home-2,4,,17:00,20:00,lower in the evening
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

    fastdsm settle my-plan metered.csv --out my-bills

    fastdsm backtest history.csv --batteries batteries.csv --from 2025-06-09 --to 2025-06-15 \
--out my-backtest

history.csv    two weeks of demand, without the devices and the solar power
solar.csv      what two homes generated in those weeks
forecast.csv   the next day's demand, for those who bring their own forecast
metered.csv    what the meters read on that day, with no home following its plan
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
        "limits.csv": _LIMITS,
        "market.csv": _MARKET,
    }


def _usual_demand(days: int) -> Floats:
    """A morning and an evening peak. The morning's comes later at weekends."""

    def peak(hour: float, kwh: float) -> Floats:
        return kwh * np.exp(-(((_HOURS - hour) / 2) ** 2))

    mornings = [10 if day % 7 >= 5 else 7.5 for day in range(days)]
    return np.concatenate([0.1 + peak(morning, 0.2) + peak(19, 0.45) for morning in mornings])


def _meter_file(kwh: Floats, slots: range, homes: tuple[str, ...]) -> str:
    lines = [
        f"{home},{_FIRST_DAY + dt.timedelta(minutes=30 * slot):%Y-%m-%d %H:%M},"
        f"{kwh[_HOMES.index(home), slot]:.3f}\n"
        for home in homes
        for slot in slots
    ]
    return "".join(["household,start,kwh\n", *lines])
