"""A load with its own convex constraints, in Clarabel's conic form."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from fastdsm.model.devices import Owners


@dataclass(frozen=True, eq=False)
class CustomLoad:
    """Variables x that add ``load_matrix @ x`` kWh per slot to one household's load.

    They obey ``A @ x + s = b`` with s in ``cones``, and cost ``x @ P @ x / 2 + q @ x``.
    """

    household: Any
    _: KW_ONLY
    load_matrix: Any
    A: Any
    b: Any
    cones: Any
    q: Any = None
    P: Any = None

    def _checked(self, owners: Owners) -> CustomLoad:
        return replace(self, household=int(owners.rows(self.household, "custom_loads")[0]))
