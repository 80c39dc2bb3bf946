import ctypes
import errno
import inspect
import os
import signal
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

from fastdsm import __version__
from fastdsm.cli.options import Reading
from fastdsm.cli.terminal import Outcome, Terminal
from fastdsm.errors import ClusterError
from fastdsm.io.meters import read_meters
from fastdsm.model.solution import Progress


def test_help_loads_no_heavy_library():
    line = [sys.executable, "-X", "importtime", "-m", "fastdsm", "plan", "--help"]
    result = subprocess.run(line, capture_output=True, check=True, encoding="utf-8")
    loaded = {row.split("|")[-1].strip() for row in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "polars", "scipy", "matplotlib"}


def test_version(run):
    assert run("--version").out == f"fastdsm {__version__}\n"


def test_every_reading_option_is_a_flag():
    keywords = list(inspect.signature(read_meters).parameters)[1:]
    assert sorted(field.name for field in fields(Reading)) == sorted(keywords)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan --out p", "--history"),
        ("plan --history nowhere.csv --out p", "nowhere.csv"),
        ("plan --history history.csv --day 22/04/2013 --out p", "--day"),
        ("plan --history history.csv --batteries generators.csv --out p", "'max_kw'"),
        ("plan --history history.csv --workers 2 --scheduler x --out p", "Pass one of them"),
        ("demo --households 0 --out p", "households is 0"),
        ("inspect .", "."),
    ],
)
def test_bad_input_is_a_message_and_one_json_object(run, line, words):
    result = run(line + " --json")
    assert result.code == 2
    assert words in result.json["error"]
    assert result.err.splitlines()[-1] == f"error: {result.json['error']}"


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (ClusterError("No worker is left."), "No worker is left."),
        (OSError(errno.ENOSPC, "No space left", "p"), "p: No space left."),
        (MemoryError(), "not enough memory"),
    ],
)
def test_a_failing_machine_is_a_message(run, monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("fastdsm.api.solve", fail)
    result = run("demo --households 3 --out p")
    assert result.code == 2
    assert words in result.err


def test_users_text_is_never_markup_or_an_escape_code(run):
    name = "[bold]:smile:[/x]"
    Path("m.csv").write_text(Path("forecast.csv").read_text().replace("home-1", name))
    assert name in run("inspect m.csv").out
    assert "no\\x1b[2J[red]" in run("inspect 'no\x1b[2J[red]'").err


def test_compiling_is_announced_once_without_a_terminal(capsys):
    terminal = Terminal(as_json=True)
    for stage in ("compiling the kernels", "compiling the kernels", "solving"):
        terminal.progress(Progress(stage))
    terminal.show(Outcome({"ratio": float("nan")}, ""))
    out, err = capsys.readouterr()
    assert err == "fastdsm is compiling the kernels\n"
    assert out.split() == ["{", '"ratio":', "null", "}"]


@pytest.mark.parametrize("then_fails", [True, False])
def test_ctrl_c_counts_when_a_c_callback_swallows_it(run, monkeypatch, then_fails):
    def interrupted():
        raise KeyboardInterrupt

    def solve(*_, progress, **__):
        ctypes.CFUNCTYPE(None)(interrupted)()
        if then_fails:
            raise RuntimeError("no compiled object yet")
        progress(Progress("solving"))

    monkeypatch.setattr("fastdsm.api.solve", solve)
    result = run("demo --households 3 --out p")
    assert (result.code, result.err) == (130, "error: Interrupted.\n")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_long_work_shows_progress_and_ctrl_c_ends_it_quietly(tmp_path):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from fastdsm.cli import main, terminal; terminal.LOG_EVERY_SECONDS = 0.05; main()"
    )
    endless = "demo --method proximal --tolerance 1e-14 --max-iterations 100000000 --out p"
    line = [sys.executable, "-c", script, *endless.split()]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, encoding="utf-8") as process:
        try:
            assert any(", step " in row for row in process.stderr)
            process.send_signal(signal.SIGINT)
            rest = process.stderr.read()
            assert process.wait() == 130
        finally:
            process.kill()
    assert rest.endswith("Interrupted.\n")
    assert "Traceback" not in rest
    assert not list(tmp_path.iterdir())
