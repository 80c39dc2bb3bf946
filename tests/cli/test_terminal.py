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
import typer

from fastdsm import __version__, backtest, plan_day
from fastdsm.cli.app import app
from fastdsm.cli.options import Reading
from fastdsm.cli.parsing import Flags
from fastdsm.cli.terminal import Outcome, Terminal
from fastdsm.errors import ClusterError
from fastdsm.io.meters import read_meters
from fastdsm.io.tables import TABLE_NAMES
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


@pytest.mark.parametrize(("command", "function"), [("plan", plan_day), ("backtest", backtest)])
def test_every_keyword_of_a_workflow_is_a_flag_and_every_table_a_keyword(command, function):
    options = {option.name for option in typer.main.get_command(app).commands[command].params}
    keywords = set(inspect.signature(function).parameters)
    python_only = {"readings", "reading", "solar_reading", "solver", "progress", "keywords"}
    assert keywords - python_only <= options
    assert set(TABLE_NAMES) - {"levels"} <= keywords


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan --history history.csv", "--out"),
        ("plan --histroy history.csv --out p", "--histroy"),
        ("demo --households many --out p", "--households"),
        ("paln", "paln"),
    ],
)
def test_a_usage_error_is_json_too(run, line, words):
    result = run(line + " --json")
    assert result.code == 2
    assert words in result.json["error"]
    assert (run(line).code, run(line).out) == (2, "")


def test_a_python_argument_is_spelt_as_its_flag():
    spell = Flags({"first_day": ["--from"], "day_first": ["--day-first", "--month-first"]})
    asked = [("first_day", None), ("day_first", True), ("day_first", False), ("max_kw", 5)]
    spelt = ["--from", "--day-first", "--month-first", "--max-kw 5"]
    assert [spell(*pair) for pair in asked] == spelt


def test_warnings_are_printed_and_routine_notes_take_one_line(run):
    lines = Path("history.csv").read_text().splitlines()
    Path("late.csv").write_text("\n".join(line for line in lines if "2025-06-15" not in line))
    line = "plan --history late.csv --day 2025-06-16 --out p --overwrite"
    brief, verbose, data = run(line), run(line + " --verbose"), run(line + " --json").json
    routine = [note for note in data["assumptions"] if note not in data["warnings"]]
    assert any("looks 2 days ahead" in warning for warning in data["warnings"])
    assert brief.err.splitlines()[-len(data["warnings"]) :] == [
        f"warning: {warning}" for warning in data["warnings"]
    ]
    assert "note: " not in brief.err
    assert f"{len(routine)} routine, listed in {Path('p/report.html')}" in brief.out
    assert len(routine) > 2
    assert all(f"note: {note}" in verbose.err for note in routine)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("plan --out p", "--history"),
        ("plan --history history.csv --holiday soon --out p", "--holiday is"),
        ("plan --history history.csv --price-unit per-MWh --out p", "needs --prices"),
        ("backtest history.csv --from 2025-06-15 --to 2025-06-14 --out p", "before --from"),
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
