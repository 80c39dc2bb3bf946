"""The `run` fixture, which runs a command line in this process."""

import json
import shlex
from dataclasses import dataclass

import pytest

from fastdsm.cli import main
from fastdsm.workflows.samples import sample_files


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds the sample files."""
    monkeypatch.chdir(tmp_path)
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    for name, text in sample_files().items():
        (tmp_path / name).write_text(text, "utf-8")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return Result(stop.value.code, *capsys.readouterr())

    return command
