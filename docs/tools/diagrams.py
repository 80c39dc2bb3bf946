"""The architecture page's two diagrams."""

import tomllib
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from fastdsm.report.charts import BLUE, GREEN, GREY, INK, ORANGE, PALE_BLUE, PALE_ORANGE, PURPLE

ROOT = Path(__file__).resolve().parents[2]
JOBS = {
    "cli": "Flags, terminal output and exit codes",
    "workflows": "From files to a plan, bills, a backtest or an export",
    "paper": "The paper's constructions and experiments",
    "api": "solve and verify",
    "cluster": "The same solve on Dask workers",
    "plan | verifying": "Plan and its folder: write, read and check",
    "report | meters": "The HTML reports; the meter reader's public names",
    "forecast": "Tomorrow's demand, and the error budget",
    "io": "Meter files, prices, tables, plan folders and messages",
    "solvers": "Newton, Clarabel, Algorithm 1, the grid and the certificate",
    "scenarios": "Made-up fleets",
    "model": "Devices, fleet, market, results, costs and settlement",
    "errors | cores | version": "What every layer needs",
}


def _canvas(width, height):
    figure = Figure(figsize=(width, height), layout="none")
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    return figure, axes


def _box(axes, x, y, width, height, colour):
    corner = (x - width / 2, y - height / 2)
    shape = "round,pad=0,rounding_size=0.06"
    axes.add_patch(FancyBboxPatch(corner, width, height, boxstyle=shape, fc=colour, ec="none"))


def _arrow(axes, start, end, colour, style="-|>", bend=0.0):
    looks = {"arrowstyle": style, "connectionstyle": f"arc3,rad={bend}", "mutation_scale": 12}
    axes.add_patch(FancyArrowPatch(start, end, color=colour, lw=1.4, **looks))


def _text(axes, x, y, words, colour=INK, **style):
    axes.text(x, y, words, color=colour, **{"ha": "center", "va": "center", "size": 10} | style)


def layers():
    """Draw the layers as import-linter enforces them."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    names = settings["tool"]["importlinter"]["contracts"][0]["layers"][1:]
    figure, axes = _canvas(9, 0.4 * len(names) + 0.2)
    heights = {name: 0.4 * (len(names) - row) - 0.1 for row, name in enumerate(names)}
    for name, y in heights.items():
        _box(axes, 3.75, y, 6.1, 0.34, PALE_BLUE)
        _text(axes, 0.82, y, name.replace(" |", ","), ha="left", weight="bold")
        _text(axes, 2.65, y, JOBS[name], ha="left")
    top = max(heights.values())
    _arrow(axes, (0.48, top + 0.17), (0.48, 0.13), GREY)
    _text(axes, 0.24, top / 2, "Each imports only those below it", rotation=90)
    middle = heights["scenarios"]
    _box(axes, 8.2, middle, 1.45, 1.14, PALE_ORANGE)
    _text(axes, 8.2, middle + 0.25, "kernels", weight="bold")
    _text(axes, 8.2, middle - 0.15, "All Numba code,\non plain arrays")
    for name in ("solvers", "model"):
        _arrow(axes, (6.8, heights[name]), (7.48, heights[name]), ORANGE)
    _text(axes, 7.15, heights["model"] - 0.15, "settlement", size=8)
    return figure


def home_network():
    """Draw three slots of a home with one store and one energy-limited device."""
    figure, axes = _canvas(9, 4.9)
    columns, grid, bus, store, limited = (3.3, 5.2, 7.1), 4.55, 3.15, 1.75, 0.35
    for slot, x in enumerate(columns, 1):
        _box(axes, x, bus, 0.9, 0.42, PALE_BLUE)
        _text(axes, x, bus, f"slot {slot}")
        _arrow(axes, (x, grid - 0.21), (x, bus + 0.21), ORANGE, "<|-|>")
        _arrow(axes, (x - 0.85, bus + 0.55), (x - 0.42, bus + 0.2), GREEN)
        _text(axes, x - 0.92, bus + 0.68, "solar", GREEN, size=9)
        _arrow(axes, (x + 0.3, bus + 0.2), (x + 0.55, bus + 0.55), GREY)
        _text(axes, x + 0.45, bus + 0.68, "demand", size=9)
        _box(axes, x, store, 0.9, 0.42, PALE_BLUE)
        _text(axes, x, store, f"level {slot}")
        _arrow(axes, (x - 0.15, bus - 0.21), (x - 0.15, store + 0.21), BLUE)
        _arrow(axes, (x + 0.15, store + 0.21), (x + 0.15, bus - 0.21), BLUE)
        _arrow(axes, (x + 0.45, store), (x + 1.45, store), BLUE)
        _arrow(axes, (x, store - 0.21), (x, store - 0.6), GREY)
        _text(axes, x, store - 0.7, "drain", size=9)
        _arrow(axes, (x + 0.42, bus - 0.2), (x + 0.6, limited + 0.21), PURPLE, bend=-0.15)
    _text(axes, columns[0] - 0.22, (bus + store) / 2, "charge", BLUE, ha="right", size=9)
    _text(axes, columns[0] + 0.28, (bus + store) / 2, "discharge", BLUE, rotation=90, size=8)
    _arrow(axes, (2.3, store), (columns[0] - 0.45, store), BLUE)
    _text(axes, 2.55, store + 0.16, "start", BLUE, size=9)
    _text(axes, 8.3, store + 0.16, "end", BLUE, size=9)
    _box(axes, 5.5, grid, 5.3, 0.42, PALE_ORANGE)
    _text(axes, 5.5, grid, "load l in each slot, at a cost of p·l + w/2·l² + fee")
    _box(axes, 5.5, limited, 5.3, 0.42, "#efe0ed")
    _text(axes, 5.5, limited, "one bounded total over all slots")
    for y, name, meaning in (
        (grid, "Connection", "the only curved cost"),
        (bus, "Bus", "flows in equal flows out"),
        (store, "Storage", "battery, car or heat"),
        (limited, "Energy-limited device", "appliance or generator"),
    ):
        _text(axes, 0.1, y + 0.11, name, ha="left", weight="bold")
        _text(axes, 0.1, y - 0.11, meaning, ha="left", size=9)
    return figure
