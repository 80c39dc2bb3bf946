"""The paper's own constructions, for checking its claims and comparing against them.

Zazo, Zazo and Valcarcel Macua, "Robust Worst-Case Analysis of Demand-Side Management in Smart
Grids", IEEE Transactions on Smart Grid, doi:10.1109/TSG.2016.2559583. docs/paper.md leads from each
equation and theorem to its function and its test.
"""

from fastdsm.paper.comparisons import Comparison, compare_naive, compare_real_time, non_robust_bill
from fastdsm.paper.fixed_errors import FixedErrorEquilibrium, bills, solve_fixed_errors
from fastdsm.paper.inner_game import (
    ErrorIteration,
    apply_map,
    asynchronous_best_response,
    iterate_map,
    project,
)

__all__ = [
    "Comparison",
    "ErrorIteration",
    "FixedErrorEquilibrium",
    "apply_map",
    "asynchronous_best_response",
    "bills",
    "compare_naive",
    "compare_real_time",
    "iterate_map",
    "non_robust_bill",
    "project",
    "solve_fixed_errors",
]
