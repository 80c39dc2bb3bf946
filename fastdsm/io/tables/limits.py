"""The table of connection limits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fastdsm.io.tables.columns import Columns
from fastdsm.io.tables.horizon import Horizon
from fastdsm.io.tables.windows import read_days, read_spans
from fastdsm.io.text import Source
from fastdsm.model.checks import LIMIT, Array, Floats

_LIMITS = ("import_limit_kw", "export_limit_kw")


class LimitTable:
    """Limits by household, all day or inside a window. Where rows overlap, the lowest holds."""

    def __init__(self, source: Source, ids: Sequence[str]) -> None:
        known = ["household", *_LIMITS, "from", "to", "days"]
        self.columns = Columns(source, "limits", known, ["household"])
        self.owner = self.columns.households(ids)
        self.values = {name: self.columns.numbers(name, LIMIT) for name in _LIMITS}
        self.columns.refuse(
            np.isnan(np.fmin(*self.values.values())),
            f"has no limit. Fill in {' or '.join(_LIMITS)}.",
        )
        self.spans = read_spans(self.columns, "from", "to")
        self.days = read_days(self.columns)

    def on(self, horizon: Horizon, fleet_row: Array, name: str, otherwise: float) -> Floats:
        """One of the two limits for the fleet, with ``otherwise`` where no row applies."""
        applies = self.days[:, horizon.weekday]
        applies[self.spans.row] = self.spans.overlap(horizon) > 0
        home = fleet_row[self.owner]
        rows = np.flatnonzero((home >= 0) & ~np.isnan(self.values[name]))
        applies = applies[rows, :1] if applies[rows].all() else applies[rows]
        limit = np.full((fleet_row.max() + 1, applies.shape[1]), np.nan)
        np.fmin.at(limit, home[rows], np.where(applies, self.values[name][rows, None], np.nan))
        limit[np.isnan(limit)] = otherwise
        return limit[:, 0] if limit.shape[1] == 1 else limit
