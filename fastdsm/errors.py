"""The errors and the warning that fastdsm raises."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field

Spelling = Callable[[str, object], str]


def _as_keyword(name: str, value: object) -> str:
    if value is None:
        return f"{name}="
    return f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"


_spellings: list[Spelling] = [_as_keyword]  # Not a context variable: threads must see it too.


def option(name: str, value: object = None) -> str:
    """Name an argument in a message as its user would type it: ``unit="kW"`` in Python."""
    return current_spelling()(name, value)


def current_spelling() -> Spelling:
    """How ``option`` spells at present, to be wrapped or sent to another process."""
    return _spellings[-1]


@contextmanager
def spelling_options(spell: Spelling) -> Iterator[None]:
    """Let a front end, such as the command line, write ``option``'s names in its own way."""
    _spellings.append(spell)
    try:
        yield
    finally:
        _spellings.pop()


class Routine(str):
    """A note on a usual assumption. Any other note is a warning, which a person should read."""

    __slots__ = ()


class InputError(ValueError):
    """Bad input. The message says where it is, what was found and what to do."""


class InputWarning(UserWarning):
    """Input that was accepted after an adjustment, which the message describes."""


class ClusterError(RuntimeError):
    """The Dask cluster cannot be reached, or has no worker left."""


@dataclass(frozen=True)
class Shortfall:
    """Energy by which a household misses one of its constraints.

    ``device`` is the row in that kind's table, and None for the connection. ``slot`` counts from
    0, and is None for a need that spans the horizon. For a custom load it is the row of A, and
    ``kwh`` is in that row's unit. ``name`` is the device's, if it has one, and ``cause`` says in
    words why it falls short, where the device alone is the reason.

    A heater's shortfalls add up to the heat that it lacks, each slot having a share in proportion
    to how far off it is. ``temperature_c`` is what it reaches in that slot.
    """

    household: str
    constraint: str
    device: int | None
    slot: int | None
    kwh: float
    _: KW_ONLY
    name: str | None = None
    temperature_c: float | None = None
    cause: str | None = field(default=None, compare=False)

    def __str__(self) -> str:
        if self.constraint.startswith("custom"):
            return f"{_subject(self)} in row {self.slot} of A by {self.kwh:.6g}"
        slot = "" if self.slot is None else f" in slot {self.slot}"
        text = f"{_subject(self)}{slot} by {self.kwh:.6g} kWh"
        if self.temperature_c is not None:
            text += f" of heat, and reaches {self.temperature_c:.4g} °C"
        return text if self.cause is None else f"{text}: {self.cause}"


def _subject(miss: Shortfall) -> str:
    device = repr(miss.name) if miss.name else f"device {miss.device}"
    which = "" if miss.device is None else f" ({device})"
    return f"household {miss.household!r} misses its {miss.constraint}{which}"


class InfeasibleError(InputError):
    """Some households cannot meet their constraints. ``shortfalls`` lists all that they miss."""

    def __init__(self, shortfalls: Sequence[Shortfall]) -> None:
        super().__init__(tuple(shortfalls))
        self.shortfalls = tuple(shortfalls)

    def __str__(self) -> str:
        by_home: dict[str, list[Shortfall]] = {}
        for shortfall in self.shortfalls:
            by_home.setdefault(shortfall.household, []).append(shortfall)
        lines = [_describe(misses) for misses in list(by_home.values())[:5]]
        if len(by_home) > len(lines):
            lines.append(f"and {len(by_home) - len(lines):,} more")
        count = "1 household has" if len(by_home) == 1 else f"{len(by_home):,} households have"
        return (
            f"{count} no feasible schedule:\n  " + "\n  ".join(lines) + "\nCorrect the input, or "
            f"pass {option('on_infeasible', 'relax')} to plan for the least shortfall."
        )


def _describe(misses: list[Shortfall]) -> str:
    """Say a home's first miss, or all that its first heater misses, and count the others."""
    first = misses[0]
    told = [first]
    if first.temperature_c is not None:
        told = [miss for miss in misses if _subject(miss) == _subject(first)]
    text = str(first)
    if len(told) > 1:
        worst = max(told, key=lambda miss: miss.kwh)
        text = (
            f"{_subject(first)} in {len(told)} slots: it lacks {sum(m.kwh for m in told):.6g} kWh "
            f"of heat, and reaches {worst.temperature_c:.4g} °C in slot {worst.slot}"
        )
    if len(misses) == len(told):
        return text
    total = sum(miss.kwh for miss in misses)
    return f"{text}, and {len(misses) - len(told)} more: {total:.6g} kWh in all"


class DamagedPlanError(InputError):
    """A plan folder is not as fastdsm wrote it. The message names the files that differ."""
