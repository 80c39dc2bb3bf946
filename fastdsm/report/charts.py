"""Charts as inline SVG. Legends are HTML and no user's text is drawn, so none needs escaping."""

from __future__ import annotations

import io
import math
import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fastdsm.model.checks import Array, Floats
from fastdsm.report import wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Told apart also by readers with the common kinds of colour blindness.
BLUE, SKY, ORANGE, GREEN = "#0b63a5", "#7dbbe6", "#d55e00", "#00896b"
YELLOW, PURPLE, GREY, INK = "#e8b21c", "#a5629b", "#8a94a0", "#1c2733"
PALE_BLUE, PALE_ORANGE = "#dbeaf6", "#f9dfc8"
# For each kind of device in turn, a colour for each of its groups
DEVICE_SHADES = ((SKY, BLUE), (GREEN,), (PURPLE,), (ORANGE,), ("#f0b48c",), (INK,), ("#8fcfb8",))

_WIDTH_INCHES = 10.0
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "font.size": 10,
    "text.color": "#55616e",
    "axes.edgecolor": "#b8c0c9",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": "#e7ebef",
    "xtick.color": "#b8c0c9",
    "xtick.labelcolor": "#55616e",
    "ytick.labelcolor": "#55616e",
    "xtick.major.pad": 7,
    "ytick.major.size": 0,
    "ytick.major.pad": 6,
}
_DRAWING = threading.Lock()  # Matplotlib's settings are global.


@dataclass(frozen=True, eq=False)
class Series:
    """A value for each cell of an axis. An area reaches down to ``base``, and bars are stacked."""

    label: str
    values: Floats
    colour: str
    mark: Literal["line", "dashed", "area", "bar", "dot"] = "line"
    base: Floats | float = 0.0


@dataclass(frozen=True)
class Axis:
    """Consecutive cells, such as slots or days. Cell n spans n to n + 1."""

    labels: Sequence[str]
    ticks: Sequence[int]
    centred: bool = False

    @classmethod
    def of_days(cls, labels: Sequence[str]) -> Axis:
        least = math.ceil(len(labels) / 8)
        step = least if least <= 2 else 7 * math.ceil(least / 7)
        return cls(labels, range(0, len(labels), step), centred=True)

    @classmethod
    def of_slots(cls, labels: Sequence[str], slot_hours: float) -> Axis:
        """Put up to twelve ticks on whole hours, where the slots allow."""
        hours = (1 / 4, 1 / 2, 1, 2, 3, 6, 12, 24, 48, 168)
        steps = [round(n) for h in hours if math.isclose(n := h / slot_hours, round(n))]
        least = math.ceil(len(labels) / 12)
        step = min((step for step in steps if step >= least), default=least)
        return cls(labels, range(0, len(labels), step))


@dataclass(frozen=True)
class Chart:
    """``description`` stands in for the picture where it cannot be seen."""

    description: str
    unit: str
    svg: str
    legend: Sequence[Series]


def cell_chart(
    description: str,
    unit: str,
    axis: Axis,
    series: Sequence[Series],
    *,
    height: float = 2.9,
    from_zero: bool = True,
) -> Chart:
    """Draw values that hold for a whole cell. The legend lists them in the order given."""

    def draw(axes: Axes) -> None:
        _draw_series(axes, series, len(axis.labels))
        axes.grid(axis="y")
        if from_zero:
            least, most = min(axes.dataLim.y0, 0), max(axes.dataLim.y1, 0)
            pad = 0.06 * (most - least) or 1.0
            axes.set_ylim(least - pad * (least < 0), most + pad)
            axes.axhline(0, color="#b8c0c9", linewidth=0.8, zorder=1.5)
        axes.locator_params(axis="y", nbins=6 if height > 2.5 else 4, steps=[1, 2, 5, 10])
        axes.yaxis.set_major_formatter(lambda value, _: _tick(value))
        _label_cells(axes, axis)

    return Chart(description, unit, _svg(description, height, draw), series)


