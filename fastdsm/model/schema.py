"""Each input field is declared once, beside its class, with its unit, range, default and meaning.

Checks, subsets, joins, the columns of users' tables and the reference docs read these declarations.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import MISSING, dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from fastdsm.errors import InputError
from fastdsm.model import checks
from fastdsm.model.checks import Array, Floats, Locate, Range, by_slot, frozen

_T = TypeVar("_T")
_Given = TypeVar("_Given")
_Kept = TypeVar("_Kept")


class Converted(Generic[_Given, _Kept]):
    """The type of a field that takes any ``_Given``, and holds a ``_Kept`` once it is checked."""

    if TYPE_CHECKING:

        def __get__(self, record: object, owner: object) -> _Kept: ...
        def __set__(self, record: object, value: _Given) -> None: ...


Numbers: TypeAlias = Converted[ArrayLike, Floats]
OptionalNumbers: TypeAlias = Converted[ArrayLike | None, Floats | None]
Values: TypeAlias = Converted[ArrayLike, Array]
OptionalValues: TypeAlias = Converted[ArrayLike | None, Array | None]


@dataclass(frozen=True)
class Rows:
    """The things that a field has a value for, and how to name one in an error."""

    count: int
    each: str  # "device" or "household"
    slots: int
    prefix: str  # what stands before a field's name, such as "batteries."
    locate: Locate


@dataclass(frozen=True, kw_only=True)
class Field:
    """A declaration. ``default`` is None for a field that is required, or that may be left out."""

    name: str
    unit: str
    text: str
    allowed: Range
    required: bool
    default: Any
    dtype: type = float  # or bool, or str
    per_slot: bool = False  # whether it may vary by slot
    at_most: str | None = None  # another field of the same class
    absent: Any = None  # the constant that None stands for, if there is one

    def checked(self, value: object, rows: Rows) -> Array | None:
        """Return a read-only array with a value per row, or per row and slot."""
        if value is None and self.default is None and not self.required:
            return None
        value = self.absent if value is None else value
        if self.dtype is str:
            return self._texts(value, rows)
        if self.dtype is bool:
            return self._flags(value, rows)
        slots = rows.slots if self.per_slot else None
        values = checks.per_row(value, rows.prefix + self.name, rows.count, rows.each, slots)
        self.allowed.require(values, self.name, rows.locate)
        return values

    def _flags(self, value: object, rows: Rows) -> Array:
        shape = (rows.count, rows.slots)
        if not self.per_slot:
            given = checks.per_row(value, rows.prefix + self.name, rows.count, rows.each)
        elif type(value) is np.ndarray and value.dtype == bool and value.shape == shape:
            return frozen(np.array(value, order="C"))
        else:
            given = self._by_row_and_slot(checks.floats(value, rows.prefix + self.name), rows)
        checks.refuse((given != 0) & (given != 1), given, self.name, "true or false", rows.locate)
        return frozen(np.ascontiguousarray(given == 1))

    def _by_row_and_slot(self, given: Floats, rows: Rows) -> Floats:
        """A mask may also be one list of slots, unless that could be a list of devices."""
        shape = (rows.count, rows.slots)
        per_row, per_slot = given.shape == shape[:1], given.shape == shape[1:]
        ambiguous = per_row and per_slot and given.min() != given.max()
        if ambiguous or not (per_row or per_slot or given.shape in ((), shape, (1, rows.slots))):
            raise InputError(
                f"{rows.prefix}{self.name} has shape {given.shape}; "
                f"give it shape {shape}, a row per {rows.each} and a column per slot."
            )
        return np.broadcast_to(by_slot(given) if per_row else given, shape)

    def _texts(self, value: object, rows: Rows) -> Array:
        given = np.array(value, dtype=object)
        if given.shape not in ((), (rows.count,)):
            raise InputError(
                f"{rows.prefix}{self.name} has shape {given.shape}; "
                f"give one text, or {rows.count} (one per {rows.each})."
            )
        texts = ["" if text is None else str(text) for text in np.broadcast_to(given, rows.count)]
        return frozen(np.array(texts, dtype=object))


def declare(
    unit: str,
    text: str,
    allowed: Range = checks.FINITE,
    *,
    default: Any = MISSING,
    **traits: Any,
) -> Any:
    """Declare a field of a ``record``. ``traits`` are the other attributes of ``Field``."""
    required = default is MISSING
    declaration = functools.partial(
        Field,
        unit=unit,
        text=text,
        allowed=allowed,
        required=required,
        default=None if required else default,
        **traits,
    )
    return dataclasses.field(default=default, metadata={Field: declaration})


@dataclass_transform(eq_default=False, field_specifiers=(declare,))
def record(*, repr: bool = True) -> Callable[[type[_T]], type[_T]]:
    """Make a frozen dataclass, in which type checkers understand ``Converted`` fields."""
    return dataclass(frozen=True, eq=False, repr=repr)


def declared(record_class: Any) -> dict[str, Field]:
    """Return a class's declared fields by name, in order."""
    return {
        field.name: field.metadata[Field](name=field.name)
        for field in dataclasses.fields(record_class)
        if Field in field.metadata
    }


def checked_fields(given: object, rows: Rows) -> dict[str, Any]:
    """Check every declared field of a table, alone and against the one that bounds it."""
    fields = declared(type(given))
    values = {name: field.checked(getattr(given, name), rows) for name, field in fields.items()}
    for name, field in fields.items():
        if field.at_most is not None and (own := values[name]) is not None:
            require_at_most(own, name, values[field.at_most], field.at_most, rows.locate)
    return values


def require_at_most(values: Floats, name: str, bound: Any, bound_name: str, locate: Locate) -> None:
    """Refuse a value above its bound. Either may vary by slot."""
    if 2 in (values.ndim, bound.ndim):
        values, bound = by_slot(values), by_slot(bound)
    bad = values > bound + 1e-12 * abs(bound)  # 0.1 * 3 is not above 0.3.
    if bad.any():
        limit = np.broadcast_to(bound, bad.shape)[bad][0]
        checks.refuse(bad, values, name, f"at most {bound_name} ({limit:.10g})", locate)
