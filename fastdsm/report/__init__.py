"""The reports of a plan and of a backtest: one HTML file each, with no script and no network."""

from fastdsm.report.backtest import backtest_page
from fastdsm.report.plan import plan_page

__all__ = ["backtest_page", "plan_page"]
