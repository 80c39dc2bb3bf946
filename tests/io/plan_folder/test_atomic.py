import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.io import filesystem
from fastdsm.io.atomic import check_destination, staged_folder
from tests.io.plan_folder.plans import contents, full_plan, plan_for

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX processes and links")


def write(path, files, kind="plan", **options):
    with staged_folder(path, kind=kind, **options) as staged:
        for name, text in files.items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_text(text)


def texts(folder):
    return {name: data.decode() for name, data in contents(folder).items() if name[0] != "."}


@pytest.fixture(params=["one swap", "two renames"])
def out(request, tmp_path, monkeypatch):
    """A folder that fastdsm wrote, on a disk with or without swaps and hard links."""
    if request.param == "two renames":
        monkeypatch.setattr(filesystem, "exchange", lambda *_: False)
        monkeypatch.setattr(os, "link", lambda *_: os.stat(tmp_path / "unsupported"))
    write(tmp_path / "out", {"a": "old", "sub/b": "old", "gone/c": "old"})
    return tmp_path / "out"


def test_a_folder_appears_only_when_whole(tmp_path):
    path = tmp_path / "deep" / "out"
    with staged_folder(path, kind="plan") as staged:
        (staged / "a").write_text("new")
        assert not path.exists()
    assert texts(path) == {"a": "new"}
    assert os.listdir(path.parent) == ["out"]


def test_an_empty_folder_is_free(tmp_path):
    write(tmp_path, {"a": "new"})
    assert texts(tmp_path) == {"a": "new"}


def test_overwriting_drops_our_files_and_keeps_the_users(out):
    mine = {"notes.txt": "1", "sub/mine": "2", "settled/bills.csv": "3"}
    (out / "settled").mkdir()
    (out / "empty").mkdir()
    for name, text in mine.items():
        (out / name).write_text(text)
    for _ in range(2):  # Files that were carried over must not become ours.
        write(out, {"a": "new"}, overwrite=True)
        assert texts(out) == {"a": "new"} | mine
    assert (out / "empty").is_dir()
    assert not (out / "gone").exists()
    assert os.listdir(out.parent) == ["out"]


@posix_only
def test_overwriting_keeps_links_and_permissions(out, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/x").write_text("x")
    (out / "data").symlink_to("../data")
    (tmp_path / "latest").symlink_to(out)
    out.chmod(0o710)
    write(tmp_path / "latest", {"a": "new"}, overwrite=True)
    assert (tmp_path / "latest").is_symlink()
    assert (out / "data").is_symlink()
    assert ((out / "a").read_text(), (out / "data/x").read_text()) == ("new", "x")
    assert out.stat().st_mode & 0o777 == 0o710


@pytest.mark.parametrize(
    ("mine", "ours"), [("x", "x"), ("x", "x/y"), ("x/y", "x"), ("sub/x", "sub")]
)
def test_a_users_file_in_the_way_stops_the_overwrite(out, mine, ours):
    (out / mine).parent.mkdir(exist_ok=True)
    (out / mine).write_text("mine")
    before = contents(out)
    with pytest.raises(fd.InputError, match="is yours"):
        write(out, {ours: "new"}, overwrite=True)
    assert contents(out) == before


def test_samples_are_renewed_unless_they_were_edited(tmp_path):
    out, names = tmp_path / "out", ["s/edited", "s/untouched"]
    write(out, dict.fromkeys(names, "old"), editable=names)
    (out / "s/edited").write_text("mine")
    for _ in range(2):
        write(out, dict.fromkeys(names, "new"), editable=names, overwrite=True)
        assert texts(out) == {"s/edited": "mine", "s/untouched": "new"}
    write(out, {"a": "new"}, overwrite=True)  # A plan made from the samples, written over them
    assert texts(out) == {"a": "new", "s/edited": "mine", "s/untouched": "new"}
    write(out, dict.fromkeys(names, "newer"), editable=names, overwrite=True)
    assert texts(out)["s/edited"] == "mine"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out", {"overwrite": False}, "overwrite=True"),
        ("out", {"kind": "backtest"}, "is a plan folder"),
        ("theirs", {}, "fastdsm did not write it"),
        ("theirs/summary.json", {}, "is a file"),
        ("theirs/summary.json/below", {}, "is a file"),
        (".", {}, "working folder"),
    ],
)
def test_bad_destinations_are_refused_before_any_work(
    tmp_path, monkeypatch, name, options, message
):
    monkeypatch.chdir(tmp_path)
    write("out", {"a": "old"})
    (tmp_path / "theirs").mkdir()
    (tmp_path / "theirs/summary.json").write_text('{"format_version": 1}')
    with pytest.raises(fd.InputError, match=message):
        check_destination(name, **{"kind": "plan", "overwrite": True} | options)


