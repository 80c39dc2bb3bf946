"""Fill a report's template, with everything that is not a chart escaped."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fastdsm.model.solution import VIOLATION_LIMIT_KWH
from fastdsm.report import wording
from fastdsm.report.savings import EXTREMES, Savings
from fastdsm.version import __version__

if TYPE_CHECKING:
    import jinja2

_SHARES = [0.05, 0.25, 0.5, 0.75, 0.95]
_NAMED = 5  # Households named at each end, where not all are


@dataclass(frozen=True)
class Scale:
    """Maps amounts, and zero, to positions from 0 to 100 across a table cell."""

    low: float
    high: float

    @classmethod
    def over(cls, values: list[float]) -> Scale:
        return cls(min([0.0, *values]), max([0.0, *values]))

    def at(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low or 1.0), 2)

    def between(self, one: float, other: float) -> str:
        left, right = sorted((self.at(one), self.at(other)))
        return f"left:{left}%;width:{right - left:.2f}%"


def savings_view(savings: Savings) -> dict[str, Any]:
    """Lay out the two tables of savings: by group, and by household."""
    everyone = savings.everyone
    groups = sorted(
        savings.groups.items(),
        key=lambda item: ((item[1].after - item[1].before) / item[1].households, item[0]),
    )
    if len(groups) > 1:
        groups.append(("All households", everyone))
    rows = [(name, group, group.quantiles(_SHARES)) for name, group in groups]
    complete = everyone.households <= 2 * EXTREMES
    named = savings.ranked if complete else savings.ranked[:_NAMED] + savings.ranked[-_NAMED:]
    typical = max((abs(group.before) / group.households for _, group in groups), default=0.0)
    return {
        "everyone": everyone,
        "groups": rows,
        "group_scale": Scale.over([value for _, _, spread in rows for value in spread]),
        "named": named,
        "named_scale": Scale.over([home.saving for home in named]),
        "unnamed": everyone.households - len(named),
        "places": wording.places_for(typical),
    }


def notes_view(stated: Mapping[str, Any], adjustments: Sequence[str] = ()) -> dict[str, list[str]]:
    """Part a context's or a summary's notes into warnings and routine assumptions."""
    warnings = dict.fromkeys(map(str, [*(stated.get("warnings") or ()), *adjustments]))
    routine = [note for note in map(str, stated.get("assumptions") or ()) if note not in warnings]
    return {"warnings": list(warnings), "assumptions": routine}


def render(template: str, **content: object) -> str:
    return _environment().get_template(template).render(content)


@functools.cache
def _environment() -> jinja2.Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fastdsm.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(inspect.getmembers(wording, inspect.isfunction))
    environment.globals.update(
        change=wording.change, version=__version__, violation_limit=VIOLATION_LIMIT_KWH
    )
    return environment
