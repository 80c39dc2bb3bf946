"""Run the manual's examples, put their output into the pages, and draw the pictures from it.

Run it as ``python -m docs.tools.pictures``. The pictures of the report need Chromium.
"""

import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageOps

import fastdsm as fd
from docs.tools import browser, diagrams
from docs.tools.transcripts import DOCS, PAGES, rerun
from fastdsm.model.baseline import unscheduled_load
from fastdsm.report.charts import BLUE, GREY, INK, ORANGE, PALE_BLUE
from fastdsm.report.devices import by_label, flow_series

PICTURES = DOCS / "pictures"
STYLE = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.color": INK,
    "figure.constrained_layout.use": True,
}


def panels(titles, height=2.9):
    """Return a figure with a day's axes for each title, side by side."""
    figure = Figure(figsize=(11, height))
    row = figure.subplots(1, len(titles))
    for axes, title in zip(row, titles, strict=True):
        axes.set(title=title, xlim=(0, 24))
        axes.set_xticks(range(0, 24, 6), [f"{hour:02d}:00" for hour in range(0, 24, 6)])
    return figure, row


def steps(axes, values, **style):
    style = {"baseline": None, "linewidth": 1.8} | style
    axes.stairs(values, np.linspace(0, 24, len(values) + 1), **style)


def legend(axes, columns=2):
    axes.legend(loc="upper left", bbox_to_anchor=(0, -0.1), ncols=columns, columnspacing=1.2)


def fleet_day(plan):
    homes, mw = plan.fleet.households, 1 / plan.fleet.slot_hours / 1000
    titles = f"Load of {homes:,} made-up homes, MW", "What their devices do, MW", "Price per kWh"
    figure, (load, devices, price) = panels(titles)
    steps(load, plan.load_kwh.sum(axis=0) * mw, color=PALE_BLUE, baseline=0, fill=True)
    steps(load, plan.load_kwh.sum(axis=0) * mw, color=BLUE, label="Planned")
    steps(load, unscheduled_load(plan).sum(axis=0) * mw, color=GREY, ls="--", label="Unscheduled")
    above, below = np.zeros((2, plan.fleet.slots))
    for one in flow_series({label: usage for label, _, usage in by_label(plan)}):
        edge = above if one.values.sum() > 0 else below
        style = {"color": one.colour, "label": one.label or None, "fill": True, "linewidth": 0}
        steps(devices, edge + one.values * mw, baseline=edge.copy(), **style)
        edge += one.values * mw
    steps(price, plan.price, color=BLUE, label="Planned")
    steps(price, plan.market.base_price, color=GREY, ls="--", label="Wholesale")
    legend(load), legend(devices, 3), legend(price)
    return figure


def two_plans(samples):
    figure, (load, price) = panels(["Total load, kW", "Price per kWh"])
    for name, colour, label in (
        ("monday", BLUE, "Prices that rise with the load"),
        ("monday-spot", ORANGE, "The exchange's prices"),
    ):
        plan = fd.Plan.read(samples / name)
        steps(load, plan.load_kwh.sum(axis=0) / plan.fleet.slot_hours, color=colour, label=label)
        steps(price, plan.price, color=colour)
    legend(load)
    return figure


def heating(plan, capped):
    figure, (power, indoors, price) = panels(["Heat pump, kW", "Indoors, °C", "Price per kWh"])
    pump, hours = plan.fleet.heat_pumps, np.arange(25)
    low = np.r_[pump.min_c[0, 0], pump.min_c[0]]
    indoors.fill_between(hours, low, pump.max_c[0], color=PALE_BLUE, label="Allowed")
    for one, colour, label in (plan, BLUE, "No peak charge"), (capped, ORANGE, "Peak charge"):
        steps(power, one.heat_pumps.energy_kwh[0], color=colour, label=label)
        indoors.plot(hours, np.r_[pump.initial_c, one.heat_pumps.temperature_c[0]], color=colour)
    steps(price, plan.price, color=GREY)
    price.set_ylim(bottom=0)
    legend(power), legend(indoors)
    return figure


def photograph(report, shown, name):
    """Save the parts of a report that a CSS selector picks, as a browser shows them."""
    page, shot = report.with_name("shown.html"), report.with_name("shown.png")
    hide = f"<style>:is(header, footer, main > *):not({shown}) {{ display: none }}</style>"
    page.write_text(report.read_text("utf-8") + hide, "utf-8")
    browser.run(page, f"--screenshot={shot}", "--window-size=1040,2400")
    picture = Image.open(shot).convert("RGB")
    content = picture.crop(ImageOps.invert(picture).getbbox())
    ImageOps.expand(content, 16, "white").save(PICTURES / name, optimize=True)


def main(work):
    names = {page: {} for page in PAGES}
    for page in PAGES:
        (work / page).mkdir()
        (DOCS / page).write_text(rerun(page, work / page, names[page]), "utf-8")
    samples = work / "tutorial.md/demo/samples"
    fd.solve(*fd.scenarios.suburb(480, heating=True, grid=True)).write(work / "grid")
    with matplotlib.rc_context(STYLE):
        figures = {
            "plan": fleet_day(fd.solve(*fd.scenarios.suburb(10_000, heating=True))),
            "two-plans": two_plans(samples),
            "heating": heating(names["heating.md"]["plan"], names["heating.md"]["capped"]),
            "layers": diagrams.layers(),
            "home-network": diagrams.home_network(),
        }
        for name, figure in figures.items():
            figure.savefig(PICTURES / f"{name}.png", dpi=130)
    photograph(samples / "monday/report.html", "header, .alert, .tiles, nav, #load", "report.png")
    photograph(samples / "monday/report.html", "#devices", "report-devices.png")
    photograph(work / "grid/report.html", "#grid", "report-grid.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
