"""What every command shares: groups of options, ``--json``, error messages and exit codes."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Annotated, Any, get_type_hints

import typer

from fastdsm.cli.terminal import Outcome, Terminal
from fastdsm.errors import ClusterError, InputError, InputWarning

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_JSON = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]
_VERBOSE = Annotated[bool, typer.Option("--verbose", help="Print the routine assumptions too.")]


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

    def run(as_json: bool, verbose: bool, **values: Any) -> None:
        for name, (group, members) in groups.items():
            values[name] = group(**{member: values.pop(member) for member in members})  # type: ignore[operator]
        raise typer.Exit(_run(function, Terminal(as_json, verbose), values))

    parameters += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False, annotation=switch)
        for name, switch in (("as_json", _JSON), ("verbose", _VERBOSE))
    ]
    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run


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
