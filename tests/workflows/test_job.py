"""What a job keeps, where it runs, and what it tells of its progress."""

import gc
import weakref

import numpy as np
import polars as pl
import pytest

import fastdsm as fd
from fastdsm.errors import spelling_options
from fastdsm.workflows import job as jobs
from fastdsm.workflows import reading
from tests.workflows.helpers import batteries, day, noisy


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A folder with 100 days of three meters, in four Parquet files."""
    folder = tmp_path_factory.mktemp("readings")
    times = pl.datetime_range(day(0), day(100), "1h", closed="left", eager=True)
    rows = {"meter": np.repeat([*"abc"], len(times)), "time": pl.concat([times] * 3)}
    frame = pl.DataFrame(rows | {"kWh": noisy(3, 100).ravel()}).sort("time")
    for number, piece in enumerate(frame.iter_slices(frame.height // 4)):
        piece.write_parquet(folder / f"{number}.parquet")
    return folder


@pytest.fixture
def reads(monkeypatch):
    """For each read of files: its workers, and each window's days, type and a weak reference."""
    calls, real = [], reading.read_windows

    def spy(*arguments, executor, **keywords):
        found = real(*arguments, executor=executor, **keywords)
        kept = [(r.slots // 24, r.net_kwh.dtype, weakref.ref(r.net_kwh)) for r in found]
        calls.append((executor, kept))
        return found

    monkeypatch.setattr(reading, "read_windows", spy)
    return calls


def test_a_plan_keeps_56_days_and_frees_them_before_it_solves(files, reads, monkeypatch):
    def solve(*arguments, **keywords):
        assert reads[0][1][0][2]() is None
        return fd.solve(*arguments, **keywords)

    monkeypatch.setattr("fastdsm.workflows.day.solve", solve)
    gc.disable()  # No cycle may hold them.
    try:
        plan = fd.plan_day(files, day(90))
    finally:
        gc.enable()
    [(_, [(days, dtype, _)])] = reads
    assert (56 <= days <= 58, dtype) == (True, np.float32)
    whole = fd.plan_day(fd.read_meters(files), day(90))
    assert plan.price == pytest.approx(whole.price, rel=1e-5)


def test_a_settlement_keeps_one_day_and_a_backtest_reads_once(files, reads):
    fd.settle_day(fd.plan_day(files, day(90)), files)
    fd.backtest(files, day(90), day(92))
    _, (_, settled), (_, tested) = reads
    assert [window[:2] for window in settled] == [(1, np.float64)]
    assert tested[0][0] <= 60
    assert tested[1][:2] == (3, np.float64)


def test_a_job_that_cannot_fit_is_refused(files, monkeypatch):
    monkeypatch.setattr(reading, "_KERNEL_BYTES", 1 << 50)
    with pytest.raises(fd.InputError, match="memory"):
        fd.plan_day(files)


def test_progress_shows_the_share_and_the_time_left(monkeypatch):
    clock, stages = iter([0, 0.1, 10, 300]), []
    monkeypatch.setattr(jobs.time, "monotonic", lambda: next(clock))
    done = jobs.Job(lambda step: stages.append(step.stage)).gauge("reading")
    for share in (0.01, 0.25, 0.5):
        done(share)
    monkeypatch.undo()
    assert stages[1:] == [
        "reading: 1%",
        "reading: 25%, about 30 s left",
        "reading: 50%, about 5 min left",
    ]


@pytest.fixture(scope="module")
def client():
    pytest.importorskip("distributed")
    with fd.cluster.connect(workers=1) as connected:
        yield connected


def test_workers_read_and_forecast_to_the_same_plan(files, reads, client, monkeypatch):
    monkeypatch.chdir(files.parent)  # The workers stay where they are.
    alone = fd.plan_day(files.name, batteries=batteries("a"))
    shared = fd.plan_day(files.name, batteries=batteries("a"), client=client)
    assert [executor is None for executor, _ in reads] == [True, False]
    assert np.array_equal(shared.fleet.demand_kwh, alone.fleet.demand_kwh)
    assert shared.context == alone.context


def test_the_client_reads_frames_and_files_that_a_worker_lacks(files, client, monkeypatch):
    job = jobs.Job(client=client)
    assert reading.workers_for(pl.read_parquet(files / "0.parquet"), job) is None
    monkeypatch.setattr(client, "run", lambda _, paths: {"worker": [None] * len(paths)})
    assert reading.workers_for(files, job) is None


def test_a_workers_error_is_spelt_as_the_clients(client):
    from fastdsm.cli.parsing import Flags

    with spelling_options(Flags({})):
        future = jobs.Job(client=client).workers().submit(fd.errors.option, "day_first")
    assert future.result() == "--day-first"
