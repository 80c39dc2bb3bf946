"""Robust day-ahead demand-side management.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line starts at once and array users never load the table and plotting libraries.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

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
    from fastdsm.io.meters import read_meters as read_meters
    from fastdsm.model.custom import CustomLoad as CustomLoad
    from fastdsm.model.devices import Batteries as Batteries
    from fastdsm.model.devices import FlexibleLoads as FlexibleLoads
    from fastdsm.model.devices import Generators as Generators
    from fastdsm.model.fleet import Fleet as Fleet
    from fastdsm.model.market import Market as Market
    from fastdsm.model.settlement import settle as settle
    from fastdsm.model.solution import Certificate as Certificate
    from fastdsm.model.solution import Progress as Progress
    from fastdsm.model.solution import Status as Status
    from fastdsm.plan import Plan as Plan
    from fastdsm.solvers.proximal import ProximalOptions as ProximalOptions
    from fastdsm.solvers.worst_case import worst_case as worst_case
    from fastdsm.workflows.backtesting import backtest as backtest
    from fastdsm.workflows.billing import settle_day as settle_day
    from fastdsm.workflows.planning import plan_day as plan_day

__version__ = "0.1.0"

_MODULE_OF = {
    "Batteries": "model.devices",
    "Certificate": "model.solution",
    "ClusterError": "errors",
    "CustomLoad": "model.custom",
    "DamagedPlanError": "errors",
    "Fleet": "model.fleet",
    "FlexibleLoads": "model.devices",
    "Generators": "model.devices",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Market": "model.market",
    "Plan": "plan",
    "Progress": "model.solution",
    "ProximalOptions": "solvers.proximal",
    "Shortfall": "errors",
    "Status": "model.solution",
    "backtest": "workflows.backtesting",
    "cluster": "cluster",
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
