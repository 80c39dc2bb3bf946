"""The grid's part of the certificate: limits hold, and a price stands only where one is reached."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fastdsm.model.checks import Floats
from fastdsm.model.grid import GridSchedule
from fastdsm.model.market import Market
from fastdsm.model.solution import VIOLATION_LIMIT_KWH, Certificate
from fastdsm.solvers.block import AuditResult
from fastdsm.solvers.certificate.audit import certificate_of
from fastdsm.solvers.grid.setting import GridSetting
from fastdsm.solvers.worst_case import Tariff, tie_weight
from fastdsm_kernels.tolerances import SMALL_KWH


@dataclass(frozen=True, eq=False)
class LimitsAudit:
    """Figures of shape (nodes, slots).

    ``over_kwh`` is how far a flow passes a limit, where its price is not at the cap. ``gap_kwh``
    is how far it stays within a limit that has a price, times that price's share of the whole: a
    price that is only rounding may stand anywhere. ``relative_gap`` is its share of the slot's
    size, as for the certificate's residual. A price beyond the cap has an infinite gap.
    """

    setting: GridSetting
    over_kwh: Floats
    gap_kwh: Floats
    relative_gap: Floats

    def problems(self, tolerance: float) -> list[str]:
        """Return a sentence on the worst breach of each rule."""
        found = []
        if not self.over_kwh.max() <= VIOLATION_LIMIT_KWH:
            found.append(
                self._worst(self.over_kwh, f"passes its limit by {self.over_kwh.max():.3g} kWh")
            )
        if not self.relative_gap.max() <= tolerance:
            found.append(
                self._worst(self.relative_gap, "has a congestion price that no limit explains")
            )
        return found

    def _worst(self, figure: Floats, words: str) -> str:
        node, slot = np.unravel_index(figure.argmax(), figure.shape)
        return f"Node {self.setting.grid.id_of(int(node))!r} {words} in slot {slot}."


def audit_limits(
    setting: GridSetting, schedule: GridSchedule, market: Market, price: Floats, households: int
) -> LimitsAudit:
    flow, own, cap = schedule.flow_kwh, schedule.congestion_price, schedule.overload_price
    low, high = setting.bounds
    over = np.maximum((flow - high).clip(0) * (own != cap), (low - flow).clip(0) * (own != -cap))
    gap, relative = np.zeros((2, *flow.shape))
    at = np.nonzero(own)
    room = np.where(own[at] > 0, high[at] - flow[at], flow[at] - low[at]).clip(0)
    whole = abs(own[at]) + abs(price).mean()
    gap[at] = np.where(abs(own[at]) <= cap, room * abs(own[at]) / whole, np.inf)
    weight = market.price_slope + tie_weight(market, behind_grid=True)
    relative[at] = gap[at] / (whole / weight[at[1]] + abs(flow[at]) + households * SMALL_KWH)
    return LimitsAudit(setting, over, gap, relative)


def with_limits(certificate: Certificate, limits: LimitsAudit) -> Certificate:
    def worse(figure: float, figures: Floats) -> float:
        return float(np.maximum(figure, figures.max()))

    return replace(
        certificate,
        max_violation_kwh=worse(certificate.max_violation_kwh, limits.over_kwh),
        residual_kwh=worse(certificate.residual_kwh, limits.gap_kwh),
        relative_residual=worse(certificate.relative_residual, limits.relative_gap),
    )


def certify(
    findings: AuditResult,
    market: Market,
    tariff: Tariff,
    tolerance: float,
    setting: GridSetting | None = None,
    schedule: GridSchedule | None = None,
) -> Certificate:
    """Judge the audit of the whole fleet, and the flows and prices on its grid."""
    certificate = certificate_of(findings, market, tariff.price, tariff.ratio, tolerance)
    if setting is None or schedule is None:
        return certificate
    limits = audit_limits(setting, schedule, market, tariff.price, findings.households)
    return with_limits(certificate, limits)
