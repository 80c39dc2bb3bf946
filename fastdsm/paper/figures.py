"""Draw the four figures from the experiments' tables, with the paper's values in grey."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fastdsm.paper import published
from fastdsm.paper.experiments import MAP_RULE_KWH, STEP_RULE, Columns

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
_BLUE, _RED, _GREEN, _GREY = "#0072b2", "#d55e00", "#009e73", "#777777"


def real_time_cost(table: Columns) -> Figure:
    figure, cost, gain = _cost_and_gain("Real-time cost, mean of 100 days")
    sizes = table["households"]
    for column, gain_column, label, style in (
        (
            "non_robust_cost_at_worst_case_price",
            "gain_at_worst_case_price",
            "No band, worst-case price",
            {"color": _GREEN, "marker": "s"},
        ),
        ("non_robust_cost", "gain", "No band, price K·L", {"color": _RED, "marker": "^"}),
    ):
        _line(cost, sizes, table[column], label, **style)
        _line(gain, sizes, table[gain_column], label, **style)
    _line(cost, sizes, table["robust_cost"], "Robust", _BLUE, "o")
    gain.axhline(published.REAL_TIME_GAIN, color=_GREY, linestyle="--", label="Paper")
    return _finished(figure, from_zero=True)


def naive_cost(table: Columns) -> Figure:
    figure, cost, gain = _cost_and_gain("Day-ahead cost, robust and naive households")
    sizes = table["households"]
    _line(cost, sizes, table["naive_cost"], "Naive", _RED, "^")
    _line(cost, sizes, table["robust_cost"], "Robust", _BLUE, "o")
    _line(gain, sizes, table["gain"], "At the equilibria", _RED, "^")
    _line(gain, sizes, table["gain_at_step_rule"], "Both stopped by the step rule", _GREEN, "s")
    gain.axhline(published.NAIVE_GAIN, color=_GREY, linestyle="--", label="Paper")
    return _finished(figure, from_zero=True)


def algorithm_convergence(table: Columns) -> Figure:
    figure, axes = _convergence("Algorithm 1, 1,000 households", "Relative size", STEP_RULE)
    steps = table["iteration"]
    _line(axes, steps, table["load_error"], "Distance of the loads from equilibrium", _RED, "")
    _line(axes, steps, table["relative_step"], "Step ‖lⁱ − lⁱ⁻¹‖ / ‖lⁱ‖", _BLUE, "")
    _published(axes, published.RELATIVE_STEPS)
    axes.set_xscale("log")
    return _finished(figure)


def map_convergence(table: Columns) -> Figure:
    figure, axes = _convergence("The map T, 1,000 households", "Step (kWh)", MAP_RULE_KWH)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _line(axes, table["iteration"], table["step_kwh"], "Step Σ ‖δᵏ⁺¹ − δᵏ‖", _BLUE, "o")
    _published(axes, published.MAP_STEPS_KWH)
    return _finished(figure)


def _cost_and_gain(title: str) -> tuple[Figure, Axes, Axes]:
    figure = Figure(figsize=(9.6, 4.2), layout="constrained")
    figure.suptitle(title)
    cost, gain = figure.subplots(1, 2)
    cost.set(xlabel="Households", ylabel="Cost of all households (£)")
    gain.set(xlabel="Households", ylabel="Saving, as a share of the robust cost")
    gain.yaxis.set_major_formatter(PercentFormatter(1))
    return figure, cost, gain


def _convergence(title: str, label: str, rule: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set(title=title, xlabel="Iteration", ylabel=label, yscale="log")
    axes.axhline(rule, color="black", linewidth=0.8, label="Stopping rule")
    return figure, axes


def _line(
    axes: Axes, x: Sequence[float], y: Sequence[float], label: str, color: str, marker: str
) -> None:
    axes.plot(x, y, label=label, color=color, marker=marker, markersize=4)


def _published(axes: Axes, steps: Sequence[float]) -> None:
    axes.plot(np.arange(len(steps)) + 1, steps, ".--", color=_GREY, label="Step in the paper")


def _finished(figure: Figure, *, from_zero: bool = False) -> Figure:
    for axes in figure.axes:
        if from_zero:
            axes.set_ylim(min(0.0, 1.08 * axes.dataLim.y0), 1.08 * axes.dataLim.y1)
        axes.grid(color="#e4e4e4")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
    return figure
