"""This checkout against the first release, which is taken from the git history."""

import os
import subprocess
import sys
from pathlib import Path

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


@pytest.mark.parametrize("scenario", ["paper", "mixed"])
def test_the_papers_homes(benchmark, sides, scenario):
    line = [sys.executable, "-P", "-c", SOLVER, scenario]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

    def solve(process):
        print(file=process.stdin, flush=True)
        assert process.stdout.readline() == "True\n"

    with (
        subprocess.Popen(line, env=sides[0], **pipes) as ours,
        subprocess.Popen(line, env=sides[1], **pipes) as theirs,
    ):
        release = Beside(lambda: solve(theirs))
        benchmark.pedantic(solve, (ours,), setup=release, rounds=12)
    name, ratio = f"{scenario}, 24 slots ÷ the release's", benchmark.stats["min"] / release.best
    record(benchmark, name, ratio, most=1.05, release_seconds=release.best)
