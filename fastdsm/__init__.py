"""Robust day-ahead demand-side management.

The names in ``__all__`` are the public interface. Each is imported on first use, so that the
command line starts at once and array users never load the table and plotting libraries.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fastdsm import scenarios as scenarios
    from fastdsm.errors import InfeasibleError as InfeasibleError
    from fastdsm.errors import InputError as InputError
    from fastdsm.errors import InputWarning as InputWarning
    from fastdsm.model.custom import CustomLoad as CustomLoad
    from fastdsm.model.devices import Batteries as Batteries
    from fastdsm.model.devices import FlexibleLoads as FlexibleLoads
    from fastdsm.model.devices import Generators as Generators
    from fastdsm.model.fleet import Fleet as Fleet
    from fastdsm.model.market import Market as Market
    from fastdsm.model.solution import Status as Status

__version__ = "0.1.0"

_MODULE_OF = {
    "Batteries": "model.devices",
    "CustomLoad": "model.custom",
    "Fleet": "model.fleet",
    "FlexibleLoads": "model.devices",
    "Generators": "model.devices",
    "InfeasibleError": "errors",
    "InputError": "errors",
    "InputWarning": "errors",
    "Market": "model.market",
    "Plan": "plan",
    "Status": "model.solution",
    "scenarios": "scenarios",
    "solve": "api",
    "verify": "api",
    "worst_case": "solvers.worst_case",
    "settle": "model.settlement",
    "ProximalOptions": "solvers.proximal",
    "paper": "paper",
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