def test_a_second_writer_neither_disturbs_the_first_nor_is_overwritten(tmp_path):
    def race():
        with staged_folder(tmp_path / "out", kind="plan") as staged:
            write(tmp_path / "out", {"a": "second"})
            (staged / "a").write_text("first")

    with pytest.raises(fd.InputError, match="already exists"):
        race()
    assert texts(tmp_path / "out") == {"a": "second"}


def test_ctrl_c_at_any_rename_leaves_the_earlier_folder(out, monkeypatch):
    before, rename = contents(out), os.rename

    def interrupted(source, target):
        if os.path.basename(source) == "new":
            raise KeyboardInterrupt
        rename(source, target)

    monkeypatch.setattr(filesystem, "exchange", lambda *_: False)
    monkeypatch.setattr(os, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(out, {"a": "new"}, overwrite=True)
    assert contents(out) == before
    assert os.listdir(out.parent) == ["out"]


# For each n, a child overwrites a fresh folder and is killed at its nth call to the system.
_KILL_AT_EVERY_STEP = """
import itertools, os, signal, sys
from pathlib import Path
from fastdsm.io import atomic, filesystem

def write(out, text):
    with atomic.staged_folder(out, kind="plan", overwrite=True) as staged:
        (staged / "a").write_text(text)
        (staged / "b").write_text(text)

filesystem.flush = lambda path: None
if sys.argv[2] == "two renames":
    filesystem.exchange = lambda *_: False
for n in itertools.count():
    out = Path(sys.argv[1], str(n), "out")
    write(out, "old")
    (out / "mine").write_text("mine")
    if not (child := os.fork()):
        calls = itertools.count()
        sys.addaudithook(lambda *_: next(calls) == n and os.kill(os.getpid(), signal.SIGKILL))
        write(out, "new")
        os._exit(0)
    if os.waitpid(child, 0)[1] != signal.SIGKILL:
        break
"""


@posix_only
@pytest.mark.parametrize("disk", ["one swap", "two renames"])
def test_a_kill_at_any_step_loses_nothing(tmp_path, monkeypatch, disk):
    monkeypatch.setattr(filesystem, "flush", lambda path: None)
    for name in "xy":
        (tmp_path / name).mkdir()
    if disk == "one swap" and not filesystem.exchange(tmp_path / "x", tmp_path / "y"):
        pytest.skip("this disk cannot swap two folders")
    subprocess.run([sys.executable, "-c", _KILL_AT_EVERY_STEP, tmp_path / "x", disk], check=True)
    whole = [{"a": text, "b": text, "mine": "mine"} for text in ("old", "new")]
    seen = []
    for trial in (tmp_path / "x").iterdir():
        seen.append(texts(trial / "out"))
        assert seen[-1] in whole or (disk == "two renames" and not (trial / "out").exists())
        write(trial / "out", {"a": "next"}, overwrite=True)
        assert texts(trial / "out") == {"a": "next", "mine": "mine"}
        assert [name for name in contents(trial) if name[0] == "." and "/lock" not in name] == []
    assert all(seen.count(state) > 1 for state in whole)


@posix_only
def test_a_kill_inside_plan_write_leaves_the_earlier_plan(folder):
    script = f"""
import os, signal, fastdsm as fd
from fastdsm.io.plan_folder import writing
writing.costs_of = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
fd.Plan.read({str(folder)!r}).write({str(folder)!r}, overwrite=True)
"""
    before = contents(folder)
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert contents(folder) == before


@posix_only
@pytest.mark.parametrize("room", [0, 12_000, 40_000], ids=["Parquet", "report", "CSV"])
def test_a_full_disk_leaves_the_earlier_plan_and_says_so(folder, room):
    import resource

    plan = plan_for(fd.Fleet(np.ones((1_000, 1)))) if room == 40_000 else full_plan()
    before, limits = contents(folder), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match="earlier folder there is unchanged") as caught:
            plan.write(folder, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
    assert contents(folder) == before
    assert os.listdir(folder.parent) == ["plan"]
