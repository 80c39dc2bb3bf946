"""Draw the scaling plot of the docs: ``python -m benches.plot SAVED_RUN.json docs/scaling.png``."""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure


def main(run, picture):
    curves = {}
    for entry in json.loads(Path(run).read_text())["benchmarks"]:
        if entry["name"].startswith("test_curve"):
            figures = entry["extra_info"]
            point = figures["households"], entry["stats"]["min"]
            curves.setdefault(figures["scenario"], []).append(point)
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    for (scenario, points), marker in zip(curves.items(), "os^", strict=True):
        axes.loglog(
            *zip(*sorted(points), strict=True),
            marker=marker,
            label=f"{scenario}, {96 if scenario == 'suburb' else 24} slots",
        )
    axes.set(xlabel="Households", ylabel="Seconds", title="A cold, certified solve")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:])
