"""Any size of batch, any order of rows and any cut into files give the same readings."""

import datetime as dt
import gzip
import multiprocessing
import os
import pickle
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import polars as pl
import pytest

from fastdsm.errors import InputError, spelling_options
from fastdsm.io.meters import (
    Window,
    memory,
    meter_files,
    read_meters,
    read_windows,
    summarise_meters,
)
from fastdsm.io.text.decoding import Content
from fastdsm.io.text.delimited import text_batches
from tests.io.meters.samples import GAP, alike, fleet, load, noted, same, series, times

KWH = load(4 * 146).reshape(4, 146)  # Three days, one of 25 hours
STAMPS = times(146, start="2023-10-28", zone="Europe/Berlin")


def flawed():
    """A fleet with a register, exports, a gap, duplicates and a clock change."""
    values = KWH * [[1], [1], [1], [-1]]
    values[1] = (5400 + KWH[1].cumsum()).round(3)
    values[2, 9] = GAP
    frame = fleet(values).with_columns(time=pl.Series(STAMPS * 4), turn=np.tile(np.arange(146), 4))
    return pl.concat([frame, frame[3:6]])


def arranged(order):
    frame = flawed()
    if order == "shuffled":  # But for the repeated hour, which only the order of rows tells apart
        keys = np.random.default_rng(0).random(frame.height) * 146
        frame = frame.with_columns(
            pl.when(pl.col("turn").is_between(52, 55)).then("turn").otherwise(keys)
        )
    return frame.sort("id" if order == "meter" else "turn", maintain_order=True).drop("turn")


def save(frame, path):
    if path.suffix == ".parquet":
        frame.write_parquet(path, row_group_size=100)
    else:
        text = frame.write_csv().encode()
        path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


@pytest.mark.parametrize("order", ["meter", "time", "shuffled"])
@pytest.mark.parametrize("suffix", [".csv", ".gz", ".parquet"])
def test_batches_and_files_change_nothing(tmp_path, tiny, order, suffix):
    frame = arranged(order)
    path = save(frame, tmp_path / f"all{suffix}")
    whole = read_meters(path)
    expected = [KWH[0], [*KWH[1, 1:], GAP], np.where(np.arange(146) == 9, GAP, KWH[2]), -KWH[3]]
    same(whole.net_kwh, expected)
    assert len(whole.day_slots(dt.date(2023, 10, 29))) == 50
    assert noted(whole, "3 exact duplicates")
    (tmp_path / "parts").mkdir()
    for k, part in enumerate(frame.iter_slices(220)):
        save(part, tmp_path / f"parts/{k}{suffix}")
    with tiny(2000):
        batched, parted = read_meters(path), read_meters(tmp_path / "parts")
        assert sorted(summarise_meters(path).pop("notes")) == sorted(whole.notes)
    for readings in (batched, parted):
        assert (readings.ids, readings.start) == (whole.ids, whole.start)
        np.testing.assert_equal(readings.drawn_kwh, whole.drawn_kwh)
        np.testing.assert_equal(readings.exported_kwh, whole.exported_kwh)


LINES = fleet(KWH).write_csv().splitlines()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("D,2024-01-18 00:00,about 3", "line 584, column 'kWh': 'about 3' is not a number"),
        ("D,soon,3", "line 584: 'soon' is not a date and time"),
        (",2024-01-18 00:00,3", "line 584: the reading has no meter id"),
        ("D,2024-01-18 00:00,0,3", "line 584: '3' is in column 4"),
        ('"D,2024-01-18 00:00,3', "line 584: a quotation mark is not closed"),
        ("D,2024-01-18 00:07,3", "line 584"),
        ("A,2024-01-15 00:00,3", "line 2 and line 584: meter 'A' has two different values"),
        ("D,2034-01-18 00:00,3", "line 584: '2034-01-18 00:00' lies"),
    ],
)
def test_a_fault_deep_in_the_last_file_names_its_line(write, tiny, line, message):
    paths = (
        write(series("time,id,kWh", [("Z", 1)] * 9), "a.csv"),
        write([*LINES[:583], line, LINES[584]]),
    )
    with pytest.raises(InputError, match=f"m.csv, {message}") as whole:
        read_meters(paths)
    with tiny(2000), pytest.raises(InputError) as batched:
        read_meters(paths)
    assert str(batched.value) == str(whole.value)


