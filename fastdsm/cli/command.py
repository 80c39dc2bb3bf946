"""What every command shares: groups of options, ``--json``, error messages and exit codes."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

from fastdsm.cli.terminal import Outcome, Terminal
from fastdsm.errors import ClusterError, InputError, InputWarning, spelling_options

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_JSON = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
_TAKE_SEVERAL = ("--history", "--forecast")


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """Keep the help from showing ``<bool>`` after flags, which take no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class Command(TyperCommand):
    """Lets ``--history`` take several files in a row, as a shell's ``*.csv`` gives them."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt_out: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-"):
                flag = next((name for name in _TAKE_SEVERAL if word.split("=")[0] == name), None)
            elif flag and spelt_out[-1] != flag:
                spelt_out.append(flag)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)


def as_command(function: Callable[..., Outcome]) -> Callable[..., None]:
    """Wrap ``function(terminal, ...)`` for Typer.

    Typer has no shared options, so a parameter whose type is a dataclass stands for its fields.
    """
    groups, parameters = {}, []
    for parameter in _parameters(function)[1:]:
        if dataclasses.is_dataclass(parameter.annotation):
            members = _parameters(parameter.annotation)
            groups[parameter.name] = parameter.annotation, [member.name for member in members]
            parameters += members
        else:
            parameters.append(parameter)

    def run(as_json: bool, **values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})  # type: ignore[operator]
        with spelling_options(_as_flag):
            raise typer.Exit(_run(function, Terminal(as_json), values))

    parameters.append(
        inspect.Parameter(
            "as_json", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_JSON
        )
    )
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


def _as_flag(name: str, value: object) -> str:
    flag = f"--{name.replace('_', '-')}"
    return flag if value is None or value is True else f"{flag} {value}"


def _parameters(source: Any) -> list[inspect.Parameter]:
    hints = get_type_hints(source, include_extras=True)
    return [
        parameter.replace(kind=parameter.KEYWORD_ONLY, annotation=hints[name])
        for name, parameter in inspect.signature(source).parameters.items()
    ]


def _run(function: Callable[..., Outcome], terminal: Terminal, values: dict[str, Any]) -> int:
    try:
        with terminal.interrupts.watching(), terminal.working(), warnings.catch_warnings():
            # Each of these is also in the result's notes, which are printed with it.
            warnings.simplefilter("ignore", InputWarning)
            outcome = function(terminal, **values)
    except KeyboardInterrupt:
        terminal.fail("Interrupted.")
        return INTERRUPTED
    except (InputError, ClusterError, OSError, MemoryError) as error:
        terminal.fail("\n".join([_explain(error), *getattr(error, "__notes__", ())]))
        return BAD_INPUT
    terminal.show(outcome)
    return 0 if outcome.passed else FAILED


def _explain(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Plan fewer households, or read fewer days."
    if isinstance(error, ClusterError):
        return f"The cluster failed, and nothing was written. {error}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return str(error)
