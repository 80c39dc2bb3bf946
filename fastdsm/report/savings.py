"""Who saves how much, in a form that merges across parts and does not grow with the fleet."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.report.sums import Additive, added

EXTREMES = 12  # Households kept by name at each end of the ranking

# Savings are counted in bins of equal width in asinh(saving / unit). Those are 0.5% wide for any
# amount of money, of either sign, so all parts share one grid without having seen the data.
_BIN_UNIT = 1e-12
_BIN_WIDTH = 0.005
_NEGLIGIBLE = 1e-9  # As a share of a household's costs: rounding, not a gain or a loss


@dataclass(frozen=True)
class Saver:
    id: str
    row: int
    group: str
    before: float
    after: float
    saving: float


@dataclass(frozen=True)
class SavingsGroup(Additive):
    """Sums over some households, and how many of them save an amount in each bin."""

    households: int
    before: float
    after: float
    gaining: int
    losing: int
    bins: Counter[int]

    def quantiles(self, shares: list[float]) -> list[float]:
        """Return the savings at these shares of the ranking, each to within 0.25%."""
        bins, counts = np.array(sorted(self.bins.items())).T
        found = bins[np.searchsorted(counts.cumsum(), np.multiply(shares, self.households))]
        return (np.sinh(found * _BIN_WIDTH) * _BIN_UNIT).tolist()


@dataclass(frozen=True)
class Savings:
    """``ranked`` runs from the largest saving to the smallest; a large fleet lacks its middle."""

    groups: dict[str, SavingsGroup]
    ranked: tuple[Saver, ...]

    @classmethod
    def of(
        cls,
        before: Floats,
        after: Floats,
        members: Mapping[str, Array],
        id_of: Callable[[int], str],
        first_row: int = 0,
    ) -> Savings:
        """Sum up costs by group, given a mask for each. Costs that are not finite are left out."""
        groups, ranked = {}, []
        for name, mask in members.items():
            rows = np.flatnonzero(mask & np.isfinite(before) & np.isfinite(after))
            if not rows.size:
                continue
            was, now = before[rows], after[rows]
            saving = was - now
            saving[abs(saving) <= _NEGLIGIBLE * (abs(was) + abs(now))] = 0.0
            bins = np.rint(np.arcsinh(saving / _BIN_UNIT) / _BIN_WIDTH).astype(np.int64)
            counted = (values.tolist() for values in np.unique(bins, return_counts=True))
            groups[name] = SavingsGroup(
                households=rows.size,
                before=float(was.sum()),
                after=float(now.sum()),
                gaining=int((saving > 0).sum()),
                losing=int((saving < 0).sum()),
                bins=Counter(dict(zip(*counted, strict=True))),
            )
            order = np.argsort(-saving, kind="stable")
            for n in np.union1d(order[:EXTREMES], order[-EXTREMES:]):
                row, money = int(rows[n]), (float(was[n]), float(now[n]), float(saving[n]))
                ranked.append(Saver(id_of(row), first_row + row, name, *money))
        return cls(groups, _extremes(ranked))

    def __add__(self, other: Savings) -> Savings:
        ranked = _extremes([*self.ranked, *other.ranked])
        return Savings(added(self.groups, other.groups), ranked)

    @property
    def everyone(self) -> SavingsGroup:
        return sum(self.groups.values(), SavingsGroup(0, 0.0, 0.0, 0, 0, Counter()))


def _extremes(households: list[Saver]) -> tuple[Saver, ...]:
    ranked = sorted(households, key=lambda home: (-home.saving, home.row))
    del ranked[EXTREMES:-EXTREMES]
    return tuple(ranked)
