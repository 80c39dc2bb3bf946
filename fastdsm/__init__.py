"""Robust day-ahead demand-side management.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line starts at once and array users never load the table and plotting libraries.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from fastdsm.version import __version__ as __version__

if TYPE_CHECKING:
    from fastdsm import cluster as cluster
    from fastdsm import paper as paper
    from fastdsm import scenarios as scenarios
    from fastdsm.api import solve as solve
    from fastdsm.api import verify as verify
    from fastdsm.errors import ClusterError as ClusterError
    from fastdsm.errors import DamagedPlanError as DamagedPlanError
    from fastdsm.errors import InfeasibleError as InfeasibleError
    from fastdsm.errors import InputError as InputError
    from fastdsm.errors import InputWarning as InputWarning
    from fastdsm.errors import Shortfall as Shortfall
    from fastdsm.io.meters import Readings as Readings
    from fastdsm.io.meters import read_meters as read_meters
    from fastdsm.model.custom import CustomLoad as CustomLoad
    from fastdsm.model.devices import Batteries as Batteries
    from fastdsm.model.devices import BatterySchedule as BatterySchedule
    from fastdsm.model.devices import FlexibleLoads as FlexibleLoads
    from fastdsm.model.devices import FlexibleLoadSchedule as FlexibleLoadSchedule
    from fastdsm.model.devices import Generators as Generators
    from fastdsm.model.devices import GeneratorSchedule as GeneratorSchedule
    from fastdsm.model.devices import HeatPumps as HeatPumps
    from fastdsm.model.devices import ThermalSchedule as ThermalSchedule
    from fastdsm.model.devices import WaterHeaters as WaterHeaters
    from fastdsm.model.fleet import Fleet as Fleet
    from fastdsm.model.grid import Grid as Grid
    from fastdsm.model.grid import GridSchedule as GridSchedule
    from fastdsm.model.grid_overloads import Overload as Overload
    from fastdsm.model.grid_overloads import OverloadError as OverloadError
    from fastdsm.model.market import Market as Market
    from fastdsm.model.settlement import Settlement as Settlement
    from fastdsm.model.settlement import settle as settle
    from fastdsm.model.solution import Certificate as Certificate
    from fastdsm.model.solution import CustomLoadSchedule as CustomLoadSchedule
    from fastdsm.model.solution import Effort as Effort
    from fastdsm.model.solution import Progress as Progress
    from fastdsm.model.solution import Status as Status
    from fastdsm.model.solution import Verification as Verification
    from fastdsm.plan import Plan as Plan
    from fastdsm.solvers.proximal import ProximalOptions as ProximalOptions
    from fastdsm.solvers.worst_case import WorstCase as WorstCase
    from fastdsm.solvers.worst_case import worst_case as worst_case
    from fastdsm.workflows.backtesting import Backtest as Backtest
    from fastdsm.workflows.backtesting import backtest as backtest
    from fastdsm.workflows.billing import Bills as Bills
    from fastdsm.workflows.billing import settle_day as settle_day
    from fastdsm.workflows.exporting import export_plan as export_plan
    from fastdsm.workflows.planning import plan_day as plan_day

_MODULE_OF = {
    "Backtest": "workflows.backtesting",
    "Batteries": "model.devices",
    "BatterySchedule": "model.devices",
    "Bills": "workflows.billing",
    "Certificate": "model.solution",
    "ClusterError": "errors",
    "CustomLoad": "model.custom",
    "CustomLoadSchedule": "model.solution",
    "DamagedPlanError": "errors",
    "Effort": "model.solution",
    "Fleet": "model.fleet",
    "FlexibleLoadSchedule": "model.devices",
    "FlexibleLoads": "model.devices",
    "GeneratorSchedule": "model.devices",
    "Generators": "model.devices",
    "Grid": "model.grid",
    "GridSchedule": "model.grid",
    "HeatPumps": "model.devices",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Market": "model.market",
    "Overload": "model.grid_overloads",
    "OverloadError": "model.grid_overloads",
    "Plan": "plan",
    "Progress": "model.solution",
    "ProximalOptions": "solvers.proximal",
    "Readings": "io.meters",
    "Settlement": "model.settlement",
    "Shortfall": "errors",
    "Status": "model.solution",
    "ThermalSchedule": "model.devices",
    "Verification": "model.solution",
    "WaterHeaters": "model.devices",
    "WorstCase": "solvers.worst_case",
    "backtest": "workflows.backtesting",
    "cluster": "cluster",
    "export_plan": "workflows.exporting",
    "paper": "paper",
    "plan_day": "workflows.planning",
    "read_meters": "io.meters",
    "scenarios": "scenarios",
    "settle": "model.settlement",
    "settle_day": "workflows.billing",
    "solve": "api",
    "verify": "api",
    "worst_case": "solvers.worst_case",
}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'fastdsm' has no attribute {name!r}")
    module = importlib.import_module(f"fastdsm.{_MODULE_OF[name]}")
    globals()[name] = module if name == _MODULE_OF[name] else getattr(module, name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
