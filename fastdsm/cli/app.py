"""The list of commands."""

from __future__ import annotations

from typing import Annotated

import typer

from fastdsm import __version__
from fastdsm.cli.backtest import backtest
from fastdsm.cli.command import as_command
from fastdsm.cli.compile import compile
from fastdsm.cli.demo import demo
from fastdsm.cli.export import export
from fastdsm.cli.inspect import inspect
from fastdsm.cli.parsing import Command, Group
from fastdsm.cli.plan import plan
from fastdsm.cli.reproduce import reproduce
from fastdsm.cli.settle import settle
from fastdsm.cli.verify import verify

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # Its tracebacks can show local variables, and so readings.
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit codes: 0 done, 1 not converged or not verified, 2 bad input, 130 interrupted.",
)

for _function in (demo, inspect, plan, verify, settle, export, backtest, reproduce, compile):
    app.command(cls=Command)(as_command(_function))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"fastdsm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan a day of household demand, with prices that cover the forecast's errors.

    To try it: fastdsm demo --out demo
    """