def test_what_only_later_rows_show(read, tiny):
    """The other label, the day's last period, a longer slot, a quoted line break."""
    rows = [(id_, kind, k) for kind in "EI" for k in range(48) for id_ in range(100, 120)]
    lines = ["meter,type,date,period,kWh,note"]
    lines += [
        f"M{i},{kind},2024-01-15,{k + 1},{KWH[0, k] * (1 + (kind == 'I'))}," for i, kind, k in rows
    ]
    lines[900] += '"two\nlines"'
    with tiny(4000):
        same(read(lines).net_kwh, [KWH[0, :48]] * 20)
    lines = fleet(np.ones((3, 96)), 15).write_csv().splitlines()
    lines += [f"Zoë,{at},4" for at in times(24, 60)]
    with tiny():
        readings = read(lines)
    assert (readings.ids[-1], readings.slot_minutes) == ("Zoë", 60)
    same(readings.net_kwh, np.full((4, 24), 4))


def test_a_block_of_meters_with_one_reading_each_has_the_slots_of_the_others(read, tiny):
    with tiny(2**20, 100):
        readings = read([*LINES, "0,2024-01-15 00:30,1"])
    assert readings.net_kwh[0, :3] == pytest.approx([GAP, 1, GAP], nan_ok=True)


def test_the_decimal_mark_holds_across_batches(read, refusal, tiny):
    with tiny():
        lines = series("time;kWh", ["0,5"] * 150 + ["1,250"] * 150, ";")
        same(read(lines).net_kwh, [0.5] * 150 + [1.25] * 150)
        assert "decimal_comma" in refusal(series("time;Wh", ["1.250"] * 250 + ["0,5"] * 250, ";"))


def test_end_stamps_in_a_file_for_each_date(tmp_path):
    frame = fleet(KWH[:, :96], start="2024-01-15 00:30")
    for (date,), part in frame.group_by(pl.col("time").str.head(10).alias("date")):
        save(part, tmp_path / f"{date}.csv")
    assert read_meters(tmp_path).start == dt.datetime(2024, 1, 15)


@pytest.mark.parametrize("key", ["id", "date"])
@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_partitioned_data_set(tmp_path, tiny, key, suffix):
    frame = fleet(KWH[:, :144]).with_columns(
        date=pl.col("time").str.head(10), time=pl.col("time").str.tail(5)
    )
    for (value,), part in frame.group_by(key):
        (folder := tmp_path / "bucket=3" / f"{key}={value}").mkdir(parents=True)
        save(part.drop(key), folder / f"part-0{suffix}")
    for name in ("_SUCCESS", ".part-0.csv", "schema.json", "README.txt"):
        (tmp_path / name).write_text("Readings of January")
    assert len(meter_files(tmp_path)) == 1 + frame[key].n_unique()
    with tiny(2000):
        readings = read_meters(tmp_path)
    assert readings.ids == tuple("ABCD")
    same(readings.net_kwh, KWH[:, :144])
    assert noted(readings, "README.txt: left out")


def test_windows(tiny):
    frame, day = arranged("time"), dt.date(2023, 10, 29)
    windows = [
        Window(day, day, ids=["D", "B", "X"]),
        Window(latest_days=1, history=True),
        Window(last_day=dt.date(2023, 10, 28), latest_days=9, net_only=True),
        Window(dt.date(2024, 1, 1), dt.date(2024, 1, 1)),
    ]
    whole = read_meters(frame)
    with tiny(9000):
        billed, history, before, beyond = read_windows(frame, windows)
    assert (billed.ids, billed.start, billed.span) == (("B", "D"), whole.slot_start(48), whole.span)
    same(billed.exported_kwh, whole.exported_kwh[[1, 3], 48:98])
    assert billed.first_export.tolist() == [np.inf, -48]
    assert (history.net_kwh.dtype, history.exported_kwh) == (np.float32, None)
    np.testing.assert_equal(history.net_kwh, whole.net_kwh[:, 48:].astype(np.float32))
    np.testing.assert_equal(history.local_starts(), whole.local_starts()[48:])
    assert (before.slots, len(before.day_slots(day))) == (48, 50)
    assert np.isnan(beyond.net_kwh).all()


def test_progress_and_interruption_leave_nothing_behind(tmp_path, tiny, monkeypatch):
    path = save(fleet(KWH), tmp_path / "m.csv")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))

    def interrupt(share):
        if share > 0.3:
            raise KeyboardInterrupt

    shares = []
    with tiny(2000):
        summarise_meters(path, progress=shares.append)
        with pytest.raises(KeyboardInterrupt):
            summarise_meters(path, progress=interrupt)
    assert shares == sorted(shares)
    assert len(set(shares)) > 5
    assert shares[-1] == 1
    assert not list(scratch.iterdir())


