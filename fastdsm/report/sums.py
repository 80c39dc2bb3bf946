"""Records that add up, so that each part of a plan can be digested where it is held."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, Self, TypeVar, cast

_Key = TypeVar("_Key")


class Additive:
    """A dataclass whose sum is the sum of each field."""

    def __add__(self, other: Self) -> Self:
        names = (field.name for field in fields(cast(Any, self)))
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))


def added(one: Mapping[_Key, Any], other: Mapping[_Key, Any]) -> dict[_Key, Any]:
    """Add two mappings key by key. Either may lack a key."""
    return {**one, **other} | {key: one[key] + other[key] for key in one if key in other}
