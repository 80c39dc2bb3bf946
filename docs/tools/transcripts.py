"""Run a page of the manual as its reader would, and put what it prints into the page.

A ``console`` block holds commands after ``$ ``, each followed by its output. A ``python`` block's
output stands in the ``text`` block that follows it. A block after ``<!-- file: NAME -->`` is saved
under that name.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
from pathlib import Path

from fastdsm.cli import main

DOCS = Path(__file__).resolve().parents[1]
PAGES = ("tutorial.md", "retail-tariff.md", "price-slope.md", "heating.md")

_QUIET = " > /dev/null"
_BLOCK = re.compile(r"(?:^<!-- file: (\S+) -->\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)", re.M)
_PROGRESS = re.compile(r"^(.* \(\d+ s\)|.*[Cc]ompil.*)\n", re.M)
_OF_THE_MACHINE = re.compile(r"\d[\d.]*(e-\d+| m?s\b| (steps?|iterations?|pass(es)?)\b)")


def rerun(page, folder, names):
    """Return the page with the output that its examples give in ``folder``.

    ``names`` receives the variables of its Python examples.
    """
    printed = []

    def run(block):
        file, language, body = block.groups()
        if file:
            Path(file).write_text(body, "utf-8")
        elif language == "python":
            with _captured() as output:
                exec(compile(body, page, "exec"), names)
            printed[:] = [output.getvalue()]
        elif language == "text" and printed:
            return f"```text\n{printed.pop()}```"
        elif language == "console":
            lines = (f"$ {line}\n{_output_of(line)}" for line in _COMMAND.findall(body))
            return f"```console\n{''.join(lines)}```"
        return block[0]

    with contextlib.chdir(folder):
        return _BLOCK.sub(run, (DOCS / page).read_text("utf-8"))


def comparable(text):
    """Blank out what differs between machines: times, rounding errors and counts of steps."""
    return _OF_THE_MACHINE.sub("…", text)


@contextlib.contextmanager
def _captured():
    output = io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
        yield output


def _output_of(line):
    command = line.replace("\\\n", " ").removesuffix(_QUIET)
    program, *arguments = shlex.split(command)
    if program == "cd":
        os.chdir(*arguments)
        return ""
    if program != "fastdsm":
        return subprocess.check_output(line, shell=True, text=True).replace("\ufeff", "")
    with _captured() as output:
        try:
            main(arguments)
        except SystemExit as stop:
            if stop.code:
                raise RuntimeError(f"{line} gave code {stop.code}:\n{output.getvalue()}") from None
    return "" if line.endswith(_QUIET) else _PROGRESS.sub("", output.getvalue())
