"""Plan recorded charging sessions, and compare the peak with charging on arrival.

    python examples/ev_charging.py sessions.csv

The file is the charging reports of Sørensen, Lindberg, Sartori and Andresen (2021), "Residential
electric vehicle charging datasets from apartment buildings", doi:10.17632/jbks2rcwyj.2, CC BY 4.0.
"""

from __future__ import annotations

import argparse
import csv
import math
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

import fastdsm as fd

Floats = NDArray[np.float64]

CHARGER_KW = 7.4
COLUMNS = ("Start_plugin", "End_plugout", "El_kWh")
WEEK_HOURS = 168
ZONE = ZoneInfo("Europe/Oslo")


@dataclass(frozen=True)
class Sessions:
    """Stays, in hours from the start of the first car's hour. ``left_out_kwh`` had no plug-out."""

    arrives: Floats
    leaves: Floats
    energy_kwh: Floats
    left_out_kwh: Floats

    @property
    def power_kw(self) -> Floats:
        """The file gives no rating, but a charger is at least as fast as its session's average."""
        return np.maximum(CHARGER_KW, self.energy_kwh / (self.leaves - self.arrives))

    def most_kwh(self, cars: NDArray[np.int64], hours: NDArray[np.int64]) -> Floats:
        """What each car can take in each hour, given the part of it that the car is plugged in."""
        begins = np.maximum(self.arrives[cars, None], hours)
        ends = np.minimum(self.leaves[cars, None], hours + 1)
        return self.power_kw[cars, None] * np.maximum(ends - begins, 0)


@dataclass(frozen=True)
class Week:
    """The cars that arrive in one week, and their charging in the hours until the last has left."""

    cars: NDArray[np.int64]
    hours: NDArray[np.int64]
    planned_kwh: Floats
    on_arrival_kwh: Floats


def read_sessions(path: Path) -> Sessions:
    stays, left_out = [], []
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file, delimiter=";", restval="")
        if missing := [name for name in COLUMNS if name not in (rows.fieldnames or ())]:
            raise fd.InputError(
                f"{path} has no column {missing[0]}; give the charging reports, separated by ';'."
            )
        for row in rows:
            try:
                arrives, leaves, energy = _parsed(*(row[name] for name in COLUMNS))
            except ValueError as error:
                where = f"{path}, line {rows.line_num}"
                raise fd.InputError(f"{where}: {error}; correct or remove that line.") from None
            if leaves is None:
                left_out.append(energy)
            else:
                stays.append((arrives, leaves, energy))
    if not stays:
        raise fd.InputError(f"{path} has no session with a plug-out; give the charging reports.")
    seconds, energy_kwh = np.array(stays)[:, :2], np.array(stays)[:, 2]
    hours = (seconds - seconds.min() // 3600 * 3600) / 3600
    return Sessions(hours[:, 0], hours[:, 1], energy_kwh, np.array(left_out))


def _parsed(plug_in: str, plug_out: str, kwh: str) -> tuple[float, float | None, float]:
    energy = float(kwh.replace(",", "."))
    if not 0 <= energy < math.inf:
        raise ValueError(f"the energy is {kwh} kWh")
    arrives = _seconds(plug_in)
    if plug_out in ("", "NA"):
        return arrives, None, energy
    leaves = _seconds(plug_out)
    if leaves < arrives:  # In the hour that the clocks repeat, it may mean the second time.
        leaves = _seconds(plug_out, fold=1)
    if leaves < arrives:
        raise ValueError(f"the plug-out, {plug_out}, is before the plug-in, {plug_in}")
    # Times are to the minute, so a stay of no length took up part of that minute.
    return arrives, max(leaves, arrives + 60), energy


def _seconds(stamp: str, fold: int = 0) -> float:
    return datetime.strptime(stamp, "%d.%m.%Y %H:%M").replace(tzinfo=ZONE, fold=fold).timestamp()


def plan_weeks(sessions: Sessions) -> list[Week]:
    """Plan each week's arrivals around the charging that earlier weeks left unfinished."""
    committed_kwh = np.zeros(math.ceil(sessions.leaves.max()))
    week_of, weeks = sessions.arrives // WEEK_HOURS, []
    for week in np.unique(week_of):
        cars = np.flatnonzero(week_of == week)
        hours = np.arange(int(sessions.arrives[cars].min()), math.ceil(sessions.leaves[cars].max()))
        most_kwh, energy_kwh = sessions.most_kwh(cars, hours), sessions.energy_kwh[cars]
        planned_kwh = plan_charging(energy_kwh, most_kwh, committed_kwh[hours])
        committed_kwh[hours] += planned_kwh.sum(axis=0)
        so_far_kwh = np.minimum(most_kwh.cumsum(axis=1), energy_kwh[:, None])
        weeks.append(Week(cars, hours, planned_kwh, np.diff(so_far_kwh, prepend=0)))
    return weeks


def plan_charging(energy_kwh: Floats, most_kwh: Floats, committed_kwh: Floats) -> Floats:
    """Make each session a household, whose import limit is what its charger can give in the hour.

    One more household, with no devices, carries the load that is already committed.
    """
    cars = len(energy_kwh)
    fleet = fd.Fleet(
        np.vstack([np.zeros_like(most_kwh), committed_kwh]),
        flexible_loads=fd.FlexibleLoads(
            np.arange(cars), energy_kwh=energy_kwh, max_kw=np.inf, available=most_kwh > 0
        ),
        import_limit_kw=np.vstack([most_kwh, np.full_like(committed_kwh, np.inf)]),
    )
    # The sessions are known, so there is no error to cover, and any slope gives the same plan.
    plan = fd.solve(fleet, fd.Market(price_slope=0.01, error_budget=0.0))
    if not plan.converged:
        raise RuntimeError(f"The solve ended with status {plan.status}: {plan.certificate}")
    return plan.flexible_loads.energy_kwh


def hourly_totals(weeks: list[Week]) -> tuple[Floats, Floats]:
    """Return all cars' kWh in each hour: as planned, and when each charges on arrival."""
    planned, on_arrival = np.zeros((2, max(week.hours[-1] for week in weeks) + 1))
    for week in weeks:
        planned[week.hours] += week.planned_kwh.sum(axis=0)
        on_arrival[week.hours] += week.on_arrival_kwh.sum(axis=0)
    return planned, on_arrival


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Plan recorded charging sessions, week by week.")
    parser.add_argument("file", type=Path, help="the charging reports, as CSV")
    try:
        sessions = read_sessions(parser.parse_args(arguments).file)
        weeks = plan_weeks(sessions)
    except (OSError, csv.Error, fd.InputError) as error:
        parser.error(str(error))
    planned, on_arrival = hourly_totals(weeks)
    missed = max(abs(w.planned_kwh.sum(axis=1) - sessions.energy_kwh[w.cars]).max() for w in weeks)
    left_out = sessions.left_out_kwh
    print(f"Planned:  {sessions.energy_kwh.size:,} sessions, {planned.sum():,.2f} kWh")
    print(f"Left out: {left_out.size:,} sessions with no plug-out, {left_out.sum():,.2f} kWh")
    print(f"Largest error in a car's energy: {missed:.0e} kWh")
    print(f"Peak hour, charging on arrival:  {on_arrival.max():.1f} kW")
    print(f"Peak hour, as planned:           {planned.max():.1f} kW")


if __name__ == "__main__":
    main()
