"""The kernels' disk cache: what it is keyed on, and what happens when it is damaged."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fastdsm_kernels
from fastdsm_kernels import cache

PACKAGE = Path(fastdsm_kernels.__file__).parent
CALL = """
import numpy as np
from fastdsm_kernels.market.billing import add_up

sums = np.empty((2, 1))
add_up(np.full((3, 1), 2.0), np.zeros(1), sums)
print(sums[0, 0], "compiled" if add_up.stats.cache_misses else "loaded")
"""


def call(folder):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)}
    done = subprocess.run(
        [sys.executable, "-c", CALL], env=environment, capture_output=True, text=True, check=True
    )
    return done.stdout.strip(), done.stderr


def test_an_edit_to_a_callee_in_another_folder_changes_its_callers_digest(tmp_path, monkeypatch):
    def digests(edited=None):
        copy = shutil.copytree(
            PACKAGE,
            tmp_path / str(len(list(tmp_path.iterdir()))),
            ignore=shutil.ignore_patterns("__pycache__"),
        )
        if edited:
            (copy / edited).write_text((copy / edited).read_text("utf-8") + "# edited\n", "utf-8")
        monkeypatch.setattr(cache, "_PACKAGE", copy)
        return [
            cache.digest(copy / name) for name in ("household/dispatch.py", "market/billing.py")
        ]

    households, bills = digests()
    for callee in ("household/active_set/trees.py", "data/workspace.py", "intrinsics/lanes.py"):
        changed = digests(callee)
        assert (changed[0] == households, changed[1] == bills) == (False, True)
    assert not {households, bills} & set(digests("compiler.py"))


def test_kernels_import_each_other_only_in_the_way_that_the_digest_follows():
    lines = [
        line.strip()
        for path in PACKAGE.rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
    ]
    assert [line for line in lines if line.startswith(("import fastdsm", "from ."))] == []


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_an_unreadable_cache_is_rebuilt(tmp_path, pattern):
    assert call(tmp_path) == ("6.0 compiled", "")
    (damaged,) = tmp_path.rglob(pattern)
    damaged.write_bytes(b"")
    assert [call(tmp_path), call(tmp_path)] == [("6.0 compiled", ""), ("6.0 loaded", "")]


def test_a_cache_that_cannot_be_saved_gives_a_warning(tmp_path):
    (tmp_path / "fastdsm").write_text("A file is in the way.")
    printed, warned = call(tmp_path)
    assert printed == "6.0 compiled"
    assert "cannot be saved" in warned
    assert "NUMBA_CACHE_DIR" in warned