def day_map(description: str, unit: str, days: Axis, slots: Axis, level: Array) -> Chart:
    """Colour a (days, slots) table: 0 needed no margin, 1 is inside it, and 2 beyond it."""
    kinds = (
        ("Needed no margin", PALE_BLUE, level == 0),
        ("Inside the margin", SKY, level == 1),
        ("Beyond the margin", ORANGE, level == 2),
    )

    def draw(axes: Axes) -> None:
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        for _, colour, mask in kinds:
            # One rectangle for each run of slots keeps a year's map small.
            steps = np.diff(mask.astype(np.int8), prepend=0, append=0)
            (day, left), (_, right) = np.nonzero(steps > 0), np.nonzero(steps < 0)
            top, bottom = day + 0.06, day + 0.94
            corners = np.array([(left, top), (right, top), (right, bottom), (left, bottom)])
            path = Path.make_compound_path_from_polys(corners.transpose(2, 0, 1))
            axes.add_artist(PathPatch(path, facecolor=colour, linewidth=0))
        axes.set_ylim(len(days.labels), 0)
        axes.set_yticks(np.add(days.ticks, 0.5), [days.labels[n] for n in days.ticks])
        _label_cells(axes, slots)

    height = min(0.5 + 0.38 * len(days.labels), 3.6)
    legend = [Series(label, np.zeros(0), colour, "bar") for label, colour, _ in kinds]
    return Chart(description, unit, _svg(description, height, draw), legend)


def _draw_series(axes: Axes, series: Sequence[Series], cells: int) -> None:
    edges = np.arange(cells + 1)
    above, below = np.zeros(cells), np.zeros(cells)

    def stepped(values: Floats | float) -> Floats:
        cell_values = np.where(np.isfinite(values), values, np.nan) * np.ones(cells)
        return np.append(cell_values, cell_values[-1])

    for rank, one in enumerate(series):
        style: dict[str, Any] = {"color": one.colour, "zorder": 3 - rank / 100}
        if one.mark == "dot":
            size = 6 if cells <= 62 else 2.5
            axes.plot(edges[:-1] + 0.5, one.values, "o", markersize=size, clip_on=False, **style)
        elif one.mark in ("line", "dashed"):
            dashes, width = ("-", 2.0) if one.mark == "line" else ((0, (3, 1.5)), 1.4)
            axes.step(edges, stepped(one.values), where="post", ls=dashes, lw=width, **style)
        else:
            low, high = one.base, one.values
            if one.mark == "bar":
                low = np.where(one.values < 0, below, above)
                high = low + one.values
                above, below = np.fmax(above, high), np.fmin(below, high)
            style["zorder"] = 1 if one.mark == "bar" else 0.4  # The grid is drawn at 0.5.
            axes.fill_between(edges, stepped(low), stepped(high), step="post", lw=0, **style)


def _label_cells(axes: Axes, axis: Axis) -> None:
    axes.set_xlim(0, len(axis.labels))
    axes.set_xticks(np.add(axis.ticks, 0.5 * axis.centred), [axis.labels[n] for n in axis.ticks])


def _tick(value: float) -> str:
    rounded = float(f"{value:.6g}")
    return (
        wording.fixed(rounded, 0) if 1e3 <= abs(value) < 1e9 else f"{rounded:zg}".replace("-", "−")
    )


def _svg(description: str, height: float, draw: Callable[[Axes], None]) -> str:
    from matplotlib import style
    from matplotlib.figure import Figure

    text = io.StringIO()
    # The salt makes element ids repeatable, and different in each chart of a page.
    with _DRAWING, style.context(["default", _STYLE | {"svg.hashsalt": description}]):
        figure = Figure(figsize=(_WIDTH_INCHES, height))
        # Fixed margins line up the time axes of all charts.
        draw(figure.add_axes((0.1, 0.32 / height, 0.885, 1 - 0.42 / height)))
        figure.savefig(text, format="svg", transparent=True)
    body = text.getvalue().partition("</metadata>")[2]
    body = re.sub(r'id="xtick_\d+"', 'class="xtick"', body)
    # Text takes the page's font, and groups lose the ids that every chart would repeat.
    body = re.sub(r"""(?<=<g) id="[^"]*"|font-family: [^;"]*;? ?""", "", body)
    view = f"0 0 {_WIDTH_INCHES * 72:g} {height * 72:g}"
    return f'<svg viewBox="{view}" aria-hidden="true">' + re.sub(r"\s*\n\s*", " ", body)
