"""The cluster against threads, the size of its rounds, and ten million homes from partitions.

At full size these need two idle cores, 16 GB of memory and 10 GB of disk.
"""

import functools
import json
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

import fastdsm as fd
from benches.timing import record
from fastdsm.cluster import connect, solve_partitions
from fastdsm.cluster.remote import RemoteWorker

pytest.importorskip("distributed")

ROOT = Path(__file__).parents[1]
ROUNDS = 3
PARTITION_CELLS = 2_400_000  # 100,000 homes at 24 slots


@pytest.fixture
def client():
    with connect(workers=2, timeout=300) as client:
        yield client


class Clock(dict):
    """A progress callback that keeps the time at which each stage began."""

    def __call__(self, update):
        self.setdefault(update.stage, update.seconds)

    def between(self, first, second):
        return self[second] - self[first]


def test_two_workers_against_two_threads(benchmark, client):
    """Both times run from a fleet in memory to a certified plan, and the two take turns."""
    game = fd.scenarios.mixed(2000 if benchmark.disabled else 1_000_000)
    fd.solve(*fd.scenarios.mixed(2000), client=client)  # The workers load their kernels.
    threads, workers, whole, latest = [], [], [], {}

    def on_threads():
        latest.clear()
        start = time.perf_counter()
        latest["threads"] = fd.solve(*game, threads=2)
        threads.append(time.perf_counter() - start)

    def on_workers():
        clock = Clock()
        latest["workers"] = fd.solve(*game, threads=1, client=client, progress=clock)
        workers.append(clock.between("preparing the households", "fetching the schedules"))
        whole.append(latest["workers"].effort.seconds)

    benchmark.pedantic(on_workers, setup=on_threads, rounds=ROUNDS)
    assert all(plan.converged for plan in latest.values())
    assert abs(latest["workers"].load_kwh - latest["threads"].load_kwh).max() <= 1e-6
    record(
        benchmark,
        "two workers ÷ two threads, 1,000,000 mixed homes",
        min(workers) / min(threads),
        most=1.3,
        threads_seconds=min(threads),
        workers_seconds=min(workers),
        with_transfers_seconds=min(whole),
        passes={name: plan.effort.passes for name, plan in latest.items()},
    )


def test_bytes_per_round(benchmark, client, monkeypatch):
    """The pickled request and reply of one worker, without Dask's framing."""
    from tests.cluster.helpers import Wire

    wire = Wire(RemoteWorker._exchange)
    monkeypatch.setattr(RemoteWorker, "_exchange", lambda *both: wire.exchange(*both))

    def largest_round(households, slots=24):
        wire.log.clear()
        assert fd.solve(*fd.scenarios.mixed(households, slots=slots), client=client).converged
        return max(size for _, size in wire.named("answer"))

    counts = (100, 1000, 10_000) if benchmark.disabled else (10_000, 100_000, 1_000_000)
    sizes = benchmark.pedantic(lambda: {count: largest_round(count) for count in counts})
    benchmark.extra_info.update(bytes_by_households=sizes, bytes_at_96_slots=largest_round(100, 96))
    assert max(sizes.values()) <= min(sizes.values()) + 8  # Pickle spends more on a larger count.


@pytest.mark.skipif(sys.platform != "linux", reason="reads peak memory from /proc")
@pytest.mark.parametrize(("households", "slots"), [(10_000_000, 24), (1_000_000, 96)])
def test_partitions(benchmark, tmp_path, households, slots):
    """The client is a fresh process, which also runs the scheduler."""
    partitions = 4 if benchmark.disabled else households * slots // PARTITION_CELLS
    size = 500 if benchmark.disabled else households // partitions
    folder = tmp_path / "plan"
    line = [sys.executable, "-m", __name__, *map(str, (folder, partitions, size, slots))]
    try:
        figures = json.loads(benchmark.pedantic(subprocess.check_output, (line,), {"cwd": ROOT}))
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    benchmark.extra_info.update(figures)
    assert figures["households"] == partitions * size
    assert figures["converged"]
    assert figures["problems"] == []
    assert figures["client_peak_bytes"] < 1e9


def peak_bytes():
    """VmHWM, unlike ru_maxrss, does not start from the parent's peak."""
    return int(re.search(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024


def paper_partition(size, seed, slots):
    return fd.scenarios.paper(size, seed, slots)[0]


def run_partitions(folder, count, size, slots):
    market = fd.scenarios.paper(size, 0, slots)[1]
    market = replace(
        market, price_slope=market.price_slope / count, error_budget=market.error_budget * count
    )
    partitions = [functools.partial(paper_partition, size, seed, slots) for seed in range(count)]
    clock = Clock()
    with connect(workers=2, timeout=300) as client:
        start = time.perf_counter()
        summary = solve_partitions(
            partitions, market, folder, client=client, threads=1, progress=clock
        )
        seconds = time.perf_counter() - start
        workers_peak = sum(client.run(peak_bytes).values())
    figures = {
        "households": summary.households,
        "converged": summary.converged,
        "passes": summary.effort.passes,
        "seconds": seconds,
        "loading_seconds": clock["preparing the households"],
        "solving_seconds": summary.effort.seconds - clock["preparing the households"],
        "writing_seconds": seconds - summary.effort.seconds,
        "client_peak_bytes": peak_bytes(),
        "workers_peak_bytes": workers_peak,
        "folder_bytes": sum(path.stat().st_size for path in Path(folder).rglob("*")),
    }
    start = time.perf_counter()
    problems = fd.verify(folder).problems
    verifying = {"verify_seconds": time.perf_counter() - start, "verify_peak_bytes": peak_bytes()}
    return figures | verifying | {"problems": problems}


if __name__ == "__main__":
    print(json.dumps(run_partitions(sys.argv[1], *map(int, sys.argv[2:]))))
