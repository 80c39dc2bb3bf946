"""Rules for the source as a whole. The layers are import-linter's, in pyproject.toml."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from tests.released import surface

ROOT = Path(__file__).resolve().parents[1]
SOURCES = sorted([*ROOT.glob("fastdsm/**/*.py"), *ROOT.glob("kernels/**/*.py")])


@pytest.fixture(scope="module")
def trees():
    return {
        path.relative_to(ROOT).as_posix(): ast.parse(path.read_text("utf-8")) for path in SOURCES
    }


def texts_of(tree):
    """Return the line and value of each string that is not a docstring."""
    docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    return [
        (node.lineno, node.value)
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant)
        and isinstance(node.value, str)
        and id(node) not in docstrings
    ]


def loaded_by(script, libraries):
    report = f"import sys; print(*set({libraries!r}) & set(sys.modules), file=sys.stderr)"
    command = [sys.executable, "-c", f"{script}\n{report}"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr.splitlines()[-1].split()


def test_only_the_command_line_spells_flags(trees):
    flags = {flag for command in surface.flags().values() for flag in command}
    spelt = [
        f"{name}:{line} {word}"
        for name, tree in trees.items()
        # The samples come with a page of commands to try.
        if not name.startswith(("fastdsm/cli/", "fastdsm/workflows/samples"))
        for line, text in texts_of(tree)
        for word in re.findall(r"--[a-z][a-z-]*", text)
        if word in flags
    ]
    assert "--timezone" in flags
    assert not spelt


def test_no_class_name_is_defined_twice(trees):
    places = defaultdict(list)
    for name, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ClassDef):
                places[node.name].append(name)
    twice = [f"{name}: {', '.join(files)}" for name, files in places.items() if len(files) > 1]
    assert not twice, "\n".join(twice)


def test_a_kind_of_device_is_named_in_few_files():
    sources = [*SOURCES, *ROOT.glob("fastdsm/**/*.html")]
    naming = [p.name for p in sources if re.search("(?i)water.?heater", p.read_text("utf-8"))]
    assert 1 <= len(naming) <= 10


def test_a_solve_from_arrays_loads_no_table_or_plotting_library():
    script = """
import fastdsm as fd
plan = fd.solve(*fd.scenarios.mixed(12))
assert fd.verify(plan).verified and fd.settle(plan, plan.load_kwh).bill.size
"""
    libraries = ["numba", "polars", "pandas", "matplotlib", "jinja2", "typer", "dask"]
    assert loaded_by(script, libraries) == ["numba"]


def test_help_loads_no_compiler_or_table_library():
    script = """
import contextlib
from fastdsm.cli import main
for arguments in ["--help"], ["plan", "--help"]:
    with contextlib.suppress(SystemExit):
        main(arguments)
"""
    assert loaded_by(script, ["typer", "numba", "polars", "scipy", "matplotlib"]) == ["typer"]
