"""Describe what programs can rely on: names, arguments, flags, JSON keys and CSV columns."""

import dataclasses
import enum
import importlib
import inspect
import json
from pathlib import Path

import typer

MODULES = ("fastdsm", "fastdsm.meters", "fastdsm.scenarios", "fastdsm.paper", "fastdsm.cluster")
TABLES = "--batteries batteries.csv --market market.csv"
COMMANDS = {
    "demo": "demo --households 20 --out demo",
    "inspect": "inspect history.csv",
    "plan": f"plan --history history.csv {TABLES} --out plan",
    "verify": "verify plan",
    "settle": "settle plan metered.csv --out settle",
    "backtest": f"backtest history.csv {TABLES} --from 2025-06-14 --to 2025-06-15 --out backtest",
}


def arguments(function):
    """Map each argument to its position (None if keyword-only) and its default."""
    found = {}
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            found[p.kind.name] = True
        elif p.name != "self" and not p.name.startswith("_"):
            found[p.name] = {
                "position": None if p.kind is p.KEYWORD_ONLY else place,
                "default": "required" if p.default is p.empty else repr(p.default),
            }
    return found


def members(kind):
    """Map each public attribute of a class to its arguments, if it is a method."""
    if issubclass(kind, enum.Enum):
        return {member.name: member.value for member in kind}
    found = {f.name: {} for f in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    for base in kind.__mro__:
        if base.__module__.startswith("fastdsm"):
            for name in [name for name in vars(base) if not name.startswith("_")]:
                value = getattr(kind, name)
                found.setdefault(name, arguments(value) if inspect.isroutine(value) else {})
    return {name: value for name, value in found.items() if not name.startswith("_")}


def describe(value):
    if inspect.ismodule(value):
        return {}
    if not inspect.isclass(value):
        return {"arguments": arguments(value)}
    if issubclass(value, enum.Enum | BaseException):
        return {"members": members(value)}
    return {"arguments": arguments(value), "members": members(value)}


def names():
    modules = {name: importlib.import_module(name) for name in MODULES}
    return {
        name: {key: describe(getattr(module, key)) for key in module.__all__}
        for name, module in modules.items()
    }


def flags():
    from fastdsm.cli.app import app

    return {
        name: {
            flag: {"required": option.required, "switch": getattr(option, "is_flag", False)}
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("-")
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def keys(value):
    return {key: keys(inner) for key, inner in value.items()} if isinstance(value, dict) else {}


def outputs(run):
    """Run each command, and return the keys that it prints and the files that it writes."""
    found = {}
    for name, line in COMMANDS.items():
        result = run(f"{line} --json")
        assert result.code == 0, result.err
        found[name] = {"json": keys(result.json)}
        for file in sorted(Path(name).glob("*.csv")):
            header = file.read_text("utf-8-sig").splitlines()[0]
            found[name][file.name] = {column: {} for column in header.split(",")}
        if (summary := Path(name, "summary.json")).is_file():
            found[name][summary.name] = keys(json.loads(summary.read_text("utf-8")))
    return found
