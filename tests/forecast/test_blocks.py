import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fastdsm.forecast import blocks, history
from tests.forecast.helpers import forecast, noisy


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(history, "_CHUNK_CELLS", 1)  # 64 meters
    monkeypatch.setattr(blocks, "_TASKS_AHEAD", 2)


def assert_same(one, other):
    assert np.array_equal(one.kwh, other.kwh)
    assert np.array_equal(one.errors.total_kwh, other.errors.total_kwh, equal_nan=True)


@pytest.mark.parametrize("threads", [1, 3])
def test_the_number_of_threads_changes_no_digit(small_tasks, threads):
    kwh = noisy(300, 10)
    with ThreadPoolExecutor(threads) as executor:
        assert_same(forecast(kwh, executor=executor), forecast(kwh))


def test_dask_workers_give_the_same_forecast(small_tasks):
    distributed = pytest.importorskip("distributed")
    kwh = noisy(200, 10)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert_same(forecast(kwh, executor=client.get_executor(pure=False)), forecast(kwh))


def test_the_size_of_a_block_and_the_precision_of_the_history_only_round(monkeypatch):
    kwh = noisy(100, 20)
    whole = forecast(kwh).kwh
    assert forecast(kwh.astype(np.float32)).kwh == pytest.approx(whole, rel=1e-6)
    monkeypatch.setattr(blocks, "_BLOCK_CELLS", 1)
    assert forecast(kwh).kwh == pytest.approx(whole, rel=1e-5)


def test_progress_rises_to_one(small_tasks):
    shares = []
    forecast(noisy(256, 5), progress=shares.append)
    assert shares == [0.25, 0.5, 0.75, 1]


def test_an_interrupt_leaves_the_other_tasks_undone(small_tasks, monkeypatch):
    started, work = [], blocks._forecast_chunk
    monkeypatch.setattr(blocks, "_forecast_chunk", lambda *task: started.append(1) or work(*task))

    def interrupt(share):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        forecast(noisy(64 * 20, 5), progress=interrupt)
    assert len(started) <= 3


def test_the_history_is_neither_changed_nor_copied(small_tasks):
    def peak_bytes(meters):
        kwh = noisy(meters, 56).astype(np.float32)
        kwh.flags.writeable = False
        tracemalloc.start()
        try:
            with ThreadPoolExecutor(1) as executor:
                forecast(kwh, executor=executor)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(2560) - peak_bytes(512) < 0.25 * 2048 * 56 * 24 * 4
