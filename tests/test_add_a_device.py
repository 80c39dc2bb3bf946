"""Follow docs/add-a-device.md in a copy of the package, and use the new device everywhere."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
STORED = """
from dataclasses import replace
columns = dict(inputs=("household", "name", "max_kw", "daily_kwh", "value"), results=["energy_kwh"])
DEVICES += (replace(GENERATORS, name="electrolysers", singular="electrolyser", **columns),)
"""
USE = """
from pathlib import Path
import numpy as np
from fastdsm.cli import main
from fastdsm.workflows.samples import sample_files

assert Path(fd.__file__).is_relative_to(Path.cwd())
assert "<th>Electrolyser</th>" in Path("hydrogen/report.html").read_text("utf-8")
sloped = fd.Market(0.01, 0.1, base_price=[0.01, 0.05, 0.20])
ours, theirs = (fd.solve(fleet, sloped, method).load_kwh for method in ("newton", "clarabel"))
np.testing.assert_allclose(ours, theirs, atol=1e-6)

Path("history.csv").write_text(sample_files()["history.csv"], "utf-8")
Path("table.csv").write_text("household,max_kw,daily_kwh,value\\nhome-1,2,3,5\\n", "utf-8")
for line in (
    "plan --history history.csv --electrolysers table.csv --out day",
    "export day --format csv --out sent",
    "backtest history.csv --electrolysers table.csv --from 2025-06-15 --to 2025-06-15 --out past",
):
    try:
        main(line.split())
    except SystemExit as stop:
        assert stop.code == 0
assert abs(fd.Plan.read("day").electrolysers.energy_kwh.sum() - 3) < 1e-9
assert "electrolyser" in Path("sent/schedules.csv").read_text("utf-8")
assert "Electrolyser" in Path("past/report.html").read_text("utf-8")
"""


def beside_generators(path):
    """Repeat each line that names generators, for electrolysers."""

    def twice(line):
        copy = line[0].replace("generator", "electrolyser").replace("Generator", "Electrolyser")
        return line[0] + copy

    path.write_text(re.sub(r".*[Gg]enerator.*\n", twice, path.read_text("utf-8")), "utf-8")


def test_one_module_and_a_few_lines_add_a_device(tmp_path):
    page = (ROOT / "docs/add-a-device.md").read_text("utf-8")
    module, example = re.findall(r"^```python\n(.*?)^```", page, flags=re.M | re.S)
    package = shutil.copytree(ROOT / "fastdsm", tmp_path / "fastdsm")
    (package / "model/devices/electrolysers.py").write_text(module, "utf-8")
    for name in ("model/devices/__init__", "__init__", "cli/options"):
        beside_generators(package / f"{name}.py")
    for name in ("planning", "backtesting"):
        beside_generators(package / f"workflows/{name}.py")
    with open(package / "io/plan_folder/schema.py", "a", encoding="utf-8") as schema:
        schema.write(STORED)

    command = [sys.executable, "-c", example + USE]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
