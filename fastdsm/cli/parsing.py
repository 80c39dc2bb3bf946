"""How a command line is parsed, and how messages spell its flags."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from fastdsm.cli.terminal import print_json
from fastdsm.errors import spelling_options

# Typer does not export this class, and has Click's own or a copy of it, depending on its version.
_UsageError: Any = typer.BadParameter.__base__
_WANTS_JSON = "fastdsm.json"


@dataclass(frozen=True)
class Flags:
    """Spells a Python argument as its flag. ``flags`` holds each one's, and then its opposite."""

    flags: Mapping[str, Sequence[str]]

    def __call__(self, name: str, value: object) -> str:
        flags = self.flags.get(name) or [f"--{name.replace('_', '-')}"]
        if value is False:
            return flags[1] if flags[1:] else f"--no-{flags[0][2:]}"
        return flags[0] if value is None or value is True else f"{flags[0]} {value}"


class Group(TyperGroup):
    """With ``--json``, prints a usage error as JSON too."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_WANTS_JSON] = "--json" in args
        with _usage_as_json(ctx):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with _usage_as_json(ctx):
            return super().invoke(ctx)


class Command(TyperCommand):
    """Lets an option shown as ``FILE...`` take several in a row, as a shell's ``*.csv`` gives."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        several = {p.opts[0] for p in self.params if (p.metavar or "").endswith("...")}
        spelt_out: list[str] = []
        flag = None
        for word in args:
            if word.startswith("-"):
                flag = word.split("=")[0]
            elif flag in several and spelt_out[-1] != flag:
                spelt_out.append(flag)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)

    def invoke(self, ctx: Any) -> Any:
        options = [p for p in self.params if p.opts[0].startswith("--")]
        with spelling_options(
            Flags({str(p.name): (p.opts[0], *p.secondary_opts) for p in options})
        ):
            return super().invoke(ctx)


@contextmanager
def _usage_as_json(ctx: Any) -> Iterator[None]:
    try:
        yield
    except _UsageError as error:
        if ctx.meta[_WANTS_JSON]:
            print_json({"error": error.format_message()})
        raise


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """Keep the help from showing ``<bool>`` after flags, which take no value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters
