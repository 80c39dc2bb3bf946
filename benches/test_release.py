"""This checkout against the first release, which is taken from the git history."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from benches.timing import Beside, record, seconds

RELEASE, ROOT = "0425e71", Path(__file__).resolve().parents[1]
# Solves once for each line that it reads.
SOLVER = """
import sys
import fastdsm as fd

game = getattr(fd.scenarios, sys.argv[1])(100_000)
for _ in sys.stdin:
    print(fd.solve(*game).converged, flush=True)
"""
# Reads once for each line that it is sent.
READER = """
import sys
from fastdsm.meters import read_meters

for _ in sys.stdin:
    print(read_meters(sys.argv[1]).slots == 1344, flush=True)
"""


def environment(checkout, cache):
    path = os.pathsep.join(map(str, (checkout, checkout / "kernels")))
    return os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache)}


@pytest.fixture(scope="module")
def sides(tmp_path_factory, request):
    """The environments of this checkout and of the release, each with an empty cache."""
    if request.config.getoption("benchmark_disable"):
        pytest.skip("compiling twice is worth it only when timing")
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout has no commit {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return environment(ROOT, folder / "ours"), environment(folder, folder / "theirs")


def test_first_demo(benchmark, sides, tmp_path):
    def demo(env):
        line = [sys.executable, "-P", "-m", "fastdsm", "demo", "--overwrite", "--out"]
        out = tmp_path / Path(env["NUMBA_CACHE_DIR"]).name
        return subprocess.run([*line, out], env=env, capture_output=True, check=True).stderr

    theirs, _ = seconds(lambda: demo(sides[1]))
    assert b"ompiling" in benchmark.pedantic(demo, (sides[0],), rounds=1)
    later, said = seconds(lambda: demo(sides[0]))
    assert b"ompiling" not in said
    ratio = benchmark.stats["min"] / theirs
    record(
        benchmark,
        "first demo ÷ the release's",
        ratio,
        most=0.7,
        release_seconds=theirs,
        later_seconds=later,
    )


def take_turns(benchmark, sides, name, script, argument, most):
    """Record the time that a script takes for each line, as a multiple of the release's.

    These targets are within a tenth, and a shared host's speed drifts by more. So the ratio is the
    median over pairs of turns, and not that of the two best times.
    """
    line = [sys.executable, "-P", "-c", script, argument]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def ask(process):
        print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "True\n"

    with (
        subprocess.Popen(line, env=sides[0], **pipes) as ours,
        subprocess.Popen(line, env=sides[1], **pipes) as theirs,
    ):
        release = Beside(lambda: ask(theirs))
        benchmark.pedantic(ask, (ours,), setup=release, rounds=25)
    ratio = np.median(np.divide(benchmark.stats["data"], release.times))
    record(benchmark, f"{name} ÷ the release's", ratio, most=most, release_seconds=release.best)


@pytest.mark.parametrize("scenario", ["paper", "mixed"])
def test_the_papers_homes(benchmark, sides, scenario):
    take_turns(benchmark, sides, f"{scenario}, 24 slots", SOLVER, scenario, 1.05)


@pytest.mark.parametrize("meters", [3, 300])
@pytest.mark.parametrize("kind", ["csv", "parquet", "excel"])
def test_reading_a_clean_file(benchmark, sides, tmp_path, kind, meters):
    """Four weeks of half hours, with a row for each reading."""
    meter, slot = np.divmod(np.arange(meters * 1344), 1344)
    frame = pl.DataFrame(
        {
            "meter": [f"M{k}" for k in meter],
            "time": np.datetime64("2024-01-01", "us") + slot * np.timedelta64(30, "m"),
            "kwh": np.random.default_rng(0).gamma(2, 0.1, slot.size).round(3),
        }
    )
    getattr(frame, f"write_{kind}")(path := tmp_path / "readings.dat")
    take_turns(benchmark, sides, f"reading {meters} meters from {kind}", READER, path, 1.1)