def test_other_processes_parse_the_batches(tmp_path, tiny, write):
    paths = [
        save(arranged("time"), tmp_path / "a.csv"),
        save(arranged("meter"), tmp_path / "b.parquet"),
    ]
    bad = write([*LINES, "D,2024-01-19 00:00,1.234,5"])
    with tiny(4000), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        alike(read_windows(paths, [Window()], executor=pool)[0], read_meters(paths))
        with (
            spelling_options(lambda name, _: f"<{name}>"),
            pytest.raises(InputError, match="<id_column>"),
        ):
            summarise_meters(bad, executor=pool, id_column="none")


@pytest.mark.parametrize("suffix", [".csv", ".gz"])
def test_plain_text_travels_as_its_place_in_the_file(tmp_path, tiny, suffix):
    path = save(fleet(KWH), tmp_path / f"m{suffix}")
    with tiny(4000):
        *_, batch, _ = text_batches(Content(path, "m"))
    sent = pickle.dumps(batch)
    assert (len(sent) < 2000) == (suffix == ".csv")
    assert pickle.loads(sent).load().head() == batch.load().head()


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks by default.")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_pool_reads_after_its_parent(write):
    path = write(LINES)
    readings = read_meters(path)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        alike(pool.apply_async(read_meters, [path]).get(60), readings)


def test_a_job_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**30)
    monkeypatch.setattr(memory, "used_bytes", lambda: 2**28)
    with pytest.raises(InputError, match=r"4 meters over 146 slots need about 1.75 GiB.* 1.25 GiB"):
        read_windows(
            fleet(KWH), [Window()], later_bytes=lambda meters, slots, _: meters * slots * 2**23
        )


def refused_early(monkeypatch, source, free_mib, window):
    """The refusal of a job in which each reading takes a MiB, and the share that was read."""
    monkeypatch.setattr(memory, "available_bytes", lambda: free_mib * 2**20)
    monkeypatch.setattr(memory, "used_bytes", lambda: 0)
    shares = [0]
    try:
        read_windows(source, [window], progress=shares.append, later_bytes=lambda *n: n[2] * 2**17)
    except InputError as error:
        return str(error), shares[-1]
    return None, shares[-1]


@pytest.mark.parametrize("order", ["id", "time", "a file for each day"])
def test_a_job_far_too_large_is_refused_from_its_first_rows(tmp_path, monkeypatch, tiny, order):
    frame = pl.DataFrame({"id": [f"M{k:02}" for k in range(32)]}).join(
        pl.DataFrame({"time": times(64 * 24, 60), "kWh": load(64 * 24)}), how="cross"
    )
    if order in frame.columns:
        save(frame.sort(order, maintain_order=True), tmp_path / "all.csv")
    else:
        for (date,), part in frame.group_by(pl.col("time").str.head(10).alias("date")):
            save(part, tmp_path / f"{date}.csv")
    needed = 32 * 64 * 24
    with tiny(60_000, 10_000):
        message, share = refused_early(monkeypatch, tmp_path, needed // 10, Window())
        assert refused_early(monkeypatch, tmp_path, needed, Window()) == (None, 1)
        early = Window(last_day=dt.date(2024, 1, 17), latest_days=56)
        assert refused_early(monkeypatch, tmp_path, needed // 10, early) == (None, 1)
    assert share < 0.15
    assert float(message.split("about ")[1].split()[0]) == pytest.approx(needed / 1024, rel=0.25)


def test_files_whose_batches_cannot_fit_are_not_opened(monkeypatch, write):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2**16)
    with pytest.raises(InputError, match="the batches of these files need about"):
        read_meters(write(["no table at all"] * 1000))


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/a/b",
            "sys/fs/cgroup/a/b/memory.max": "max",
            "sys/fs/cgroup/a/memory.max": "9000",
            "sys/fs/cgroup/a/memory.current": "5000",
            "sys/fs/cgroup/a/memory.stat": "anon 4000\ninactive_file 1000",
        },
        {
            "proc/self/cgroup": "4:memory:/gone",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "9000",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "4000",
        },
    ],
    ids=["cgroup 2", "cgroup 1"],
)
def test_a_containers_limit_is_heeded(tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.available_bytes(tmp_path) == 5000


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="No named pipes")
def test_a_pipe_is_read_once():
    out, into = os.pipe()
    os.write(into, "\n".join(LINES[:99]).encode())
    os.close(into)
    same(read_meters(f"/dev/fd/{out}").net_kwh, KWH[0, :98])
    os.close(out)
